"""Composition studies: how each area splits by category now."""

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.composition.methods import BASELINES, Estimator, Fitter
from intercensal.kernels.composition.tables import Tables
from intercensal.kinds.composition.arrays import check_margins_can_be_met, to_tables
from intercensal.kinds.composition.parameters import report_fit, report_tests
from intercensal.kinds.composition.uncertainty import check_bootstrap_labels, run_bootstrap
from intercensal.kinds.figures import Figures
from intercensal.kinds.findings import Findings
from intercensal.kinds.grid import Grid
from intercensal.problems import RefusalError, listed
from intercensal.settings import Composition

_WITHOUT_BETA = (*BASELINES, "spree")


def fit(
    findings: Findings,
    settings: Composition,
    areas: pl.DataFrame,
    margins: pl.DataFrame,
    proxies: pl.DataFrame,
    survey: pl.DataFrame,
) -> None:
    grid = Grid.of(areas, proxies["category"], margins["stratum"])
    tables = to_tables(settings, grid, margins, proxies, survey)
    check_margins_can_be_met(grid, tables)
    check_bootstrap_labels(settings, grid)
    fitter = Fitter(tables)
    cells: dict[str, Floats] = {}

    def fit_method(method: str) -> Estimator:
        _check_categories_were_sampled(method, grid, tables)
        estimator = fitter.fit(method)
        fitted = estimator.estimate(tables)
        if not fitted.met.all():
            raise NotEstimableError("its structure cannot be raked to the margins")
        cells[method] = fitted.tables[0]
        return estimator

    estimators, dropped = findings.fit_each(settings, fit_method)
    if dropped and settings.publish == "auto" and set(estimators) <= set(_WITHOUT_BETA):
        method, why = next(iter(dropped.items()))
        raise RefusalError(
            "thin_survey",
            f"survey cannot support {method}, because {why}. To do without beta, set  publish: spree",
            input="survey",
        )
    # The GLSM weights areas its own way, so its likelihood does not compare.
    scores = {method: one.akaike for method, one in estimators.items() if one.parts and method != "gspree_glsm"}
    published = findings.choose(settings, "aic", scores, otherwise=list(estimators)[-1])

    figures = Figures(
        findings, settings, grid, grid.array(survey, "sample_size", without=["category"]) if settings.survey else None
    )
    for method, estimator in estimators.items():
        report_fit(findings, settings, grid, estimator)
        if method != published:
            figures.candidate(method, cells[method])
    report_tests(findings, estimators)
    gauges = figures.gauges(cells[published])
    figures.publish(
        published, cells[published], run_bootstrap(findings, settings, grid, fitter, proxies, estimators, gauges)
    )


def _check_categories_were_sampled(method: str, grid: Grid, tables: Tables) -> None:
    """A variance needs its category to be seen somewhere, and a row of the matrix in every fit."""
    if tables.survey is None or not ("mspree" in method or method.startswith("mixed")):
        return
    seen = np.stack([tables.survey.counts[..., group].sum(axis=-1) > 0 for group in tables.groups])
    anywhere = seen.max(axis=(0, 1))
    unseen = ~seen.min(axis=(0, 1)) if "mspree" in method else ~anywhere
    if unseen.any():
        where = " in some stratum or group" if anywhere[unseen].any() else ""
        raise NotEstimableError(f"the category {listed(grid.cells.filter(unseen))} was never sampled{where}")
