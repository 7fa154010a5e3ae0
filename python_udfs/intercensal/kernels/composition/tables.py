"""What a composition study knows, as arrays of (stratum, category, area)."""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares, softmax, sum_by
from intercensal.kernels.inherited import growth_of
from intercensal.kernels.raking import Fitted, Margin, fit_grouped_margins, fit_margins

# A log so low that its exponential is exactly zero, yet safe in sums and differences.
IMPOSSIBLE = -1e4
_SHIFT_CYCLES = 50
# How closely a replicate must meet its margins.
REPLICATE_GAP = 1e-4


@dataclass(frozen=True)
class CompositionSurvey:
    """counts are effective: sample size times weighted shares, over the category's design effect.

    weights is the people per respondent, and precision the effective sample size that the survey's own
    variances imply over the one in counts; both are (stratum, 1, area). design_effects is (category, 1).
    A `suppressed` count is a stand-in. Unless it is `unbounded`, those of an area have the right sum.
    """

    counts: Floats
    design_effects: Floats
    weights: Floats
    precision: Floats
    suppressed: Flags
    unbounded: Flags

    @property
    def is_whole(self) -> Flags:
        """(stratum, 1, area): whether no count is suppressed."""
        return ~np.asarray(self.suppressed.any(axis=1, keepdims=True))

    def weighted(self, counts: Floats) -> Floats:
        return counts * self.design_effects * self.weights

    def completed(self, chances: Floats) -> Floats:
        """The effective counts, with what these chances expect in each suppressed cell."""
        counts = self.counts * self.design_effects

        def spread(cells: Flags, like: Flags) -> Floats:
            return cells * chances * ratio(*((one * like).sum(axis=1, keepdims=True) for one in (counts, chances)))

        pooled = self.suppressed & ~self.unbounded
        filled = counts * ~self.suppressed + spread(pooled, pooled) + spread(self.unbounded, ~self.unbounded)
        return filled / self.design_effects


@dataclass(frozen=True)
class Tables:
    """interactions is (proxy, stratum, category, area); pooled_interactions is the first proxy's, over all strata.

    area_totals is (stratum, 1, area) and category_totals (stratum, category, 1), or one for each of the
    `larger_areas`, which number each area's. `groups` lists the areas that share parameters. `proxy_shares` is the
    first proxy with its zeros filled, and `proxy_unknown` marks its suppressed cells and empty areas.
    """

    interactions: Floats
    pooled_interactions: Floats
    proxy_counts: Floats
    proxy_shares: Floats
    proxy_unknown: Flags
    allowed: Flags
    area_totals: Floats
    category_totals: Floats
    totals_from_survey: bool
    groups: list[Integers]
    survey: CompositionSurvey | None
    larger_areas: Integers | None = None
    proxy_has_strata: bool = True

    @property
    def offset(self) -> Floats:
        return np.where(self.allowed, 0.0, IMPOSSIBLE)

    @property
    def cells_of_largest_group(self) -> int:
        return self.allowed[..., 0].size * max(map(len, self.groups))

    def add_up(self, cells: Floats) -> Floats:
        """Over the areas that a category total covers."""
        if self.larger_areas is None:
            return cells.sum(axis=-1, keepdims=True)
        return sum_by(cells, self.larger_areas, self.category_totals.shape[-1])

    def to_areas(self, values: Floats) -> Floats:
        """Values for the category totals, made to broadcast over the cells."""
        return values if self.larger_areas is None else values.take(self.larger_areas, -1)

    def households_seen(self, household: float) -> Floats:
        """In each cell, by the census and the survey. A census of shares, or of a smaller area, is scaled up."""
        people = np.maximum(self.proxy_counts.sum(axis=1, keepdims=True), self.area_totals)
        counted = np.where(self.proxy_unknown, self.proxy_shares, shares(self.proxy_counts)) * people
        return counted / household + (0.0 if self.survey is None else self.survey.counts * ~self.survey.suppressed)

    def rake(self, logs: Floats, category_totals: Floats, relative: float = 1e-10) -> Fitted:
        """Impose both margins on a batch of structures (replicate, stratum, category, area)."""
        count, strata, categories, areas = logs.shape
        # An area in which every cell is ruled out must not get equal shares.
        initial = softmax(logs) * self.allowed
        if self.larger_areas is not None:
            totals = np.broadcast_to(category_totals, (count, *self.category_totals.shape))
            each = [
                fit_grouped_margins(one, [Margin(own, self.larger_areas), Margin(self.area_totals)], relative=relative)
                for one, own in zip(initial, totals, strict=True)
            ]
            return Fitted(np.stack([one.tables for one in each]), np.concatenate([one.met for one in each]), 0)
        by_area = np.broadcast_to(self.area_totals, (count, strata, 1, areas)).reshape(-1, 1, areas)
        by_category = np.broadcast_to(category_totals, (count, strata, categories, 1)).reshape(-1, categories, 1)
        fitted = fit_margins(initial.reshape(-1, categories, areas), [by_category, by_area], relative=relative)
        met = np.asarray(fitted.met.reshape(count, strata).all(axis=1))
        return Fitted(fitted.tables.reshape(logs.shape), met, fitted.cycles)

    def side_by_side(self, pieces: list[Floats]) -> Floats:
        """Arrays for each of the groups, or one for all, as one for all areas."""
        if len(pieces) == 1:
            return pieces[0]
        joined = np.empty((*pieces[0].shape[:-1], self.allowed.shape[-1]))
        for piece, areas in zip(pieces, self.groups, strict=True):
            joined[..., areas] = piece
        return joined

    def shift_to(self, logs: Floats, totals: Floats) -> Floats:
        """The category effects that carry logs close to the totals. No caller needs them met."""
        shift = np.zeros((*logs.shape[:2], 1))
        for _ in range(_SHIFT_CYCLES):
            reached = self.add_up(softmax(logs + shift) * self.area_totals)
            shift = shift + self.to_areas(np.log(ratio(np.maximum(totals, 1e-9), reached, 1.0)))
        return shift

    def with_counts(self, counts: Floats) -> "Tables":
        """The tables with other effective counts, and with the category totals that those give."""
        assert self.survey is not None
        own = self.scaled_to_areas(self.survey.weighted(counts).sum(axis=-1, keepdims=True))
        totals = own if self.totals_from_survey else self.category_totals
        return replace(self, survey=replace(self.survey, counts=counts), category_totals=totals)

    def as_drawn(self, area_errors: Floats, category_errors: Floats) -> "Tables":
        """The tables with one draw of their totals. The category totals are scaled to agree, as the given ones were."""
        tables = replace(self, area_totals=self.area_totals * growth_of(self.area_totals, area_errors))
        totals = self.category_totals * growth_of(self.category_totals, category_errors)
        return replace(tables, category_totals=tables.scaled_to_areas(totals))

    def scaled_to_areas(self, totals: Floats) -> Floats:
        return totals * ratio(self.add_up(self.area_totals), totals.sum(axis=-2, keepdims=True))
