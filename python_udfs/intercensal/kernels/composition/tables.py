"""What a composition study knows, as arrays of (stratum, category, area)."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, softmax
from intercensal.kernels.raking import Fitted, fit_margins

# A log so low that its exponential is exactly zero, yet safe in sums and differences.
IMPOSSIBLE = -1e4


@dataclass(frozen=True)
class Survey:
    """counts are effective: sample size times weighted shares, over the category's design effect.

    weights is the people per respondent, and precision the effective sample size that the survey's own
    variances imply over the one in counts; both are (stratum, 1, area). design_effects is (category, 1).
    """

    counts: Floats
    design_effects: Floats
    weights: Floats
    precision: Floats

    def weighted(self, counts: Floats) -> Floats:
        return counts * self.design_effects * self.weights


@dataclass(frozen=True)
class Tables:
    """interactions is (proxy, stratum, category, area); pooled_interactions is the first proxy's, over all strata.

    area_totals is (stratum, 1, area) and category_totals (stratum, category, 1). `groups` lists the
    areas that share parameters.
    """

    interactions: Floats
    pooled_interactions: Floats
    proxy_counts: Floats
    allowed: Flags
    area_totals: Floats
    category_totals: Floats
    totals_from_survey: bool
    groups: list[Integers]
    survey: Survey | None

    @property
    def offset(self) -> Floats:
        return np.where(self.allowed, 0.0, IMPOSSIBLE)

    def rake(self, logs: Floats, category_totals: Floats, relative: float = 1e-10) -> Fitted:
        """Impose both margins on a batch of structures (replicate, stratum, category, area)."""
        count, strata, categories, areas = logs.shape
        by_area = np.broadcast_to(self.area_totals, (count, strata, 1, areas)).reshape(-1, 1, areas)
        by_category = np.broadcast_to(category_totals, (count, strata, categories, 1)).reshape(-1, categories, 1)
        # An area in which every cell is ruled out must not get equal shares.
        initial = (softmax(logs) * self.allowed).reshape(-1, categories, areas)
        fitted = fit_margins(initial, [by_category, by_area], relative=relative)
        met = np.asarray(fitted.met.reshape(count, strata).all(axis=1))
        return Fitted(fitted.tables.reshape(logs.shape), met, fitted.cycles)

    def scaled_to_areas(self, totals: Floats) -> Floats:
        return totals * ratio(self.area_totals.sum(axis=-1, keepdims=True), totals.sum(axis=-2, keepdims=True))
