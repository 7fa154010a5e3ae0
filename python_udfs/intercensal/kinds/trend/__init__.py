"""Trend studies: how a census proportion has moved in each area."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.intervals import Estimand, Summing
from intercensal.kernels.replicates import Job
from intercensal.kernels.trend.models import Hierarchical, Multilevel, TrendEstimator
from intercensal.kinds.closure import interval_without_closing, report_closure
from intercensal.kinds.evidence import Refits, fold_weights
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import report_assumption
from intercensal.kinds.measures import ProportionCells
from intercensal.kinds.methods import Fits, choose_method
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.places import CovariateValues, replicates_with_places, to_places
from intercensal.kinds.results import Results
from intercensal.kinds.trend.arrays import CensusShares, to_features, to_series, with_closing, without_collinear
from intercensal.kinds.trend.evidence import TrendRefits, stages
from intercensal.kinds.trend.fits import TrendMethods, shares_of
from intercensal.kinds.trend.inherited import inherited_series
from intercensal.kinds.trend.parameters import report_fit, report_survey, warn_of_survey
from intercensal.settings import HIERARCHICAL, SURVEY_BIAS, Trend


@dataclass(frozen=True)
class PreparedTrend(PreparedStudy[TrendEstimator]):
    """A trend study. Its methods give cells as (1, period, area): each area's share times its population."""

    why_no_intervals = "the hierarchical model failed: {reason}."

    settings: Trend
    methods: TrendMethods
    covariate_names: list[str]
    census: CensusShares | None
    sample_sizes: Floats
    population_is_given: Flags
    # In each fold of the survey's clusters, the weight of those who have the trait and the weight of everyone.
    fold_counts: Floats | None
    fold_totals: Floats | None

    def choose(self, fits: Fits[TrendEstimator]) -> str:
        """The multilevel models are compared by BIC. The study is refused if a method cannot meet the benchmarks."""
        scores = {method: model.bic for method, model in fits.models.items() if isinstance(model, Multilevel)}
        published = choose_method(self.results, self.settings, scores, fits.models)
        for method in [published, *fits.cells]:
            _check_benchmarks_are_met(method, fits.cells[method])
        return published

    def report_fits(self, fits: Fits[TrendEstimator]) -> None:
        results, grid, methods = self.results, self.grid, self.methods
        for method, model in fits.models.items():
            report_fit(results, grid, methods.series, self.covariate_names, method, fits.recipes[method], model)
        report_survey(results, grid, methods)
        if HIERARCHICAL in fits.models or self.settings.replicates:
            with suppress(NotEstimableError):
                warn_of_survey(results, grid, methods)

    def refits(self, fits: Fits[TrendEstimator]) -> Refits:
        return TrendRefits(self.methods.series, fits.models, self.fold_counts, self.fold_totals)

    def measured(self, fits: Fits[TrendEstimator]) -> ProportionCells:
        methods = self.methods
        return ProportionCells(
            grid=self.grid,
            periods=self.grid.cells,
            sample_sizes=self.sample_sizes,
            populations=methods.series.populations[None],
            population_is_given=self.population_is_given,
            totals_exact=not methods.population_errors.any() and methods.inherited.populations is None,
            census=self._start_of_change(fits),
        )

    def replicates(self, fits: Fits[TrendEstimator], figures: Figures) -> Job:
        """Every method's intervals come from the hierarchical model's posterior."""
        methods = self.methods
        make_job = partial(methods.posterior_draws, self.results, fits.published_model, figures.cells)
        job = replicates_with_places(figures, methods.places, make_job)
        report_assumption(self.results, self.settings.survey, [methods.hierarchical().posterior], "step")
        return job

    def stages(self, fits: Fits[TrendEstimator], figures: Figures) -> Stages:
        series, model = self.methods.series, fits.published_model
        return stages(series, model, self.census, self.population_is_given[0], figures.cells[0])

    def report_checks(self, fits: Fits[TrendEstimator]) -> None:
        """Record the error of closure, if the study has a closing census."""
        if not self.settings.closing_census:
            return
        series, unclosed = self.methods.series, self.methods.without_closing()
        row, people = max(series.anchors), series.populations
        models, shares = {}, {}
        for method, model in fits.models.items():
            models[method] = unclosed.hierarchical() if isinstance(model, Hierarchical) else model
            shares[method] = shares_of(unclosed.series, models[method], models[method].logits)
            _check_benchmarks_are_met(method, shares[method])
        counts = (shares[fits.published] * people)[None]
        estimand = Estimand(Summing(), counts, people[None], conditional=True)
        make_job = partial(unclosed.posterior_draws, self.results, models[fits.published], counts, unclosed.places)
        limits = None
        if interval := interval_without_closing(self.results, self.settings, estimand, make_job):
            limits = ratio(interval.lower[0], people)[row], ratio(interval.upper[0], people, 1.0)[row]
        at_closing = {method: by_period[row] for method, by_period in shares.items()}
        period, axes = self.grid.cells[row], [self.grid.areas]
        report_closure(self.results, period, axes, at_closing, series.anchors[row], limits, are_shares=True)

    def _start_of_change(self, fits: Fits[TrendEstimator]) -> Floats | None:
        """The cells that change is measured from: the census's, or the first estimate in an area that it lacks.

        With None it is measured from the first estimates. A series that meets an uncertain census does that, because
        its figures err with that census.
        """
        series, model = self.methods.series, fits.published_model
        meets_uncertain_census = 0 in series.anchors and 0 in self.methods.inherited.censuses
        if self.census is None or meets_uncertain_census:
            return None
        counted, first_estimates = self.census.shares[None, :1], shares_of(series, model, model.logits)[0]
        return np.where(np.isnan(counted), first_estimates, counted) * series.populations[0]


def _check_benchmarks_are_met(method: str, cells: Floats) -> None:
    """Cells that could not be moved to the benchmarks are NaN."""
    if np.isnan(cells).any():
        raise RefusalError("impossible_margins", f"benchmarks cannot be met by {method}.", input="benchmarks")


def prepare(
    results: Results,
    settings: Trend,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    cells: pl.DataFrame,
    covariates: pl.DataFrame,
    features: pl.DataFrame,
    contrasts: pl.DataFrame,
    draws: pl.DataFrame,
) -> PreparedTrend:
    """Turn a trend study's rows into arrays. `cells` has a row for each area and period."""
    if settings.census is None and settings.survey_bias not in (0, SURVEY_BIAS):
        results.warn("unused_setting", "survey_bias changes no figure, since there is no census to differ from.")
    grid = Grid.of(areas, cells["period"])
    all_covariates = CovariateValues.of(grid, covariates)
    series = to_series(settings, grid, cells, all_covariates)
    used_covariates = without_collinear(results, all_covariates, series)
    series = replace(series, covariates=used_covariates.values)
    methods = TrendMethods(
        settings,
        series=with_closing(series, grid, cells) if settings.closing_census else series,
        unclosed_series=series,
        places=to_places(grid, settings.nesting, centres),
        features=to_features(grid, features, contrasts),
        population_errors=grid.array(cells, "total_error")[0],
        benchmark_errors=grid.array(cells, "benchmark_error")[0, :, 0],
        inherited=inherited_series(grid, draws, cells["closing_period"][0]),
    )
    return PreparedTrend(
        results,
        settings,
        grid,
        methods,
        covariate_names=used_covariates.names,
        census=CensusShares.of(grid, cells) if settings.census else None,
        sample_sizes=grid.array(cells, "sample_size", null=np.nan),
        population_is_given=np.isfinite(grid.array(cells, "area_total", fill=np.nan)),
        fold_counts=fold_weights(grid, cells),
        fold_totals=fold_weights(grid, cells, of_totals=True),
    )
