"""Replicates of a trend study: new paths for every area, new surveys, and the published method's errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from intercensal.kernels import mixed
from intercensal.kernels.arrays import Floats, ratio, whole_sizes
from intercensal.kernels.intervals import Gauge, tally_errors
from intercensal.kernels.replicates import Tally
from intercensal.kernels.trend.models import EachPeriodAlone, Estimator
from intercensal.kernels.trend.series import Series, benchmarked, steadied


def national_moves(series: Series) -> tuple[float, float] | None:
    """The national logit's drift and variance per period, from the moves that were seen. None if none was."""
    rows = np.flatnonzero(series.surveyed)
    levels = logit(steadied(series.counts, series.sizes)[rows].sum(axis=-1) / series.sizes[rows].sum(axis=-1))
    if series.census is not None and rows[0] > 0:
        rows, levels = np.append(0, rows), np.append(logit(series.weights @ expit(series.census)), levels)
    if len(rows) < 2:
        return None
    return float((levels[-1] - levels[0]) / (rows[-1] - rows[0])), float(np.mean(np.diff(levels) ** 2 / np.diff(rows)))


def scales_of_paths(series: Series, model: mixed.MixedFit) -> Floats:
    """How much further each area strays for being small, learnt from the sums over periods."""
    sampled, chances = series.sizes.sum(axis=0), expit(model.fixed[0])
    expected = ratio((series.sizes * chances).sum(axis=0), sampled, chances.mean(axis=0))
    return mixed.scales_by_size(series.counts.sum(axis=0), sampled, expected, series.populations.mean(axis=0))


@dataclass(frozen=True)
class Paths:
    """Populations come from `model`, which need not be the published `estimator`: its lack of fit then counts."""

    series: Series
    model: mixed.MixedFit
    scales: Floats
    estimator: Estimator
    gauges: Sequence[Gauge]

    @property
    def cells(self) -> int:
        return self.series.sizes.size

    def draw(self, rng: np.random.Generator, count: int) -> Tally:
        series = self.series
        chances = expit(self._area_paths(rng, count) + self._unseen_national_moves(rng, count))
        people = np.maximum(np.round(series.populations), 1).astype(np.int64)
        truths = rng.binomial(people, chances) / people * series.populations
        sizes = whole_sizes(rng, np.broadcast_to(series.sizes, chances.shape))
        logits = self.estimator.repeat(rng.binomial(sizes, chances).astype(float), sizes.astype(float))
        national = ratio(truths.sum(axis=-1), series.populations.sum(axis=-1))
        logits = benchmarked(logits, series.populations, np.where(np.isfinite(series.benchmarks), national, np.nan))
        return tally_errors(
            self.gauges, (expit(logits) * series.populations)[:, None], truths[:, None], np.ones(count, dtype=bool)
        )

    def _area_paths(self, rng: np.random.Generator, count: int) -> Floats:
        if isinstance(self.estimator, EachPeriodAlone):
            return self.estimator.logits + self.estimator.errors(rng, count)
        matrices = np.stack(
            [self.model.covariance.matrices(drawn) for drawn in mixed.draw_parameters(rng, self.model, count)]
        )
        return (self.model.fixed + self.scales * mixed.draw_effects(rng, matrices, 1, len(self.scales)))[:, 0]

    def _unseen_national_moves(self, rng: np.random.Generator, count: int) -> Floats:
        """A drifting walk, less what interpolation catches: zero at each survey, and growing away from them."""
        series = self.series
        steps = rng.standard_normal((count, len(series.times))) * (series.times > 0)
        drift, variance = national_moves(series) or (0.0, 0.0)
        walk = np.sqrt(variance) * steps.cumsum(axis=1) + drift * rng.standard_normal((count, 1)) * series.times
        return (walk - walk[:, series.surveyed] @ series.carried().T)[..., None]
