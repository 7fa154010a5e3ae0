"""Composition studies: how each area splits by category now."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import NotEstimableError
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.methods import Estimator
from intercensal.kernels.workers import IN_TURN
from intercensal.kinds.composition.arrays import StructureRows, check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.evidence import OnePeriod, stages
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.parameters import report_fit, report_hierarchy, report_tests
from intercensal.kinds.composition.series import Inputs, fit_series
from intercensal.kinds.composition.surveys import warn_of_partial_totals, warn_of_survey, without_impossible_respondents
from intercensal.kinds.composition.uncertainty import check_bootstrap, run_bootstrap
from intercensal.kinds.evidence import fold_weights, report_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid, allowed_cells
from intercensal.kinds.places import Covariates, to_places
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Composition


def fit(
    results: Results,
    settings: Composition,
    areas: pl.DataFrame,
    centres: pl.DataFrame,
    covariates: pl.DataFrame,
    margins: pl.DataFrame,
    proxies: pl.DataFrame,
    survey: pl.DataFrame,
    structure: pl.DataFrame,
    area_features: pl.DataFrame,
    contrasts: pl.DataFrame,
    draws: pl.DataFrame,
) -> None:
    whole = Grid.of(areas, proxies["category"], margins["stratum"])
    check_bootstrap(results, settings, whole)
    sample_sizes = whole.array(survey, "sample_size", without=["category"], null=np.nan) if settings.survey else None
    # A stratum with nobody in it is zero whatever the method, and is kept out of every fit.
    peopled = whole.strata.is_in(
        margins.drop_nulls("area").filter(pl.col("total") > 0)["stratum"].unique().implode()
    ).to_numpy()
    peopled = peopled | (not peopled.any())
    kept = pl.col("stratum").is_in([*whole.strata.filter(peopled), ""])
    margins, proxies, survey = (rows.filter(kept) for rows in (margins, proxies, survey))
    grid = Grid.of(areas, whole.cells, margins["stratum"])
    allowed = allowed_cells(settings.structural_zeros, [whole.strata, whole.cells, whole.areas], settings.own_names())
    places, conditional = to_places(grid, settings.nesting, centres), settings.bootstrap.population == "redrawn"
    figures = Figures(
        results, settings, whole, sample_sizes, peopled=None if peopled.all() else peopled, conditional=conditional
    )
    derived, inheritance = StructureRows(structure, area_features, contrasts), Inheritance(settings, grid, draws)
    if settings.over_time:
        inputs = Inputs(margins, proxies, survey, covariates, derived, inheritance)
        fit_series(figures, grid, allowed[peopled], places, inputs)
        return
    tables = to_tables(settings, grid, allowed[peopled], margins, proxies, survey)
    tables = without_impossible_respondents(results, grid, tables)
    check_margins_can_be_met(settings, grid, tables)
    fits = Fits(settings, grid, tables, places, Covariates.of(grid, covariates), derived, inheritance, results.workers)
    # With fit_by, each method has the workers for its groups.
    workers = IN_TURN if settings.fit_by else None
    pairs, dropped = results.fit_each(settings, fits.fit, tables.allowed.size, fits.memo, workers)
    fitted, cells = {name: one for name, (one, _) in pairs.items()}, {name: one for name, (_, one) in pairs.items()}
    recipes = {method: settings.known_methods()[method].recipe for method in fitted}
    if dropped and settings.publish == "auto" and not any(one.uses_survey_structure for one in recipes.values()):
        method, why = next(iter(dropped.items()))
        raise RefusalError(
            "thin_survey",
            f"survey cannot support {method}, because {why}. Any survey will do for  publish: hierarchical",
            input="survey",
        )
    estimators = {method: one for method, one in fitted.items() if isinstance(one, Estimator)}
    scores = {method: one.akaike for method, one in estimators.items() if one.parts and not one.recipe.by_variances}
    published = results.choose(settings, scores, fitted)
    results.meets_margins = recipes[published].is_raked
    warn_of_partial_totals(results, tables, [method for method in estimators if recipes[method].is_raked])

    errors = standard_errors(settings, grid, margins)
    uncertainty = Uncertainty(settings.survey_bias, settings.household_size, *errors, inheritance.totals())
    figures = replace(figures, totals_exact=uncertainty.totals_are_exact)
    for method, estimator in estimators.items():
        report_fit(results, settings, grid, method, estimator)
    report_tests(results, estimators)
    if HIERARCHICAL in fitted:
        report_hierarchy(results, fits, cells[HIERARCHICAL])
    if settings.survey and (HIERARCHICAL in fitted or settings.replicates):
        with suppress(NotEstimableError):
            warn_of_survey(results, fits)
    for method in fitted:
        if method != published:
            figures.candidate(method, cells[method])
    if conditional:
        figures = replace(figures, households=tables.households_seen(settings.household_size))
    tally = run_bootstrap(figures, fits, proxies, fitted, cells[published], uncertainty)
    figures.publish(
        published, cells[published], tally, partial(stages, fits, proxies, fitted[published], cells[published])
    )
    if tables.survey:
        refits = OnePeriod(tables.survey, fits.papers.tables, fitted, fold_weights(grid, survey))
        report_evidence(results, settings, refits, grid.areas, cells[published])
