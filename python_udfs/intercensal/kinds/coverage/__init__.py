"""Coverage studies: how many people the census missed."""

from dataclasses import dataclass

import polars as pl

from intercensal.kernels.arrays import Floats
from intercensal.kernels.coverage.bootstrap import RaoWuBootstrap
from intercensal.kernels.coverage.corrections import Corrections
from intercensal.kernels.coverage.local_effects import area_effects
from intercensal.kernels.coverage.logistic import Logistic, LogisticDraws
from intercensal.kernels.coverage.simulation import Simulation
from intercensal.kernels.replicates import Job
from intercensal.kinds.coverage.arrays import supplied_correction, to_survey
from intercensal.kinds.coverage.evidence import CoverageRefits, stages
from intercensal.kinds.coverage.fits import CoverageMethods, CoverageModel, allows_for_local_failure
from intercensal.kinds.coverage.parameters import (
    report_comparison,
    report_local_effects,
    report_logistic,
    report_simulations,
)
from intercensal.kinds.evidence import Refits
from intercensal.kinds.explanations import Stages
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid
from intercensal.kinds.inherited import InputDraws
from intercensal.kinds.measures import CountCells
from intercensal.kinds.methods import Fits, choose_method
from intercensal.kinds.pipeline import PreparedStudy
from intercensal.kinds.results import Results
from intercensal.settings import Coverage


@dataclass(frozen=True)
class PreparedCoverage(PreparedStudy[CoverageModel]):
    """A coverage study. Its methods give cells as (stratum, category, area), before the `corrections`."""

    settings: Coverage
    methods: CoverageMethods
    # For overcount, and for dependence between the census and the survey.
    corrections: Corrections
    # The true population in the simulations that `simulations` asks for.
    simulated_population: Floats

    def choose(self, fits: Fits[CoverageModel]) -> str:
        """Once a local failure of the census is detected, a method that ignores it is the last resort."""
        local = [method for method, model in fits.models.items() if allows_for_local_failure(model)]
        eligible = local if local and self.methods.effects.uneven.any() else list(fits.models)
        return choose_method(self.results, self.settings, {}, eligible)

    def report_fits(self, fits: Fits[CoverageModel]) -> None:
        results, effects = self.results, self.methods.effects
        for method, model in fits.models.items():
            if isinstance(model, Logistic):
                report_logistic(results, method, model)
            elif method == fits.published:
                results.parameter(method, "variance", effects.unexplained_variance, term="area")
        report_comparison(results, self.grid, self.methods.survey)
        report_local_effects(results, self.grid, effects, allowed_for=allows_for_local_failure(fits.published_model))

    def refits(self, fits: Fits[CoverageModel]) -> Refits:
        return CoverageRefits(self.methods.survey, fits.models, fits.recipes, fits.published_cells)

    def measured(self, fits: Fits[CoverageModel]) -> CountCells:
        survey = self.methods.survey
        return CountCells(
            grid=self.grid,
            sample_sizes=survey.frame.by_unit(survey.surveyed.sum(axis=0, keepdims=True)),
            conditional=False,
            totals_known=False,
            # The logistic model cannot find fewer people than the census counted.
            floor=self.corrections.least if isinstance(fits.published_model, Logistic) else None,
        )

    def as_published(self, cells: Floats) -> Floats:
        return self.corrections(cells)

    def replicates(self, fits: Fits[CoverageModel], figures: Figures) -> Job:
        """Posterior draws for the logistic model, and a bootstrap of the clusters for the paper's estimators."""
        model, survey, effects = fits.published_model, self.methods.survey, self.methods.effects
        if isinstance(model, Logistic):
            return LogisticDraws(model, self.corrections, figures.estimands)
        return RaoWuBootstrap.of(survey, model, effects, fits.published_cells, self.corrections, figures.estimands)

    def stages(self, fits: Fits[CoverageModel], figures: Figures) -> Stages:
        return stages(self.methods.survey, fits.published_model, fits.published_cells, figures.cells)

    def report_checks(self, fits: Fits[CoverageModel]) -> None:
        """Score the methods on simulated surveys, if the study asks for any."""
        settings = self.settings
        if not settings.simulations:
            return
        # A fit of the logistic model costs as much as hundreds of the others, so it is simulated only if named.
        named = {settings.publish, *(settings.methods or [])}
        recipes = {name: recipe for name, recipe in fits.recipes.items() if name in named or not recipe.is_logistic}
        is_plain = settings.dual_system == "plain"
        simulation = Simulation.like(self.methods.survey, self.simulated_population, list(recipes.values()), is_plain)
        report_simulations(self.results, settings, self.grid, list(recipes), simulation)


def prepare(
    results: Results,
    settings: Coverage,
    areas: pl.DataFrame,
    census: pl.DataFrame,
    clusters: pl.DataFrame,
    supplied: pl.DataFrame,
    draws: pl.DataFrame,
) -> PreparedCoverage:
    """Turn a coverage study's rows into arrays. `supplied` has the user's rates of overcount and dependence."""
    grid = Grid.of(areas, census["category"], census["stratum"])
    survey = to_survey(grid, census, clusters)
    methods = CoverageMethods(survey, area_effects(survey))
    corrections = Corrections.of(
        survey,
        supplied_correction(grid, supplied, "overcount", neutral=0.0),
        supplied_correction(grid, supplied, "dependence", neutral=1.0),
        InputDraws.of(draws, "census").errors([grid.strata, grid.cells, grid.areas]),
    )
    return PreparedCoverage(results, settings, grid, methods, corrections, grid.array(census, "simulated_population"))
