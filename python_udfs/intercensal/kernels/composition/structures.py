"""Fits a composition's association structure to the survey, for one group of areas.

The structure is a log-linear model on the interactions of proxies, such as the census. Equations and sections are those
of Correa-Onel, Whitworth and Piller (2016). Counts are (stratum, category, area). Each fit can be repeated on a batch
of samples, which has replicates on a further first axis.

A proxy's interactions are its log counts, centred by area and by category, and beta is the slope on them. A stratum's
coefficients are its category effects, one fewer than the categories, and then its slopes. The offset is added to the
logs, and rules out the structural zeros.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, softmax
from intercensal.kernels.composition.designs import multivariate, preserving_slopes, proportional, starting_point
from intercensal.kernels.design import Design
from intercensal.kernels.likelihoods import Multinomial
from intercensal.kernels.regression import EXACT, ROUGH, Regression, regress, regress_non_negative

# The slopes are not identified if their error moves a typical cell's log by more than this.
_LARGEST_STRUCTURE_ERROR = 1.0
_AREAS_PER_MATRIX_ROW = 3
# The fraction of the sample that stands in for a category that nobody reported. It is too small to move a slope.
_TRACE = 1e-9


@dataclass(frozen=True)
class Summary:
    """The statistics that are reported of a fit.

    `slopes` is (stratum, slope), with a single row if the slope is pooled. `deviances` is by stratum, and `parameters`
    is a count. A mixed fit has `variances`, with a column for each category: a row for the effects within a stratum,
    and with strata a second row for the effects that they share.
    """

    slopes: Floats
    slope_covariance: Floats
    deviances: Floats | None
    log_likelihood: float
    parameters: int
    variances: Floats | None = None
    variance_errors: Floats | None = None


class Structure(Protocol):
    """A fitted association structure."""

    @property
    def logs(self) -> Floats:
        """The fitted table's logs, up to a constant for each area."""

    @property
    def summary(self) -> Summary: ...

    def refit(self, counts: Floats) -> tuple[Floats, Flags]:
        """Refit to a batch of samples. Return the logs for each, and whether its fit converged."""


@dataclass(frozen=True)
class Fixed:
    """GSPREE or MSPREE with fixed effects alone, by maximum likelihood (equation 2; Zhang and Chambers 2004).

    `bounded` marks the coefficients that cannot be negative. If there is a `precision`, counts are first multiplied by
    it.
    """

    design: Design
    coefficients: Floats
    covariance: Floats
    bounded: Flags
    precision: Floats | None
    logs: Floats
    summary: Summary

    def refit(self, counts: Floats) -> tuple[Floats, Flags]:
        scaled = counts if self.precision is None else counts * self.precision
        fit = _regress(
            _with_unsampled(scaled, self.logs), self.design, self.coefficients, self.bounded, ROUGH, self.covariance
        )
        return fit.linear, np.asarray(fit.converged.all(axis=-1))


@dataclass(frozen=True)
class Pooled:
    """Model 1: a single beta, fitted to the tables summed over strata and applied to each stratum's interactions.

    `whole` is the fit to the summed tables. `effects` is the fit of each stratum's category effects, given that beta.
    """

    whole: Fixed
    interactions: Floats
    effects: Fixed
    logs: Floats
    summary: Summary

    def refit(self, counts: Floats) -> tuple[Floats, Flags]:
        counts = _with_unsampled(counts, self.logs)
        start = self.whole.coefficients
        fit = regress(Multinomial(counts.sum(axis=1, keepdims=True)), self.whole.design, start, tolerance=ROUGH)
        change = (fit.coefficients - start)[..., -1, None, None]
        design = self.effects.design
        moved = Design(design.features, design.mapping, design.offset + change * self.interactions)
        effects = regress(Multinomial(counts), moved, self.effects.coefficients, tolerance=ROUGH)
        return effects.linear, np.asarray(fit.converged.all(axis=-1) & effects.converged.all(axis=-1))


@dataclass(frozen=True)
class Mixed:
    """The structure plus a normal random effect for each area and category (the model of section 3.4).

    `fit` maximises the likelihood, and the bootstrap draws its synthetic population from it. `mode` is the joint mode
    of the coefficients and the effects, which gives the estimates.
    """

    fit: mixed.MixedFit
    mode: mixed.MixedFit
    summary: Summary

    @property
    def logs(self) -> Floats:
        return self.mode.linear

    def refit(self, counts: Floats) -> tuple[Floats, Flags]:
        return mixed.refit(self.mode, Multinomial(_with_unsampled(counts, self.mode.fixed)))[1:]


def fit_fixed(
    counts: Floats,
    interactions: Floats,
    offset: Floats,
    *,
    with_matrix: bool = False,
    non_negative: bool = False,
    precision: Floats | None = None,
) -> Fixed:
    """Estimate how strongly each proxy's structure persists, by multinomial maximum likelihood.

    `interactions` is (proxy, stratum, category, area). `with_matrix` gives the first proxy MSPREE's matrix of slopes,
    and `non_negative` keeps the slopes at zero or above. `precision` multiplies the counts. Raise NotEstimableError if
    the survey cannot identify the slopes.
    """
    strata, categories, _ = counts.shape
    scaled = counts if precision is None else counts * precision
    if with_matrix:
        _check_room_for_matrix(scaled)
    design = (multivariate if with_matrix else proportional)(interactions, offset)
    start = starting_point(design, scaled, preserving_slopes(categories, len(interactions), with_matrix))
    is_slope = np.arange(start.shape[1]) >= categories - 1
    trace = _TRACE * scaled.sum(axis=(1, 2), keepdims=True)
    fit = _regress(_with_unsampled(scaled, design.predict(start), trace), design, start, is_slope & non_negative, EXACT)
    covariance = fit.covariance[:, categories - 1 :, categories - 1 :]
    _check_identified(fit, design, covariance, categories, with_matrix)
    deviances = Multinomial(scaled).deviances(fit.linear)
    summary = Summary(
        fit.coefficients[:, is_slope], covariance, deviances, -deviances.sum() / 2, strata * len(is_slope)
    )
    if not scaled.any(axis=-1).all():
        # Keep the slopes, and refit the category effects so that a category nobody reported is not taken to be absent.
        filled = Multinomial(_with_unsampled(scaled, fit.linear))
        fit = regress(filled, design, np.where(is_slope, fit.coefficients, start), free=~is_slope)
    return Fixed(design, fit.coefficients, fit.covariance, is_slope & non_negative, precision, fit.linear, summary)


def fit_pooled(counts: Floats, interactions: Floats, pooled_interactions: Floats, offset: Floats) -> Pooled:
    """Fit Model 1. Its deviance is that of the stratified tables at the pooled beta (the footnote to Table 3)."""
    summed = fit_fixed(counts.sum(axis=0)[None], pooled_interactions[None, None], offset.max(axis=0)[None])
    # With no proxy left to take a slope, only the category effects are fitted.
    effects = fit_fixed(counts, interactions[None][:0], offset + summed.summary.slopes[0, 0] * interactions)
    fitted = effects.summary
    summary = Summary(
        summed.summary.slopes,
        summed.summary.slope_covariance,
        fitted.deviances,
        fitted.log_likelihood,
        fitted.parameters + 1,
    )
    return Pooled(summed, interactions, effects, effects.logs, summary)


def fit_with_effects(counts: Floats, fixed: Fixed) -> Mixed:
    """Add random area effects to a fixed fit. With strata, each is a shared part plus a part for each stratum."""
    strata, categories, _ = counts.shape
    if (counts.sum(axis=(0, 1)) > 0).sum() < 3:
        raise NotEstimableError("fewer than three areas have a sample, too few to estimate variances")
    # Each category has a variance within strata and, if there are several, a variance that the strata share.
    layers = 1 if strata == 1 else 2
    # Each variance has a covariance matrix (layer, category, category) with a single 1, on its own diagonal entry.
    patterns = np.zeros((layers, categories, layers, categories, categories))
    np.einsum("ljljj->lj", patterns)[...] = 1.0
    covariance = mixed.Components(patterns.reshape(-1, layers, categories, categories))
    filled = _with_unsampled(counts, fixed.logs)
    start = starting_point(fixed.design, filled, np.zeros(fixed.summary.slopes.shape[1]))
    start = regress(Multinomial(filled), fixed.design, start, tolerance=ROUGH).coefficients
    fit = mixed.fit_mixed(Multinomial(filled), fixed.design, covariance, start)
    mode = mixed.at_joint_mode(fit, Multinomial(filled))
    count = start.shape[1]
    # The diagonal blocks of the covariance, as (stratum, coefficient, coefficient).
    by_stratum = np.einsum("spsq->spq", fit.coefficient_covariance.reshape(strata, count, strata, count))
    summary = Summary(
        slopes=mode.coefficients[:, categories - 1 :],
        slope_covariance=by_stratum[:, categories - 1 :, categories - 1 :],
        deviances=None,
        log_likelihood=fit.log_likelihood,
        parameters=start.size + len(fit.parameters),
        variances=fit.parameters.reshape(layers, categories),
        variance_errors=fit.parameter_errors.reshape(layers, categories),
    )
    return Mixed(fit, mode, summary)


def _regress(
    counts: Floats, design: Design, start: Floats, bounded: Flags, tolerance: float, covariance: Floats | None = None
) -> Regression:
    """Fit a multinomial regression, with the `bounded` coefficients kept at zero or above."""
    if bounded.any():
        return regress_non_negative(Multinomial(counts), design, start, bounded, tolerance=tolerance)
    return regress(Multinomial(counts), design, start, tolerance=tolerance, covariance=covariance)


def _with_unsampled(counts: Floats, logs: Floats, amount: Floats | float = 0.5) -> Floats:
    """Spread `amount` of a respondent over the areas for each category that nobody reported, in proportion to the logs.

    Without it, the effect of such a category would be minus infinity.
    """
    unsampled = counts.sum(axis=-1, keepdims=True) == 0
    if not unsampled.any():
        return counts
    expected = (counts.sum(axis=-2, keepdims=True) + 1e-6) * softmax(logs)
    return counts + amount * unsampled * ratio(expected, expected.sum(axis=-1, keepdims=True))


def _check_room_for_matrix(counts: Floats) -> None:
    """Raise NotEstimableError if a stratum has too few sampled areas for MSPREE's matrix."""
    categories = counts.shape[1]
    sampled = int((counts.sum(axis=1) > 0).sum(axis=-1).min())
    if sampled < _AREAS_PER_MATRIX_ROW * categories:
        raise NotEstimableError(
            f"a matrix for {categories} categories needs at least {_AREAS_PER_MATRIX_ROW * categories} "
            f"sampled areas, and there are {sampled}"
        )


def _check_identified(fit: Regression, design: Design, covariance: Floats, categories: int, with_matrix: bool) -> None:
    """Raise NotEstimableError if the proxy does not vary, or if the slopes, with this covariance, are too uncertain."""
    if covariance.shape[-1] == 0:
        return
    # The mean square of the slopes' features, with which their covariance gives the error of a typical cell's log.
    squares = design.features @ design.features.swapaxes(-1, -2) / design.features.shape[-1]
    typical = design.of_coefficients(squares)[:, categories - 1 :, categories - 1 :] / categories
    if np.einsum("spp->sp", typical).min() < 1e-12:
        raise NotEstimableError("the proxy has the same shares in every area, which leaves beta nothing to scale")
    # Nearly equal proxies make their slopes uncertain but not the structure, so it is the structure that is judged.
    error = np.sqrt(np.abs(np.einsum("spq,spq->s", typical, covariance)))
    if not (fit.converged.all() and error.max() < _LARGEST_STRUCTURE_ERROR):
        needed = "even the rarest category, in each stratum," if with_matrix else "several categories"
        raise NotEstimableError(
            f"the survey is too thin to identify beta: it needs respondents of {needed} in several areas"
        )
