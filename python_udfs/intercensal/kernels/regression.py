"""Maximum likelihood for generalised linear models with no random effects, for a batch of samples at once."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, invert_information, safe_step
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import CountLikelihood

# Tolerances on the squared length of the last step, in standard errors.
EXACT = 1e-13
# A replicate stops after a step shorter than half a standard error, since the next would be far shorter.
ROUGH = 0.25
_MOST_STEPS = 100
# The steps that may use the covariance from a similar sample.
_BORROWED_STEPS = 2
# In a large sample, a step of many standard errors may hardly move a cell. So a step counts as at most this many
# standard errors for each unit of its largest move on the log scale.
_ERRORS_PER_LOG = 5


@dataclass(frozen=True)
class Regression:
    """A fitted regression.

    `coefficients` is (..., stratum, coefficient), and `covariance` has one more axis of coefficients. `linear` is the
    linear predictor (..., stratum, cell, area), and `converged` is (..., stratum).
    """

    coefficients: Floats
    covariance: Floats
    linear: Floats
    converged: Flags


def regress(
    likelihood: CountLikelihood,
    design: Design,
    start: Floats,
    *,
    tolerance: float = EXACT,
    free: Flags | None = None,
    covariance: Floats | None = None,
) -> Regression:
    """Maximise the likelihood by Newton's method, which under these links is iteratively weighted least squares.

    Each step is (X' W X)^-1 times the score, shortened if it would move a cell far. The search ends when the squared
    length of a step, in standard errors, is below `tolerance`. The caller must check `converged`.

    Coefficients that are not `free` stay at their start. If a `covariance` from a similar sample is given, it replaces
    (X' W X)^-1 in the first steps.
    """
    coefficients, linear = start, design.predict(start)
    borrowed_steps = 0 if covariance is None else _BORROWED_STEPS
    for number in range(_MOST_STEPS):
        residuals, curvature = likelihood.derivatives(linear)
        score = design.score(residuals)
        if covariance is None or number >= borrowed_steps:
            covariance = _inverse(design.information(curvature), free)
        step = (covariance @ score[..., None])[..., 0]
        move = design.effect(step)
        longest = np.maximum(move.max(axis=(-2, -1)), -move.min(axis=(-2, -1)))
        converged = np.minimum(np.abs((step * score).sum(axis=-1)), (_ERRORS_PER_LOG * longest) ** 2) < tolerance
        fraction = safe_step(longest)
        coefficients = coefficients + fraction[..., None] * step
        move *= fraction[..., None, None]
        move += linear
        linear = move
        if converged.all():
            break
    assert covariance is not None
    return Regression(coefficients, covariance, linear, converged)


def _inverse(information: Floats, free: Flags | None) -> Floats:
    """Invert the information of the free coefficients. The others get a variance of zero."""
    if free is None:
        return invert_information(information)
    both_free = free[..., :, None] & free[..., None, :]
    return invert_information(np.where(both_free, information, np.eye(free.shape[-1]))) * both_free


def regress_non_negative(
    likelihood: CountLikelihood, design: Design, start: Floats, bounded: Flags, *, tolerance: float = EXACT
) -> Regression:
    """Maximise the likelihood with the `bounded` coefficients kept at zero or above, by an active-set method."""
    fit = regress(likelihood, design, start, tolerance=tolerance)
    free = np.ones(fit.coefficients.shape, dtype=bool)
    for _ in range(4 * int(bounded.sum())):
        shortfall = np.where(bounded, np.maximum(-fit.coefficients, 0.0), 0.0)
        gradient = design.score(likelihood.derivatives(fit.linear)[0]) * ~free
        # Pin the most negative coefficient; with none, release the one with the steepest gradient.
        violation = np.where(shortfall.any(axis=-1, keepdims=True), shortfall, gradient * (gradient > 1e-6))
        if not violation.any():
            return fit
        # Only the coefficient with the largest violation changes between pinned and free.
        free ^= (np.arange(len(bounded)) == violation.argmax(axis=-1)[..., None]) & (violation > 0)
        # A rough fit could misjudge the sign of a pinned coefficient's gradient, and so go round in circles.
        fit = regress(likelihood, design, start * free, free=free)
    feasible = (fit.coefficients[..., bounded] >= 0).all(axis=-1)
    return Regression(fit.coefficients, fit.covariance, fit.linear, fit.converged & feasible)
