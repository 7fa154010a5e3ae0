"""Estimates of the means of small areas. Arrays are (period, area)."""
