"""Draws from a fitted mixed model, and quick refits to the samples drawn."""

from dataclasses import replace

import numpy as np

from intercensal.kernels.arrays import Floats, safe_step
from intercensal.kernels.likelihoods import Likelihood
from intercensal.kernels.mixed.blocks import Blocks
from intercensal.kernels.mixed.covariances import square_roots
from intercensal.kernels.mixed.laplace import MixedFit

# A variance that the survey says nothing about is still drawn from a plausible range.
_LARGEST_ERROR = 0.5


def draw_parameters(rng: np.random.Generator, fit: MixedFit, count: int) -> Floats:
    """Covariance parameters as uncertain as the fit left them, reflected at their lower bounds.

    A variance estimated at zero is therefore positive in every replicate.
    """
    lowest, _, highest = fit.covariance.limits()
    values, vectors = np.linalg.eigh(fit.parameter_information)
    # With two categories only the sum of their variances has a meaning: leave the difference alone.
    identified = values > 1e-11 * values[-1]
    errors = identified / np.sqrt(np.maximum(values, _LARGEST_ERROR**-2))
    drawn = fit.parameters + rng.standard_normal((count, len(values))) @ (vectors * errors) @ vectors.T
    return np.minimum(lowest + np.abs(drawn - lowest), highest)


def draw_effects(rng: np.random.Generator, matrices: Floats, strata: int, areas: int) -> Floats:
    """Effects (replicate, stratum, cell, area) for covariances (replicate, layer, cell, cell)."""
    values, vectors = np.linalg.eigh(matrices)
    # The symmetric root is unique, so the draws do not depend on how eigenvectors are signed.
    roots = (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    count, layers, cells, _ = matrices.shape
    effects = roots[:, :1] @ rng.standard_normal((count, strata, cells, areas))
    if layers > 1:
        effects += roots[:, 1:] @ rng.standard_normal((count, 1, cells, areas))
    return effects


def at_joint_mode(fit: MixedFit, likelihood: Likelihood) -> MixedFit:
    """The fit with its coefficients at their joint mode with the effects, where restricted likelihood puts them."""
    fit = replace(fit, skew_score=np.zeros_like(fit.skew_score))
    coefficients, fixed, linear = _settle(fit, likelihood, fit.linear[None], steps=200, enough=1e-40, patience=50)
    return replace(fit, coefficients=coefficients[0], fixed=fixed[0], linear=linear[0])


def refit(fit: MixedFit, likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Coefficients and effects for a batch of samples, with the covariance held at the full fit's.

    Returns the linear predictor (replicate, stratum, cell, area) without and with the area effects.
    """
    return _settle(fit, likelihood, fit.fixed[None], steps=10, enough=1e-4, patience=3)[1:]


def _settle(
    fit: MixedFit, likelihood: Likelihood, linear: Floats, *, steps: int, enough: float, patience: int
) -> tuple[Floats, Floats, Floats]:
    roots = square_roots(fit.covariance.matrices(fit.parameters))
    coefficients, fixed = fit.coefficients, fit.fixed
    for number in range(steps):
        residuals, curvature = likelihood.derivatives(linear)
        blocks = Blocks(curvature, roots)
        working = residuals + curvature.times(linear - fixed)
        score = fit.design.score(working - curvature.times(blocks.solve(working))) + fit.skew_score
        step = (score.reshape(len(score), -1) @ fit.coefficient_covariance).reshape(score.shape)
        shift = fit.design.effect(step)
        # The information is the full fit's. Where it is too far from a replicate's, shorter steps settle.
        part = safe_step(np.abs(shift).max(axis=(-2, -1), keepdims=True)) / max(1, number + 1 - patience)
        shift *= part
        coefficients, fixed = coefficients + part[..., 0] * step, fixed + shift
        move = fixed + blocks.solve(working - curvature.times(shift)) - linear
        longest = np.abs(move).max(axis=(-3, -2), keepdims=True)
        linear = linear + safe_step(longest) * move
        # Newton's next step is about the square of this one.
        if np.mean(longest**4, axis=-1).max() < enough and longest.max() < 1.0:
            break
    return coefficients, fixed, linear
