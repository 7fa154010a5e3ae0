"""Composition studies: how each area splits by category now."""

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats
from intercensal.kernels.composition.hierarchy import Hierarchy
from intercensal.kernels.composition.methods import BASELINES, Estimator
from intercensal.kinds.composition.arrays import check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.parameters import report_fit, report_hierarchy, report_tests
from intercensal.kinds.composition.surveys import warn_of_partial_totals, without_impossible_respondents
from intercensal.kinds.composition.uncertainty import check_bootstrap, run_bootstrap
from intercensal.kinds.figures import Figures
from intercensal.kinds.findings import Findings
from intercensal.kinds.grid import Grid, allowed_cells
from intercensal.problems import RefusalError
from intercensal.settings import HIERARCHICAL, Composition

_WITHOUT_BETA = (*BASELINES, "spree")


def fit(
    findings: Findings,
    settings: Composition,
    areas: pl.DataFrame,
    margins: pl.DataFrame,
    proxies: pl.DataFrame,
    survey: pl.DataFrame,
) -> None:
    whole = Grid.of(areas, proxies["category"], margins["stratum"])
    check_bootstrap(findings, settings, whole)
    sample_sizes = whole.array(survey, "sample_size", without=["category"], null=np.nan) if settings.survey else None
    # A stratum with nobody in it is zero whatever the method, and is kept out of every fit.
    peopled = whole.array(margins.drop_nulls("area"), "total", without=["category"]).sum(axis=(1, 2)) > 0
    peopled |= not peopled.any()
    kept = pl.col("stratum").is_in([*whole.strata.filter(peopled), ""])
    margins, proxies, survey = (rows.filter(kept) for rows in (margins, proxies, survey))
    grid = Grid.of(areas, whole.cells, margins["stratum"])
    allowed = allowed_cells(settings.structural_zeros, [whole.strata, whole.cells, whole.areas], settings.own_names())
    tables = to_tables(settings, grid, allowed[peopled], margins, proxies, survey)
    tables = without_impossible_respondents(findings, grid, tables)
    check_margins_can_be_met(grid, tables)
    fits = Fits(settings, grid, tables)
    cells: dict[str, Floats] = {}

    def fit_method(method: str) -> Estimator | Hierarchy:
        estimator, cells[method] = fits.fit(method)
        return estimator

    fitted, dropped = findings.fit_each(settings, fit_method)
    if dropped and settings.publish == "auto" and set(fitted) <= set(_WITHOUT_BETA):
        method, why = next(iter(dropped.items()))
        raise RefusalError(
            "thin_survey",
            f"survey cannot support {method}, because {why}. Any survey will do for  publish: hierarchical",
            input="survey",
        )
    estimators = {method: one for method, one in fitted.items() if isinstance(one, Estimator)}
    # The GLSM weights areas its own way, so its likelihood does not compare.
    scores = {method: one.akaike for method, one in estimators.items() if one.parts and method != "gspree_glsm"}
    published = findings.choose(settings, "aic", scores, fitted)
    warn_of_partial_totals(findings, tables, [method for method in estimators if method not in BASELINES])

    errors = standard_errors(grid, margins)
    figures = Figures(
        findings,
        settings,
        whole,
        sample_sizes,
        totals_exact=not errors[0].any(),
        peopled=None if peopled.all() else peopled,
        conditional=settings.bootstrap.population == "redrawn",
    )
    for estimator in estimators.values():
        report_fit(findings, settings, grid, estimator)
    report_tests(findings, estimators)
    if HIERARCHICAL in fitted:
        report_hierarchy(findings, settings, grid, fits.hierarchy, cells[HIERARCHICAL])
    for method in fitted:
        if method != published:
            figures.candidate(method, cells[method])
    gauges = figures.gauges(cells[published])
    figures.publish(
        published, cells[published], run_bootstrap(findings, fits, proxies, fitted, cells[published], errors, gauges)
    )
