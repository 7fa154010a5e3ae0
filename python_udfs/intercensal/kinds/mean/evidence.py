"""What cross-validation, sensitivity and explanations need of a mean study."""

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
from intercensal.kinds.mean.fits import MeanMethods


@dataclass(frozen=True)
class MeanRefits:
    """Refits a mean study's methods. Its survey is (2, period, area): precisions, and precisions times direct means.

    If the survey has clusters, `fold_sums` has the weighted sum of the values in each fold of them, and `fold_weights`
    the sum of the weights.
    """

    methods: MeanMethods
    recipes: Mapping[str, MeanRecipe]
    fold_sums: Floats | None
    fold_weights: Floats | None

    @property
    def survey(self) -> Floats:
        return self.methods.means.additive

    def folds(self, rng: np.random.Generator) -> Floats:
        """Split the survey by its clusters. Without any, split each mean at random into independent parts.

        A normal or a gamma estimate can be thinned in that way, as a Poisson count can.
        """
        means = self.methods.means
        if self.fold_sums is not None and self.fold_weights is not None:
            precision_per_weight = ratio(means.precisions, self.fold_weights.sum(axis=0))
            return np.concatenate([self.fold_weights, self.fold_sums], axis=1) * precision_per_weight
        shape, precisions = (FOLDS, *means.direct.shape), means.precisions / FOLDS
        if means.on_logs:
            parts = rng.gamma(precisions, size=shape)
            direct = means.direct * ratio(parts, parts.mean(axis=0), 1.0)
        else:
            noise = rng.standard_normal(shape)
            direct = means.direct + (noise - noise.mean(axis=0)) * np.sqrt(ratio(1.0, precisions))
        return np.stack([np.broadcast_to(precisions, shape), precisions * direct], axis=1)

    def refitters(self, samples: Floats) -> Refitters:
        by_sample = [self._with_survey(sample) for sample in samples]
        return {
            method: partial(self._refit_hierarchy, by_sample)
            if recipe.family == "hierarchical"
            else partial(for_each, partial(_cells_or_nan, recipe), by_sample)
            for method, recipe in self.recipes.items()
        }

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """Squared errors, weighted by precision.

        The weights level off, so that the largest samples do not decide alone.
        """
        means = self.methods.means
        weights = held_out[:, 0] / (means.precisions + np.median(means.precisions[means.sampled]))
        held_out_means = ratio(held_out[:, 1], held_out[:, 0])
        return by_area(weights * (held_out_means - cells) ** 2), by_area(weights)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        recipe = self.recipes[method]
        if recipe.family == "hierarchical":
            hierarchy = self.methods.hierarchy
            return self.methods.benchmarks.met(hierarchy.cells_at(hierarchy.posterior.with_sample_scaled(factor)))
        _, cells = self._with_survey(factor * self.survey).fit(recipe)
        return cells

    def _with_survey(self, survey: Floats) -> MeanMethods:
        return replace(self.methods, means=self.methods.means.with_survey(survey))

    def _refit_hierarchy(self, by_sample: list[MeanMethods]) -> Floats:
        """The hierarchical model's cells for all the samples at once, with its variances held as they were fitted."""
        hierarchy = self.methods.hierarchy
        samples = [hierarchy.scale.sample(methods.means) for methods in by_sample]
        values = np.stack([sample.values for sample in samples])
        precisions = np.stack([sample.precisions for sample in samples])
        linear, settled = hierarchy.posterior.refit(NormalSample(values, precisions, samples[0].on_logs))
        return where_it_worked(self.methods.benchmarks.met(hierarchy.cells_at(linear)), settled)


def _cells_or_nan(recipe: MeanRecipe, methods: MeanMethods) -> Floats:
    try:
        _, cells = methods.fit(recipe)
    except NotEstimableError:
        return np.full(methods.means.direct.shape, np.nan)
    return cells


def stages(methods: MeanMethods, recipe: MeanRecipe, cells: Floats) -> Stages:
    """The means as they stand after each step from the census to the published `cells`."""
    if recipe.family == "hierarchical":
        hierarchy = methods.hierarchy
        by_step = {step: hierarchy.cells_at(logs) for step, logs in logs_after_each_step(hierarchy.posterior).items()}
    else:
        by_step = _stages_of_regression(methods, recipe)
    if methods.means.census is not None:
        by_step["census"] = np.nan_to_num(methods.means.census) + 0 * cells
    return by_step | {"raking": cells}


def _stages_of_regression(methods: MeanMethods, recipe: MeanRecipe) -> dict[str, Floats]:
    """The census moved to the regression's mean, then the regression's prediction, then the method's own estimate."""
    census, synthetic = methods.means.filled_census, methods.regressions.cells("synthetic")
    pattern = np.zeros(1) if census is None else census - census.mean()
    national = synthetic.mean(axis=1, keepdims=True) + pattern + 0 * synthetic
    return {
        "national_change": national,
        # Without covariates, the regression has only the census's pattern.
        "shared_pattern": national if len(methods.means.covariates) else synthetic,
        "neighbours_and_covariates": synthetic,
        "own_sample": methods.regressions.cells(recipe.family),
    }
