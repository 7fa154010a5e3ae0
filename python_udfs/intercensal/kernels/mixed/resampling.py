"""Draws from a fitted mixed model, and quick refits to the samples that are drawn."""

from dataclasses import replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, safe_step
from intercensal.kernels.likelihoods import CountLikelihood
from intercensal.kernels.mixed.independent import blocks_for
from intercensal.kernels.mixed.laplace import MixedFit

# The cap on a drawn parameter's standard error, so that one that the survey says nothing of stays plausible.
_LARGEST_ERROR = 0.5
# Limits on the mean fourth power of the areas' last steps: for an estimate, and for a replicate.
_AT_MODE, _NEAR_MODE = 1e-20, 1e-4


def draw_parameters(rng: np.random.Generator, fit: MixedFit, count: int) -> Floats:
    """Draw covariance parameters (replicate, parameter) from a normal, reflected at their lower bounds.

    A variance that was estimated at zero is therefore positive in every replicate.
    """
    lowest, _, highest = fit.covariance.limits()
    values, vectors = np.linalg.eigh(fit.parameter_information)
    # With two categories only the sum of their variances is identified, so their difference is not drawn.
    identified = values > 1e-11 * values[-1]
    errors = identified / np.sqrt(np.maximum(values, _LARGEST_ERROR**-2))
    drawn = fit.parameters + rng.standard_normal((count, len(values))) @ (vectors * errors) @ vectors.T
    return np.minimum(lowest + np.abs(drawn - lowest), highest)


def draw_effects(rng: np.random.Generator, matrices: Floats, strata: int, areas: int) -> Floats:
    """Draw random effects (replicate, stratum, cell, area) with covariances (replicate, layer, cell, cell).

    The effects of layer 0 are independent between strata. Those of any layer 1 are shared by an area's strata.
    """
    values, vectors = np.linalg.eigh(matrices)
    # The symmetric root is unique, so the draws do not depend on how eigenvectors are signed.
    roots = (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    count, layers, cells, _ = matrices.shape
    effects = roots[:, :1] @ rng.standard_normal((count, strata, cells, areas))
    if layers > 1:
        effects += roots[:, 1:] @ rng.standard_normal((count, 1, cells, areas))
    return effects


def at_joint_mode(fit: MixedFit, likelihood: CountLikelihood) -> MixedFit:
    """Return the fit with its coefficients and effects at their joint mode, where restricted likelihood puts them."""
    fit = replace(fit, skew_score=np.zeros_like(fit.skew_score))
    coefficients, fixed, linear, last_step = _seek_joint_mode(
        fit, likelihood, fit.linear[None], steps=200, tolerance=1e-40, patience=50
    )
    if not last_step.item() < _AT_MODE:
        raise NotEstimableError("the search for its mode did not converge")
    return replace(fit, coefficients=coefficients[0], fixed=fixed[0], linear=linear[0])


def refit(fit: MixedFit, likelihood: CountLikelihood) -> tuple[Floats, Floats, Flags]:
    """Refit the coefficients and the effects to a batch of samples, with the covariance held at the full fit's.

    Return the linear predictor (replicate, stratum, cell, area) without and with the effects, and which converged.
    """
    _, fixed, linear, last_step = _seek_joint_mode(
        fit, likelihood, fit.fixed[None], steps=10, tolerance=_NEAR_MODE, patience=3
    )
    return fixed, linear, last_step < _NEAR_MODE


def _seek_joint_mode(
    fit: MixedFit, likelihood: CountLikelihood, linear: Floats, *, steps: int, tolerance: float, patience: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Take Newton steps in the coefficients and the effects from `linear`, with the covariance held.

    After `patience` steps, those of the coefficients get shorter. Return the coefficients, the linear predictor without
    and with the effects, and the mean fourth power of each replicate's last step.
    """
    blocks_at = blocks_for(fit.covariance, fit.parameters)
    coefficients, fixed = fit.coefficients, fit.fixed
    for number in range(steps):
        residuals, curvature = likelihood.derivatives(linear)
        blocks = blocks_at(curvature)
        # `working` is the curvature W times the working response less the fixed part. `blocks.solve` multiplies by
        # the effects' posterior covariance, so the score has the effects integrated out.
        working = residuals + curvature.times(linear - fixed)
        score = fit.design.score(working - curvature.times(blocks.solve(working))) + fit.skew_score
        step = (score.reshape(len(score), -1) @ fit.coefficient_covariance).reshape(score.shape)
        shift = fit.design.effect(step)
        # The information is the full fit's. If it is too far from a replicate's, shorter steps still converge.
        fraction = safe_step(np.abs(shift).max(axis=(-2, -1), keepdims=True)) / max(1, number + 1 - patience)
        shift *= fraction
        coefficients, fixed = coefficients + fraction[..., 0] * step, fixed + shift
        move = fixed + blocks.solve(working - curvature.times(shift)) - linear
        longest = np.abs(move).max(axis=(-3, -2), keepdims=True)
        linear = linear + safe_step(longest) * move
        # Newton's next step is about the square of this one.
        last_step = np.where(longest.max(axis=(1, 2, 3)) < 1.0, np.mean(longest**4, axis=(1, 2, 3)), np.inf)
        if last_step.max() < tolerance:
            break
    return coefficients, fixed, linear, last_step
