"""What cross-validation, sensitivity and explanations need of a trend study."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.folds import brier_losses, by_area
from intercensal.kernels.trend.models import Hierarchical, TrendEstimator
from intercensal.kernels.trend.series import Series, benchmarked
from intercensal.kinds.evidence import Refitters, folds_of
from intercensal.kinds.explanations import Stages, logs_after_each_step
from intercensal.kinds.trend.arrays import CensusShares
from intercensal.kinds.trend.fits import shares_of


@dataclass(frozen=True)
class TrendRefits:
    """Refits a trend study's methods. Its survey is (period, answer, area), with the answer yes and then no.

    If the survey has clusters, `fold_counts` has the weight of the yeses in each fold of them, and `fold_totals` the
    weight of everyone.
    """

    series: Series
    estimators: Mapping[str, TrendEstimator]
    fold_counts: Floats | None
    fold_totals: Floats | None

    @cached_property
    def survey(self) -> Floats:
        return _by_answer(self.series.counts, self.series.sizes)

    def folds(self, rng: np.random.Generator) -> Floats:
        """A wave at a census that the series meets is never held out, because every method equals the census there."""
        weights = None
        if self.fold_counts is not None and self.fold_totals is not None:
            weights = _by_answer(self.fold_counts, self.fold_totals)[:, 0]
        folds = folds_of(rng, self.survey, weights)
        folds[:, list(self.series.anchors)] = 0.0
        return folds

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(self._refit, estimator, samples) for method, estimator in self.estimators.items()}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """Brier's score on the held-out answers, in the areas that have people."""
        held_out = held_out * (self.series.populations > 0)[:, None]
        shares = ratio(cells, self.series.populations)
        return brier_losses(held_out, _by_answer(shares, np.ones(1))), by_area(held_out)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        estimator = self.estimators[method]
        if isinstance(estimator, Hierarchical):
            return self._counts(estimator, estimator.posterior.with_sample_scaled(factor)[:, 0])
        return self._refit(estimator, factor * self.survey[None])[0]

    def _refit(self, estimator: TrendEstimator, samples: Floats) -> Floats:
        """The estimator's counts for each of a batch of surveys, with NaN where its fit does not settle."""
        logits, settled = estimator.refit(samples[:, :, 0], samples.sum(axis=2))
        counts = np.full(logits.shape, np.nan)
        for number in np.flatnonzero(settled):
            counts[number] = self._counts(estimator, logits[number])
        return counts

    def _counts(self, estimator: TrendEstimator, logits: Floats) -> Floats:
        return shares_of(self.series, estimator, logits) * self.series.populations


def _by_answer(yes: Floats, everyone: Floats) -> Floats:
    """The yeses and the noes, on an axis before that of the areas."""
    return np.stack([yes, np.maximum(everyone - yes, 0.0)], axis=-2)


def stages(
    series: Series, estimator: TrendEstimator, census: CensusShares | None, population_is_given: Flags, counts: Floats
) -> Stages:
    """The counts as they stand after each step from the census to the published `counts`, which are (period, area)."""
    people = series.populations
    by_step = {
        step: series.at_censuses(expit(logits)) * people for step, logits in _logits_by_step(series, estimator).items()
    }
    if census is not None and series.census is not None:
        # Growth can be seen only where both the census and the later period count people.
        shows_growth = population_is_given & (census.totals.max() > 1)
        by_step["census"] = np.nan_to_num(census.shares) * np.where(shows_growth, census.totals, people)
        by_step["growth"] = np.where(np.isnan(census.shares), expit(series.census), census.shares) * people
    by_step["raking"] = counts
    return {step: cells[None] for step, cells in by_step.items()}


def _logits_by_step(series: Series, estimator: TrendEstimator) -> dict[str, Floats]:
    """The estimator's logits after each step that its model takes, as (period, area)."""
    if isinstance(estimator, Hierarchical):
        start = estimator.posterior.model.offset[:, 0]
        logits = {step: logs[:, 0] for step, logs in logs_after_each_step(estimator.posterior).items()}
    else:
        people = series.populations
        start = series.anchored(np.zeros_like(people) + (0.0 if series.census is None else series.census))
        shared = series.anchored(estimator.shared_logits)
        national_shares = ratio((expit(shared) * people).sum(axis=1), people.sum(axis=1))
        logits = {
            "national_change": benchmarked(start, people, national_shares),
            "shared_pattern": shared,
            "neighbours_and_covariates": shared,
            "own_sample": series.anchored(estimator.logits),
        }
    if series.closing is not None:
        logits["closing_census"] = start
    return logits
