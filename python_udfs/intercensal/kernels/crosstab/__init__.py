"""Small areas' N-way tables, as (*dimensions, area), from their margins and a sample (Simpson and Tranmer)."""
