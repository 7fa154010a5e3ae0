"""From replicates to intervals, for means and for weighted means of them. Cells are (..., period, area)."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.intervals import Estimand, Interval, Summing, half_widths


@dataclass(frozen=True)
class Averaging(Summing):
    """A larger area's mean, with its areas weighted by their `populations`. An empty one has none."""

    populations: Floats | None = None

    def __call__(self, cells: Floats) -> Floats:
        if self.populations is None:
            return cells
        return ratio(super().__call__(cells * self.populations), super().__call__(self.populations), np.nan)


@dataclass(frozen=True)
class MeanEstimand(Estimand):
    """Its errors are plain differences, or those of logs."""

    on_logs: bool = False

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        true = self.summing(truths)
        misses = true - self.published
        on_scale = np.log(true / self.published) if self.on_logs else misses
        return np.stack([(on_scale**2).sum(axis=0), (misses**2).sum(axis=0), on_scale.sum(axis=0)])

    def interval(self, squared_errors: Floats, replicates: int, confidence: float) -> Interval:
        rmse = np.sqrt(squared_errors[1] / replicates)
        # A benchmark leaves only rounding.
        moves = ~(rmse <= 1e-12 * np.nanmax(np.abs(self.published)))
        reach = half_widths(squared_errors, replicates, confidence, conditional=True) * moves
        if self.on_logs:
            return Interval(rmse * moves, self.published * np.exp(-reach), self.published * np.exp(reach))
        return Interval(rmse * moves, self.published - reach, self.published + reach)
