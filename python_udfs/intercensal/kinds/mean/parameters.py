"""The parameters of a mean study's fits, in the unit of the mean or of its log."""

import numpy as np
import polars as pl

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Floats
from intercensal.kernels.mean.fay_herriot import EachPeriod
from intercensal.kinds.hierarchy import report_covariates, report_variances, warn_if_unsettled
from intercensal.kinds.mean.fits import MeanMethods
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results, term_of
from intercensal.settings import HIERARCHICAL


def report_fay_herriot(
    results: Results, method: str, model: EachPeriod, covariates: CovariateValues, periods: pl.Series, areas: pl.Series
) -> None:
    """Record each period's coefficients and variance, and each area's mean square error.

    With several periods, a parameter's `term` ends in its period.
    """
    names = [("intercept", "")] if model.means.census is None else [("intercept", ""), ("gamma", "")]
    first_covariate = len(names)
    names += [("coefficient", name) for name in covariates.names]
    for row, fit in zip(model.rows, model.fits, strict=True):
        period = periods[row] if len(periods) > 1 else None
        for (name, term), value, error in zip(names, fit.coefficients, fit.coefficient_errors, strict=True):
            if np.isfinite(value):
                results.parameter(method, name, value, error, term=term_of(term, period) or None)
        results.parameter(method, "variance", fit.variance, fit.variance_error, term=term_of(period) or None)
    results.diagnostic(method, "mse", model.mse, periods.gather(model.rows), areas)
    if method != results.published:
        return

    _report_survey_weights(results, method, model.fits[-1].weights, areas)
    if any(fit.variance == 0 for fit in model.fits):
        text = "estimates the variance between areas at zero, so no area follows its own sample."
        results.warn("zero_variance", f"{method} {text} Intervals allow for a larger one.")
    is_left_out = np.all([np.isnan(fit.coefficients[first_covariate:]) for fit in model.fits], axis=0)
    varies = [np.ptp(values) > 0 for values in covariates.values]
    if collinear := [name for number, name in enumerate(covariates.names) if is_left_out[number] and varies[number]]:
        text = f"covariates has {listed(collinear)}, which in the sampled areas follows from the others."
        results.warn("covariate_unused", f"{text} It adds nothing, and is left out.", "covariates")


def report_hierarchy(results: Results, methods: MeanMethods, covariates: CovariateValues, areas: pl.Series) -> None:
    """Record the hierarchical model's coefficients and variances, and its weights on the last wave's samples."""
    posterior, unit = methods.hierarchy.posterior, methods.hierarchy.scale.unit
    term_names = report_covariates(results, posterior, covariates, [""], unit=unit)
    report_variances(results, posterior, term_names, [], unit=unit)
    last_wave = np.flatnonzero(methods.means.sampled.any(axis=1))[-1]
    weights = np.clip(posterior.shrinkage_weights()[last_wave, 0], 0, 1).round(9)
    _report_survey_weights(results, HIERARCHICAL, weights, areas)
    warn_if_unsettled(results, [posterior])


def _report_survey_weights(results: Results, method: str, weights: Floats, areas: pl.Series) -> None:
    """Record how far each area follows its own sample, and the mean of that."""
    results.diagnostic(method, "survey_weight", weights, areas)
    results.diagnostic(method, "survey_weight", weights.mean())
