"""Fits each method of a crosstab study. The methods differ only in the initial values that are raked to the margins."""

from dataclasses import dataclass

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.methods import CrosstabInputs, Initial
from intercensal.kernels.crosstab.older import OlderTable
from intercensal.kernels.recipes import CrosstabRecipe
from intercensal.kinds.methods import Methods


@dataclass(frozen=True)
class CrosstabMethods(Methods[Initial]):
    """The methods of one crosstab study. `inputs` has its margins, its samples and its structural zeros."""

    inputs: CrosstabInputs
    # The input `initial`, for each area.
    initial_table: Floats | None
    # The same table prepared for updating, if each area has one of its own.
    older: OlderTable | None

    @property
    def cell_count(self) -> int:
        return self.inputs.allowed.size

    def fit(self, recipe: CrosstabRecipe) -> tuple[Initial, Floats]:
        initial = self._initial_values(recipe)
        raked = self.inputs.rake(initial.values)
        if not raked.met.all():
            raise NotEstimableError("its initial values cannot be raked to the margins")
        return initial, raked.tables

    def _initial_values(self, recipe: CrosstabRecipe) -> Initial:
        inputs, table, older = self.inputs, self.initial_table, self.older
        if table is not None and recipe.source == "given":
            return Initial(inputs.filled(table), uses_samples=False, uses_areas=older is not None)
        if table is not None and recipe.source == "older_table":
            return methods.multilevel(inputs, older.values if older else inputs.filled(table))
        if recipe.level is not None and recipe.source == "sample":
            return methods.direct(inputs, recipe.level)
        if recipe.level is not None:
            return methods.shrunk(inputs, recipe.level)
        if recipe.source == "all_levels":
            return methods.multilevel(inputs)
        return methods.independence(inputs) if recipe.source == "ones" else methods.national(inputs)
