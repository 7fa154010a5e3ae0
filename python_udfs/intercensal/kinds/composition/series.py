"""Composition studies over time: every period from the census on."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from intercensal.common import limits
from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, softmax
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.methods import Estimator
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.year_populations import YearHierarchy, year_populations
from intercensal.kernels.composition.year_terms import YearTerms
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand, Summing
from intercensal.kernels.populations import Populations
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.timeline import Timeline
from intercensal.kinds.closure import interval_without_closing, report_closure
from intercensal.kinds.composition.arrays import StructureRows, check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.parameters import report_fit
from intercensal.kinds.composition.series_reports import report_hierarchy, warn_of_survey
from intercensal.kinds.composition.surveys import without_impossible_respondents
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, in_stratum, sorted_labels
from intercensal.kinds.hierarchy import report_assumption, warn_if_unsettled
from intercensal.kinds.places import Covariates, job_for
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


@dataclass(frozen=True)
class _Series:
    """Fits each method to all periods. `last` has the inputs of the last period."""

    years: Years
    last: Fits
    uncertainty: Uncertainty
    filled: Flags
    # The papers' methods by wave, which do not depend on a closing census.
    waves: dict[CompositionRecipe, dict[int, tuple[Estimator, Floats]]] = field(default_factory=dict)
    _fits: dict[int, Fits] = field(default_factory=dict)

    def terms(self, places: Places) -> YearTerms:
        covariates, years = self.last.covariates.values, self.years
        own = years.tables[-1]
        census = own if years.closed is None else replace(years.closed, area_totals=own.area_totals)
        tables = replace(census, category_totals=own.category_totals, totals_from_survey=not years.has_totals[-1])
        last = self.last.terms(is_closing=years.closed is not None)
        last = replace(last, tables=replace(tables, survey=None), places=places, covariates=covariates[:, -1:])
        # An area that empties later was no less steady before.
        last = replace(last, sizes=years.area_totals.max(axis=0))
        return YearTerms(years, last, covariates, self.last.settings.survey_bias)

    @cached_property
    def hierarchy(self) -> YearHierarchy:
        return YearHierarchy.fit(self.terms(self.last.places))

    def fit(self, recipe: CompositionRecipe) -> Floats:
        years = self.years
        if recipe.family == "hierarchical":
            return self.hierarchy.cells
        by_wave = recipe.uses_survey_structure or recipe.family == "survey_shares"
        logs = years.through({period: cells for period, (_, cells) in self._by_wave(recipe).items()} if by_wave else {})
        cells = years.unraked(logs[None])[0]
        for period in np.flatnonzero(~years.timeline.is_census & recipe.is_raked).tolist():
            tables = self._with_totals(period)
            fitted = tables.rake(logs[None, period], tables.category_totals)
            if not fitted.met.all():
                raise NotEstimableError("its structure cannot be raked to the margins")
            cells[period] = fitted.tables[0]
        return cells

    def populations(self, results: Results, places: Places, cells: Floats, estimands: list[Estimand]) -> Populations:
        if self.last.settings.survey is None:
            raise NotEstimableError("without a survey nothing shows how far areas have moved from the census")
        hierarchy = self.hierarchy if places is self.last.places else YearHierarchy.fit(self.terms(places))
        job = year_populations(hierarchy, self.uncertainty, self.filled, cells, estimands)
        warn_if_unsettled(results, job.posteriors)
        return replace(job, shifts=self.last.inheritance.shifts_over_time(hierarchy))

    def _with_totals(self, period: int) -> Tables:
        """A period without category totals takes the model's."""
        tables = self.years.tables[period]
        if not self.years.has_totals[period]:
            tables = replace(
                tables, category_totals=tables.add_up(self.hierarchy.cells[period]), totals_from_survey=False
            )
        return tables

    def _by_wave(self, recipe: CompositionRecipe) -> dict[int, tuple[Estimator, Floats]]:
        """A wave that cannot support the method is passed over, unless none can."""
        if recipe in self.waves:
            return self.waves[recipe]
        found, reason = {}, NotEstimableError("the survey has no wave after the census")
        for period, tables in list(enumerate(self.years.tables))[1:]:
            try:
                if tables.survey is not None:
                    estimator, cells = self._wave(period).fit(recipe)
                    assert isinstance(estimator, Estimator)
                    found[period] = estimator, cells
            except NotEstimableError as failure:
                reason = failure
        if not found:
            raise reason
        return self.waves.setdefault(recipe, found)

    def _wave(self, period: int) -> Fits:
        if period not in self._fits:
            tables = self._with_totals(period)
            assert tables.survey is not None
            if tables.survey.suppressed.any():
                counts = tables.survey.completed(
                    softmax(self.hierarchy.by_period(self.hierarchy.posterior.linear)[period])
                )
                known = np.zeros_like(tables.survey.suppressed)
                tables = replace(
                    tables, survey=replace(tables.survey, counts=counts, suppressed=known, unbounded=known)
                )
            self._fits[period] = replace(self.last, tables=tables)
        return self._fits[period]


def fit_series(figures: Figures, grid: Grid, allowed: Flags, places: Places, inputs: Inputs) -> None:
    """`figures` is for the whole study, and `grid` for its strata that have people."""
    results, settings = figures.results, figures.settings
    assert isinstance(settings, Composition)
    periods = sorted_labels(inputs.margins["period"])
    if len(periods) * allowed.size > limits.STUDY_CELLS:
        raise RefusalError("too_large", f"{len(periods)} periods would pass the limit of {limits.STUDY_CELLS:,} cells.")
    series = _to_series(results, settings, grid, allowed, places, inputs, periods)
    fitted, _ = results.fit_each(settings, lambda method: series.fit(method.recipe))
    recipes = {method: settings.known_methods()[method].recipe for method in fitted}
    published = results.choose(settings, _scores(series, recipes), fitted)
    results.meets_margins = recipes[published].is_raked
    for method, recipe in recipes.items():
        for period, (estimator, _) in series.waves.get(recipe, {}).items():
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
    figures.publish(published, cells, tally)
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
) -> _Series:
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
    covariates = Covariates.of(replace(grid, cells=periods), inputs.covariates)
    last = Fits(settings, grid, tables[-1], places, covariates, inputs.structure, inputs.inheritance)
    years = Years(tables, timeline, closed)
    inherited = inputs.inheritance.totals_over_time(years, periods, filled)
    uncertainty = Uncertainty(settings.survey_bias, settings.household_size, areas, categories, inherited)
    return _Series(years, last, uncertainty, filled)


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


def _scores(series: _Series, recipes: dict[str, CompositionRecipe]) -> dict[str, float]:
    """AIC over the waves that all these methods could be fitted to."""
    waves = {
        method: series.waves[recipe]
        for method, recipe in recipes.items()
        if recipe.is_raked and recipe in series.waves and not recipe.by_variances
    }
    common = set.intersection(*map(set, waves.values())) if waves else set()
    return {method: sum(own[period][0].akaike for period in sorted(common)) for method, own in waves.items() if common}


def _report_closure(
    results: Results, series: _Series, recipes: dict[str, CompositionRecipe], periods: pl.Series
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
