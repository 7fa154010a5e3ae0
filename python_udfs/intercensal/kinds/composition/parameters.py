"""The parameters, deviances and tests of composition fits, as the paper's Tables 3 and 6 give them."""

from collections.abc import Mapping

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
from intercensal.kinds.composition.fits import Fits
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
_Rows = list[tuple[str, list[str], Floats, Floats]]


def report_fit(
    results: Results,
    settings: Composition,
    grid: Grid,
    method: str,
    estimator: CompositionEstimator,
    wave: int | None = None,
) -> None:
    """`term` names the group of `fit_by`, or the wave, after the category or proxy if the parameter has one."""
    recipe = estimator.recipe
    groups = grid.groups(settings.fit_by)[0].to_list() if settings.fit_by and recipe.uses_survey_structure else [""]
    for group, part in zip(groups if wave is None else [str(wave)], estimator.parts, strict=False):
        summary = part.summary
        rows = _slopes(recipe, summary, settings.names("proxies"), grid) + _variances(summary, grid)
        for name, terms, values, errors in rows:
            strata = grid.strata if len(values) == len(grid.strata) else pl.Series("stratum", [""])
            joined = pl.Series("term", [term_of(term, group) for term in terms])
            results.parameter(method, name, values, errors, strata, joined)
        if summary.deviances is not None:
            term = group if group and wave is None else None
            results.diagnostic(method, "deviance", summary.deviances, grid.strata, term=term, period=wave)
        if summary.variances is None or method != results.published:
            continue
        if (flat := summary.variances.max(axis=0) == 0).any():
            results.warn(
                "zero_variance",
                f"{method} estimates a variance of zero for "
                f"{listed(grid.cells.filter(flat))}{f' in {group}' if group else ''}: "
                "the survey shows no local departure from the proxies there. Intervals allow for a larger one.",
            )


def report_hierarchy(results: Results, fits: Fits, cells: Floats) -> None:
    settings, grid, hierarchy = fits.settings, fits.grid, fits.hierarchy
    groups = grid.groups(settings.fit_by)[0].to_list() if settings.fit_by else [""]
    for group, part, areas in zip(groups, hierarchy.parts, fits.tables.groups, strict=True):
        report_terms(
            results, fits, part, hierarchy.terms.structure.centred_interaction[..., areas], cells[..., areas], group
        )
    report_survey_weights(results, grid.areas, hierarchy.each(Posterior.shrinkage_weights), cells)
    report_change_explained(results, hierarchy.parts, fits.tables.area_totals, fits.tables.side_by_side)
    warn_if_unsettled(results, hierarchy.parts)


def report_terms(
    results: Results, fits: Fits, part: Posterior, pattern: Floats, cells: Floats, group: str = ""
) -> None:
    grid, proxies = fits.grid, list(enumerate(fits.settings.names("proxies")))[1:]
    names = {f"proxy {number}": name for number, name in proxies}
    names |= {f"proxy_change {number}": term_of("proxy_change", name) for number, name in proxies}
    beta, errors = part.slopes_on(pattern, cells)
    # A series that ends at its closing census has no slopes to estimate.
    has_slopes = any(term.name == "beta" for term in part.model.coefficients)
    if has_slopes:
        results.parameter(HIERARCHICAL, "beta", 1 + beta, errors, grid.strata, term=group or None)
    for number, proxy in proxies if has_slopes else ():
        slopes = part.combined({f"proxy {number}": np.eye(len(grid.strata))})
        results.parameter(HIERARCHICAL, "slope", *slopes, grid.strata, term=term_of(proxy, group))
    names |= report_covariates(results, part, fits.covariates, list(grid.cells), group)
    report_variances(results, part, names, list(grid.cells), group)


def report_tests(results: Results, estimators: Mapping[str, CompositionEstimator]) -> None:
    for larger, smaller in _NESTED:
        if larger in estimators and smaller in estimators:
            one, other = estimators[larger], estimators[smaller]
            freedom = one.parameters - other.parameters
            gain = max(0.0, 2 * (one.log_likelihood - other.log_likelihood))
            tests = {
                "likelihood_ratio": gain,
                "degrees_of_freedom": freedom,
                "critical_value": scipy.special.chdtri(freedom, 0.05),
                "p_value": scipy.special.chdtrc(freedom, gain),
            }
            for name, value in tests.items() if freedom > 0 else ():
                results.diagnostic(larger, name, value, term=smaller)


def _slopes(recipe: CompositionRecipe, summary: Summary, proxies: list[str], grid: Grid) -> _Rows:
    slopes, covariance = summary.slopes, summary.slope_covariance
    errors = np.sqrt(np.einsum("spp->sp", covariance))
    if recipe.matrix:
        further, entries = len(proxies) - 1, matrix_entries(len(grid.cells))
        spread = np.sqrt((entries @ covariance[:, further:, further:] * entries).sum(axis=-1))
        pairs = [f"{old} -> {new}" for old in grid.cells for new in grid.cells]
        return [
            ("beta", pairs, slopes[:, further:] @ entries.T, spread),
            ("slope", proxies[1:], slopes[:, :further], errors[:, :further]),
        ]
    if recipe.convex or slopes.shape[1] > 1:
        values, spread = mix_of_proxies(slopes, covariance)
        mix = ("delta", proxies, values[:, 1:], spread[:, 1:]) if recipe.convex else ("slope", proxies, slopes, errors)
        return [("beta", [""], values[:, :1], spread[:, :1]), mix]
    return [("beta", [""], slopes, errors)] if slopes.size else []


def _variances(summary: Summary, grid: Grid) -> _Rows:
    """With strata, `variance` is the part that they share and `stratum_variance` each one's own."""
    if summary.variances is None or summary.variance_errors is None:
        return []
    names = ["stratum_variance", "variance"][-len(summary.variances) :]
    layers = zip(names, summary.variances, summary.variance_errors, strict=True)
    return [(name, grid.cells.to_list(), values[None], errors[None]) for name, values, errors in layers]
