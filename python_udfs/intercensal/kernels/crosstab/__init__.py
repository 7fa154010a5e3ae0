"""Estimates each small area's N-way table from its margins and a sample (Simpson and Tranmer 2005).

Tables are (*dimensions, area).
"""
