"""Means of small areas. Arrays are (period, area)."""
