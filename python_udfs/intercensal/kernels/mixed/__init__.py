"""Generalised linear mixed models with normal area effects, fitted by Laplace approximation with no priors.

These are the papers' models, which composition and trend studies share.
"""

from intercensal.kernels.mixed.covariances import Autoregressive, Components, Covariance
from intercensal.kernels.mixed.laplace import MixedFit
from intercensal.kernels.mixed.resampling import at_joint_mode, draw_effects, draw_parameters, refit
from intercensal.kernels.mixed.sparse_counts import fit_mixed

__all__ = [
    "Autoregressive",
    "Components",
    "Covariance",
    "MixedFit",
    "at_joint_mode",
    "draw_effects",
    "draw_parameters",
    "fit_mixed",
    "refit",
]
