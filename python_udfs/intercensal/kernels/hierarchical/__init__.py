"""The hierarchical model: a generalised linear mixed model whose variance components have priors.

Arrays are (layer, category, area). A layer is a stratum, a period, or both. docs/methods/hierarchical.md has the
equations, and the symbols that the docstrings here use.
"""

from intercensal.kernels.hierarchical.fitting import fit_model, refit_for_intervals
from intercensal.kernels.hierarchical.likelihood import MultinomialSample, NormalSample
from intercensal.kernels.hierarchical.model import AreaEffects, Coefficients, Model, PlaceEffects, PlaceStructure
from intercensal.kernels.hierarchical.outliers import fit_screened
from intercensal.kernels.hierarchical.posterior import Posterior
from intercensal.kernels.hierarchical.priors import Prior

__all__ = [
    "AreaEffects",
    "Coefficients",
    "Model",
    "MultinomialSample",
    "NormalSample",
    "PlaceEffects",
    "PlaceStructure",
    "Posterior",
    "Prior",
    "fit_model",
    "fit_screened",
    "refit_for_intervals",
]
