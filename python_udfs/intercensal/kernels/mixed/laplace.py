"""Maximum likelihood for a model with normal random effects of areas, by Laplace approximation.

The objective is the sum over areas of

    l(fixed + u) - u' S^-1 u / 2 - log det(I + W S) / 2

Here l is the area's log-likelihood, S the covariance of its effects, u their mode, and W the curvature of l at that
mode. It is maximised with its exact gradient: by Fisher scoring while far away, and then with BFGS updates. The search
is over the variances themselves and not their logs, so an estimate can be exactly zero.

This is the mixed model of Correa-Onel, Whitworth and Piller (2016), section 3.4, and of the trend papers.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, NotEstimableError, invert_information, safe_step
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import CountLikelihood
from intercensal.kernels.mixed.covariances import Covariance
from intercensal.kernels.mixed.independent import AnyBlocks, blocks_for

_MOST_STEPS = 300
_MOST_MODE_STEPS = 100
# Limits on the squared length of a step, in standard errors. The search ends below _CONVERGED, turns to BFGS below
# _NEAR, and has failed if it stops above _CLOSE_ENOUGH.
_CONVERGED = 1e-11
_NEAR = 1.0
_CLOSE_ENOUGH = 1e-4


@dataclass(frozen=True)
class MixedFit:
    """A fitted mixed model.

    `coefficients` is (stratum, coefficient), and `parameters` are those of the `covariance`. `fixed` is the linear
    predictor without the random effects and `linear` is that with them, both as (stratum, cell, area).
    """

    design: Design
    covariance: Covariance
    coefficients: Floats
    coefficient_covariance: Floats
    parameters: Floats
    parameter_information: Floats
    fixed: Floats
    linear: Floats
    log_likelihood: float
    # What the log determinant adds to the coefficients' score. Refits hold it constant.
    skew_score: Floats

    @property
    def parameter_errors(self) -> Floats:
        """The covariance parameters' standard errors.

        They are NaN on a bound, or where the data do not identify one.
        """
        lowest, _, highest = self.covariance.limits()
        inside = (self.parameters > lowest) & (self.parameters < highest)
        information = self.parameter_information[np.ix_(inside, inside)]
        variances = np.diag(invert_information(information))
        # A variance inflation factor outside these limits means that the information is singular, or nearly so.
        inflation = variances * np.diag(information)
        errors = np.full(len(inside), np.nan)
        errors[inside] = np.where((inflation > 0.5) & (inflation < 1e8), np.sqrt(np.abs(variances)), np.nan)
        return errors


@dataclass(frozen=True)
class _Point:
    """The objective and its gradient at `values`, which holds the coefficients and then the covariance parameters."""

    values: Floats
    log_likelihood: float
    gradient: Floats
    fixed: Floats
    linear: Floats
    skew_score: Floats


def maximise(
    likelihood: CountLikelihood, design: Design, covariance: Covariance, start: Floats, highest: Floats
) -> MixedFit:
    """Maximise Laplace's approximation over the coefficients and the covariance parameters.

    The coefficients begin at `start`, and the parameters are kept at or below `highest`. Raise NotEstimableError if the
    search does not converge.
    """
    lowest, first_parameters, _ = covariance.limits()
    first_parameters = np.minimum(first_parameters, highest)
    split = start.size

    def evaluate(values: Floats, linear: Floats) -> tuple[_Point, AnyBlocks]:
        return _evaluate(likelihood, design, covariance, values, start.shape, linear)

    def informations(point: _Point, blocks: AnyBlocks) -> tuple[Floats, Floats]:
        derivatives = covariance.derivatives(point.values[split:])
        return blocks.coefficient_information(design), blocks.covariance_information(derivatives)

    point, blocks = evaluate(np.concatenate([start.ravel(), first_parameters]), design.predict(start))
    curvature = scipy.linalg.block_diag(*informations(point, blocks))
    for number in range(_MOST_STEPS):
        parameters = point.values[split:]
        step = _bounded_step(curvature, point.gradient, lowest - parameters, highest - parameters)
        predicted_gain = float(step @ point.gradient)
        if predicted_gain < _CONVERGED:
            break
        rounding_error = 1e-12 * (1e3 + abs(point.log_likelihood))
        longest = np.abs(design.effect(step[:split].reshape(start.shape))).max()
        # Backtrack until the likelihood rises enough (Armijo's rule).
        for length in safe_step(longest) * 0.4 ** np.arange(20):
            values = point.values + length * step
            values[split:] = _snapped(values[split:], lowest, highest)
            # Two sets of blocks at once would add a fifth to the fit's memory.
            del blocks
            trial, blocks = evaluate(values, point.linear)
            if trial.log_likelihood >= point.log_likelihood + 1e-4 * length * predicted_gain - rounding_error:
                break
        else:
            blocks = evaluate(point.values, point.linear)[1]
            break
        if predicted_gain > _NEAR or number % 25 == 24:
            curvature = scipy.linalg.block_diag(*informations(trial, blocks))
        else:
            curvature = _bfgs(curvature, trial.values - point.values, point.gradient - trial.gradient)
        point = trial
    if not predicted_gain < _CLOSE_ENOUGH:
        raise NotEstimableError("its likelihood has no clear maximum")
    of_coefficients, of_parameters = informations(point, blocks)
    return MixedFit(
        design=design,
        covariance=covariance,
        coefficients=point.values[:split].reshape(start.shape),
        coefficient_covariance=invert_information(of_coefficients),
        parameters=point.values[split:],
        parameter_information=of_parameters,
        fixed=point.fixed,
        linear=point.linear,
        log_likelihood=point.log_likelihood,
        skew_score=point.skew_score,
    )


def _evaluate(
    likelihood: CountLikelihood,
    design: Design,
    covariance: Covariance,
    values: Floats,
    shape: tuple[int, ...],
    linear: Floats,
) -> tuple[_Point, AnyBlocks]:
    """Find the mode of the random effects by Newton's method from `linear`, and evaluate the objective there.

    `values` are the coefficients, which have this `shape`, and then the covariance parameters. If the mode is not
    found, the objective is minus infinity.
    """
    split = int(np.prod(shape))
    fixed = design.predict(values[:split].reshape(shape))
    blocks_at = blocks_for(covariance, values[split:])
    for _ in range(_MOST_MODE_STEPS):
        residuals, curvature = likelihood.derivatives(linear)
        blocks = blocks_at(curvature)
        # `blocks.solve` multiplies by the effects' posterior covariance, (S^-1 + W)^-1.
        move = fixed + blocks.solve(residuals + curvature.times(linear - fixed)) - linear
        longest = np.abs(move).max(axis=(-3, -2), keepdims=True)
        linear = linear + safe_step(longest) * move
        if longest.max() < 1e-8:
            break
    # At the mode the residuals are S^-1 u, so S is never inverted.
    residuals = residuals - curvature.times(move)
    value = likelihood.value(linear) - float((residuals * (linear - fixed)).sum()) / 2 - blocks.log_determinant / 2
    # The gradient of the log determinant's term by the fixed predictor, allowing for how the mode moves with it.
    skew = likelihood.skew(curvature, *blocks.moments(curvature.probabilities))
    skew -= curvature.times(blocks.solve(skew))

    # The gradient by S, for the effects within a stratum and then for those that the strata share.
    left, right = residuals, residuals / 2 + skew
    by_layer = [(left @ right.swapaxes(1, 2)).sum(axis=0), left.sum(axis=0) @ right.sum(axis=0).T]
    traces = blocks.traces()
    by_matrix = np.stack(by_layer[: len(traces)]) - traces / 2
    skew_score = design.score(skew)
    by_parameter = np.tensordot(covariance.derivatives(values[split:]), by_matrix, 3)
    gradient = np.concatenate([(design.score(residuals) + skew_score).ravel(), by_parameter])
    return _Point(values, value if longest.max() < 1e-6 else -np.inf, gradient, fixed, linear, skew_score), blocks


def _bounded_step(curvature: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Return Newton's step, with the steps of the covariance parameters, which come last, between `down` and `up`.

    The coefficients are profiled out of the quadratic model, which leaves a small bounded least squares problem.
    """
    split = len(gradient) - len(down)
    inverse = invert_information(curvature[:split, :split])
    # `carried` (coefficient, parameter) is how far the best coefficients fall as each parameter rises. `reduced` is
    # the Schur complement, which is the curvature of the profile likelihood.
    carried = inverse @ curvature[:split, split:]
    reduced = curvature[split:, split:] - curvature[split:, :split] @ carried
    profile_gradient = gradient[split:] - carried.T @ gradient[:split]
    scale = np.sqrt(np.maximum(np.diag(reduced), 1e-6))
    values, vectors = np.linalg.eigh(reduced / np.outer(scale, scale))
    # The floor leaves directions that the data do not identify where they started.
    roots = np.sqrt(np.maximum(values, 1e-7))
    target = vectors.T @ (profile_gradient / scale) / roots
    parameter_step = vectors @ (target / roots) / scale
    if (parameter_step < down).any() or (parameter_step > up).any():
        bounds = (down * scale, up * scale)
        parameter_step = (
            scipy.optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, "bvls", tol=1e-14).x / scale
        )
    return np.concatenate([inverse @ gradient[:split] - carried @ parameter_step, parameter_step])


def _snapped(parameters: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Put the parameters that are past a bound, or within rounding error of it, exactly on it."""
    return np.where(parameters < lowest + 1e-13, lowest, np.where(parameters > highest - 1e-13, highest, parameters))


def _bfgs(curvature: Floats, step: Floats, gradient_change: Floats) -> Floats:
    """Return Powell's damped BFGS update, which stays positive definite where the likelihood is not concave."""
    predicted_change = curvature @ step
    expected, observed = step @ predicted_change, step @ gradient_change
    if expected <= 0:
        return curvature
    if observed < 0.2 * expected:
        weight = 0.8 * expected / (expected - observed)
        gradient_change = weight * gradient_change + (1 - weight) * predicted_change
    return (
        curvature
        - np.outer(predicted_change, predicted_change) / expected
        + np.outer(gradient_change, gradient_change) / (step @ gradient_change)
    )
