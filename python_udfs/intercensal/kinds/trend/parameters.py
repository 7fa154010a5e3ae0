"""The fixed and random parameters of trend fits, as the papers tabulate them."""

import numpy as np
from scipy.special import softmax

from intercensal.kernels.hierarchical import Posterior
from intercensal.kernels.trend.diagnostics import extra_binomial_variance
from intercensal.kernels.trend.local_trends import Uprated
from intercensal.kernels.trend.models import EachPeriodAlone, Hierarchical, Multilevel, Name, TrendEstimator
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
from intercensal.settings import HIERARCHICAL, Trend

# Each variance's term, and what it means if it is zero.
_VARIANCES = {
    "area_variance": ("intercept", "areas have no lasting difference that the census and covariates miss"),
    "slope_variance": ("slope", "local trends cannot be told from the national one"),
    "step_variance": ("step", "local trends cannot be told from the national one"),
    "ar1_variance": ("ar1", "areas make no passing moves of their own"),
    "period_variance": ("", "areas did not depart from their usual level in that period"),
}


def report_fit(
    results: Results, settings: Trend, grid: Grid, series: Series, method: str, estimator: TrendEstimator
) -> None:
    if isinstance(estimator, Uprated):
        results.parameter(
            method, "slope", estimator.slopes.national.item(), np.sqrt(estimator.slopes.national_variance.item())
        )
        results.parameter(method, "national_weight", estimator.weight)
        if settings.known_methods()[method].recipe.national_weight == 0:
            results.diagnostic(method, "areas_without_own_trend", (~estimator.slopes.usable).sum())
    elif isinstance(estimator, EachPeriodAlone):
        for period, alone in zip(grid.cells.filter(series.surveyed), estimator.periods, strict=True):
            _report_model(results, settings, grid, method, alone, period)
    elif isinstance(estimator, Multilevel):
        _report_model(results, settings, grid, method, estimator, None)
        results.diagnostic(method, "extra_binomial_variance", extra_binomial_variance(series, estimator.fit))
    elif isinstance(estimator, Hierarchical):
        _report_hierarchy(results, settings, grid, series, estimator.posterior)
        report_overlap(results, estimator.overlap)


def _report_hierarchy(results: Results, settings: Trend, grid: Grid, series: Series, posterior: Posterior) -> None:
    """Gamma is that of the last period."""
    if series.census is not None:
        difference, error = posterior.combined({"level": 1.0})
        results.parameter(HIERARCHICAL, "survey_difference", difference[0], error[0])
        gamma, error = posterior.combined({"gamma": 1.0, "gamma_step": series.timeline.steps[-1]})
        if error[0] > 0:
            results.parameter(HIERARCHICAL, "gamma", 1 + gamma[0], error[0])
    covariates = CovariateValues(settings.covariates.use if settings.covariates else [], series.covariates)
    report_variances(results, posterior, report_covariates(results, posterior, covariates, [""]), [])
    results.diagnostic(HIERARCHICAL, "extra_binomial_variance", posterior.dispersion[0])
    if series.timeline.closing != series.timeline.periods - 1:
        report_survey_weights(
            results, grid.areas, posterior.shrinkage_weights()[-1:], softmax(posterior.logs[-1:], axis=1)
        )
        at_the_end = (series.times == series.times[-1])[:, None] * series.populations
        report_change_explained(results, [posterior], at_the_end[:, None])
    warn_if_unsettled(results, [posterior])


def _report_model(
    results: Results, settings: Trend, grid: Grid, method: str, model: Multilevel, only_period: int | None
) -> None:
    fit = model.fit

    def term(name: Name, plain: str = "") -> str | None:
        kind, number = name
        covariate = (
            settings.covariates.use[number]
            if kind == "coefficient" and settings.covariates and number is not None
            else ""
        )
        period = only_period if only_period is not None or covariate or number is None else grid.cells[number]
        return term_of(covariate or plain, period) or None

    errors = np.sqrt(np.diag(fit.coefficient_covariance))
    for name, value, error in zip(model.coefficient_names, fit.coefficients[0], errors, strict=True):
        results.parameter(method, name[0], value, error, term=term(name))
    flat: dict[str, list[str]] = {}
    for name, value, error in zip(model.parameter_names, fit.parameters, fit.parameter_errors, strict=True):
        if name[0] == "rho":
            # Without the process, its correlation is wherever the search left it.
            results.parameter(method, "rho", value if fit.parameters[1] > 0 else np.nan, error)
            continue
        plain, meaning = _VARIANCES[name[0]]
        results.parameter(method, "variance", value, error, term=term(name, plain))
        if value == 0:
            flat.setdefault(meaning, []).append(str(term(name, plain)))
    for meaning, terms in flat.items() if method == results.published else ():
        results.warn(
            "zero_variance",
            f"{method} estimates the variance for {', '.join(terms)} at zero: as far as this survey shows, {meaning}. "
            "Intervals allow for a larger one.",
        )
    results.diagnostic(method, "log_likelihood", fit.log_likelihood, period=only_period)
