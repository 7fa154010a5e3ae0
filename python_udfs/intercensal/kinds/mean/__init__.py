"""Mean studies: the mean of something, such as income, in each area."""

from functools import partial

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.mean.hierarchy import MeanDraws
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.replicates import Tally
from intercensal.kinds.evidence import fold_weights, report_evidence
from intercensal.kinds.explanations import contributions
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import report_assumption, warn_if_unsettled
from intercensal.kinds.mean.evidence import Samples, stages
from intercensal.kinds.mean.figures import MeanFigures
from intercensal.kinds.mean.fits import Fits
from intercensal.kinds.mean.parameters import report_fay_herriot, report_hierarchy
from intercensal.kinds.places import CovariateValues, job_for, to_places
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Mean


def fit(
    results: Results,
    settings: Mean,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    cells: pl.DataFrame,
    covariates: pl.DataFrame,
) -> None:
    periods = cells["period"].unique().sort()
    # Arrays need a label for the one period of a study that has none.
    cells, covariates = (rows.with_columns(pl.col("period").fill_null(0)) for rows in (cells, covariates))
    grid = Grid.of(areas, cells["period"])
    given = CovariateValues.of(grid, covariates)
    fits = _to_fits(settings, grid, cells, given, to_places(grid, settings.nesting, centres))
    fitted, _ = results.fit_each(settings, fits.cells, fits.means.direct.size, fits.memo)
    published = results.choose(settings, {}, fitted)
    recipes = {method: settings.known_methods()[method].recipe for method in fitted}
    figures = MeanFigures(
        results,
        settings,
        grid,
        periods,
        grid.array(cells, "sample_size", null=np.nan),
        fits.benchmarks.populations if settings.area_totals else None,
        fits.means.census,
        cells["census_period"][0],
    )
    for method, recipe in recipes.items():
        if recipe.family == "fay_herriot":
            report_fay_herriot(results, method, fits.regressions, given, periods, grid.areas)
        if method != published:
            figures.candidate(method, fitted[method][None])
    if HIERARCHICAL in fitted:
        report_hierarchy(results, fits, given, grid.areas)
    own = fitted[published]
    steps = contributions(stages(fits, recipes[published], own)) if settings.evidence else {}
    figures.publish(published, own[None], _replicates(figures, fits, own[None]), **steps)
    weights = (fold_weights(grid, cells, of_totals=of_totals) for of_totals in (False, True))
    report_evidence(results, settings, Samples(fits, recipes, *weights), grid.areas, own)


def _to_fits(settings: Mean, grid: Grid, cells: pl.DataFrame, covariates: CovariateValues, places: Places) -> Fits:
    def array(name: str, null: float = 0.0) -> Floats:
        return grid.array(cells, name, null=null)[0]

    on_logs, direct, smoothed = settings.transform == "log", array("direct"), array("smoothed_variance")
    census = array("census", np.nan)[0] if cells["census"].count() else None
    means = Means(np.maximum(direct, 0) if on_logs else direct, array("precision"), census, covariates.values, on_logs)
    groups = grid.groups((settings.benchmarks and settings.benchmarks.level) or "all")[1]
    one_of_each = np.unique(groups, return_index=True)[1]
    given = array("benchmark", np.nan)[:, one_of_each], array("benchmark_error")[:, one_of_each]
    benchmarks = Benchmarks(*given, groups, array("population"), by_ratio=on_logs)
    return Fits(settings, means, ratio(smoothed, array("textbook_variance")), places, benchmarks)


def _replicates(figures: MeanFigures, fits: Fits, cells: Floats) -> Tally | None:
    results, settings = figures.results, fits.settings
    if not settings.replicates:
        return None
    try:
        job = job_for(figures, cells, fits.places, partial(_populations, results, fits, cells))
        bias = 0.0 if settings.benchmarks else fits.hierarchy.scale.fraction(settings.survey_bias)
        report_assumption(results, settings.survey, [fits.hierarchy.at_face_value], "area", bias)
    except NotEstimableError as reason:
        results.warn("no_intervals", f"intervals are null, because the hierarchical model failed: {reason}.")
        return None
    return results.run(job, settings.replicates, settings.seed)


def _populations(results: Results, fits: Fits, cells: Floats, places: Places, estimands: list[Estimand]) -> MeanDraws:
    hierarchy = fits.hierarchy if places is fits.places else fits.with_places(places)
    job = MeanDraws.of(hierarchy, fits.benchmarks, cells, estimands)
    warn_if_unsettled(results, job.posteriors)
    return job
