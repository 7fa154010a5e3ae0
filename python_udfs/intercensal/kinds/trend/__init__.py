"""Trend studies: how a census proportion has moved in each area."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio
from intercensal.kernels.intervals import Estimand, Summing
from intercensal.kernels.posterior_draws import national_shares
from intercensal.kernels.replicates import Tally
from intercensal.kernels.trend import diagnostics
from intercensal.kernels.trend.models import Hierarchical, Multilevel, TrendEstimator
from intercensal.kernels.trend.paths import shares_in
from intercensal.kernels.trend.series import Series, collinear_covariates
from intercensal.kernels.trend.terms import TrendFeatures
from intercensal.kinds.closure import interval_without_closing, report_closure
from intercensal.kinds.evidence import fold_weights, report_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import report_assumption
from intercensal.kinds.places import CovariateValues, job_for, to_places
from intercensal.kinds.results import Results
from intercensal.kinds.survey_doubts import warn_of_level, warn_of_outliers
from intercensal.kinds.trend.evidence import Waves, stages
from intercensal.kinds.trend.fits import TrendFitter
from intercensal.kinds.trend.inherited import inherited_series
from intercensal.kinds.trend.parameters import report_fit
from intercensal.settings import HIERARCHICAL, SURVEY_BIAS, Trend


def fit(
    results: Results,
    settings: Trend,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    cells: pl.DataFrame,
    covariates: pl.DataFrame,
    features: pl.DataFrame,
    contrasts: pl.DataFrame,
    draws: pl.DataFrame,
) -> None:
    grid = Grid.of(areas, cells["period"])
    given = CovariateValues.of(grid, covariates)
    series = _to_series(settings, grid, cells, given)
    kept = _without_collinear(results, given, series)
    series = replace(series, covariates=kept.values)
    if settings.covariates:
        settings = settings.model_copy(
            update={"covariates": settings.covariates.model_copy(update={"use": kept.names})}
        )
    by_level = contrasts.partition_by("level", as_dict=True)
    structure = TrendFeatures(
        **{name: grid.array(features, name)[0, 0] for name in ("centred_logit", "size", "growth")},
        group_contrasts={level: grid.array(rows, "contrast")[0, 0] for (level,), rows in by_level.items()},
    )
    inherited = inherited_series(grid, draws, cells["closing_period"][0])
    errors = grid.array(cells, "total_error")[0], grid.array(cells, "benchmark_error")[0, :, 0], inherited
    fitter = unclosed = TrendFitter(series, settings, to_places(grid, settings.nesting, centres), structure, errors)
    if settings.closing_census:
        row, shares = cells["closing_period"][0] - grid.cells[0], grid.array(cells, "closing_share", null=np.nan)[0, 0]
        series = replace(
            series, anchors=series.anchors | {row: shares}, closing=grid.array(cells, "closing_logit")[0, 0]
        )
        fitter = unclosed.closed(series)
    if settings.census is None and settings.survey_bias not in (0, SURVEY_BIAS):
        results.warn("unused_setting", "survey_bias changes no figure, since there is no census to differ from.")
    estimators, _ = results.fit_each(settings, fitter.fit, series.counts.size, fitter.memo)
    scores = {method: one.schwarz for method, one in estimators.items() if isinstance(one, Multilevel)}
    published = results.choose(settings, scores, estimators)

    counted = np.isfinite(grid.array(cells, "area_total", fill=np.nan))
    figures = Figures(
        results,
        settings,
        grid,
        grid.array(cells, "sample_size", null=np.nan),
        sizes=series.populations[None],
        counted=counted,
        totals_exact=not errors[0].any() and inherited.populations is None,
        conditional=True,
        # A series that meets an uncertain census measures change from its own first figures, which err with it.
        census=None
        if 0 in inherited.censuses.keys() & series.anchors
        else _census_cells(grid, cells, series, fitter.shares(published, estimators[published])),
    )
    for method, estimator in estimators.items():
        report_fit(results, settings, grid, series, method, estimator)
        shares = fitter.shares(method, estimator)
        counts = (shares * series.populations)[None]
        if method != published:
            figures.candidate(method, counts)
            continue
        explain = partial(stages, series, estimator, _census_of(grid, cells, series, counted[0]), shares)
        figures.publish(method, counts, _bootstrap(figures, fitter, estimator, counts), explain)
        weights = (fold_weights(grid, cells, of_totals=of_totals) for of_totals in (False, True))
        report_evidence(results, settings, Waves(series, estimators, *weights), grid.areas, counts)
    _report_survey(results, grid, fitter)
    if HIERARCHICAL in estimators or settings.replicates:
        with suppress(NotEstimableError):
            _warn_of_survey(results, grid, fitter)
    if settings.closing_census:
        _report_closure(figures, unclosed, series, estimators)


def _census_cells(grid: Grid, cells: pl.DataFrame, series: Series, shares: Floats) -> Floats | None:
    """Change is measured from the census, and from the first estimate in an area that it lacks."""
    if series.census is None:
        return None
    known = grid.array(cells, "census_share", null=np.nan)[:, :1]
    return np.where(np.isnan(known), shares[0], known) * series.populations[0]


def _census_of(grid: Grid, cells: pl.DataFrame, series: Series, counted: Flags) -> tuple[Floats, Floats] | None:
    """Its shares, and the people behind them. Where either side has no counts, no growth can be seen."""
    if series.census is None:
        return None
    then = grid.array(cells, "census_total")[0]
    return grid.array(cells, "census_share", null=np.nan)[0], np.where(
        counted & (then.max() > 1), then, series.populations
    )


def _without_collinear(results: Results, covariates: CovariateValues, series: Series) -> CovariateValues:
    names, found = [*covariates.names, "the census"], collinear_covariates(series)
    for number, others in found.items():
        text = f'covariates has "{names[number]}", which follows from {listed(names[k] for k in others)}.'
        results.warn("covariate_unused", f"{text} It adds nothing, and is left out.", "covariates")
    return covariates.without(found)


def _to_series(settings: Trend, grid: Grid, cells: pl.DataFrame, covariates: CovariateValues) -> Series:
    return Series(
        counts=grid.array(cells, "effective_count")[0],
        sizes=grid.array(cells, "effective_size")[0],
        census=grid.array(cells, "census_logit")[0, 0] if settings.census else None,
        covariates=covariates.values,
        populations=grid.array(cells, "population")[0],
        benchmarks=grid.array(cells, "benchmark", fill=np.nan)[0, :, 0],
        uncounted=grid.array(cells, "census_total")[0, 0] == 0 if settings.census else None,
        anchors={0: grid.array(cells, "census_share", null=np.nan)[0, 0]} if settings.is_anchored else {},
    )


def _bootstrap(figures: Figures, fitter: TrendFitter, estimator: TrendEstimator, counts: Floats) -> Tally | None:
    results, settings = figures.results, fitter.settings
    if not settings.replicates:
        return None
    try:
        job = job_for(figures, counts, fitter.places, partial(fitter.populations, results, estimator, counts))
        report_assumption(results, settings.survey, [fitter.hierarchical().posterior], "step")
    except NotEstimableError as reason:
        results.warn("no_intervals", f"intervals are null, because the hierarchical model failed: {reason}.")
        return None
    return results.run(job, settings.replicates, settings.seed)


def _report_closure(
    figures: Figures, unclosed: TrendFitter, series: Series, estimators: dict[str, TrendEstimator]
) -> None:
    results, grid, row, people = figures.results, figures.grid, max(series.anchors), series.populations
    estimators = {
        name: unclosed.hierarchical() if isinstance(one, Hierarchical) else one for name, one in estimators.items()
    }
    shares, published = {name: unclosed.shares(name, one) for name, one in estimators.items()}, str(results.published)
    counts = (shares[published] * people)[None]
    paths = partial(unclosed.populations, results, estimators[published], counts, unclosed.places)
    interval = interval_without_closing(
        results, unclosed.settings, Estimand(Summing(), counts, people[None], conditional=True), paths
    )
    limits = (ratio(interval.lower[0], people)[row], ratio(interval.upper[0], people, 1.0)[row]) if interval else None
    estimates = {name: one[row] for name, one in shares.items()}
    report_closure(results, grid.cells[row], [grid.areas], estimates, series.anchors[row], limits, are_shares=True)


def _warn_of_survey(results: Results, grid: Grid, fitter: TrendFitter) -> None:
    series, posterior = fitter.series, fitter.hierarchical().posterior
    warn_of_outliers(results, posterior, grid.areas, periods=grid.cells)
    last = int(np.flatnonzero(series.surveyed).max(initial=0))
    is_known = series.surveyed[0] or series.closing is not None or np.isfinite(series.benchmarks[last:]).any()
    if series.census is not None and not is_known and fitter.settings.survey_bias:
        own = national_shares(posterior.logs[last, None], series.populations[last]) if series.anchors else None
        warn_of_level(results, [posterior], "benchmarks", None, shares_in(series, posterior, last), own)


def _report_survey(results: Results, grid: Grid, fitter: TrendFitter) -> None:
    correlations = diagnostics.correlations_between_periods(fitter.series)
    results.diagnostic(None, "correlation", correlations, grid.cells, grid.cells.cast(pl.String).rename("term"))
    try:
        for name, value in fitter.heady().items():
            results.diagnostic(None, name, value)
    except NotEstimableError:
        return
