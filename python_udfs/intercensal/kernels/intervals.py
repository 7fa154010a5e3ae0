"""Turns replicates into intervals, for cells and for sums of cells. Cells are (..., stratum, category, area).

A replicate is a posterior draw or a bootstrap replicate: a pair of an estimate and a truth. Its errors are taken on a
working scale that respects the bounds, which is the logit within a known total, or else the log. Two hundred replicates
give a good root mean square error (RMSE) but poor quantiles, so intervals are built from the RMSE. A figure is one
published number: a cell, or a sum of cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares, sum_by
from intercensal.kernels.replicates import StoredDraws, Tally

# Keeps a count of zero on the scale.
_HALF_A_PERSON = 0.5
# A grid on which multipliers are tabulated. The sine of an angle is bias over RMSE, and its cosine is s.d. over RMSE.
_ANGLES = np.linspace(0, np.pi / 2, 200)
# A figure that rests on fewer households may well be zero, which no normal error on the working scale allows.
_FEW_HOUSEHOLDS = 2


@dataclass(frozen=True)
class Summing:
    """A rule for adding up cells. Calling it on cells returns their sums.

    `groups` gives each area's larger area, if areas are added up. If `peopled` is given, it marks the strata that have
    people. The cells then come for those strata only, and the others are filled with zeros.
    """

    over_strata: bool = False
    over_categories: bool = False
    groups: Integers | None = None
    peopled: Flags | None = None

    def __call__(self, cells: Floats) -> Floats:
        if self.peopled is not None:
            all_strata = np.zeros((*cells.shape[:-3], len(self.peopled), *cells.shape[-2:]))
            all_strata[..., self.peopled, :, :] = cells
            cells = all_strata
        if self.over_strata:
            cells = cells.sum(axis=-3, keepdims=True)
        if self.over_categories:
            cells = cells.sum(axis=-2, keepdims=True)
        return cells if self.groups is None else sum_by(cells, self.groups, int(self.groups.max()) + 1)


@dataclass(frozen=True)
class Interval:
    """The root mean square errors of some figures, and the limits of their intervals."""

    rmse: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Estimand:
    """One set of published figures, either the cells or some sums of them, whose errors the replicates measure.

    - `bound` is the total that each figure lies within, if that is known.
    - `as_shares` says that the total is itself estimated. Each replicate is then rescaled to it, so that only the error
      in the shares counts.
    - `conditional` says that the replicates are conditional on the survey, as posterior draws are. Their mean error is
      then the published figure's bias.
    - `floor` is the least that a figure with no bound can be. Errors are taken on the log of the excess over it.
    - `households` is the number of households that the census and the survey have seen in each figure.
    - `keeps_draws` says that each replicate's errors are stored, and not only summed.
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
        """Return three sums over a batch of replicates, stacked on the first axis.

        They are the squared errors on the working scale, the squared errors in counts when each error is applied to the
        published figure, and the plain errors on the working scale.
        """
        odds_ratios = self._odds(self._figures(truths)) / self._odds(self._figures(estimates))
        in_counts = self._count(self._published_odds * odds_ratios) - self.published
        logs = np.log(odds_ratios)
        return np.stack(
            [*(np.einsum("r...,r...->...", errors, errors) for errors in (logs, in_counts)), logs.sum(axis=0)]
        )

    def interval(self, squared_errors: Floats, replicates: int, confidence: float) -> Interval:
        """Return the published figures' intervals, from the result of `squared_errors` summed over all replicates."""
        on_scale, in_counts = np.sqrt(squared_errors[:2] / replicates)
        half_width = half_widths(squared_errors, replicates, confidence, conditional=self.conditional)
        odds_factor = np.exp(np.minimum(half_width, 100.0))
        lower = np.minimum(self._count(self._published_odds / odds_factor), self.published)
        upper = np.maximum(self._count(self._published_odds * odds_factor), self.published)
        # Around a zero the working scale stretches without end. Chebyshev's bound holds for errors of any shape.
        upper = np.minimum(upper, self.published + in_counts / np.sqrt(1 - confidence))
        lower, upper = self._to_the_ends(lower, upper)
        # Figures that no replicate moved, such as structural zeros, are exact rather than rounding noise.
        exact = on_scale < 1e-12
        return Interval(
            in_counts * ~exact, np.where(exact, self.published, lower), np.where(exact, self.published, upper)
        )

    def _to_the_ends(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Extend limits to the floor or the bound where they nearly reach it.

        People are whole, so a limit within one person of an end becomes that end. A figure in which hardly any
        households were seen may be empty, and one that holds nearly all of them may be the whole total.
        """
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
        """Add up cells to this estimand's figures, and rescale them to the bound if only shares count."""
        sums = self.summing(cells)
        return shares(sums) * self.bound if self.as_shares and self.bound is not None else sums

    def _odds(self, counts: Floats) -> Floats:
        """Return the exponential of the working scale: the odds within the bound, or the count above the floor."""
        if self.bound is None:
            return np.maximum(counts - self.floor, 0.0) + _HALF_A_PERSON
        return (counts + _HALF_A_PERSON) / (np.maximum(self.bound - counts, 0.0) + _HALF_A_PERSON)

    def _count(self, odds: Floats) -> Floats:
        """Turn the result of `_odds` back into counts."""
        if self.bound is None:
            return self.floor + np.maximum(odds - _HALF_A_PERSON, 0.0)
        counts = (self.bound + 2 * _HALF_A_PERSON) * (odds / (1 + odds)) - _HALF_A_PERSON
        return np.minimum(np.maximum(counts, 0.0), self.bound)


@dataclass(frozen=True)
class Change(Estimand):
    """The changes in some figures over time: since the first period, and since the period before.

    Errors are plain differences. With a `bound`, the figures are shares of it. Periods run along `axis`. If `first` is
    given, it is the census itself, and it replaces the first period's estimate as the start of the first change.
    """

    axis: int = 0
    first: Floats | None = None

    @property
    def changes(self) -> Floats:
        """Both changes for every period after the first, as (2, ...)."""
        return self._differences(self._scaled(self.published), None if self.first is None else self._scaled(self.first))

    def squared_errors(self, estimates: Floats, truths: Floats) -> Floats:
        """Return the squared errors of both changes, summed over a batch of replicates."""
        errors = self._scaled(self.summing(truths) - self.summing(estimates))
        return np.square(self._differences(errors, None if self.first is None else np.zeros(1))).sum(axis=1)

    def between(self, ends: Interval, squared_errors: Floats, replicates: int) -> Interval:
        """Return the intervals of the changes. `ends` holds the intervals of the figures themselves, in counts.

        A change's limits are as asymmetric as those of its two ends. A change from an exact figure therefore has the
        limits of the later figure, minus the exact one.
        """
        rmse = np.sqrt(squared_errors / replicates)
        rmse *= rmse > 1e-9 * (1.0 if self.bound is not None else np.nanmax(np.abs(self.published)))
        # The first change starts from the census, if it is given, and so from a figure with no error.
        exact_first = None if self.first is None else np.zeros(1)
        earlier_rmse, later_rmse = self._pairs(self._scaled(ends.rmse), exact_first)
        earlier_down, later_down = self._pairs(self._scaled(self.published - ends.lower), exact_first)
        earlier_up, later_up = self._pairs(self._scaled(ends.upper - self.published), exact_first)
        # Errors that cancel narrow the interval. It is never wider than the two ends' intervals together.
        narrowing = np.where(earlier_rmse > 0, np.minimum(ratio(rmse, earlier_rmse + later_rmse), 1.0), 1.0)
        return Interval(
            rmse,
            self.changes - narrowing * (later_down + earlier_up),
            self.changes + narrowing * (later_up + earlier_down),
        )

    def _scaled(self, figures: Floats) -> Floats:
        """Return the figures as shares of the bound, or unchanged if there is none."""
        if self.bound is None:
            return figures
        return ratio(figures, self.bound.take(range(figures.shape[self.axis]), self.axis), np.nan)

    def _differences(self, figures: Floats, first: Floats | None) -> Floats:
        earlier, later = self._pairs(figures, first)
        return later - earlier

    def _pairs(self, figures: Floats, first: Floats | None) -> tuple[Floats, Floats]:
        """Return the starts of both changes (2, ...), and the later figures at which they end."""
        start, later = np.split(figures, [1], self.axis)
        since = np.broadcast_to(start if first is None else first, later.shape)
        return np.stack([since, np.delete(figures, -1, self.axis)]), later


def half_widths(squared_errors: Floats, replicates: int, confidence: float, *, conditional: bool) -> Floats:
    """Return the intervals' half-widths on the working scale, from the sums that `Estimand.squared_errors` gives."""
    on_scale = np.sqrt(squared_errors[0] / replicates)
    bias = ratio(np.abs(squared_errors[2]) / replicates, on_scale)
    return on_scale * np.interp(bias, np.sin(_ANGLES), multipliers(replicates, confidence, conditional))


@cache
def multipliers(replicates: int, confidence: float, conditional: bool) -> Floats:
    """Return the factors that turn an RMSE into a half-width, as the bias grows from none of the RMSE to all of it.

    Unless the replicates are `conditional` on the survey, the bias is unknown, and every factor is Student's quantile.
    Otherwise the factor is such that an interval centred on the estimate covers a normal truth with that bias at
    exactly the stated confidence.
    """
    t_quantile = scipy.special.stdtrit(replicates, (1 + confidence) / 2)
    if not conditional:
        return np.full_like(_ANGLES, t_quantile)
    bias, sd = np.sin(_ANGLES), np.maximum(np.cos(_ANGLES), 1e-9)
    # Bisection finds the half-width at which the coverage is the confidence.
    low, high = np.zeros_like(bias), np.full_like(bias, 10.0)
    for _ in range(50):
        middle = (low + high) / 2
        enough = scipy.special.ndtr((middle - bias) / sd) - scipy.special.ndtr((-middle - bias) / sd) >= confidence
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return t_quantile * high / scipy.special.ndtri((1 + confidence) / 2)


def draw_growth(rng: np.random.Generator, count: int, totals: Floats, errors: Floats) -> Floats | None:
    """Draw log-normal factors (replicate, ...) by which the true totals differ from the given ones.

    `errors` are the totals' standard errors. If all are zero, the result is None.
    """
    if not errors.any():
        return None
    return np.exp(np.sqrt(np.log1p(ratio(errors, totals) ** 2)) * rng.standard_normal((count, *totals.shape)))


def tally_errors(
    estimands: Sequence[Estimand], estimates: Floats, truths: Floats, worked: Flags, growth: Floats | None = None
) -> Tally:
    """Sum each estimand's errors over the replicates that `worked` and are finite, and count the others as failed.

    Estimates and truths are (replicate, ...), and either may have a single entry that serves every replicate. `growth`
    holds the errors of the area totals, as factors. It multiplies the truths of the figures that have no bound.
    """
    cells = tuple(range(1, truths.ndim))
    worked = worked & np.isfinite(estimates.sum(axis=cells) + truths.sum(axis=cells))
    grown = truths if growth is None else truths * growth
    if not worked.all():
        estimates, truths, grown = (batch[worked] if len(batch) > 1 else batch for batch in (estimates, truths, grown))
    used = int(worked.sum())
    sums = []
    if used:
        sums = [
            estimand.squared_errors(estimates, grown if estimand.bound is None else truths) for estimand in estimands
        ]
    if not (used and estimands and estimands[0].keeps_draws):
        return Tally(sums, used, len(worked) - used)
    errors = estimands[0].summing(grown - estimates).astype(np.float32)
    return Tally(sums, used, len(worked) - used, (StoredDraws(errors, None if growth is None else growth[worked]),))
