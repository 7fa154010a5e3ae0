"""Models with normal area effects, by Laplace approximation. Composition and trend studies share them."""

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
