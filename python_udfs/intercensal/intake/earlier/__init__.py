"""Inputs that are another study's figures."""
