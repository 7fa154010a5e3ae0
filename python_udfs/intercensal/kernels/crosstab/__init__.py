"""N-way tables for small areas from their margins and a sample (Simpson and Tranmer). Tables are (*dimensions, area)."""
