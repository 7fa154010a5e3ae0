"""The fixed and random parameters of trend fits, as the papers tabulate them."""

import numpy as np

from intercensal.kernels.trend.diagnostics import extra_binomial_variance
from intercensal.kernels.trend.local_trends import Uprated
from intercensal.kernels.trend.models import EachPeriodAlone, Estimator, Multilevel, Name
from intercensal.kernels.trend.series import Series
from intercensal.kinds.findings import Findings
from intercensal.kinds.grid import Grid
from intercensal.settings import Trend

# Each variance's term, and what it means if it is zero.
_VARIANCES = {
    "area_variance": ("intercept", "areas have no lasting difference that the census and covariates miss"),
    "slope_variance": ("slope", "local trends cannot be told from the national one"),
    "step_variance": ("step", "local trends cannot be told from the national one"),
    "ar1_variance": ("ar1", "areas make no passing moves of their own"),
    "period_variance": ("", "areas did not depart from their usual level in that period"),
}


def report_fit(
    findings: Findings, settings: Trend, grid: Grid, series: Series, method: str, estimator: Estimator
) -> None:
    if isinstance(estimator, Uprated):
        findings.parameter(
            method, "slope", estimator.slopes.national.item(), np.sqrt(estimator.slopes.national_variance.item())
        )
        findings.parameter(method, "national_weight", estimator.weight)
        if method == "local":
            findings.diagnostic(method, "areas_without_own_trend", (~estimator.slopes.usable).sum())
    elif isinstance(estimator, EachPeriodAlone):
        for period, alone in zip(grid.cells.filter(series.surveyed), estimator.periods, strict=True):
            _report_model(findings, settings, grid, method, alone, period)
    elif isinstance(estimator, Multilevel):
        _report_model(findings, settings, grid, method, estimator, None)
        findings.diagnostic(method, "extra_binomial_variance", extra_binomial_variance(series, estimator.fit))


def _report_model(
    findings: Findings, settings: Trend, grid: Grid, method: str, model: Multilevel, only_period: int | None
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
        return " | ".join(str(part) for part in (covariate or plain, period) if part not in ("", None)) or None

    errors = np.sqrt(np.diag(fit.coefficient_covariance))
    for name, value, error in zip(model.coefficient_names, fit.coefficients[0], errors, strict=True):
        findings.parameter(method, name[0], value, error, term=term(name))
    flat: dict[str, list[str]] = {}
    for name, value, error in zip(model.parameter_names, fit.parameters, fit.parameter_errors, strict=True):
        if name[0] == "rho":
            # Without the process, its correlation is wherever the search left it.
            findings.parameter(method, "rho", value if fit.parameters[1] > 0 else np.nan, error)
            continue
        plain, meaning = _VARIANCES[name[0]]
        findings.parameter(method, "variance", value, error, term=term(name, plain))
        if value == 0:
            flat.setdefault(meaning, []).append(str(term(name, plain)))
    for meaning, terms in flat.items() if method == findings.published else ():
        findings.warn(
            "zero_variance",
            f"{method} estimates the variance for {', '.join(terms)} at zero: as far as this survey shows, {meaning}. "
            "Intervals allow for a larger one.",
        )
    findings.diagnostic(method, "log_likelihood", fit.log_likelihood, period=only_period)
