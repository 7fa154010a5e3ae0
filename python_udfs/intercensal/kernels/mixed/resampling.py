"""Draws from a fitted mixed model, and quick refits to the samples drawn."""

from dataclasses import replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, safe_step
from intercensal.kernels.likelihoods import CountLikelihood
from intercensal.kernels.mixed.independent import blocks_for
from intercensal.kernels.mixed.laplace import MixedFit

# A variance that the survey says nothing about is still drawn from a plausible range.
_LARGEST_ERROR = 0.5
# The mean fourth power of the areas' last steps, for an estimate and for a replicate.
_AT_MODE, _NEAR_MODE = 1e-20, 1e-4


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


def at_joint_mode(fit: MixedFit, likelihood: CountLikelihood) -> MixedFit:
    """The fit with its coefficients at their joint mode with the effects, where restricted likelihood puts them."""
    fit = replace(fit, skew_score=np.zeros_like(fit.skew_score))
    coefficients, fixed, linear, left = _settle(fit, likelihood, fit.linear[None], steps=200, enough=1e-40, patience=50)
    if not left.item() < _AT_MODE:
        raise NotEstimableError("the search for its mode did not converge")
    return replace(fit, coefficients=coefficients[0], fixed=fixed[0], linear=linear[0])


def refit(fit: MixedFit, likelihood: CountLikelihood) -> tuple[Floats, Floats, Flags]:
    """Coefficients and effects for a batch of samples, with the covariance held at the full fit's.

    Returns the linear predictor (replicate, stratum, cell, area) without and with the effects, and which settled.
    """
    _, fixed, linear, left = _settle(fit, likelihood, fit.fixed[None], steps=10, enough=_NEAR_MODE, patience=3)
    return fixed, linear, left < _NEAR_MODE


def _settle(
    fit: MixedFit, likelihood: CountLikelihood, linear: Floats, *, steps: int, enough: float, patience: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Coefficients, the predictor without and with the effects, and the size of each replicate's last step."""
    blocks_at = blocks_for(fit.covariance, fit.parameters)
    coefficients, fixed = fit.coefficients, fit.fixed
    for number in range(steps):
        residuals, curvature = likelihood.derivatives(linear)
        blocks = blocks_at(curvature)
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
        left = np.where(longest.max(axis=(1, 2, 3)) < 1.0, np.mean(longest**4, axis=(1, 2, 3)), np.inf)
        if left.max() < enough:
            break
    return coefficients, fixed, linear, left
