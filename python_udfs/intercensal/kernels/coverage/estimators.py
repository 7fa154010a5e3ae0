"""The ratio estimators of section 3. Sums of the survey are (..., stratum, category, area)."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, sum_by
from intercensal.kernels.coverage.sample import Frame
from intercensal.kernels.recipes import CoverageRecipe

_MOST_SWEEPS = 2000
# After the last sweep, effects that move by less than this have settled for any purpose.
_CLOSE_ENOUGH = 1e-8


@dataclass(frozen=True)
class CoverageEstimator:
    """`local` marks the areas that get fixed effects: all for local_fixed, some for hybrid.

    `least` is the smallest sum of census counts that makes a ratio. Replicates raise it, since a
    cluster that was not drawn keeps a sliver of weight.
    """

    frame: Frame
    direct: bool
    local: Flags
    least: float = 0.0
    tolerance: float = 1e-13

    def estimate(self, census: Floats, estimated: Floats, counted: Floats, *, scaled: bool = True) -> Floats:
        """The cells of each replicate, which are NaN if its area effects did not settle."""
        frame = self.frame
        cells = synthetic_ratios(frame, estimated, counted, self.least) * census
        chosen = np.arange(frame.areas) if self.direct else np.flatnonzero(self.local)
        if len(chosen) == 0:
            return cells
        places = np.unique(frame.estimation_areas[chosen], return_inverse=True)[1]
        top, bottom = (frame.by_group(sums.take(chosen, -1)) for sums in (estimated, counted))
        bottom = bottom * (bottom > self.least)
        if self.direct:
            own = ratio(top, bottom, np.nan)
        else:
            own, settled = fixed_effect_ratios(top, bottom, places, self.tolerance)
            cells[~settled] = np.nan
        own = own.take(frame.category_groups, -2)
        synthetic = cells.take(chosen, -1)
        unscaled = np.where(np.isnan(own + synthetic), synthetic, np.maximum(own, 0.0) * census.take(chosen, -1))
        if not scaled:
            cells[..., chosen] = unscaled
            return cells
        # Calibration to the estimation area's total for each category.
        wanted, reached = (
            sum_by(part.sum(axis=-3, keepdims=True), places, places.max() + 1) for part in (synthetic, unscaled)
        )
        cells[..., chosen] = np.where(
            (reached > 0).take(places, -1), unscaled * ratio(wanted, reached).take(places, -1), synthetic
        )
        return cells


def synthetic_ratios(frame: Frame, estimated: Floats, counted: Floats, least: float = 0.0) -> Floats:
    """Equation 5. With no sampled census count: the category's group, the stratum, and then the same nationally."""
    top, bottom = frame.by_estimation_area(estimated), frame.by_estimation_area(counted)
    ratios = np.full(top.shape, np.nan)
    for axes in ((), (-1,), (-3, -1)):
        pooled = top.sum(axis=axes, keepdims=True), bottom.sum(axis=axes, keepdims=True)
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
    """Equation 6: a group's ratio plus an area's effect, by least squares weighted by the census count.

    Sums are (..., stratum, group, area), and `places` numbers each area's estimation area. The two sets of
    effects are fitted in turn, which needs no column per area. NaN where the area or the group has no sample.
    The flags say which replicates settled.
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
    """`uneven` marks the areas whose estimation area shows a local effect."""
    local = uneven if recipe.area_effects == "tested" else np.full(frame.areas, recipe.area_effects == "all")
    return CoverageEstimator(frame, recipe.direct, local)
