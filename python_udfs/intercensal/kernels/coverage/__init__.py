"""Adjusts a census's small areas for undercount, from a coverage survey (Baffour and others 2018)."""
