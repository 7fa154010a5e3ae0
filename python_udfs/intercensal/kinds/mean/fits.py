"""Fits each method of a mean study, with the work that they share done once."""

from dataclasses import dataclass, field

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import Memo
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.mean.fay_herriot import EachPeriod
from intercensal.kernels.mean.hierarchy import MeanHierarchy
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.recipes import MeanRecipe
from intercensal.settings import Mean


@dataclass(frozen=True)
class Fits:
    """`textbook` scales the smoothed precisions of the `means` to those that Fay and Herriot's model takes."""

    settings: Mean
    means: Means
    textbook: Floats
    places: Places
    benchmarks: Benchmarks
    memo: Memo = field(default_factory=Memo, init=False)

    @property
    def regressions(self) -> EachPeriod:
        means = self.means
        return self.memo.once("regressions", lambda: EachPeriod.fit(means.seeing(means.additive * self.textbook)))

    @property
    def hierarchy(self) -> MeanHierarchy:
        return self.memo.once("hierarchy", lambda: self.with_places(self.places))

    def with_places(self, places: Places) -> MeanHierarchy:
        settings = self.settings
        return MeanHierarchy.fit(self.means, places, settings.survey_bias, is_estimated=settings.design_effect is None)

    def cells(self, recipe: MeanRecipe) -> Floats:
        """`direct` stands as the survey has it. The others meet the benchmarks."""
        cells = self.hierarchy.cells if recipe.family == "hierarchical" else self.regressions.cells(recipe.family)
        return cells if recipe.family == "direct" else self.benchmarks.met(cells)
