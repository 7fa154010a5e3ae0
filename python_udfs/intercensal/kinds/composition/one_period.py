"""Fits a composition of one period from its arrays, and reports on it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.composition.hierarchy import CompositionHierarchy, Uncertainty
from intercensal.kernels.composition.methods import CompositionEstimator
from intercensal.kernels.workers import IN_TURN
from intercensal.kinds.composition.evidence import OnePeriod, stages
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.composition.parameters import report_fit, report_hierarchy, report_tests
from intercensal.kinds.composition.surveys import warn_of_partial_totals, warn_of_survey
from intercensal.kinds.composition.uncertainty import run_bootstrap
from intercensal.kinds.evidence import cross_validate, report_sensitivity, wants_evidence
from intercensal.kinds.figures import Figures
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL


def fit_one_period(
    figures: Figures, fits: Fits, uncertainty: Uncertainty, cluster_weights: Floats | None, counts: Floats | None
) -> None:
    """`counts` are as in `run_bootstrap`."""
    results, settings, tables = figures.results, fits.settings, fits.tables
    fitted, cells = _fit_methods(results, fits)
    published = str(results.published)
    refits = tables.survey and OnePeriod(tables.survey, fits.papers.tables, fitted, cluster_weights)
    if refits and wants_evidence(settings, refits):
        cross_validate(results, refits, settings.seed, tables.allowed.size)
    # The other methods' fits are half of a large study's memory. Only the paper's bootstrap repeats them again.
    if settings.bootstrap.population != "fixed":
        fits.papers.forget()
        for method in fitted.keys() - {published}:
            del fitted[method]
    if HIERARCHICAL in cells:
        report_hierarchy(results, fits, cells[HIERARCHICAL])
    if settings.survey and (HIERARCHICAL in cells or settings.replicates):
        with suppress(NotEstimableError):
            warn_of_survey(results, fits)
    if refits and wants_evidence(settings, refits):
        report_sensitivity(results, refits, fits.grid.areas, cells[published])
    figures = replace(figures, totals_exact=uncertainty.totals_are_exact)
    if figures.conditional:
        figures = replace(figures, households=tables.households_seen(settings.household_size))
    own = cells.pop(published)
    tally = run_bootstrap(figures, fits, counts, fitted, own, uncertainty)
    figures.publish(published, own, tally, partial(stages, fits, fitted[published], own))
    for method in list(cells):
        figures.candidate(method, cells.pop(method))


def _fit_methods(
    results: Results, fits: Fits
) -> tuple[dict[str, CompositionEstimator | CompositionHierarchy], dict[str, Floats]]:
    """Each method's fit and its cells. It also chooses the one to publish."""
    settings, tables = fits.settings, fits.tables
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
    estimators = {method: one for method, one in fitted.items() if isinstance(one, CompositionEstimator)}
    scores = {method: one.akaike for method, one in estimators.items() if one.parts and not one.recipe.by_variances}
    results.meets_margins = recipes[results.choose(settings, scores, fitted)].is_raked
    warn_of_partial_totals(results, tables, [method for method in estimators if recipes[method].is_raked])
    for method, estimator in estimators.items():
        report_fit(results, settings, fits.grid, method, estimator)
    report_tests(results, estimators)
    return fitted, cells
