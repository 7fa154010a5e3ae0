"""Takes the released figures out of the warehouse, under their disclosure rules."""
