"""Fits each method of a crosstab study. The methods differ only in the initial values that are raked to the margins."""

from dataclasses import dataclass

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.methods import Evidence, Initial
from intercensal.kernels.crosstab.older import Older
from intercensal.kernels.recipes import CrosstabRecipe
from intercensal.kinds.methods import Methods


@dataclass(frozen=True)
class CrosstabMethods(Methods[Initial]):
    """The methods of one crosstab study. `evidence` has its margins, its samples and its structural zeros."""

    evidence: Evidence
    # The input `initial`, for each area.
    initial_table: Floats | None
    # The same table prepared for updating, if each area has one of its own.
    older: Older | None

    @property
    def cell_count(self) -> int:
        return self.evidence.allowed.size

    def fit(self, recipe: CrosstabRecipe) -> tuple[Initial, Floats]:
        initial = self._initial_values(recipe)
        raked = self.evidence.rake(initial.values)
        if not raked.met.all():
            raise NotEstimableError("its initial values cannot be raked to the margins")
        return initial, raked.tables

    def _initial_values(self, recipe: CrosstabRecipe) -> Initial:
        evidence, table, older = self.evidence, self.initial_table, self.older
        if table is not None and recipe.source == "given":
            return Initial(evidence.filled(table), uses_samples=False, uses_areas=older is not None)
        if table is not None and recipe.source == "older_table":
            return methods.multilevel(evidence, older.values if older else evidence.filled(table))
        if recipe.level is not None and recipe.source == "sample":
            return methods.direct(evidence, recipe.level)
        if recipe.level is not None:
            return methods.shrunk(evidence, recipe.level)
        if recipe.source == "all_levels":
            return methods.multilevel(evidence)
        return methods.independence(evidence) if recipe.source == "ones" else methods.national(evidence)
