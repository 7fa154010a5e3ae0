"""Mean studies: the mean of something, such as income, in each area."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.mean.hierarchy import MeanDraws
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.replicates import Job
from intercensal.kinds.evidence import Refits, fold_weights
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import report_assumption, warn_if_unsettled
from intercensal.kinds.mean.evidence import MeanRefits, stages
from intercensal.kinds.mean.fits import MeanMethods, MeanModel
from intercensal.kinds.mean.parameters import report_fay_herriot, report_hierarchy
from intercensal.kinds.measures import EarlierCensus, MeanCells
from intercensal.kinds.methods import Fits
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.places import CovariateValues, replicates_with_places, to_places
from intercensal.kinds.results import Results
from intercensal.settings import Mean


@dataclass(frozen=True)
class PreparedMean(PreparedStudy[MeanModel]):
    """A mean study. Its methods give cells as (period, area)."""

    why_no_intervals = "the hierarchical model failed: {reason}."

    settings: Mean
    methods: MeanMethods
    covariates: CovariateValues
    mean_cells: MeanCells
    # In each fold of the survey's clusters, the weighted sum of the values and the sum of the weights.
    fold_sums: Floats | None
    fold_weights: Floats | None

    def report_fits(self, fits: Fits[MeanModel]) -> None:
        results, areas = self.results, self.grid.areas
        for method, recipe in fits.recipes.items():
            if recipe.family == "fay_herriot":
                periods = self.mean_cells.periods
                report_fay_herriot(results, method, self.methods.regressions, self.covariates, periods, areas)
            elif recipe.family == "hierarchical":
                report_hierarchy(results, self.methods, self.covariates, areas)

    def refits(self, fits: Fits[MeanModel]) -> Refits:
        return MeanRefits(self.methods, fits.recipes, self.fold_sums, self.fold_weights)

    def measured(self, fits: Fits[MeanModel]) -> MeanCells:
        return self.mean_cells

    def as_published(self, cells: Floats) -> Floats:
        """The cells with a first axis for their single stratum."""
        return cells[None]

    def replicates(self, fits: Fits[MeanModel], figures: Figures) -> Job:
        """Every method's intervals come from the hierarchical model's posterior."""
        job = replicates_with_places(figures, self.methods.places, partial(self._posterior_draws, figures.cells))
        hierarchy, settings = self.methods.hierarchy, self.settings
        bias = 0.0 if settings.benchmarks else hierarchy.scale.fraction(settings.survey_bias)
        report_assumption(self.results, settings.survey, [hierarchy.at_face_value], "area", bias)
        return job

    def stages(self, fits: Fits[MeanModel], figures: Figures) -> Stages:
        return stages(self.methods, fits.published_recipe, fits.published_cells)

    def _posterior_draws(self, cells: Floats, places: Places, estimands: list[Estimand]) -> MeanDraws:
        methods = self.methods
        hierarchy = methods.hierarchy if places is methods.places else methods.fit_hierarchy(places)
        job = MeanDraws.of(hierarchy, methods.benchmarks, cells, estimands)
        warn_if_unsettled(self.results, job.posteriors)
        return job


def prepare(
    results: Results,
    settings: Mean,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    cells: pl.DataFrame,
    covariates: pl.DataFrame,
) -> PreparedMean:
    """Turn a mean study's rows into arrays. `cells` has a row for each area and period."""
    periods = cells["period"].unique().sort()
    # The one period of an undated study is written as null, but an array needs a label for it.
    cells, covariates = (rows.with_columns(pl.col("period").fill_null(0)) for rows in (cells, covariates))
    grid = Grid.of(areas, cells["period"])
    covariate_values = CovariateValues.of(grid, covariates)
    methods = _to_methods(settings, grid, cells, covariate_values, to_places(grid, settings.nesting, centres))
    census = methods.means.census
    mean_cells = MeanCells(
        grid=grid,
        periods=periods,
        sample_sizes=grid.array(cells, "sample_size", null=np.nan),
        populations=methods.benchmarks.populations if settings.area_totals else None,
        on_logs=methods.means.on_logs,
        earlier_census=None if census is None else EarlierCensus(census, cells["census_period"][0]),
    )
    fold_sums, weights = fold_weights(grid, cells), fold_weights(grid, cells, of_totals=True)
    return PreparedMean(results, settings, grid, methods, covariate_values, mean_cells, fold_sums, weights)


def _to_methods(
    settings: Mean, grid: Grid, cells: pl.DataFrame, covariates: CovariateValues, places: Places
) -> MeanMethods:
    def array(column: str, null: float = 0.0) -> Floats:
        return grid.array(cells, column, null=null)[0]

    on_logs = settings.transform == "log"
    direct = np.maximum(array("direct"), 0) if on_logs else array("direct")
    census = array("census", np.nan)[0] if cells["census"].count() else None
    means = Means(direct, array("precision"), census, covariates.values, on_logs)

    # Each area's row repeats the benchmark of its group, so the group's first area speaks for it.
    _, groups = grid.groups((settings.benchmarks and settings.benchmarks.level) or "all")
    _, first_areas = np.unique(groups, return_index=True)
    targets, errors = array("benchmark", np.nan)[:, first_areas], array("benchmark_error")[:, first_areas]
    benchmarks = Benchmarks(targets, errors, groups, array("population"), by_ratio=on_logs)
    to_textbook = ratio(array("smoothed_variance"), array("textbook_variance"))
    return MeanMethods(settings, means, to_textbook, places, benchmarks)
