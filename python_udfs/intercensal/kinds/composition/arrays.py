"""A composition study's rows as the kernels' arrays of (stratum, category, area)."""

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


@dataclass(frozen=True, kw_only=True)
class CompositionRows:
    """A study's rows of the models in models/composition, for the strata that have people.

    A proxy is known by its `position` among the setting `proxies`, where the census is 0.
    """

    grid: Grid
    # False in the structural zeros.
    allowed: Flags
    # The totals of areas, which have no category, and those of categories, which have no area.
    margins: pl.DataFrame
    proxies: pl.DataFrame
    survey: pl.DataFrame
    covariates: pl.DataFrame
    # What SQL derived of each census for the hierarchical model: by cell, by area, and against groups and other
    # proxies.
    structure: pl.DataFrame
    area_features: pl.DataFrame
    contrasts: pl.DataFrame

    def census_features(self, *, is_closing: bool) -> CensusFeatures:
        """The hierarchical model's features of the first census, or of the closing one."""
        grid = self.grid
        cells, areas = self.structure.filter(is_closing=is_closing), self.area_features.filter(is_closing=is_closing)
        contrasts = self.contrasts.filter(is_closing=is_closing).sort("position")
        with_proxies, with_groups = {}, {}
        for (position, level), rows in contrasts.partition_by("position", "level", as_dict=True).items():
            if position:
                with_proxies[position] = grid.array(rows, "contrast")
            else:
                with_groups[level] = grid.array(rows, "contrast")
        return CensusFeatures(
            grid.array(cells, "is_seen") > 0,
            grid.array(cells, "zero_gap"),
            grid.array(cells, "centred_interaction"),
            grid.array(cells, "floored_interaction"),
            grid.array(areas, "root_share")[0],
            grid.array(areas, "growth", without=["category"])[0, 0] if areas["growth"].count() else None,
            with_proxies,
            with_groups,
        )


def to_tables(settings: Composition, rows: CompositionRows) -> Tables:
    """The proxies, totals and survey of one period as arrays. In a series, `rows` has only that period's."""
    grid, margins, proxies = rows.grid, rows.margins, rows.proxies
    _, categories, areas = grid.shape
    if min(categories, areas) < 2:
        raise RefusalError(
            "too_small", f"a composition needs at least two areas and two categories. It has {areas} and {categories}."
        )
    interactions = np.stack([proxy_array(grid, proxies, k, "interaction") for k in range(len(settings.proxies))])
    pooled_rows = proxies.filter("is_pooled")
    pooled = (
        grid.array(pooled_rows, "interaction", without=["stratum"])[0] if pooled_rows.height else interactions[0, 0]
    )
    counts = proxy_array(grid, proxies, 0, "count")
    has_people = counts.any(axis=1, keepdims=True)
    # An area that the proxy has empty takes its overall shares, with next to no weight.
    overall_shares = 1e-6 * ratio(counts.sum(axis=2, keepdims=True), counts.sum())
    _, groups = grid.groups(settings.fit_by or "all")
    level = _level_of_totals(settings)
    # A period of a series may have no wave.
    has_survey = rows.survey.height or (settings.survey and not settings.over_time)
    return Tables(
        interactions=interactions,
        pooled_interactions=pooled,
        proxy_counts=np.where(has_people, counts, overall_shares),
        proxy_shares=shares(proxy_array(grid, proxies, 0, "filled_count")),
        proxy_unknown=(proxy_array(grid, proxies, 0, "is_suppressed") > 0) | ~has_people,
        allowed=rows.allowed,
        area_totals=grid.array(margins.drop_nulls("area"), "total", without=["category"]),
        category_totals=_by_category(settings, grid, margins, "total"),
        totals_from_survey=settings.category_totals is None or margins["category"].is_null().all(),
        groups=np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]),
        survey=_to_survey(settings, grid, rows.survey) if has_survey else None,
        larger_areas=grid.groups(level)[1] if level else None,
        proxy_has_strata=proxies["stratum"].filter(proxies["position"] == 0).max() != "",
    )


def _level_of_totals(settings: Composition) -> str | None:
    """The level of the larger areas that have category totals, or None if those are for the whole study."""
    return settings.category_totals.level if settings.category_totals else None


def _by_category(settings: Composition, grid: Grid, margins: pl.DataFrame, column: str) -> Floats:
    """A column of the category totals, as (stratum, category, larger area), where the last has length 1 without a
    level.
    """
    rows, level = margins.drop_nulls("category"), _level_of_totals(settings)
    if not level:
        return grid.array(rows, column, without=["area"])
    return replace(grid, areas=grid.groups(level)[0]).array(rows.with_columns(area="larger_area"), column)


def proxy_array(grid: Grid, proxies: pl.DataFrame, position: int, column: str) -> Floats:
    """A column of one proxy's rows, over the whole grid. A proxy without strata applies to every stratum."""
    rows = proxies.filter((pl.col("position") == position) & ~pl.col("is_pooled"))
    without = ["stratum"] if rows["stratum"][0] == "" else []
    return np.broadcast_to(grid.array(rows, column, without=without), grid.shape)


def check_margins_can_be_met(settings: Composition, grid: Grid, tables: Tables) -> None:
    """Refuse totals that no table can meet. That depends on the zeros alone, so one trial serves every method."""
    # A stratum that the survey missed has no category totals to meet, so it is given some that can be met.
    has_no_totals = tables.totals_from_survey & ~tables.category_totals.any(axis=1, keepdims=True)
    even_totals = (shares(tables.allowed.astype(float)) * tables.area_totals).sum(axis=-1, keepdims=True)
    category_totals = np.where(has_no_totals, even_totals, tables.category_totals)
    raked = tables.rake(tables.offset[None], category_totals)
    if raked.met.all():
        return
    miss = worst_miss(raked.tables[0], [Margin(category_totals, tables.larger_areas), Margin(tables.area_totals)])
    stratum, category, area = miss.cell
    if miss.margin == 0:
        name, place = "category_totals", f'category "{grid.cells[category]}"'
        if level := _level_of_totals(settings):
            place += f' of "{grid.groups(level)[0][area]}"'
    else:
        name, place = "area_totals", f'area "{grid.areas[area]}"'
    raise RefusalError(
        "impossible_margins",
        f"{name} wants {miss.wanted:.10g} in the {place}{in_stratum(grid, stratum)}, but structural_zeros and the "
        f"other margin leave {miss.reached:.10g}. Correct the totals, or declare fewer zeros.",
        input=name,
    )


def standard_errors(settings: Composition, rows: CompositionRows) -> tuple[Floats, Floats]:
    """The standard errors of the area totals and of the category totals, with zeros where they are exact."""
    by_area = rows.grid.array(rows.margins.drop_nulls("area"), "error_variance", without=["category"])
    return np.sqrt(by_area), np.sqrt(_by_category(settings, rows.grid, rows.margins, "error_variance"))


def _to_survey(settings: Composition, grid: Grid, survey: pl.DataFrame) -> CompositionSurvey:
    """The survey's effective counts, with each category's design effect and each area's mean weight."""
    given = settings.design_effect
    if isinstance(given, dict):
        check_labels("design_effect", list(given), grid.cells, every=True)
        design_effects = np.array([[given[category]] for category in grid.cells])
    else:
        design_effects = np.full((len(grid.cells), 1), given or 1.0)
    counts = grid.array(survey, "effective_count")
    respondents = (counts * design_effects).sum(axis=1, keepdims=True)
    weights = ratio(grid.array(survey, "weighted").sum(axis=1, keepdims=True), respondents)
    # The sample size that an area's published variances imply, over its effective size.
    implied_sizes = grid.array(survey, "implied_size", without=["category"])
    precision = np.where(implied_sizes > 0, ratio(implied_sizes, counts.sum(axis=1, keepdims=True)), 1.0)
    suppressed, unbounded = grid.array(survey, "is_suppressed") > 0, grid.array(survey, "is_unbounded") > 0
    return CompositionSurvey(counts, design_effects, weights, precision, suppressed, unbounded)
