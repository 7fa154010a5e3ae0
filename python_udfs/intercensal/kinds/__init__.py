"""One module or folder per kind of study, each turning frames into arrays for the kernels and back."""

from intercensal.kinds.runner import fit_studies

__all__ = ["fit_studies"]
