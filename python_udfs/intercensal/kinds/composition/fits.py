"""Fits each method of a composition of one period, with the work that they share done once."""

from dataclasses import dataclass

import numpy as np

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.hierarchy import CompositionHierarchy
from intercensal.kernels.composition.methods import CompositionEstimator, CompositionFitter
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.terms import CensusFeatures, Terms
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.workers import IN_TURN, Workers
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.grid import Grid
from intercensal.kinds.methods import Methods
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.survey_doubts import screens_outliers
from intercensal.settings import Composition

# One of the papers' methods, or the hierarchical model.
CompositionModel = CompositionEstimator | CompositionHierarchy


@dataclass(frozen=True)
class CompositionMethods(Methods[CompositionModel]):
    """The methods of a composition in one period, with the arrays that they are fitted to."""

    settings: Composition
    grid: Grid
    tables: Tables
    places: Places
    covariates: CovariateValues
    features: CensusFeatures
    inheritance: Inheritance
    # These fit the groups of `fit_by` side by side.
    workers: Workers = IN_TURN

    @property
    def cell_count(self) -> int:
        return self.tables.allowed.size

    def fit(self, recipe: CompositionRecipe) -> tuple[CompositionModel, Floats]:
        model: CompositionModel
        if recipe.family == "hierarchical":
            model, tables = self.hierarchy, self.tables
        else:
            self._check_was_named_if_slow(recipe)
            self._check_totals_were_sampled(recipe)
            self._check_categories_were_sampled(recipe)
            model, tables = self.papers.fit(recipe), self.papers.tables
        raked = model.estimate(tables)
        if not raked.met.all():
            raise NotEstimableError("its structure cannot be raked to the margins")
        return model, raked.tables[0]

    def terms(self, variances: Floats | None = None) -> Terms:
        """The hierarchical model's terms. Any `variances` of the area effects are held fixed, one for each category."""
        estimates_dispersion = self.settings.design_effect is None
        screens = screens_outliers(self.settings.survey)
        return Terms(
            self.tables, self.features, estimates_dispersion, variances, self.places, self.covariates.values, screens
        )

    @property
    def hierarchy(self) -> CompositionHierarchy:
        """The fitted hierarchical model."""
        return self.memo.once("hierarchy", lambda: CompositionHierarchy.fit(self.terms(), self.workers))

    @cached_property
    def papers(self) -> CompositionFitter:
        """What fits the papers' methods.

        They need a whole table, so the hierarchical model fills any suppressed cells.
        """
        survey = self.tables.survey
        if survey is None or not survey.suppressed.any():
            return CompositionFitter(self.tables, self.workers)
        return CompositionFitter(self.tables.with_counts(self.hierarchy.completed()), self.workers)

    def _check_was_named_if_slow(self, recipe: CompositionRecipe) -> None:
        """With many categories, a method that has a term for each pair of them is fitted only if the study names it."""
        strata, categories, _ = self.tables.allowed.shape
        if self.settings.leaves_out(recipe, strata, categories):
            raise NotEstimableError(
                f"a term for each pair of {categories} categories is slow to fit, and needs a very large survey. "
                "A list of methods says which to fit"
            )

    def _check_totals_were_sampled(self, recipe: CompositionRecipe) -> None:
        """A method that is raked to the survey's own category totals needs respondents in every stratum."""
        unsampled = self.tables.category_totals.sum(axis=(1, 2)) == 0
        if self.tables.totals_from_survey and recipe.is_raked and unsampled.any():
            strata = listed(self.grid.strata.filter(unsampled))
            raise NotEstimableError(f"the survey has no respondent in the stratum {strata} to give its category totals")

    def _check_categories_were_sampled(self, recipe: CompositionRecipe) -> None:
        """Area effects need each category to be sampled somewhere.

        A matrix of slopes needs it in every stratum and group.
        """
        tables = self.papers.tables
        if tables.survey is None or not (recipe.matrix or recipe.area_effects):
            return
        # (group, stratum, category)
        is_seen = np.stack([tables.survey.counts[..., areas].sum(axis=-1) > 0 for areas in tables.groups])
        seen_somewhere, seen_everywhere = is_seen.max(axis=(0, 1)), is_seen.min(axis=(0, 1))
        lacking = ~seen_everywhere if recipe.matrix else ~seen_somewhere
        if lacking.any():
            where = " in some stratum or group" if seen_somewhere[lacking].any() else ""
            raise NotEstimableError(f"the category {listed(self.grid.cells.filter(lacking))} was never sampled{where}")
