"""A composition of one period: how each area splits by category now."""

from contextlib import suppress
from dataclasses import dataclass, replace

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.composition.bootstrap import FixedPopulation
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.methods import CompositionEstimator
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.replicates import Job, Tally
from intercensal.kernels.workers import IN_TURN, Workers
from intercensal.kinds.composition.arrays import CompositionRows, check_margins_can_be_met, standard_errors, to_tables
from intercensal.kinds.composition.evidence import CompositionRefits, stages
from intercensal.kinds.composition.fits import CompositionMethods, CompositionModel
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.composition.parameters import report_fit, report_hierarchy, report_tests
from intercensal.kinds.composition.surveys import warn_of_partial_totals, warn_of_survey, without_impossible_respondents
from intercensal.kinds.composition.uncertainty import (
    given_variances,
    large_sample,
    paper_bootstrap,
    posterior_replicates,
    report_paper_bootstrap,
)
from intercensal.kinds.evidence import Refits, fold_weights
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.measures import CountCells
from intercensal.kinds.methods import Fits, choose_method
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.results import Results
from intercensal.settings import HIERARCHICAL, Composition


@dataclass(frozen=True)
class PreparedComposition(PreparedStudy[CompositionModel]):
    """A composition of one period. Its methods give cells as (stratum, category, area)."""

    why_no_intervals = "{reason}. A survey, bootstrap.variances or bootstrap.variances_from would supply them."

    settings: Composition
    methods: CompositionMethods
    count_cells: CountCells
    uncertainty: Uncertainty
    # Each cell's weight in each fold of the survey's clusters, if it has any.
    cluster_weights: Floats | None
    # The counts of the proxy that `bootstrap.variances_from` names, and those of the census.
    large_sample: Floats | None

    @property
    def workers_for_methods(self) -> Workers:
        """With `fit_by` the methods are fitted in turn, and each has all the workers for its groups."""
        return IN_TURN if self.settings.fit_by else self.results.workers

    def choose(self, fits: Fits[CompositionModel]) -> str:
        """The papers' methods are compared by AIC. A survey that is too thin for all that learn from it is refused."""
        learns_from_survey = any(recipe.uses_survey_structure for recipe in fits.recipes.values())
        if fits.dropped and self.settings.publish == "auto" and not learns_from_survey:
            method, reason = next(iter(fits.dropped.items()))
            raise RefusalError(
                "thin_survey",
                f"survey cannot support {method}, because {reason}. Any survey will do for  publish: hierarchical",
                input="survey",
            )
        scores = {
            method: estimator.aic
            for method, estimator in _papers_estimators(fits).items()
            if estimator.parts and not estimator.recipe.by_variances
        }
        published = choose_method(self.results, self.settings, scores, fits.models)
        self.results.meets_margins = fits.recipes[published].is_raked
        return published

    def report_fits(self, fits: Fits[CompositionModel]) -> None:
        results, settings, estimators = self.results, self.settings, _papers_estimators(fits)
        raked = [method for method, estimator in estimators.items() if estimator.recipe.is_raked]
        warn_of_partial_totals(results, self.methods.tables, raked)
        for method, estimator in estimators.items():
            report_fit(results, settings, self.grid, method, estimator)
        report_tests(results, estimators)
        if HIERARCHICAL in fits.cells:
            report_hierarchy(results, self.methods, fits.cells[HIERARCHICAL])
        if settings.survey and (HIERARCHICAL in fits.cells or settings.replicates):
            with suppress(NotEstimableError):
                warn_of_survey(results, self.methods)

    def refits(self, fits: Fits[CompositionModel]) -> Refits | None:
        survey = self.methods.tables.survey
        if survey is None:
            return None
        return CompositionRefits(survey, self.methods.papers.tables, fits.models, self.cluster_weights)

    def forget_unpublished(self, fits: Fits[CompositionModel]) -> None:
        """The other methods' models are half of a large study's memory. Only the paper's bootstrap needs them again."""
        if self.settings.bootstrap.population != "fixed":
            self.methods.papers.clear_cache()
            for method in fits.models.keys() - {fits.published}:
                del fits.models[method]

    def measured(self, fits: Fits[CompositionModel]) -> CountCells:
        cells = replace(self.count_cells, totals_exact=self.uncertainty.totals_are_exact)
        if not cells.conditional:
            return cells
        return replace(cells, households_seen=self.methods.tables.households_seen(self.settings.household_size))

    def replicates(self, fits: Fits[CompositionModel], figures: Figures) -> Job:
        """Draws from the hierarchical model's posterior or, with `population: fixed`, the GSPREE paper's bootstrap."""
        variances = given_variances(self.results, self.settings, self.grid, self.large_sample)
        if self.settings.bootstrap.population == "fixed":
            return paper_bootstrap(self.methods, fits, variances, figures.estimands)
        return posterior_replicates(self.methods, figures, variances, self.uncertainty)

    def report_replicates(self, fits: Fits[CompositionModel], job: Job, tally: Tally) -> None:
        if isinstance(job, FixedPopulation):
            report_paper_bootstrap(self.results, self.methods, fits, job, tally)

    def stages(self, fits: Fits[CompositionModel], figures: Figures) -> Stages:
        return stages(self.methods, fits.published_model, fits.published_cells)


def _papers_estimators(fits: Fits[CompositionModel]) -> dict[str, CompositionEstimator]:
    """The fitted methods other than the hierarchical model."""
    return {method: model for method, model in fits.models.items() if isinstance(model, CompositionEstimator)}


def prepare_one_period(
    results: Results,
    settings: Composition,
    rows: CompositionRows,
    cells: CountCells,
    places: Places,
    inheritance: Inheritance,
) -> PreparedComposition:
    """Turn the rows into arrays, and refuse a study whose margins cannot be met."""
    grid = rows.grid
    tables = without_impossible_respondents(results, grid, to_tables(settings, rows))
    check_margins_can_be_met(settings, grid, tables)
    covariates = CovariateValues.of(grid, rows.covariates)
    features = rows.census_features(is_closing=False)
    methods = CompositionMethods(settings, grid, tables, places, covariates, features, inheritance, results.workers)
    area_errors, category_errors = standard_errors(settings, rows)
    uncertainty = Uncertainty(
        settings.survey_bias, settings.household_size, area_errors, category_errors, inheritance.totals()
    )
    weights, sample = fold_weights(grid, rows.survey), large_sample(settings, grid, rows.proxies)
    return PreparedComposition(results, settings, grid, methods, cells, uncertainty, weights, sample)
