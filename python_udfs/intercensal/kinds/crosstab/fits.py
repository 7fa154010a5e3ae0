"""Fits a crosstab's methods."""

from dataclasses import dataclass

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.methods import Evidence, Initial
from intercensal.kernels.crosstab.older import Older
from intercensal.kernels.recipes import CrosstabRecipe


@dataclass(frozen=True)
class Fits:
    """`table` is the input `initial`, for each area. It is `older` if each has its own."""

    evidence: Evidence
    table: Floats | None
    older: Older | None

    def fit(self, recipe: CrosstabRecipe) -> tuple[Initial, Floats]:
        initial = self._initial(recipe)
        fitted = self.evidence.rake(initial.values)
        if not fitted.met.all():
            raise NotEstimableError("its initial values cannot be raked to the margins")
        return initial, fitted.tables

    def _initial(self, recipe: CrosstabRecipe) -> Initial:
        evidence, table, older = self.evidence, self.table, self.older
        if table is not None and recipe.source == "given":
            return Initial(evidence.filled(table), uses_samples=False, uses_areas=older is not None)
        if table is not None and recipe.source == "older_table":
            return methods.multilevel(evidence, older.values if older else evidence.filled(table))
        if recipe.level is not None:
            return (methods.direct if recipe.source == "sample" else methods.shrunk)(evidence, recipe.level)
        if recipe.source == "all_levels":
            return methods.multilevel(evidence)
        return (methods.independence if recipe.source == "ones" else methods.national)(evidence)
