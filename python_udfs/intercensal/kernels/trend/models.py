"""The multilevel logistic models of a trend. They differ only in their fixed effects and their covariance over time.

Arrays are (period, area). "Yar" is Yar, Higgins, Clarke and Heady (undated), and "Heady" is Heady, Ruddock and
Goldstein (1997). docs/methods/trend.md has the equations. Gamma is the slope on the census logit. A row is a period's
number, counted from the census. A mixed fit's arrays have a further first axis, for its single stratum.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import logit

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError
from intercensal.kernels.design import Design
from intercensal.kernels.hierarchical import MultinomialSample, Posterior
from intercensal.kernels.likelihoods import Binomial
from intercensal.kernels.recipes import Process
from intercensal.kernels.regression import ROUGH, regress
from intercensal.kernels.trend.series import Series, continuity_corrected

# A coefficient whose error moves a typical logit by more than this is not identified.
_LARGEST_ERROR = 3.0
_FEWEST_PERIODS = {"linear": 2, "ar1": 3}

# A parameter's name, and the period's row or the covariate's number if it has one.
ParameterName = tuple[str, int | None]


class TrendEstimator(Protocol):
    """A fitted method for a trend."""

    @property
    def logits(self) -> Floats:
        """The estimated logits, as (period, area)."""

    @property
    def shared_logits(self) -> Floats:
        """The logits without the areas' random effects."""

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        """Refit to a batch of samples, with any variances held. Return the logits, and which fits converged."""


@dataclass(frozen=True)
class Multilevel:
    """A fitted logistic mixed model, with the names of its coefficients and of its covariance parameters."""

    fit: mixed.MixedFit
    coefficient_names: list[ParameterName]
    parameter_names: list[ParameterName]
    sampled_areas: int

    @property
    def logits(self) -> Floats:
        return self.fit.linear[0]

    @property
    def shared_logits(self) -> Floats:
        return self.fit.fixed[0]

    def refit(self, counts: Floats, sizes: Floats, *, with_effects: bool = True) -> tuple[Floats, Flags]:
        """Refit to a batch of samples. Return the logits, with the area effects if asked, and which fits converged."""
        likelihood = Binomial(continuity_corrected(counts, sizes)[:, None], sizes[:, None])
        fixed, linear, settled = mixed.refit(self.fit, likelihood)
        return (linear if with_effects else fixed)[:, 0], settled

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion (BIC), with the sampled areas as the independent units."""
        count = len(self.coefficient_names) + len(self.parameter_names)
        return float(count * np.log(self.sampled_areas) - 2 * self.fit.log_likelihood)


@dataclass(frozen=True)
class Hierarchical:
    """The fitted hierarchical model of a trend.

    `overlap` is the correlation between the sampling errors of consecutive waves, or None if it was not estimated.
    """

    posterior: Posterior
    overlap: float | None

    @property
    def logits(self) -> Floats:
        return self.posterior.logs[:, 0]

    @property
    def shared_logits(self) -> Floats:
        return self.posterior.shared[:, 0]

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        sample = self.posterior.model.likelihood
        assert isinstance(sample, MultinomialSample)
        logs, settled = self.posterior.refit(replace(sample, counts=np.stack([counts, sizes - counts], axis=2)))
        return logs[:, :, 0], settled


@dataclass(frozen=True)
class EachPeriodAlone:
    """The method `saep` (Yar, equations 1 and 2), which fits each surveyed period alone.

    The area effects are not predicted, and only widen the intervals. `periods` has a fit for each of the surveyed
    `rows`. The weights `carried` interpolate those fits to every period, and `offset` is the census's part in the
    periods before the first survey.
    """

    periods: list[Multilevel]
    rows: list[int]
    carried: Floats
    offset: Floats

    @property
    def logits(self) -> Floats:
        return self.offset + self.carried @ np.concatenate([period.fit.fixed[0] for period in self.periods])

    @property
    def shared_logits(self) -> Floats:
        return self.logits

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        pairs = zip(self.periods, self.rows, strict=True)
        refits = [period.refit(counts[:, [row]], sizes[:, [row]], with_effects=False) for period, row in pairs]
        fixed, settled = zip(*refits, strict=True)
        return self.offset + self.carried @ np.concatenate(fixed, axis=1), np.all(settled, axis=0)

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw errors in the logits (replicate, period, area), with the variance that Yar's equation 2 gives."""
        fixed = []
        for period in self.periods:
            fit = period.fit
            coefficient_errors = rng.multivariate_normal(
                np.zeros(fit.coefficients.size), fit.coefficient_covariance, count, check_valid="ignore"
            )
            fixed.append(fit.design.effect(coefficient_errors[:, None])[:, 0])
        variances = np.stack([mixed.draw_parameters(rng, period.fit, count)[:, 0] for period in self.periods], axis=1)
        # A period without a survey takes the largest variance.
        variances = np.where(
            self.carried.max(axis=1) == 1, variances @ self.carried.T, variances.max(axis=1, keepdims=True)
        )
        errors = self.carried @ np.concatenate(fixed, axis=1)
        return errors + np.sqrt(variances)[..., None] * rng.standard_normal(errors.shape)


def fit_multilevel(series: Series, process: Process, *, gamma_by_period: bool = False) -> Multilevel:
    """Fit a logistic mixed model whose area effects follow the given process, or raise NotEstimableError.

    `yearly` is Yar's equation 3. `linear` is Yar's equation 4 or, without a census, Heady's equation 6.
    `gamma_by_period` gives `yearly` a slope on the census for each period.
    """
    if series.surveyed.sum() < _FEWEST_PERIODS.get(process, 1):
        raise NotEstimableError(f"the survey has fewer than the {_FEWEST_PERIODS[process]} periods needed")
    if not 1e-9 < series.counts.sum() < series.sizes.sum() - 1e-9:
        raise NotEstimableError("all respondents answer alike")
    sampled_areas = int(series.sizes.any(axis=0).sum())
    if sampled_areas < 3:
        raise NotEstimableError("fewer than three areas have a sample, too few to estimate a variance")
    design, names = _design(series, process == "linear", gamma_by_period and process == "yearly")
    likelihood = Binomial(continuity_corrected(series.counts, series.sizes)[None], series.sizes[None])
    overall = logit(likelihood.counts.sum() / likelihood.sizes.sum())
    start = np.array([[overall if name == "intercept" else 0.0 for name, _ in names]])
    first = regress(likelihood, design, start, tolerance=ROUGH)
    standard_errors = np.sqrt(np.einsum("pp->p", first.covariance[0]))
    feature_sds = [np.std(design.effect(unit[None]), axis=-1).max() for unit in np.eye(len(names))]
    if not first.converged.all() or (standard_errors * feature_sds).max() > _LARGEST_ERROR:
        raise NotEstimableError(
            "the survey cannot tell the census and covariates apart from each other or from the intercept"
        )
    covariances, parameter_names = _covariances(series, process)
    fits = [mixed.fit_mixed(likelihood, design, covariance, first.coefficients) for covariance in covariances]
    highest = max(fit.log_likelihood for fit in fits)
    # Of the fits that are equally likely but for rounding, the first is taken.
    best = next(fit for fit in fits if fit.log_likelihood > highest - 1e-6)
    return Multilevel(best, names, parameter_names, sampled_areas)


def fit_each_period(series: Series) -> EachPeriodAlone:
    """Fit a model with a random intercept to each surveyed period alone."""

    def alone(row: slice) -> Series:
        return replace(series, counts=series.counts[row], sizes=series.sizes[row], covariates=series.covariates[:, row])

    rows = np.flatnonzero(series.surveyed).tolist()
    periods = [fit_multilevel(alone(slice(t, t + 1)), "yearly") for t in rows]
    return EachPeriodAlone(periods, rows, series.carried(), _census_part(series))


def _census_part(series: Series) -> Floats:
    """Return the census logits times their weight in each period, which falls from 1 to 0 at the first survey."""
    census_weight = 1 - series.on_survey_terms()[:, None]
    return census_weight * (np.zeros(series.sizes.shape[-1]) if series.census is None else series.census)


def _design(series: Series, is_linear: bool, gamma_by_period: bool) -> tuple[Design, list[ParameterName]]:
    """Return the design of the fixed effects, and the names of its coefficients.

    The national level is a straight line if `is_linear`, and otherwise has an intercept for each surveyed period.
    """
    carried, rows = series.carried(), np.flatnonzero(series.surveyed).tolist()
    # A coefficient's weight in each period. Unless the level is a line, it is below 1 before the first survey.
    all_periods = np.ones(len(carried)) if is_linear else series.on_survey_terms()
    features = [np.ones_like(series.sizes)]
    # Each coefficient's name, the number of its feature, and that feature's weight in each period.
    columns: list[tuple[ParameterName, int, Floats]] = []
    if is_linear:
        columns += [(("intercept", None), 0, all_periods), (("slope", None), 0, series.times)]
    else:
        columns += [(("intercept", row), 0, weights) for row, weights in zip(rows, carried.T, strict=True)]
    # A census or covariate that is the same in every area is no more than an intercept.
    if series.census is not None and np.ptp(series.census) > 1e-9:
        features.append(np.broadcast_to(series.census, series.sizes.shape))
        by_period = [(("gamma", row), 1, weights) for row, weights in zip(rows, carried.T, strict=True)]
        if gamma_by_period:
            columns += by_period
        else:
            columns.append((("gamma", None), 1, all_periods))
    for number, covariate in enumerate(series.covariates):
        if np.ptp(covariate[series.surveyed], axis=-1).max() > 0:
            columns.append((("coefficient", number), len(features), all_periods))
            features.append(covariate)
    mapping = np.zeros((len(carried), len(features), len(columns)))
    for k, (_, feature, weights) in enumerate(columns):
        mapping[:, feature, k] = weights
    offset = np.zeros_like(series.sizes) if is_linear else _census_part(series)
    design = Design(np.stack(features, axis=1)[None], mapping.reshape(-1, len(columns)), offset[None])
    return design, [name for name, _, _ in columns]


def _covariances(series: Series, process: Process) -> tuple[list[mixed.Covariance], list[ParameterName]]:
    """Return the covariance model of the area effects, once for each starting point, and its parameters' names."""
    times, surveyed = series.times, series.surveyed
    if process == "ar1":
        lags = np.abs(times[:, None] - times)
        names: list[ParameterName] = [("area_variance", None), ("ar1_variance", None), ("rho", None)]
        return [mixed.Autoregressive(lags, start) for start in (0.3, 0.9)], names
    # Each variance's name, and the covariance (period, period) that one unit of it gives an area's effects.
    patterns: dict[ParameterName, Floats] = {}
    if process != "random_walk" or series.census is None:
        patterns["area_variance", None] = np.ones((len(times), len(times)))
    if process == "linear":
        patterns["slope_variance", None] = np.outer(times, times)
    elif process == "random_walk":
        if times[surveyed].max() == 0:
            raise NotEstimableError("a walk needs a survey after its first period")
        patterns["step_variance", None] = np.minimum(times[:, None], times)
    else:
        later = np.flatnonzero(surveyed)[1:].tolist()
        # A period without a survey has an unobserved effect too, whose variance is the mean of the other periods'.
        patterns |= {("period_variance", t): np.diag((times == t) + ~surveyed / len(later)) for t in later}
    return [mixed.Components(np.stack(list(patterns.values()))[:, None])], list(patterns)
