"""A composition study's prepared rows as the kernels' tables."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Flags, Floats, ratio, shares
from intercensal.kernels.composition.tables import CompositionSurvey, Tables
from intercensal.kernels.composition.terms import CensusFeatures
from intercensal.kernels.raking import Margin, worst_miss
from intercensal.kinds.grid import Grid, check_labels, in_stratum
from intercensal.settings import Composition


@dataclass(frozen=True)
class StructureRows:
    """Those of int_composition__structure, int_composition__area_features and int_composition__contrasts."""

    cells: pl.DataFrame
    areas: pl.DataFrame
    contrasts: pl.DataFrame

    def arrays(self, grid: Grid, *, has_closing: bool) -> dict[bool, CensusFeatures]:
        """By whether they are of the closing census."""
        return {is_closing: self._of_census(grid, is_closing) for is_closing in {False, has_closing}}

    def _of_census(self, grid: Grid, is_closing: bool) -> CensusFeatures:
        cells, areas, contrasts = (
            one.filter(is_closing=is_closing) for one in (self.cells, self.areas, self.contrasts)
        )
        parts = contrasts.sort("position").partition_by("position", "level", as_dict=True)
        return CensusFeatures(
            grid.array(cells, "is_seen") > 0,
            grid.array(cells, "zero_gap"),
            grid.array(cells, "centred_interaction"),
            grid.array(cells, "floored_interaction"),
            grid.array(areas, "root_share")[0],
            grid.array(areas, "growth", without=["category"])[0, 0] if areas["growth"].count() else None,
            {position: grid.array(rows, "contrast") for (position, _), rows in parts.items() if position},
            {level: grid.array(rows, "contrast") for (position, level), rows in parts.items() if not position},
        )


def to_tables(
    settings: Composition,
    grid: Grid,
    allowed: Flags,
    margins: pl.DataFrame,
    proxies: pl.DataFrame,
    survey: pl.DataFrame,
) -> Tables:
    if min(grid.shape[1:]) < 2:
        raise RefusalError(
            "too_small",
            f"a composition needs at least two areas and two categories. It has {grid.shape[2]} and {grid.shape[1]}.",
        )
    interactions = np.stack([proxy_array(grid, proxies, k, "interaction") for k in range(len(settings.proxies))])
    pooled = proxies.filter("is_pooled")
    counts = proxy_array(grid, proxies, 0, "count")
    groups = grid.groups(settings.fit_by or "all")[1]
    return Tables(
        interactions=interactions,
        pooled_interactions=grid.array(pooled, "interaction", without=["stratum"])[0]
        if pooled.height
        else interactions[0, 0],
        # An area that the proxy has empty takes its overall shares, with next to no weight.
        proxy_counts=np.where(
            counts.any(axis=1, keepdims=True), counts, 1e-6 * ratio(counts.sum(axis=2, keepdims=True), counts.sum())
        ),
        proxy_shares=shares(proxy_array(grid, proxies, 0, "filled_count")),
        proxy_unknown=(proxy_array(grid, proxies, 0, "is_suppressed") > 0) | ~counts.any(axis=1, keepdims=True),
        allowed=allowed,
        area_totals=grid.array(margins.drop_nulls("area"), "total", without=["category"]),
        category_totals=_by_category(settings, grid, margins, "total"),
        totals_from_survey=settings.category_totals is None or margins["category"].is_null().all(),
        groups=np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]),
        survey=_to_survey(settings, grid, survey)
        if survey.height or (settings.survey and not settings.over_time)
        else None,
        larger_areas=grid.groups(level)[1] if (level := _level_of_totals(settings)) else None,
        proxy_has_strata=proxies["stratum"].filter(proxies["position"] == 0).max() != "",
    )


def _level_of_totals(settings: Composition) -> str | None:
    return settings.category_totals.level if settings.category_totals else None


def _by_category(settings: Composition, grid: Grid, margins: pl.DataFrame, value: str) -> Floats:
    rows = margins.drop_nulls("category")
    if not (level := _level_of_totals(settings)):
        return grid.array(rows, value, without=["area"])
    return replace(grid, areas=grid.groups(level)[0]).array(rows.with_columns(area="larger_area"), value)


def proxy_array(grid: Grid, proxies: pl.DataFrame, position: int, value: str) -> Floats:
    """A proxy without strata applies to every stratum."""
    rows = proxies.filter((pl.col("position") == position) & ~pl.col("is_pooled"))
    return np.broadcast_to(grid.array(rows, value, without=["stratum"] if rows["stratum"][0] == "" else []), grid.shape)


def check_margins_can_be_met(settings: Composition, grid: Grid, tables: Tables) -> None:
    """Whether they can depends on the zeros alone, so one trial serves every method."""
    # A stratum that the survey missed has no totals to meet.
    wanted = np.where(
        tables.totals_from_survey & ~tables.category_totals.any(axis=1, keepdims=True),
        (shares(tables.allowed.astype(float)) * tables.area_totals).sum(axis=-1, keepdims=True),
        tables.category_totals,
    )
    fitted = tables.rake(tables.offset[None], wanted)
    if not fitted.met.all():
        miss = worst_miss(fitted.tables[0], [Margin(wanted, tables.larger_areas), Margin(tables.area_totals)])
        stratum, category, area = miss.cell
        level = _level_of_totals(settings)
        within = f' of "{grid.groups(level)[0][area]}"' if level and miss.margin == 0 else ""
        name, place = (
            ("category_totals", f'category "{grid.cells[category]}"{within}')
            if miss.margin == 0
            else ("area_totals", f'area "{grid.areas[area]}"')
        )
        raise RefusalError(
            "impossible_margins",
            f"{name} wants {miss.wanted:.10g} in the {place}{in_stratum(grid, stratum)}, "
            "but structural_zeros and the other "
            f"margin leave {miss.reached:.10g}. Correct the totals, or declare fewer zeros.",
            input=name,
        )


def standard_errors(settings: Composition, grid: Grid, margins: pl.DataFrame) -> tuple[Floats, Floats]:
    """Of the area totals and of the category totals, with zeros where they are exact."""
    by_area = grid.array(margins.drop_nulls("area"), "error_variance", without=["category"])
    return np.sqrt(by_area), np.sqrt(_by_category(settings, grid, margins, "error_variance"))


def _to_survey(settings: Composition, grid: Grid, survey: pl.DataFrame) -> CompositionSurvey:
    given = settings.design_effect
    if isinstance(given, dict):
        check_labels("design_effect", list(given), grid.cells, every=True)
    design_effects = np.array(
        [[given[category] if isinstance(given, dict) else given or 1.0] for category in grid.cells]
    )
    counts = grid.array(survey, "effective_count")
    weights = ratio(
        grid.array(survey, "weighted").sum(axis=1, keepdims=True), (counts * design_effects).sum(axis=1, keepdims=True)
    )
    implied = grid.array(survey, "implied_size", without=["category"])
    precision = np.where(implied > 0, ratio(implied, counts.sum(axis=1, keepdims=True)), 1.0)
    suppressed, unbounded = (grid.array(survey, flag) > 0 for flag in ("is_suppressed", "is_unbounded"))
    return CompositionSurvey(counts, design_effects, weights, precision, suppressed, unbounded)
