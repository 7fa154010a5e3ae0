"""What cross-validation, sensitivity and explanations need of a crosstab study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio, shares
from intercensal.kernels.caches import cached_property
from intercensal.kernels.crosstab.methods import CrosstabInputs, to_national_level
from intercensal.kernels.crosstab.samples import table_totals
from intercensal.kernels.folds import FOLDS, brier_losses, by_area
from intercensal.kernels.recipes import CrosstabRecipe
from intercensal.kinds.crosstab.arrays import CrosstabLayout, as_cells
from intercensal.kinds.crosstab.fits import CrosstabMethods
from intercensal.kinds.evidence import Refitters, folds_of, for_each
from intercensal.kinds.explanations import Stages


@dataclass(frozen=True)
class CrosstabRefits:
    """Refits a crosstab study's methods.

    Its survey is (category, group), with the groups of all levels side by side.
    """

    methods: CrosstabMethods
    recipes: Mapping[str, CrosstabRecipe]
    # For each level whose samples have clusters, each cell's weight in each fold.
    cluster_weights: Mapping[str, Floats]

    @cached_property
    def survey(self) -> Floats:
        return np.hstack([as_cells(sample.counts)[0] for sample in self.methods.inputs.samples.values()])

    def folds(self, rng: np.random.Generator) -> Floats:
        by_level = [
            folds_of(rng, sample.counts, self.cluster_weights.get(level))
            for level, sample in self.methods.inputs.samples.items()
        ]
        return np.concatenate([folds.reshape(FOLDS, -1, folds.shape[-1]) for folds in by_level], axis=-1)

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(for_each, partial(self._refit, method), samples) for method in self.recipes}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """Brier's score on the held-out respondents, with the cells added up to the groups of each sample."""
        sums = np.concatenate([sample.add_up(cells) for sample in self.methods.inputs.samples.values()], axis=-1)
        return brier_losses(held_out, shares(sums)), by_area(held_out)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        return self._refit(method, factor * self.survey)

    def _refit(self, method: str, survey: Floats) -> Floats:
        """The method's cells, as (category, area), if its samples were this survey. They are NaN if the fit fails."""
        try:
            _, table = replace(self.methods, inputs=self._with_survey(survey)).fit(self.recipes[method])
        except NotEstimableError:
            return np.full((len(survey), self.methods.inputs.allowed.shape[-1]), np.nan)
        return as_cells(table)[0]

    def _with_survey(self, survey: Floats) -> CrosstabInputs:
        """The study's inputs with this survey in place of its samples, and the national table scaled to match."""
        inputs = self.methods.inputs
        assert inputs.national is not None
        ends = np.cumsum([sample.counts.shape[-1] for sample in inputs.samples.values()])
        by_level = dict(zip(inputs.samples, np.split(survey, ends[:-1], axis=-1), strict=True))
        samples = {
            level: replace(sample, counts=by_level[level].reshape(sample.counts.shape))
            for level, sample in inputs.samples.items()
        }
        fractions = ratio(survey.sum(axis=-1), self.survey.sum(axis=-1)).reshape(inputs.national.shape)
        return replace(inputs, samples=samples, national=inputs.national * fractions)


def cluster_weights(layout: CrosstabLayout, samples: pl.DataFrame) -> dict[str, Floats]:
    """For each level at which all the samples have clusters, each cell's weight in each fold of those clusters."""
    by_level = {}
    for (level,), rows in samples.partition_by("level", as_dict=True).items():
        if not rows["fold_weights"].null_count():
            by_fold = (rows.with_columns(count=pl.col("fold_weights").list.get(fold)) for fold in range(FOLDS))
            by_level[level] = np.stack([layout.array(fold_rows, level) for fold_rows in by_fold])
    return by_level


def stages(methods: CrosstabMethods, recipe: CrosstabRecipe, table: Floats) -> Stages:
    """The cells as they stand after each step toward the published `table`.

    Every stage from `margins` on is raked, so no step of raking is left at the end.
    """
    inputs, older, given = methods.inputs, methods.older, methods.initial_table
    starts_from_given = recipe.source in ("given", "older_table")
    if starts_from_given and older and given is not None:
        by_step = {
            "census": given,
            "growth": given * ratio(table_totals(table), table_totals(given)),
            "margins": inputs.rake(inputs.filled(given)).tables,
        }
        if recipe.source == "older_table":
            by_step["national_change"] = to_national_level(inputs, older.values)[1]
    else:
        by_step = {}
        _, by_step["margins"] = methods.fit(CrosstabRecipe("ones"))
        if recipe.source != "ones":
            _, by_step["shared_pattern"] = methods.fit(CrosstabRecipe("given" if starts_from_given else "national"))
    by_step["own_sample"] = table
    return {step: as_cells(stage) for step, stage in by_step.items()}
