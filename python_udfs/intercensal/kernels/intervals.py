"""From replicates to intervals, for cells and for sums of cells. Cells are (..., stratum, category, area).

Errors are taken on a scale that respects the bounds: the logit within a known total, or else the log.
Two hundred replicates give a good root mean square and poor quantiles, so intervals use the former.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from intercensal.kernels.arrays import Flags, Floats, Integers, shares, sum_by
from intercensal.kernels.replicates import Tally

# Keeps a count of zero on the scale.
_HALF_A_PERSON = 0.5


@dataclass(frozen=True)
class Summing:
    """Which cells are added up. `groups` numbers each area's larger area."""

    over_strata: bool = False
    over_categories: bool = False
    groups: Integers | None = None

    def __call__(self, cells: Floats) -> Floats:
        if self.over_strata:
            cells = cells.sum(axis=-3, keepdims=True)
        if self.over_categories:
            cells = cells.sum(axis=-2, keepdims=True)
        return cells if self.groups is None else sum_by(cells, self.groups, int(self.groups.max()) + 1)


@dataclass(frozen=True)
class Interval:
    rmse: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Gauge:
    """Measures replicates' errors in one set of published figures.

    `bound` is the total that each figure lies within, if that is known. With `as_shares` the total is
    itself estimated, and each replicate is rescaled to it so that only the error in the shares counts.
    """

    summing: Summing
    published: Floats
    bound: Floats | None = None
    as_shares: bool = False

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        """Sums over replicates, on the working scale and carried over to the published figure."""
        misses = self._odds(self._figures(truths)) / self._odds(self._figures(estimates))
        in_counts = self._count(self._published_odds * misses) - self.published
        logs = np.log(misses)
        return np.stack([np.einsum("r...,r...->...", errors, errors) for errors in (logs, in_counts)])

    def interval(self, squared_errors: Floats, replicates: int, confidence: float) -> Interval:
        on_scale, in_counts = np.sqrt(squared_errors / replicates)
        reach = np.exp(np.minimum(stdtrit(replicates, (1 + confidence) / 2) * on_scale, 100.0))
        lower = np.minimum(self._count(self._published_odds / reach), self.published)
        upper = np.maximum(self._count(self._published_odds * reach), self.published)
        # Around a zero the working scale stretches without end. Chebyshev's bound holds for errors of any shape.
        upper = np.minimum(upper, self.published + in_counts / np.sqrt(1 - confidence))
        # Figures that no replicate moved, such as structural zeros, are exact rather than rounding noise.
        exact = on_scale < 1e-12
        return Interval(
            in_counts * ~exact, np.where(exact, self.published, lower), np.where(exact, self.published, upper)
        )

    @cached_property
    def _published_odds(self) -> Floats:
        return self._odds(self.published)

    def _figures(self, cells: Floats) -> Floats:
        sums = self.summing(cells)
        return shares(sums) * self.bound if self.as_shares and self.bound is not None else sums

    def _odds(self, counts: Floats) -> Floats:
        if self.bound is None:
            return np.maximum(counts, 0.0) + _HALF_A_PERSON
        return (counts + _HALF_A_PERSON) / (np.maximum(self.bound - counts, 0.0) + _HALF_A_PERSON)

    def _count(self, odds: Floats) -> Floats:
        if self.bound is None:
            return np.maximum(odds - _HALF_A_PERSON, 0.0)
        counts = (self.bound + 2 * _HALF_A_PERSON) * (odds / (1 + odds)) - _HALF_A_PERSON
        return np.minimum(np.maximum(counts, 0.0), self.bound)


def tally_errors(gauges: Sequence[Gauge], estimates: Floats, truths: Floats, worked: Flags) -> Tally:
    """Score the replicates that worked and are finite; count the others."""
    worked = worked & np.isfinite(estimates.sum(axis=(1, 2, 3)))
    if not worked.all():
        estimates, truths = estimates[worked], truths[worked] if len(truths) > 1 else truths
    used = int(worked.sum())
    return Tally(
        [gauge.squared_errors(estimates, truths) for gauge in gauges] if used else [], used, len(worked) - used
    )
