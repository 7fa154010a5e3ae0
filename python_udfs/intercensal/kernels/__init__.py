"""Numerical methods: arrays in, small frozen dataclasses out. Nothing here knows of labels."""
