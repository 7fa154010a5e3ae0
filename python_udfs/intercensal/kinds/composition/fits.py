"""Fits each method of one study, with the work that they share done once."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from intercensal.common.problems import listed
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.caches import Memo, cached_property
from intercensal.kernels.composition.hierarchy import CompositionHierarchy
from intercensal.kernels.composition.methods import CompositionEstimator, CompositionFitter
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.terms import CensusFeatures, Terms
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.workers import IN_TURN, Workers
from intercensal.kinds.composition.inherited import Inheritance
from intercensal.kinds.grid import Grid
from intercensal.kinds.places import CovariateValues
from intercensal.kinds.survey_doubts import screens
from intercensal.settings import Composition


@dataclass(frozen=True)
class Fits:
    """`workers` fit the groups of `fit_by`."""

    settings: Composition
    grid: Grid
    tables: Tables
    places: Places
    covariates: CovariateValues
    structures: Mapping[bool, CensusFeatures]
    inheritance: Inheritance
    workers: Workers = IN_TURN
    memo: Memo = field(default_factory=Memo, init=False)

    def terms(self, variances: Floats | None = None, *, is_closing: bool = False) -> Terms:
        return Terms(
            self.tables,
            self.structures[is_closing],
            self.settings.design_effect is None,
            variances,
            self.places,
            self.covariates.values,
            screens(self.settings.survey),
        )

    @property
    def hierarchy(self) -> CompositionHierarchy:
        return self.memo.once("hierarchy", lambda: CompositionHierarchy.fit(self.terms(), self.workers))

    @cached_property
    def papers(self) -> CompositionFitter:
        """The papers' methods need a whole table, so the hierarchical model fills its suppressed cells."""
        survey = self.tables.survey
        if survey is None or not survey.suppressed.any():
            return CompositionFitter(self.tables, self.workers)
        return CompositionFitter(self.tables.with_counts(self.hierarchy.completed()), self.workers)

    def fit(self, recipe: CompositionRecipe) -> tuple[CompositionEstimator | CompositionHierarchy, Floats]:
        """The fitted method and its cells. Raises NotEstimableError where the survey cannot support it."""
        estimator: CompositionEstimator | CompositionHierarchy
        if recipe.family == "hierarchical":
            estimator, tables = self.hierarchy, self.tables
        else:
            self._check_was_named_if_slow(recipe)
            self._check_totals_were_sampled(recipe)
            self._check_categories_were_sampled(recipe)
            estimator, tables = self.papers.fit(recipe), self.papers.tables
        fitted = estimator.estimate(tables)
        if not fitted.met.all():
            raise NotEstimableError("its structure cannot be raked to the margins")
        return estimator, fitted.tables[0]

    def _check_was_named_if_slow(self, recipe: CompositionRecipe) -> None:
        strata, categories, _ = self.tables.allowed.shape
        if self.settings.leaves_out(recipe, strata, categories):
            raise NotEstimableError(
                f"a term for each pair of {categories} categories is slow to fit, and needs a very large survey. "
                "A list of methods says which to fit"
            )

    def _check_totals_were_sampled(self, recipe: CompositionRecipe) -> None:
        unsampled = self.tables.category_totals.sum(axis=(1, 2)) == 0
        if self.tables.totals_from_survey and recipe.is_raked and unsampled.any():
            strata = listed(self.grid.strata.filter(unsampled))
            raise NotEstimableError(f"the survey has no respondent in the stratum {strata} to give its category totals")

    def _check_categories_were_sampled(self, recipe: CompositionRecipe) -> None:
        """A variance needs its category to be seen somewhere, and a row of the matrix in every fit."""
        tables = self.papers.tables
        if tables.survey is None or not (recipe.matrix or recipe.area_effects):
            return
        seen = np.stack([tables.survey.counts[..., group].sum(axis=-1) > 0 for group in tables.groups])
        anywhere = seen.max(axis=(0, 1))
        unseen = ~seen.min(axis=(0, 1)) if recipe.matrix else ~anywhere
        if unseen.any():
            where = " in some stratum or group" if anywhere[unseen].any() else ""
            raise NotEstimableError(f"the category {listed(self.grid.cells.filter(unseen))} was never sampled{where}")
