"""Fits studies. `pipeline.py` has the steps that every study takes, and a folder for each kind has what is its own."""

from intercensal.kinds.runner import fit_studies

__all__ = ["fit_studies"]
