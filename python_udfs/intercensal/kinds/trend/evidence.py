"""What cross-validation, sensitivity and explanations need of a trend."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.folds import brier_losses, by_area
from intercensal.kernels.trend.models import Hierarchical, TrendEstimator
from intercensal.kernels.trend.series import Series, benchmarked
from intercensal.kinds.evidence import Refitters, folds_of
from intercensal.kinds.explanations import Stages, logs_after_each_step
from intercensal.kinds.trend.fits import shares_of


@dataclass(frozen=True)
class Waves:
    """The survey is (period, answer, area), with yes and then no. So are the two `cluster_weights`' parts."""

    series: Series
    estimators: Mapping[str, TrendEstimator]
    cluster_weights: Floats | None
    total_weights: Floats | None

    @cached_property
    def survey(self) -> Floats:
        return _by_answer(self.series.counts, self.series.sizes)

    def folds(self, rng: np.random.Generator) -> Floats:
        """At a census that the series meets every method is the census, so its wave is never held out."""
        yes, everyone = self.cluster_weights, self.total_weights
        folds = folds_of(rng, self.survey, None if yes is None or everyone is None else _by_answer(yes, everyone)[:, 0])
        folds[:, list(self.series.anchors)] = 0.0
        return folds

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(self._cells, estimator, samples) for method, estimator in self.estimators.items()}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        held_out = held_out * (self.series.populations > 0)[:, None]
        shares = ratio(cells, self.series.populations)
        return brier_losses(held_out, _by_answer(shares, np.ones(1))), by_area(held_out)

    def trusting(self, method: str, factor: float) -> Floats:
        estimator = self.estimators[method]
        if isinstance(estimator, Hierarchical):
            return self._counts(estimator, estimator.posterior.trusting(factor)[:, 0])
        return self._cells(estimator, factor * self.survey[None])[0]

    def _cells(self, estimator: TrendEstimator, samples: Floats) -> Floats:
        logits, settled = estimator.refit(samples[:, :, 0], samples.sum(axis=2))
        unknown = np.full(logits.shape[1:], np.nan)
        return np.stack(
            [self._counts(estimator, one) if own else unknown for one, own in zip(logits, settled, strict=True)]
        )

    def _counts(self, estimator: TrendEstimator, logits: Floats) -> Floats:
        return shares_of(self.series, estimator, logits) * self.series.populations


def _by_answer(yes: Floats, everyone: Floats) -> Floats:
    return np.stack([yes, np.maximum(everyone - yes, 0.0)], axis=-2)


def stages(series: Series, estimator: TrendEstimator, census: tuple[Floats, Floats] | None, shares: Floats) -> Stages:
    """`census` has its shares, and the people of whom they are shares in each period."""
    people, start = series.populations, np.zeros_like(shares) + (0.0 if series.census is None else series.census)
    if isinstance(estimator, Hierarchical):
        start = estimator.posterior.model.offset[:, 0]
        logits = {step: logs[:, 0] for step, logs in logs_after_each_step(estimator.posterior).items()}
    else:
        start, shared, own = (series.anchored(one) for one in (start, estimator.shared_logits, estimator.logits))
        national = benchmarked(start, people, ratio((expit(shared) * people).sum(axis=1), people.sum(axis=1)))
        logits = {"national_change": national, "shared_pattern": shared, "neighbours_and_covariates": shared}
        logits["own_sample"] = own
    if series.closing is not None:
        logits["closing_census"] = start
    found = {step: series.at_censuses(expit(one)) * people for step, one in logits.items()}
    if census is not None and series.census is not None:
        counted, then = census
        found["census"] = np.nan_to_num(counted) * then
        found["growth"] = np.where(np.isnan(counted), expit(series.census), counted) * people
    return {step: one[None] for step, one in (found | {"raking": shares * people}).items()}
