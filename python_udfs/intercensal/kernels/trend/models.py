"""The multilevel logistic models: they differ only in their fixed part and in the covariance over time."""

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
Name = tuple[str, int | None]


class TrendEstimator(Protocol):
    @property
    def logits(self) -> Floats:
        """(period, area)."""

    @property
    def shared_logits(self) -> Floats:
        """The same without each area's own effects."""

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        """The logits from a batch of samples, with any variances held, and which of them settled."""


@dataclass(frozen=True)
class Multilevel:
    fit: mixed.MixedFit
    coefficient_names: list[Name]
    parameter_names: list[Name]
    sampled_areas: int

    @property
    def logits(self) -> Floats:
        return self.fit.linear[0]

    @property
    def shared_logits(self) -> Floats:
        return self.fit.fixed[0]

    def refit(self, counts: Floats, sizes: Floats, *, with_effects: bool = True) -> tuple[Floats, Flags]:
        likelihood = Binomial(continuity_corrected(counts, sizes)[:, None], sizes[:, None])
        fixed, linear, settled = mixed.refit(self.fit, likelihood)
        return (linear if with_effects else fixed)[:, 0], settled

    @property
    def schwarz(self) -> float:
        """BIC, with areas as the independent units."""
        count = len(self.coefficient_names) + len(self.parameter_names)
        return float(count * np.log(self.sampled_areas) - 2 * self.fit.log_likelihood)


@dataclass(frozen=True)
class Hierarchical:
    """`overlap` is the correlation between the sampling errors of consecutive waves, where it was learnt."""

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
    """SAEP (Yar, equations 1 and 2): the area effect widens the interval, and is not predicted."""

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
        each = [period.refit(counts[:, [row]], sizes[:, [row]], with_effects=False) for period, row in pairs]
        fixed, settled = zip(*each, strict=True)
        return self.offset + self.carried @ np.concatenate(fixed, axis=1), np.all(settled, axis=0)

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws (replicate, period, area) with the variance of equation 2."""
        fixed = []
        for period in self.periods:
            fit = period.fit
            slips = rng.multivariate_normal(
                np.zeros(fit.coefficients.size), fit.coefficient_covariance, count, check_valid="ignore"
            )
            fixed.append(fit.design.effect(slips[:, None])[:, 0])
        variances = np.stack([mixed.draw_parameters(rng, period.fit, count)[:, 0] for period in self.periods], axis=1)
        # A period without a survey takes the largest variance.
        variances = np.where(
            self.carried.max(axis=1) == 1, variances @ self.carried.T, variances.max(axis=1, keepdims=True)
        )
        errors = self.carried @ np.concatenate(fixed, axis=1)
        return errors + np.sqrt(variances)[..., None] * rng.standard_normal(errors.shape)


def fit_multilevel(series: Series, process: Process, *, gamma_by_period: bool = False) -> Multilevel:
    """`yearly` is Yar's equation 3, and `linear` equation 4 or, without a census, Heady's equation 6."""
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
    first = regress(
        likelihood, design, np.array([[overall * (name == "intercept") for name, _ in names]]), tolerance=ROUGH
    )
    spread = np.sqrt(np.einsum("pp->p", first.covariance[0]))
    reach = [np.std(design.effect(unit[None]), axis=-1).max() for unit in np.eye(len(names))]
    if not first.converged.all() or (spread * reach).max() > _LARGEST_ERROR:
        raise NotEstimableError(
            "the survey cannot tell the census and covariates apart from each other or from the intercept"
        )
    covariances, parameter_names = _covariances(series, process)
    fits = [mixed.fit_mixed(likelihood, design, covariance, first.coefficients) for covariance in covariances]
    best = max(fit.log_likelihood for fit in fits)
    return Multilevel(
        next(fit for fit in fits if fit.log_likelihood > best - 1e-6), names, parameter_names, sampled_areas
    )


def fit_each_period(series: Series) -> EachPeriodAlone:
    def alone(row: slice) -> Series:
        return replace(series, counts=series.counts[row], sizes=series.sizes[row], covariates=series.covariates[:, row])

    rows = np.flatnonzero(series.surveyed).tolist()
    periods = [fit_multilevel(alone(slice(t, t + 1)), "yearly") for t in rows]
    return EachPeriodAlone(periods, rows, series.carried(), _census_part(series))


def _census_part(series: Series) -> Floats:
    left = 1 - series.on_survey_terms()[:, None]
    return left * (np.zeros(series.sizes.shape[-1]) if series.census is None else series.census)


def _design(series: Series, straight: bool, gamma_by_period: bool) -> tuple[Design, list[Name]]:
    """Each coefficient is a feature and that feature's weight in each period."""
    carried, rows = series.carried(), np.flatnonzero(series.surveyed).tolist()
    everywhere = np.ones(len(carried)) if straight else series.on_survey_terms()
    features = [np.ones_like(series.sizes)]
    columns: list[tuple[Name, int, Floats]] = []
    if straight:
        columns += [(("intercept", None), 0, everywhere), (("slope", None), 0, series.times)]
    else:
        columns += [(("intercept", row), 0, weights) for row, weights in zip(rows, carried.T, strict=True)]
    # A census or covariate that is the same in every area is no more than an intercept.
    if series.census is not None and np.ptp(series.census) > 1e-9:
        features.append(np.broadcast_to(series.census, series.sizes.shape))
        by_period = [(("gamma", row), 1, weights) for row, weights in zip(rows, carried.T, strict=True)]
        if gamma_by_period:
            columns += by_period
        else:
            columns.append((("gamma", None), 1, everywhere))
    for number, covariate in enumerate(series.covariates):
        if np.ptp(covariate[series.surveyed], axis=-1).max() > 0:
            columns.append((("coefficient", number), len(features), everywhere))
            features.append(covariate)
    mapping = np.zeros((len(carried), len(features), len(columns)))
    for k, (_, feature, weights) in enumerate(columns):
        mapping[:, feature, k] = weights
    offset = np.zeros_like(series.sizes) if straight else _census_part(series)
    return Design(np.stack(features, axis=1)[None], mapping.reshape(-1, len(columns)), offset[None]), [
        name for name, _, _ in columns
    ]


def _covariances(series: Series, process: Process) -> tuple[list[mixed.Covariance], list[Name]]:
    """The covariance model, once for each starting point worth a try."""
    times, surveyed = series.times, series.surveyed
    if process == "ar1":
        lags = np.abs(times[:, None] - times)
        return [mixed.Autoregressive(lags, start) for start in (0.3, 0.9)], [
            ("area_variance", None),
            ("ar1_variance", None),
            ("rho", None),
        ]
    patterns: dict[Name, Floats] = {}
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
        # A period without a survey has an effect too, unseen: it takes the mean of the others' variances.
        patterns |= {("period_variance", t): np.diag((times == t) + ~surveyed / len(later)) for t in later}
    return [mixed.Components(np.stack(list(patterns.values()))[:, None])], list(patterns)
