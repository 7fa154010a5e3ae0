"""The inputs of a composition study, as arrays of (stratum, category, area).

"Logs" are log shares, up to a constant for each area and stratum. A batch has replicates on a further first axis.
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, shares, softmax, sum_by
from intercensal.kernels.inherited import growth_of
from intercensal.kernels.raking import Fitted, Margin, fit_grouped_margins, fit_margins

# A log so low that its exponential is exactly zero, yet safe in sums and differences.
IMPOSSIBLE = -1e4
_SHIFT_CYCLES = 50
# The relative gap within which a replicate must meet its margins.
REPLICATE_GAP = 1e-4


@dataclass(frozen=True)
class CompositionSurvey:
    """One wave of a survey.

    - `counts` are effective counts: the sample size times the weighted shares, over the category's design effect.
    - `design_effects` is (category, 1).
    - `weights` is the number of people per respondent, as (stratum, 1, area).
    - `precision` is the sample size that the survey's own variances imply, over the size in `counts`. It has that shape
      too.
    - `suppressed` marks the counts that are only placeholders. An area's placeholders have the right sum, unless they
      are also `unbounded`.
    """

    counts: Floats
    design_effects: Floats
    weights: Floats
    precision: Floats
    suppressed: Flags
    unbounded: Flags

    @property
    def is_whole(self) -> Flags:
        """Whether each area has no suppressed count, as (stratum, 1, area)."""
        return ~np.asarray(self.suppressed.any(axis=1, keepdims=True))

    def weighted(self, counts: Floats) -> Floats:
        """Turn effective counts into weighted numbers of people."""
        return counts * self.design_effects * self.weights

    def completed(self, probabilities: Floats) -> Floats:
        """Return the effective counts, with each suppressed cell filled in with what these probabilities expect."""
        counts = self.counts * self.design_effects

        def spread(cells: Flags, known_sum: Flags) -> Floats:
            """Return the expected counts of some cells, at the sample size that another set of cells implies."""
            observed, share = ((values * known_sum).sum(axis=1, keepdims=True) for values in (counts, probabilities))
            return cells * probabilities * ratio(observed, share)

        # Suppressed cells with a known sum share that sum. The unbounded ones are scaled as the rest of their area is.
        pooled = self.suppressed & ~self.unbounded
        filled = counts * ~self.suppressed + spread(pooled, pooled) + spread(self.unbounded, ~self.unbounded)
        return filled / self.design_effects


@dataclass(frozen=True)
class Tables:
    """The proxies, margins and survey of one period. A proxy is an older table, and the first proxy is the census.

    - `interactions` (proxy, stratum, category, area) are each proxy's log counts, centred by area and by category.
      `pooled_interactions` is the first proxy's, over all strata.
    - `proxy_counts` is the first proxy, and `proxy_shares` its shares once zeros are filled. `proxy_unknown` marks its
      suppressed cells and empty areas.
    - `allowed` is false for a structural zero.
    - `area_totals` is (stratum, 1, area).
    - `category_totals` is (stratum, category, 1). If `larger_areas` assigns the areas to larger ones, the last axis has
      an entry for each of those. `totals_from_survey` says that the user gave none.
    - `groups` lists the areas of each group that has its own parameters.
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
        """What is added to the logs to rule out the structural zeros."""
        return np.where(self.allowed, 0.0, IMPOSSIBLE)

    @property
    def cells_of_largest_group(self) -> int:
        return self.allowed[..., 0].size * max(map(len, self.groups))

    def add_up(self, cells: Floats) -> Floats:
        """Add up cells over the areas that each category total covers."""
        if self.larger_areas is None:
            return cells.sum(axis=-1, keepdims=True)
        return sum_by(cells, self.larger_areas, self.category_totals.shape[-1])

    def to_areas(self, values: Floats) -> Floats:
        """Expand values in the shape of the category totals, so that they broadcast over the cells."""
        return values if self.larger_areas is None else values.take(self.larger_areas, -1)

    def households_seen(self, household: float) -> Floats:
        """Return how many households the census and the survey saw in each cell. `household` is their size.

        A census that holds shares, or fewer people than the area has today, is scaled up to the area's total.
        """
        people = np.maximum(self.proxy_counts.sum(axis=1, keepdims=True), self.area_totals)
        counted = np.where(self.proxy_unknown, self.proxy_shares, shares(self.proxy_counts)) * people
        return counted / household + (0.0 if self.survey is None else self.survey.counts * ~self.survey.suppressed)

    def rake(self, logs: Floats, category_totals: Floats, relative: float = 1e-10) -> Fitted:
        """Rake a batch of logs to the area totals and these category totals, to within the `relative` tolerance."""
        count, strata, categories, areas = logs.shape
        # An area in which every cell is ruled out must not get equal shares.
        initial = softmax(logs) * self.allowed
        if self.larger_areas is not None:
            totals = np.broadcast_to(category_totals, (count, *self.category_totals.shape))
            fits = [
                fit_grouped_margins(
                    table, [Margin(target, self.larger_areas), Margin(self.area_totals)], relative=relative
                )
                for table, target in zip(initial, totals, strict=True)
            ]
            return Fitted(np.stack([fit.tables for fit in fits]), np.concatenate([fit.met for fit in fits]), 0)
        by_area = np.broadcast_to(self.area_totals, (count, strata, 1, areas)).reshape(-1, 1, areas)
        by_category = np.broadcast_to(category_totals, (count, strata, categories, 1)).reshape(-1, categories, 1)
        fitted = fit_margins(initial.reshape(-1, categories, areas), [by_category, by_area], relative=relative)
        met = np.asarray(fitted.met.reshape(count, strata).all(axis=1))
        return Fitted(fitted.tables.reshape(logs.shape), met, fitted.cycles)

    def side_by_side(self, pieces: list[Floats]) -> Floats:
        """Join an array for each group into one for all areas, in the areas' order.

        A single array is returned as it is.
        """
        if len(pieces) == 1:
            return pieces[0]
        joined = np.empty((*pieces[0].shape[:-1], self.allowed.shape[-1]))
        for piece, areas in zip(pieces, self.groups, strict=True):
            joined[..., areas] = piece
        return joined

    def shift_to(self, logs: Floats, totals: Floats) -> Floats:
        """Return the category effects that, added to the logs, bring them close to these category totals.

        It rakes for a fixed number of cycles, since no caller needs the totals met exactly.
        """
        shift = np.zeros((*logs.shape[:2], 1))
        for _ in range(_SHIFT_CYCLES):
            reached = self.add_up(softmax(logs + shift) * self.area_totals)
            shift = shift + self.to_areas(np.log(ratio(np.maximum(totals, 1e-9), reached, 1.0)))
        return shift

    def with_counts(self, counts: Floats) -> "Tables":
        """Return the tables with other effective counts. Category totals that came from the survey follow them."""
        assert self.survey is not None
        from_survey = self.scaled_to_areas(self.survey.weighted(counts).sum(axis=-1, keepdims=True))
        totals = from_survey if self.totals_from_survey else self.category_totals
        return replace(self, survey=replace(self.survey, counts=counts), category_totals=totals)

    def as_drawn(self, area_errors: Floats, category_errors: Floats) -> "Tables":
        """Return the tables with errors added to their totals, and the category totals scaled to agree."""
        tables = replace(self, area_totals=self.area_totals * growth_of(self.area_totals, area_errors))
        totals = self.category_totals * growth_of(self.category_totals, category_errors)
        return replace(tables, category_totals=tables.scaled_to_areas(totals))

    def scaled_to_areas(self, totals: Floats) -> Floats:
        """Scale category totals so that they add up to the area totals."""
        return totals * ratio(self.add_up(self.area_totals), totals.sum(axis=-2, keepdims=True))
