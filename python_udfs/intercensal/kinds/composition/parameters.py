"""The parameters, deviances and tests of a composition's fits, as Tables 3 and 6 of the GSPREE paper give them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
import scipy

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Floats
from intercensal.kernels.composition.designs import matrix_entries
from intercensal.kernels.composition.methods import CompositionEstimator, mix_of_proxies
from intercensal.kernels.composition.structures import Summary
from intercensal.kernels.hierarchical import Posterior
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kinds.composition.fits import CompositionMethods
from intercensal.kinds.grid import Grid
from intercensal.kinds.hierarchy import (
    report_change_explained,
    report_covariates,
    report_survey_weights,
    report_variances,
    warn_if_unsettled,
)
from intercensal.kinds.results import Results, term_of
from intercensal.settings import HIERARCHICAL, Composition

# Each pair is a model and the simpler one within it.
_NESTED = (("gspree", "spree"), ("gspree", "gspree_pooled"), ("gspree_combined", "gspree"), ("mspree", "gspree"))


class _Parameter(NamedTuple):
    """A parameter's values and standard errors, as (stratum, term). One that the strata share has a single row."""

    name: str
    terms: list[str]
    values: Floats
    errors: Floats


def report_fit(
    results: Results,
    settings: Composition,
    grid: Grid,
    method: str,
    estimator: CompositionEstimator,
    wave: int | None = None,
) -> None:
    """Record the slopes, variances and deviances of one of the papers' methods. In a series, `wave` is its period.

    A parameter's `term` names its category or proxy, if it has one, and then the wave or the group of `fit_by`.
    """
    recipe, groups = estimator.recipe, [""]
    if wave is not None:
        groups = [str(wave)]
    elif settings.fit_by and recipe.uses_survey_structure:
        groups = grid.groups(settings.fit_by)[0].to_list()
    for group, part in zip(groups, estimator.parts, strict=False):
        summary = part.summary
        for parameter in _slopes(recipe, summary, settings.names("proxies"), grid) + _variances(summary, grid):
            strata = grid.strata if len(parameter.values) == len(grid.strata) else pl.Series("stratum", [""])
            terms = pl.Series("term", [term_of(term, group) for term in parameter.terms])
            results.parameter(method, parameter.name, parameter.values, parameter.errors, strata, terms)
        if summary.deviances is not None:
            term = group if group and wave is None else None
            results.diagnostic(method, "deviance", summary.deviances, grid.strata, term=term, period=wave)
        if summary.variances is not None and method == results.published:
            _warn_of_zero_variances(results, method, grid.cells.filter(summary.variances.max(axis=0) == 0), group)


def _warn_of_zero_variances(results: Results, method: str, categories: pl.Series, group: str) -> None:
    if not categories.is_empty():
        where = f" in {group}" if group else ""
        results.warn(
            "zero_variance",
            f"{method} estimates a variance of zero for {listed(categories)}{where}: "
            "the survey shows no local departure from the proxies there. Intervals allow for a larger one.",
        )


def report_hierarchy(results: Results, methods: CompositionMethods, cells: Floats) -> None:
    """Record the parameters and diagnostics of the hierarchical model, whose estimates are the `cells`."""
    settings, grid, tables, hierarchy = methods.settings, methods.grid, methods.tables, methods.hierarchy
    groups = grid.groups(settings.fit_by)[0].to_list() if settings.fit_by else [""]
    pattern = hierarchy.terms.structure.centred_interaction
    for group, posterior, areas in zip(groups, hierarchy.parts, tables.groups, strict=True):
        report_terms(results, methods, posterior, pattern[..., areas], cells[..., areas], group)
    report_survey_weights(results, grid.areas, hierarchy.each(Posterior.shrinkage_weights), cells)
    report_change_explained(results, hierarchy.parts, tables.area_totals, tables.side_by_side)
    warn_if_unsettled(results, hierarchy.parts)


def report_terms(
    results: Results, methods: CompositionMethods, posterior: Posterior, pattern: Floats, cells: Floats, group: str = ""
) -> None:
    """Record one posterior's slopes, coefficients and variances.

    Its beta is its slope on the census's `pattern` of interactions, with the estimated `cells` as weights.
    """
    grid, categories = methods.grid, list(methods.grid.cells)
    further_proxies = dict(enumerate(methods.settings.names("proxies")[1:], start=1))
    # A series that ends at its closing census has no slopes to estimate.
    if any(term.name == "beta" for term in posterior.model.coefficients):
        departure, errors = posterior.slopes_on(pattern, cells)
        results.parameter(HIERARCHICAL, "beta", 1 + departure, errors, grid.strata, term=group or None)
        for position, proxy in further_proxies.items():
            slopes, errors = posterior.combined({f"proxy {position}": np.eye(len(grid.strata))})
            results.parameter(HIERARCHICAL, "slope", slopes, errors, grid.strata, term=term_of(proxy, group))
    term_names = report_covariates(results, posterior, methods.covariates, categories, group)
    for position, proxy in further_proxies.items():
        term_names[f"proxy {position}"] = proxy
        term_names[f"proxy_change {position}"] = term_of("proxy_change", proxy)
    report_variances(results, posterior, term_names, categories, group)


def report_tests(results: Results, estimators: Mapping[str, CompositionEstimator]) -> None:
    """Record a likelihood-ratio test of each fitted model against each simpler one that is nested in it."""
    for larger, smaller in _NESTED:
        if larger not in estimators or smaller not in estimators:
            continue
        degrees_of_freedom = estimators[larger].parameters - estimators[smaller].parameters
        if degrees_of_freedom <= 0:
            continue
        likelihood_ratio = max(0.0, 2 * (estimators[larger].log_likelihood - estimators[smaller].log_likelihood))
        statistics = {
            "likelihood_ratio": likelihood_ratio,
            "degrees_of_freedom": degrees_of_freedom,
            "critical_value": scipy.special.chdtri(degrees_of_freedom, 0.05),
            "p_value": scipy.special.chdtrc(degrees_of_freedom, likelihood_ratio),
        }
        for name, value in statistics.items():
            results.diagnostic(larger, name, value, term=smaller)


def _slopes(recipe: CompositionRecipe, summary: Summary, proxies: list[str], grid: Grid) -> list[_Parameter]:
    """A fit's slopes on the proxies, in the form that its paper gives: a matrix, a mix of proxies, or a single beta."""
    slopes, covariance = summary.slopes, summary.slope_covariance
    errors = np.sqrt(np.einsum("spp->sp", covariance))
    if recipe.matrix:
        # The slopes on the further proxies come first. The rest are the matrix's free coefficients.
        further, to_entries = len(proxies) - 1, matrix_entries(len(grid.cells))
        entry_errors = np.sqrt((to_entries @ covariance[:, further:, further:] * to_entries).sum(axis=-1))
        pairs = [f"{old} -> {new}" for old in grid.cells for new in grid.cells]
        return [
            _Parameter("beta", pairs, slopes[:, further:] @ to_entries.T, entry_errors),
            _Parameter("slope", proxies[1:], slopes[:, :further], errors[:, :further]),
        ]
    if recipe.convex or slopes.shape[1] > 1:
        # The slopes are one beta, in the first column, times each proxy's weight delta.
        mix, mix_errors = mix_of_proxies(slopes, covariance)
        beta = _Parameter("beta", [""], mix[:, :1], mix_errors[:, :1])
        if recipe.convex:
            return [beta, _Parameter("delta", proxies, mix[:, 1:], mix_errors[:, 1:])]
        return [beta, _Parameter("slope", proxies, slopes, errors)]
    return [_Parameter("beta", [""], slopes, errors)] if slopes.size else []


def _variances(summary: Summary, grid: Grid) -> list[_Parameter]:
    """The variances of a mixed model's area effects.

    With strata, `variance` is shared and `stratum_variance` is not.
    """
    if summary.variances is None or summary.variance_errors is None:
        return []
    names = ["variance"] if len(summary.variances) == 1 else ["stratum_variance", "variance"]
    layers = zip(names, summary.variances, summary.variance_errors, strict=True)
    return [_Parameter(name, grid.cells.to_list(), values[None], errors[None]) for name, values, errors in layers]
