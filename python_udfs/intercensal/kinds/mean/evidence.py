"""What cross-validation, sensitivity and explanations need of a mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.folds import FOLDS, by_area
from intercensal.kernels.hierarchical import NormalSample
from intercensal.kernels.recipes import MeanRecipe
from intercensal.kinds.evidence import Refitters, for_each, where_it_worked
from intercensal.kinds.explanations import Stages, logs_after_each_step
from intercensal.kinds.mean.fits import Fits


@dataclass(frozen=True)
class Samples:
    """The survey is `Means.additive`. By fold of clusters, `sums` are of weighted values and `weights` of weights."""

    fits: Fits
    recipes: Mapping[str, MeanRecipe]
    sums: Floats | None
    weights: Floats | None

    @property
    def survey(self) -> Floats:
        return self.fits.means.additive

    def folds(self, rng: np.random.Generator) -> Floats:
        """A normal or a gamma estimate can be thinned into independent parts, as a count can."""
        means = self.fits.means
        if self.sums is not None and self.weights is not None:
            return np.concatenate([self.weights, self.sums], axis=1) * ratio(means.precisions, self.weights.sum(axis=0))
        shape, precisions = (FOLDS, *means.direct.shape), means.precisions / FOLDS
        if means.on_logs:
            parts = rng.gamma(precisions, size=shape)
            direct = means.direct * ratio(parts, parts.mean(axis=0), 1.0)
        else:
            noise = rng.standard_normal(shape)
            direct = means.direct + (noise - noise.mean(axis=0)) * np.sqrt(ratio(1.0, precisions))
        return np.stack([np.broadcast_to(precisions, shape), precisions * direct], axis=1)

    def refitters(self, samples: Floats) -> Refitters:
        each = [replace(self.fits, means=self.fits.means.seeing(one)) for one in samples]
        return {
            method: partial(self._by_hierarchy, each)
            if recipe.family == "hierarchical"
            else partial(for_each, partial(_cells, recipe), each)
            for method, recipe in self.recipes.items()
        }

    def _by_hierarchy(self, each: list[Fits]) -> Floats:
        hierarchy = self.fits.hierarchy
        parts = [hierarchy.scale.sample(one.means) for one in each]
        values, precisions = (np.stack([getattr(one, name) for one in parts]) for name in ("values", "precisions"))
        linear, settled = hierarchy.posterior.refit(NormalSample(values, precisions, parts[0].on_logs))
        return where_it_worked(self.fits.benchmarks.met(hierarchy.cells_at(linear)), settled)

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """Squared errors, weighted by precision as far as a usual area's, so that the largest do not decide alone."""
        means = self.fits.means
        sizes = held_out[:, 0] / (means.precisions + np.median(means.precisions[means.sampled]))
        return by_area(sizes * (ratio(held_out[:, 1], held_out[:, 0]) - cells) ** 2), by_area(sizes)

    def trusting(self, method: str, factor: float) -> Floats:
        fits, recipe = self.fits, self.recipes[method]
        if recipe.family == "hierarchical":
            return fits.benchmarks.met(fits.hierarchy.cells_at(fits.hierarchy.posterior.trusting(factor)))
        return replace(fits, means=fits.means.seeing(factor * self.survey)).cells(recipe)


def _cells(recipe: MeanRecipe, fits: Fits) -> Floats:
    try:
        return fits.cells(recipe)
    except NotEstimableError:
        return np.full(fits.means.direct.shape, np.nan)


def stages(fits: Fits, recipe: MeanRecipe, cells: Floats) -> Stages:
    means, census = fits.means, fits.means.filled_census
    if recipe.family == "hierarchical":
        found = {
            step: fits.hierarchy.cells_at(one) for step, one in logs_after_each_step(fits.hierarchy.posterior).items()
        }
    else:
        synthetic = fits.regressions.cells("synthetic")
        start = np.zeros(1) if census is None else census - census.mean()
        national = synthetic.mean(axis=1, keepdims=True) + start + 0 * synthetic
        found = {"national_change": national, "shared_pattern": national if len(means.covariates) else synthetic}
        found |= {"neighbours_and_covariates": synthetic, "own_sample": fits.regressions.cells(recipe.family)}
    if means.census is not None:
        found["census"] = np.nan_to_num(means.census) + 0 * cells
    return found | {"raking": cells}
