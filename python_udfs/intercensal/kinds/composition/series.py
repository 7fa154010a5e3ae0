"""A composition over time: how each area splits by category in every period from the census on."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.common import limits
from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand, Summing
from intercensal.kernels.replicates import Job
from intercensal.kinds.closure import interval_without_closing, report_closure
from intercensal.kinds.composition.arrays import CompositionRows, standard_errors
from intercensal.kinds.composition.fits import CompositionMethods
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.parameters import report_fit
from intercensal.kinds.composition.series_arrays import (
    cluster_weights_by_period,
    filled_totals,
    split_by_period,
    to_years,
)
from intercensal.kinds.composition.series_evidence import SeriesRefits, stages
from intercensal.kinds.composition.series_fits import SeriesMethods, WaveFits
from intercensal.kinds.composition.series_reports import report_hierarchy, warn_of_survey
from intercensal.kinds.evidence import Refits
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import sorted_labels
from intercensal.kinds.hierarchy import report_assumption
from intercensal.kinds.measures import CountCells
from intercensal.kinds.methods import Fits, choose_method
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.places import CovariateValues, replicates_with_places
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Composition


@dataclass(frozen=True)
class PreparedSeries(PreparedStudy[WaveFits]):
    """A composition over time. Its methods give cells as (period, stratum, category, area).

    The papers' methods are fitted to each wave apart, so a method's model is its fit to each wave.
    """

    settings: Composition
    methods: SeriesMethods
    count_cells: CountCells
    # Each cell's weight in each fold of the survey's clusters, if it has any.
    cluster_weights: Floats | None

    @property
    def periods(self) -> pl.Series:
        return self.count_cells.periods

    def choose(self, fits: Fits[WaveFits]) -> str:
        """The papers' methods are compared by their AIC, summed over the waves that they could all be fitted to."""
        compared = {
            method: fits.models[method]
            for method, recipe in fits.recipes.items()
            if fits.models[method] and recipe.is_raked and not recipe.by_variances
        }
        scores = {}
        if compared and (common := sorted(set.intersection(*map(set, compared.values())))):
            scores = {method: sum(waves[k].estimator.aic for k in common) for method, waves in compared.items()}
        published = choose_method(self.results, self.settings, scores, fits.models)
        self.results.meets_margins = fits.recipes[published].is_raked
        return published

    def report_fits(self, fits: Fits[WaveFits]) -> None:
        results, settings, methods = self.results, self.settings, self.methods
        for method, waves in fits.models.items():
            for period, wave in waves.items():
                report_fit(results, settings, self.grid, method, wave.estimator, self.periods[period])
        if HIERARCHICAL in fits.models:
            report_hierarchy(results, methods.hierarchy, methods.last_period)
        if settings.survey and (HIERARCHICAL in fits.models or settings.replicates):
            with suppress(NotEstimableError):
                warn_of_survey(results, methods.hierarchy, methods.last_period, self.periods)

    def refits(self, fits: Fits[WaveFits]) -> Refits | None:
        return SeriesRefits(self.methods, fits.recipes, self.cluster_weights) if self.methods.years.waves else None

    def measured(self, fits: Fits[WaveFits]) -> CountCells:
        return replace(
            self.count_cells, households_seen=self.methods.years.households_seen(self.settings.household_size)
        )

    def replicates(self, fits: Fits[WaveFits], figures: Figures) -> Job:
        """Every method's intervals come from the hierarchical model's posterior."""
        methods = self.methods
        make_job = partial(methods.posterior_draws, self.results, figures.cells)
        job = replicates_with_places(figures, methods.last_period.places, make_job)
        assert self.settings.survey is not None
        report_assumption(self.results, self.settings.survey, [methods.hierarchy.posterior], "area")
        return job

    def stages(self, fits: Fits[WaveFits], figures: Figures) -> Stages:
        return stages(self.methods, fits.published_recipe, fits.published_cells)

    def report_checks(self, fits: Fits[WaveFits]) -> None:
        """Record the error of closure, if the study has a closing census."""
        years, grid = self.methods.years, self.grid
        closing = years.timeline.closing
        if closing is None:
            return
        unclosed = self.methods.without_closing()
        cells = {method: unclosed.fit(recipe)[1] for method, recipe in fits.recipes.items()}
        estimand = Estimand(Summing(), cells[fits.published], years.area_totals, conditional=True)
        make_job = partial(unclosed.posterior_draws, self.results, cells[fits.published], unclosed.last_period.places)
        interval = interval_without_closing(self.results, self.settings, estimand, make_job)
        report_closure(
            self.results,
            self.periods[closing],
            [grid.strata, grid.cells, grid.areas],
            {method: by_period[closing] for method, by_period in cells.items()},
            years.census_cells(closing),
            (interval.lower[closing], interval.upper[closing]) if interval else None,
            are_shares=False,
        )


def prepare_series(
    results: Results,
    settings: Composition,
    rows: CompositionRows,
    cells: CountCells,
    places: Places,
    inheritance: Inheritance,
) -> PreparedSeries:
    """Turn the rows into arrays for each period, and refuse a study whose totals or censuses cannot be met."""
    grid, periods = rows.grid, sorted_labels(rows.margins["period"])
    if len(periods) * rows.allowed.size > limits.STUDY_CELLS:
        raise RefusalError("too_large", f"{len(periods)} periods would pass the limit of {limits.STUDY_CELLS:,} cells.")
    by_period = split_by_period(settings, rows, periods)
    years = to_years(results, settings, rows, by_period, periods)
    covariates = CovariateValues.of(replace(grid, cells=periods), rows.covariates)
    features = rows.census_features(is_closing=False)
    last_period = CompositionMethods(settings, grid, years.tables[-1], places, covariates, features, inheritance)

    is_filled = filled_totals(by_period)
    area_errors, category_errors = zip(*(standard_errors(settings, period) for period in by_period), strict=True)
    uncertainty = Uncertainty(
        settings.survey_bias,
        settings.household_size,
        np.stack(area_errors),
        np.stack(category_errors),
        inheritance.totals_over_time(years, periods, is_filled),
    )
    closing_features = None if years.closed is None else rows.census_features(is_closing=True)
    methods = SeriesMethods(years, last_period, closing_features, uncertainty, is_filled)

    sizes = [cells.grid.array(period.survey, "sample_size", without=["category"], null=np.nan) for period in by_period]
    cells = replace(
        cells,
        periods=periods,
        sample_sizes=np.stack(sizes) if settings.survey else None,
        totals_exact=uncertainty.totals_are_exact,
    )
    return PreparedSeries(results, settings, grid, methods, cells, cluster_weights_by_period(by_period))
