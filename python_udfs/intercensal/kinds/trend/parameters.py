"""The parameters of a trend study's fits, as the papers tabulate them, and its diagnostics and warnings."""

from contextlib import suppress

import numpy as np
import polars as pl
from scipy.special import softmax

from intercensal.kernels.arrays import NotEstimableError
from intercensal.kernels.hierarchical import Posterior
from intercensal.kernels.posterior_draws import national_shares
from intercensal.kernels.recipes import TrendRecipe
from intercensal.kernels.trend.diagnostics import correlations_between_periods, extra_binomial_variance
from intercensal.kernels.trend.local_trends import Uprated
from intercensal.kernels.trend.models import EachPeriodAlone, Hierarchical, Multilevel, TrendEstimator
from intercensal.kernels.trend.paths import shares_in
from intercensal.kernels.trend.series import Series
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import (
    report_change_explained,
    report_covariates,
    report_overlap,
    report_survey_weights,
    report_variances,
    warn_if_unsettled,
)
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results, term_of
from intercensal.kinds.survey_doubts import warn_of_level, warn_of_outliers
from intercensal.kinds.trend.fits import TrendMethods
from intercensal.settings import HIERARCHICAL

# Each variance of the multilevel models: its term, and what it means if it is zero.
_VARIANCES = {
    "area_variance": ("intercept", "areas have no lasting difference that the census and covariates miss"),
    "slope_variance": ("slope", "local trends cannot be told from the national one"),
    "step_variance": ("step", "local trends cannot be told from the national one"),
    "ar1_variance": ("ar1", "areas make no passing moves of their own"),
    "period_variance": ("", "areas did not depart from their usual level in that period"),
}


def report_fit(
    results: Results,
    grid: Grid,
    series: Series,
    covariates: list[str],
    method: str,
    recipe: TrendRecipe,
    estimator: TrendEstimator,
) -> None:
    """Record one fitted method's parameters and diagnostics. `covariates` has the names of those in the series."""
    if isinstance(estimator, Uprated):
        slopes = estimator.slopes
        results.parameter(method, "slope", slopes.national.item(), np.sqrt(slopes.national_variance.item()))
        results.parameter(method, "national_weight", estimator.weight)
        if recipe.national_weight == 0:
            results.diagnostic(method, "areas_without_own_trend", (~slopes.usable).sum())
    elif isinstance(estimator, EachPeriodAlone):
        for period, model in zip(grid.cells.filter(series.surveyed), estimator.periods, strict=True):
            _report_multilevel(results, grid, covariates, method, model, period)
    elif isinstance(estimator, Multilevel):
        _report_multilevel(results, grid, covariates, method, estimator, None)
        results.diagnostic(method, "extra_binomial_variance", extra_binomial_variance(series, estimator.fit))
    elif isinstance(estimator, Hierarchical):
        _report_hierarchy(results, grid, series, covariates, estimator.posterior)
        report_overlap(results, estimator.overlap)


def _report_hierarchy(
    results: Results, grid: Grid, series: Series, covariates: list[str], posterior: Posterior
) -> None:
    """Gamma, which is the slope on the census, the weights and the change explained are those of the last period."""
    if series.census is not None:
        difference, error = posterior.combined({"level": 1.0})
        results.parameter(HIERARCHICAL, "survey_difference", difference[0], error[0])
        gamma, error = posterior.combined({"gamma": 1.0, "gamma_step": series.timeline.steps[-1]})
        if error[0] > 0:
            results.parameter(HIERARCHICAL, "gamma", 1 + gamma[0], error[0])
    term_names = report_covariates(results, posterior, CovariateValues(covariates, series.covariates), [""])
    report_variances(results, posterior, term_names, [])
    results.diagnostic(HIERARCHICAL, "extra_binomial_variance", posterior.dispersion[0])
    # A series that ends at its closing census owes nothing to the survey in its last period.
    if series.timeline.closing != series.timeline.periods - 1:
        last_shares = softmax(posterior.logs[-1:], axis=1)
        report_survey_weights(results, grid.areas, posterior.shrinkage_weights()[-1:], last_shares)
        people_at_the_end = (series.times == series.times[-1])[:, None] * series.populations
        report_change_explained(results, [posterior], people_at_the_end[:, None])
    warn_if_unsettled(results, [posterior])


def _report_multilevel(
    results: Results, grid: Grid, covariates: list[str], method: str, model: Multilevel, only_period: int | None
) -> None:
    """Record a multilevel model's coefficients and variances. `only_period` is given if it was fitted to one period.

    The model names each parameter by a word and a number: that of a covariate, that of a period, or None.
    """

    def period_of(number: int | None) -> int | None:
        return grid.cells[number] if only_period is None and number is not None else only_period

    fit = model.fit
    errors = np.sqrt(np.diag(fit.coefficient_covariance))
    for (name, number), value, error in zip(model.coefficient_names, fit.coefficients[0], errors, strict=True):
        if name == "coefficient" and number is not None:
            term = term_of(covariates[number], only_period)
        else:
            term = term_of(period_of(number))
        results.parameter(method, name, value, error, term=term or None)

    zero_variances: dict[str, list[str]] = {}
    for (name, number), value, error in zip(model.parameter_names, fit.parameters, fit.parameter_errors, strict=True):
        if name == "rho":
            # If the process has no variance, its correlation is wherever the search left it.
            results.parameter(method, "rho", value if fit.parameters[1] > 0 else np.nan, error)
            continue
        effect, meaning = _VARIANCES[name]
        term = term_of(effect, period_of(number))
        results.parameter(method, "variance", value, error, term=term or None)
        if value == 0 and method == results.published:
            zero_variances.setdefault(meaning, []).append(term)
    for meaning, terms in zero_variances.items():
        results.warn(
            "zero_variance",
            f"{method} estimates the variance for {', '.join(terms)} at zero: as far as this survey shows, {meaning}. "
            "Intervals allow for a larger one.",
        )
    results.diagnostic(method, "log_likelihood", fit.log_likelihood, period=only_period)


def report_survey(results: Results, grid: Grid, methods: TrendMethods) -> None:
    """Record what the survey shows of local trends: the correlations between its periods, and Heady's statistics."""
    correlations = correlations_between_periods(methods.series)
    results.diagnostic(None, "correlation", correlations, grid.cells, grid.cells.cast(pl.String).rename("term"))
    with suppress(NotEstimableError):
        for name, value in methods.trend_statistics().items():
            results.diagnostic(None, name, value)


def warn_of_survey(results: Results, grid: Grid, methods: TrendMethods) -> None:
    """Warn of outlying samples, and of a national level that only the survey sets."""
    series, posterior = methods.series, methods.hierarchical().posterior
    warn_of_outliers(results, posterior, grid.areas, periods=grid.cells)
    last_wave = int(np.flatnonzero(series.surveyed).max(initial=0))
    has_benchmark = np.isfinite(series.benchmarks[last_wave:]).any()
    bias_is_known = series.surveyed[0] or series.closing is not None or has_benchmark
    if series.census is None or bias_is_known or not methods.settings.survey_bias:
        return
    estimated = None
    if series.anchors:
        estimated = national_shares(posterior.logs[last_wave, None], series.populations[last_wave])
    warn_of_level(results, [posterior], "benchmarks", None, shares_in(series, posterior, last_wave), estimated)
