"""Fits each method of a mean study, with the work that they share done once."""

from dataclasses import dataclass

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.mean.fay_herriot import EachPeriod
from intercensal.kernels.mean.hierarchy import MeanHierarchy
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.recipes import MeanRecipe
from intercensal.kinds.methods import Methods
from intercensal.settings import Mean

MeanModel = EachPeriod | MeanHierarchy


@dataclass(frozen=True)
class MeanMethods(Methods[MeanModel]):
    """The methods of one mean study, with the arrays that they are fitted to."""

    settings: Mean
    means: Means
    # The precisions of the `means` are smoothed. This multiplies them to give those that Fay and Herriot's model takes.
    to_textbook_precisions: Floats
    places: Places
    benchmarks: Benchmarks

    @property
    def cell_count(self) -> int:
        return self.means.direct.size

    def fit(self, recipe: MeanRecipe) -> tuple[MeanModel, Floats]:
        """The cells of `direct` stand as the survey has them. Those of the other methods meet the benchmarks."""
        if recipe.family == "hierarchical":
            return self.hierarchy, self.benchmarks.met(self.hierarchy.cells)
        cells = self.regressions.cells(recipe.family)
        return self.regressions, cells if recipe.family == "direct" else self.benchmarks.met(cells)

    @property
    def regressions(self) -> EachPeriod:
        """Fay and Herriot's model for each period, which gives the direct and the synthetic estimates too."""
        return self.memo.once("regressions", self._fit_regressions)

    @property
    def hierarchy(self) -> MeanHierarchy:
        """The hierarchical model, with the study's own places."""
        return self.memo.once("hierarchy", lambda: self.fit_hierarchy(self.places))

    def fit_hierarchy(self, places: Places) -> MeanHierarchy:
        settings = self.settings
        return MeanHierarchy.fit(
            self.means, places, settings.survey_bias, estimates_dispersion=settings.design_effect is None
        )

    def _fit_regressions(self) -> EachPeriod:
        survey = self.means.additive * self.to_textbook_precisions
        return EachPeriod.fit(self.means.with_survey(survey))
