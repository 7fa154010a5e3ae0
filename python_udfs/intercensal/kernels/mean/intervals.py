"""Turns replicates into intervals, for means and for weighted means of them. Cells are (..., period, area)."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.intervals import Estimand, Interval, Summing, half_widths


@dataclass(frozen=True)
class Averaging(Summing):
    """A rule for averaging areas' means into larger areas, weighted by `populations`. An empty larger area gets NaN."""

    populations: Floats | None = None

    def __call__(self, cells: Floats) -> Floats:
        if self.populations is None:
            return cells
        return ratio(super().__call__(cells * self.populations), super().__call__(self.populations), np.nan)


@dataclass(frozen=True)
class MeanEstimand(Estimand):
    """A set of published means. Their errors are differences, or with `on_logs` differences of logs."""

    on_logs: bool = False

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        """Return three sums over a batch of replicates, stacked on the first axis.

        They are the squared errors on the working scale, the squared errors of the means themselves, and the plain
        errors on the working scale.
        """
        true = self.summing(truths)
        misses = true - self.published
        on_scale = np.log(true / self.published) if self.on_logs else misses
        return np.stack([(on_scale**2).sum(axis=0), (misses**2).sum(axis=0), on_scale.sum(axis=0)])

    def interval(self, squared_errors: Floats, replicates: int, confidence: float) -> Interval:
        """Return intervals that are symmetric on the working scale, from the total of `squared_errors`."""
        rmse = np.sqrt(squared_errors[1] / replicates)
        # A figure that a benchmark fixes has only rounding error, and is taken as exact.
        is_uncertain = ~(rmse <= 1e-12 * np.nanmax(np.abs(self.published)))
        half_width = half_widths(squared_errors, replicates, confidence, conditional=True) * is_uncertain
        if self.on_logs:
            return Interval(
                rmse * is_uncertain, self.published * np.exp(-half_width), self.published * np.exp(half_width)
            )
        return Interval(rmse * is_uncertain, self.published - half_width, self.published + half_width)
