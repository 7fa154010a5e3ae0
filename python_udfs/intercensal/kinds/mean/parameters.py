"""The parameters of a mean study's fits, in the unit of the mean or of its log."""

import numpy as np
import polars as pl

from intercensal.common.problems import listed
from intercensal.kernels.mean.fay_herriot import EachPeriod
from intercensal.kinds.hierarchy import report_covariates, report_variances, warn_if_unsettled
from intercensal.kinds.mean.fits import Fits
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results, term_of
from intercensal.settings import HIERARCHICAL


def report_fay_herriot(
    results: Results, method: str, model: EachPeriod, covariates: CovariateValues, periods: pl.Series, areas: pl.Series
) -> None:
    """With several periods, `term` ends in the period."""
    names = [("intercept", ""), *[("gamma", "")] * (model.means.census is not None)]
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
    _report_weights(results, method, model.fits[-1].weights, areas)
    if not all(one.variance for one in model.fits):
        text = "estimates the variance between areas at zero, so no area follows its own sample."
        results.warn("zero_variance", f"{method} {text} Intervals allow for a larger one.")
    first = len(names) - len(covariates.names)
    is_idle = np.all([np.isnan(one.coefficients[first:]) for one in model.fits], axis=0)
    if idle := [name for k, name in enumerate(covariates.names) if is_idle[k] and np.ptp(covariates.values[k]) > 0]:
        text = f"covariates has {listed(idle)}, which in the sampled areas follows from the others."
        results.warn("covariate_unused", f"{text} It adds nothing, and is left out.", "covariates")


def report_hierarchy(results: Results, fits: Fits, covariates: CovariateValues, areas: pl.Series) -> None:
    posterior, unit = fits.hierarchy.posterior, fits.hierarchy.scale.unit
    report_variances(
        results, posterior, report_covariates(results, posterior, covariates, [""], unit=unit), [], unit=unit
    )
    last = np.flatnonzero(fits.means.sampled.any(axis=1))[-1]
    _report_weights(results, HIERARCHICAL, np.clip(posterior.shrinkage_weights()[last, 0], 0, 1).round(9), areas)
    warn_if_unsettled(results, [posterior])


def _report_weights(results: Results, method: str, weights: np.ndarray, areas: pl.Series) -> None:
    results.diagnostic(method, "survey_weight", weights, areas)
    results.diagnostic(method, "survey_weight", weights.mean())
