"""Composition studies over time: every period from the census on."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from intercensal.common import limits
from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Flags, NotEstimableError
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand, Summing
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.timeline import Timeline
from intercensal.kinds.closure import interval_without_closing, report_closure
from intercensal.kinds.composition.arrays import StructureRows, check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.parameters import report_fit
from intercensal.kinds.composition.series_evidence import OverTime, stages
from intercensal.kinds.composition.series_fits import SeriesFits
from intercensal.kinds.composition.series_reports import report_hierarchy, warn_of_survey
from intercensal.kinds.composition.surveys import without_impossible_respondents
from intercensal.kinds.evidence import fold_weights, report_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, in_stratum, sorted_labels
from intercensal.kinds.hierarchy import report_assumption
from intercensal.kinds.places import CovariateValues, job_for
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Composition


@dataclass(frozen=True)
class Inputs:
    """A study's prepared rows, for the strata that have people."""

    margins: pl.DataFrame
    proxies: pl.DataFrame
    survey: pl.DataFrame
    covariates: pl.DataFrame
    structure: StructureRows
    inheritance: Inheritance


def fit_series(figures: Figures, grid: Grid, allowed: Flags, places: Places, inputs: Inputs) -> None:
    """`figures` is for the whole study, and `grid` for its strata that have people."""
    results, settings = figures.results, figures.settings
    assert isinstance(settings, Composition)
    periods = sorted_labels(inputs.margins["period"])
    if len(periods) * allowed.size > limits.STUDY_CELLS:
        raise RefusalError("too_large", f"{len(periods)} periods would pass the limit of {limits.STUDY_CELLS:,} cells.")
    series = _to_series(results, settings, grid, allowed, places, inputs, periods)
    fitted, _ = results.fit_each(settings, series.fit, len(periods) * allowed.size, series.memo)
    recipes = {method: settings.known_methods()[method].recipe for method in fitted}
    published = results.choose(settings, _scores(series, recipes), fitted)
    results.meets_margins = recipes[published].is_raked
    for method, recipe in recipes.items():
        for period, (estimator, _) in series.waves(recipe).items():
            report_fit(results, settings, grid, method, estimator, periods[period])
    if HIERARCHICAL in fitted:
        report_hierarchy(results, series.hierarchy, series.last)
    if settings.survey and (HIERARCHICAL in fitted or settings.replicates):
        with suppress(NotEstimableError):
            warn_of_survey(results, series.hierarchy, series.last, periods)
    sizes = [
        figures.grid.array(rows, "sample_size", without=["category"], null=np.nan)
        for rows in _split(inputs.survey, periods)
    ]
    exact = series.uncertainty.totals_are_exact
    figures = replace(
        figures, periods=periods, sample_sizes=np.stack(sizes) if settings.survey else None, totals_exact=exact
    )
    for method in (one for one in fitted if one != published):
        figures.candidate(method, fitted[method])
    cells, tally = fitted[published], None
    figures = replace(figures, households=series.years.households_seen(settings.household_size))
    try:
        if settings.replicates:
            job = job_for(
                figures, cells, places, lambda own, estimands: series.populations(results, own, cells, estimands)
            )
            assert settings.survey is not None
            report_assumption(results, settings.survey, [series.hierarchy.posterior], "area")
            tally = results.run(job, settings.replicates, settings.seed)
    except NotEstimableError as reason:
        results.warn("no_intervals", f"intervals are null, because {reason}.")
    figures.publish(published, cells, tally, partial(stages, series, recipes[published], cells))
    if series.years.waves:
        weights = [fold_weights(grid, rows) for rows in _split(inputs.survey, periods)]
        known = [one for one in weights if one is not None]
        by_period = np.stack([0 * known[0] if one is None else one for one in weights], axis=1) if known else None
        with suppress(NotEstimableError):
            report_evidence(results, settings, OverTime(series, recipes, by_period), grid.areas, cells)
    if series.years.closed is not None:
        _report_closure(results, series, recipes, periods)


def _split(rows: pl.DataFrame, periods: pl.Series) -> list[pl.DataFrame]:
    parts = rows.partition_by("period", as_dict=True)
    return [parts.get((period,), rows.clear()) for period in periods]


def _to_series(
    results: Results,
    settings: Composition,
    grid: Grid,
    allowed: Flags,
    places: Places,
    inputs: Inputs,
    periods: pl.Series,
) -> SeriesFits:
    closing, proxies = (inputs.proxies.filter(is_closing=flag) for flag in (True, False))
    versions = proxies.partition_by("position", "period", as_dict=True)

    def nearest(position: int, period: int) -> pl.DataFrame:
        """Of two periods that are as near, the earlier."""
        own = (key for key in versions if key[0] == position)
        return versions[min(own, key=lambda key: abs((period if key[1] is None else key[1]) - period + 0.25))]

    margins, tables = _split(inputs.margins, periods), []
    for period, totals, wave in zip(periods, margins, _split(inputs.survey, periods), strict=True):
        own = pl.concat(nearest(position, period) for position in range(len(settings.proxies)))
        tables.append(
            without_impossible_respondents(results, grid, to_tables(settings, grid, allowed, totals, own, wave))
        )
        if not tables[-1].totals_from_survey:
            check_margins_can_be_met(settings, grid, tables[-1])
    timeline, closed = Timeline(len(periods)), None
    if closing.height:
        timeline = Timeline(len(periods), closing["period"][0] - periods[0])
        own = pl.concat([closing.with_columns(pl.col("position") * 0), own.filter(pl.col("position") > 0)])
        closed = _where_peopled(to_tables(settings, grid, allowed, margins[-1], own, inputs.survey.clear()), tables[0])
        _check_census(grid, closed, "closing_census")
    _check_census(grid, tables[0], proxies.filter(position=0)["input"][0])
    areas, categories = map(np.stack, zip(*(standard_errors(settings, grid, rows) for rows in margins), strict=True))
    filled = np.stack([grid.array(rows.drop_nulls("area"), "is_filled", without=["category"]) > 0 for rows in margins])
    covariates = CovariateValues.of(replace(grid, cells=periods), inputs.covariates)
    structures = inputs.structure.arrays(grid, has_closing=closed is not None)
    last = Fits(settings, grid, tables[-1], places, covariates, structures, inputs.inheritance)
    years = Years(tables, timeline, closed)
    inherited = inputs.inheritance.totals_over_time(years, periods, filled)
    uncertainty = Uncertainty(settings.survey_bias, settings.household_size, areas, categories, inherited)
    return SeriesFits(years, last, uncertainty, filled)


def _where_peopled(closed: Tables, first: Tables) -> Tables:
    """An area that has emptied keeps the shares of the first census."""
    empty = closed.proxy_unknown.all(axis=1, keepdims=True)
    names = ("proxy_shares", "proxy_unknown")
    kept: dict[str, Any] = {name: np.where(empty, getattr(first, name), getattr(closed, name)) for name in names}
    return replace(closed, **kept)


def _check_census(grid: Grid, census: Tables, name: str) -> None:
    if len(found := np.argwhere(~census.allowed & ~census.proxy_unknown & (census.proxy_counts > 0))):
        stratum, category, area = found[0].tolist()
        raise RefusalError(
            "impossible_margins",
            f'{name} has people in the category "{grid.cells[category]}" of the area "{grid.areas[area]}"'
            f"{in_stratum(grid, stratum)}, which structural_zeros forbids. A series meets its censuses: "
            "recode those people, or declare fewer zeros.",
            input=name,
        )


def _scores(series: SeriesFits, recipes: dict[str, CompositionRecipe]) -> dict[str, float]:
    """AIC over the waves that all these methods could be fitted to."""
    waves = {
        method: series.waves(recipe)
        for method, recipe in recipes.items()
        if recipe.is_raked and series.waves(recipe) and not recipe.by_variances
    }
    common = set.intersection(*map(set, waves.values())) if waves else set()
    return {method: sum(own[period][0].akaike for period in sorted(common)) for method, own in waves.items() if common}


def _report_closure(
    results: Results, series: SeriesFits, recipes: dict[str, CompositionRecipe], periods: pl.Series
) -> None:
    years, grid, closing = series.years, series.last.grid, series.years.timeline.closing
    assert closing is not None
    unclosed = replace(series, years=Years(years.tables, Timeline(len(periods))))
    cells = {method: unclosed.fit(recipe) for method, recipe in recipes.items()}
    own = cells[str(results.published)]
    interval = interval_without_closing(
        results,
        series.last.settings,
        Estimand(Summing(), own, years.area_totals, conditional=True),
        lambda estimands: unclosed.populations(results, series.last.places, own, estimands),
    )
    ends = (interval.lower[closing], interval.upper[closing]) if interval else None
    estimates, axes = {method: one[closing] for method, one in cells.items()}, [grid.strata, grid.cells, grid.areas]
    report_closure(results, periods[closing], axes, estimates, years.census_cells(closing), ends, are_shares=False)
