"""The ratio estimators of Baffour and others (2018), section 3.

A ratio is the survey's `estimated` people, by dual-system estimation, over the people that the census `counted` in the
same clusters. Both sums are (..., stratum, category, area). An estimation area is a group of areas that share ratios.
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, sum_by
from intercensal.kernels.coverage.sample import Frame
from intercensal.kernels.recipes import CoverageRecipe

_MOST_SWEEPS = 2000
# If the sweeps run out, effects that still move by less than this count as converged.
_CLOSE_ENOUGH = 1e-8


@dataclass(frozen=True)
class CoverageEstimator:
    """A ratio estimator. Areas take the synthetic ratios, unless it is `direct` or they are marked `local`.

    `local` marks the areas that get fixed effects: all of them for `local_fixed`, and some for `hybrid`. A ratio needs
    a sum of census counts above `least`. The bootstrap raises that, since a cluster that was not drawn keeps a sliver
    of weight.
    """

    frame: Frame
    direct: bool
    local: Flags
    least: float = 0.0
    tolerance: float = 1e-13

    def estimate(self, census: Floats, estimated: Floats, counted: Floats, *, scaled: bool = True) -> Floats:
        """Return the census times the ratios. A replicate whose area effects did not converge is NaN.

        If `scaled`, the estimates are scaled to the synthetic totals of each estimation area and category.
        """
        frame = self.frame
        cells = synthetic_ratios(frame, estimated, counted, self.least) * census
        chosen = np.arange(frame.areas) if self.direct else np.flatnonzero(self.local)
        if len(chosen) == 0:
            return cells
        # The estimation area of each chosen area, renumbered from 0.
        places = np.unique(frame.estimation_areas[chosen], return_inverse=True)[1]
        numerators, denominators = (frame.by_group(sums.take(chosen, -1)) for sums in (estimated, counted))
        denominators = denominators * (denominators > self.least)
        if self.direct:
            ratios = ratio(numerators, denominators, np.nan)
        else:
            ratios, settled = fixed_effect_ratios(numerators, denominators, places, self.tolerance)
            cells[~settled] = np.nan
        ratios = ratios.take(frame.category_groups, -2)
        synthetic = cells.take(chosen, -1)
        unscaled = np.where(np.isnan(ratios + synthetic), synthetic, np.maximum(ratios, 0.0) * census.take(chosen, -1))
        if not scaled:
            cells[..., chosen] = unscaled
            return cells
        # Scale the areas to their estimation area's synthetic total for each category.
        wanted, reached = (
            sum_by(part.sum(axis=-3, keepdims=True), places, places.max() + 1) for part in (synthetic, unscaled)
        )
        cells[..., chosen] = np.where(
            (reached > 0).take(places, -1), unscaled * ratio(wanted, reached).take(places, -1), synthetic
        )
        return cells


def synthetic_ratios(frame: Frame, estimated: Floats, counted: Floats, least: float = 0.0) -> Floats:
    """Return each area's synthetic ratios, which are those of its estimation area, stratum and category (equation 5).

    Where the sample has no census count, the ratio is pooled over the category's group, and then over all categories.
    Failing that, the same three are tried over all estimation areas, and then over all strata too.
    """
    numerators, denominators = frame.by_estimation_area(estimated), frame.by_estimation_area(counted)
    ratios = np.full(numerators.shape, np.nan)
    for axes in ((), (-1,), (-3, -1)):
        pooled = numerators.sum(axis=axes, keepdims=True), denominators.sum(axis=axes, keepdims=True)
        for coarsen in (
            lambda sums: sums,
            lambda sums: frame.by_group(sums).take(frame.category_groups, -2),
            lambda sums: sums.sum(axis=-2, keepdims=True),
        ):
            if np.isnan(ratios).any():
                over, under = map(coarsen, pooled)
                ratios = np.where(np.isnan(ratios), ratio(over, under * (under > least), np.nan), ratios)
    return ratios.take(frame.estimation_areas, -1)


def fixed_effect_ratios(estimated: Floats, counted: Floats, places: Integers, tolerance: float) -> tuple[Floats, Flags]:
    """Fit each ratio as a category group's ratio plus an area's effect (equation 6).

    The fit is by least squares, weighted by `counted`.

    The sums are (..., stratum, group, area), and `places` numbers each area's estimation area. The two sets of effects
    are fitted in turn (backfitting), which needs no column for each area. Return the ratios, with NaN where the area or
    the group has no sample, and which replicates converged.
    """
    count = int(places.max()) + 1
    estimated = estimated * (counted > 0)
    of_group, of_area = sum_by(counted, places, count), counted.sum(axis=-2, keepdims=True)
    per_group, per_area = ratio(1.0, of_group), ratio(1.0, of_area)
    area_effects = np.zeros_like(of_area)
    for _ in range(_MOST_SWEEPS):
        group_ratios = (sum_by(estimated - counted * area_effects, places, count) * per_group).take(places, -1)
        previous = area_effects
        area_effects = (estimated - counted * group_ratios).sum(axis=-2, keepdims=True) * per_area
        moves = np.abs(area_effects - previous).max(axis=(-3, -2, -1))
        if moves.max() < tolerance:
            break
    ratios = np.where((of_area > 0) & (of_group > 0).take(places, -1), group_ratios + area_effects, np.nan)
    return ratios, np.asarray(moves < max(tolerance, _CLOSE_ENOUGH))


def estimator(frame: Frame, recipe: CoverageRecipe, uneven: Flags) -> CoverageEstimator:
    """Return the estimator for a recipe. `uneven` marks the areas whose estimation area shows a local effect."""
    local = uneven if recipe.area_effects == "tested" else np.full(frame.areas, recipe.area_effects == "all")
    return CoverageEstimator(frame, recipe.direct, local)
