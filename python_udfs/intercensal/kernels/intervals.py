"""From replicates to intervals, for cells and for sums of cells. Cells are (..., stratum, category, area).

Errors are taken on a scale that respects the bounds: the logit within a known total, or else the log.
Two hundred replicates give a good root mean square and poor quantiles, so intervals use the former.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares, sum_by
from intercensal.kernels.replicates import Kept, Tally

# Keeps a count of zero on the scale.
_HALF_A_PERSON = 0.5
# Their sines are the parts of a root mean square error that may be bias.
_ANGLES = np.linspace(0, np.pi / 2, 200)
# A figure that rests on fewer may well be zero, which no normal error on these scales allows.
_FEW_HOUSEHOLDS = 2


@dataclass(frozen=True)
class Summing:
    """Which cells are added up. `groups` numbers each area's larger area.

    Cells come only for the strata that are `peopled`, if that is given. The others are zero.
    """

    over_strata: bool = False
    over_categories: bool = False
    groups: Integers | None = None
    peopled: Flags | None = None

    def __call__(self, cells: Floats) -> Floats:
        if self.peopled is not None:
            every = np.zeros((*cells.shape[:-3], len(self.peopled), *cells.shape[-2:]))
            every[..., self.peopled, :, :] = cells
            cells = every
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
class Estimand:
    """One set of published figures, the cells or some sums of them, whose errors the replicates measure.

    `bound` is the total that each figure lies within, if that is known. With `as_shares` the total is
    itself estimated, and each replicate is rescaled to it so that only the error in the shares counts.
    Replicates that are `conditional` on the survey share the published figure's bias, which is then known.
    A figure with no bound may have a `floor`, and its errors are then taken on the log of what lies above that.
    `households` is how many the census and the survey have seen in each figure.
    """

    summing: Summing
    published: Floats
    bound: Floats | None = None
    as_shares: bool = False
    conditional: bool = False
    floor: Floats | float = 0.0
    households: Floats | None = None
    keeps_draws: bool = False

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        """Sums over replicates, on the working scale and carried over to the published figure. Then the plain sum."""
        misses = self._odds(self._figures(truths)) / self._odds(self._figures(estimates))
        in_counts = self._count(self._published_odds * misses) - self.published
        logs = np.log(misses)
        return np.stack([*(np.einsum("r...,r...->...", one, one) for one in (logs, in_counts)), logs.sum(axis=0)])

    def interval(self, squared_errors: Floats, replicates: int, confidence: float) -> Interval:
        on_scale, in_counts = np.sqrt(squared_errors[:2] / replicates)
        reach = np.exp(
            np.minimum(half_widths(squared_errors, replicates, confidence, conditional=self.conditional), 100.0)
        )
        lower = np.minimum(self._count(self._published_odds / reach), self.published)
        upper = np.maximum(self._count(self._published_odds * reach), self.published)
        # Around a zero the working scale stretches without end. Chebyshev's bound holds for errors of any shape.
        upper = np.minimum(upper, self.published + in_counts / np.sqrt(1 - confidence))
        lower, upper = self._to_the_ends(lower, upper)
        # Figures that no replicate moved, such as structural zeros, are exact rather than rounding noise.
        exact = on_scale < 1e-12
        return Interval(
            in_counts * ~exact, np.where(exact, self.published, lower), np.where(exact, self.published, upper)
        )

    def _to_the_ends(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """People are whole, so a limit within one of an end is that end. What was nearly empty may be empty."""
        may_be_empty, may_be_all = lower < self.floor + 1, np.zeros(1, dtype=bool)
        if self.households is not None:
            may_be_empty |= self.households < _FEW_HOUSEHOLDS
            may_be_all = self.households.sum(axis=-2, keepdims=True) - self.households < _FEW_HOUSEHOLDS
        if self.bound is not None:
            upper = np.where(may_be_all | (upper > self.bound - 1), np.maximum(self.bound, upper), upper)
        return np.where(may_be_empty, np.minimum(self.floor, lower), lower), upper

    @cached_property
    def _published_odds(self) -> Floats:
        return self._odds(self.published)

    def _figures(self, cells: Floats) -> Floats:
        sums = self.summing(cells)
        return shares(sums) * self.bound if self.as_shares and self.bound is not None else sums

    def _odds(self, counts: Floats) -> Floats:
        if self.bound is None:
            return np.maximum(counts - self.floor, 0.0) + _HALF_A_PERSON
        return (counts + _HALF_A_PERSON) / (np.maximum(self.bound - counts, 0.0) + _HALF_A_PERSON)

    def _count(self, odds: Floats) -> Floats:
        if self.bound is None:
            return self.floor + np.maximum(odds - _HALF_A_PERSON, 0.0)
        counts = (self.bound + 2 * _HALF_A_PERSON) * (odds / (1 + odds)) - _HALF_A_PERSON
        return np.minimum(np.maximum(counts, 0.0), self.bound)


@dataclass(frozen=True)
class Change(Estimand):
    """Change over time: since the first period, and since the one before. Its errors are plain differences.

    With a `bound` the figures are shares of it. Periods are on `axis`. Change since the census is from `first`, where
    that is the census itself and not the first period's estimate.
    """

    axis: int = 0
    first: Floats | None = None

    @property
    def changes(self) -> Floats:
        """(2, ...), for each period but the first."""
        return self._differences(self._scaled(self.published), None if self.first is None else self._scaled(self.first))

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        errors = self._scaled(self.summing(truths) - self.summing(estimates))
        return np.square(self._differences(errors, None if self.first is None else np.zeros(1))).sum(axis=1)

    def between(self, ends: Interval, squared_errors: Floats, replicates: int) -> Interval:
        """`ends` is the interval of the figures themselves, in counts. A change's limits lean as theirs do.

        So a change from an exact figure has just the limits of the later one, less that figure.
        """
        rmse = np.sqrt(squared_errors / replicates)
        rmse *= rmse > 1e-9 * (1.0 if self.bound is not None else np.nanmax(np.abs(self.published)))
        (earlier_rmse, later_rmse), (earlier_down, later_down), (earlier_up, later_up) = (
            self._pairs(self._scaled(one), None if self.first is None else np.zeros(1))
            for one in (ends.rmse, self.published - ends.lower, ends.upper - self.published)
        )
        # Errors that cancel narrow the interval. None can widen it beyond the two ends' own.
        part = np.where(earlier_rmse > 0, np.minimum(ratio(rmse, earlier_rmse + later_rmse), 1.0), 1.0)
        return Interval(
            rmse, self.changes - part * (later_down + earlier_up), self.changes + part * (later_up + earlier_down)
        )

    def _scaled(self, figures: Floats) -> Floats:
        if self.bound is None:
            return figures
        return ratio(figures, self.bound.take(range(figures.shape[self.axis]), self.axis), np.nan)

    def _differences(self, figures: Floats, first: Floats | None) -> Floats:
        earlier, later = self._pairs(figures, first)
        return later - earlier

    def _pairs(self, figures: Floats, first: Floats | None) -> tuple[Floats, Floats]:
        start, later = np.split(figures, [1], self.axis)
        since = np.broadcast_to(start if first is None else first, later.shape)
        return np.stack([since, np.delete(figures, -1, self.axis)]), later


def half_widths(squared_errors: Floats, replicates: int, confidence: float, *, conditional: bool) -> Floats:
    """On the working scale, from the sums that an estimand gives."""
    on_scale = np.sqrt(squared_errors[0] / replicates)
    bias = ratio(np.abs(squared_errors[2]) / replicates, on_scale)
    return on_scale * np.interp(bias, np.sin(_ANGLES), multipliers(replicates, confidence, conditional))


@cache
def multipliers(replicates: int, confidence: float, conditional: bool) -> Floats:
    """From a root mean square error to half an interval, as more of it is bias. If `conditional`, that bias is known.

    The interval stays centred on the estimate, and holds a normal truth with just the stated confidence.
    """
    usual = scipy.special.stdtrit(replicates, (1 + confidence) / 2)
    if not conditional:
        return np.full_like(_ANGLES, usual)
    bias, spread = np.sin(_ANGLES), np.maximum(np.cos(_ANGLES), 1e-9)
    low, high = np.zeros_like(bias), np.full_like(bias, 10.0)
    for _ in range(50):
        middle = (low + high) / 2
        enough = (
            scipy.special.ndtr((middle - bias) / spread) - scipy.special.ndtr((-middle - bias) / spread) >= confidence
        )
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return usual * high / scipy.special.ndtri((1 + confidence) / 2)


def draw_growth(rng: np.random.Generator, count: int, totals: Floats, errors: Floats) -> Floats | None:
    """Factors by which the true totals may exceed those given, which have these standard errors. None if exact."""
    if not errors.any():
        return None
    return np.exp(np.sqrt(np.log1p(ratio(errors, totals) ** 2)) * rng.standard_normal((count, *totals.shape)))


def tally_errors(
    estimands: Sequence[Estimand], estimates: Floats, truths: Floats, worked: Flags, growth: Floats | None = None
) -> Tally:
    """Score the replicates that worked and are finite; count the others.

    Either estimates or truths may be one for all. `growth` multiplies the truths of figures that have no bound.
    """
    cells = tuple(range(1, truths.ndim))
    worked = worked & np.isfinite(estimates.sum(axis=cells) + truths.sum(axis=cells))
    grown = truths if growth is None else truths * growth
    if not worked.all():
        estimates, truths, grown = (one[worked] if len(one) > 1 else one for one in (estimates, truths, grown))
    used = int(worked.sum())
    sums = [one.squared_errors(estimates, grown if one.bound is None else truths) for one in estimands if used]
    if not (used and estimands and estimands[0].keeps_draws):
        return Tally(sums, used, len(worked) - used)
    errors = estimands[0].summing(grown - estimates).astype(np.float32)
    return Tally(sums, used, len(worked) - used, (Kept(errors, None if growth is None else growth[worked]),))
