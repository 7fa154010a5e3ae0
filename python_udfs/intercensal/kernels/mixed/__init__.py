"""Models with normal area effects, by Laplace approximation. Composition and trend studies share them."""

from intercensal.kernels.mixed.covariances import Autoregressive, Components, Covariance
from intercensal.kernels.mixed.laplace import MixedFit, fit_mixed
from intercensal.kernels.mixed.resampling import at_joint_mode, draw_effects, draw_parameters, refit
from intercensal.kernels.mixed.sizes import scales_by_size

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
    "scales_by_size",
]
