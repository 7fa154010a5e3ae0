"""What cross-validation, sensitivity and explanations need of a crosstab."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio, shares
from intercensal.kernels.caches import cached_property
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.methods import Evidence
from intercensal.kernels.crosstab.samples import table_totals
from intercensal.kernels.folds import FOLDS, brier_losses, by_area
from intercensal.kernels.recipes import CrosstabRecipe
from intercensal.kinds.crosstab.arrays import Layout
from intercensal.kinds.crosstab.fits import Fits
from intercensal.kinds.evidence import Refitters, folds_of, for_each
from intercensal.kinds.explanations import Stages


@dataclass(frozen=True)
class Samples:
    """The survey is (cell, group), with the groups of all levels side by side. Every refit is a whole fit."""

    fits: Fits
    recipes: Mapping[str, CrosstabRecipe]
    cluster_weights: Mapping[str, Floats]

    @cached_property
    def survey(self) -> Floats:
        return np.hstack([_flat(one.counts) for one in self.fits.evidence.samples.values()])

    def folds(self, rng: np.random.Generator) -> Floats:
        samples = self.fits.evidence.samples.items()
        each = (folds_of(rng, one.counts, self.cluster_weights.get(level)) for level, one in samples)
        return np.concatenate([one.reshape(FOLDS, -1, one.shape[-1]) for one in each], axis=-1)

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(for_each, partial(self._cells, method), samples) for method in self.recipes}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        sums = np.concatenate([one.add_up(cells) for one in self.fits.evidence.samples.values()], axis=-1)
        return brier_losses(held_out, shares(sums)), by_area(held_out)

    def trusting(self, method: str, factor: float) -> Floats:
        return self._cells(method, factor * self.survey)

    def _cells(self, method: str, survey: Floats) -> Floats:
        try:
            return _flat(replace(self.fits, evidence=self._seeing(survey)).fit(self.recipes[method])[1])
        except NotEstimableError:
            return np.full((len(survey), self.fits.evidence.allowed.shape[-1]), np.nan)

    def _seeing(self, survey: Floats) -> Evidence:
        evidence = self.fits.evidence
        assert evidence.national is not None
        ends = np.cumsum([one.counts.shape[-1] for one in evidence.samples.values()])
        samples = {
            level: replace(one, counts=own.reshape(one.counts.shape))
            for (level, one), own in zip(evidence.samples.items(), np.split(survey, ends[:-1], axis=-1), strict=True)
        }
        part = ratio(survey.sum(axis=-1), self.survey.sum(axis=-1)).reshape(evidence.national.shape)
        return replace(evidence, samples=samples, national=evidence.national * part)


def cluster_weights(layout: Layout, samples: pl.DataFrame) -> dict[str, Floats]:
    """Each level's weights by fold, if all its samples have clusters."""
    return {
        level: np.stack(
            [layout.array(rows.with_columns(count=pl.col("fold_weights").list.get(k)), level) for k in range(FOLDS)]
        )
        for (level,), rows in samples.partition_by("level", as_dict=True).items()
        if not rows["fold_weights"].null_count()
    }


def stages(fits: Fits, recipe: CrosstabRecipe, cells: Floats) -> Stages:
    """Each stage after the census is raked, so `margins` stands in the place of the raking."""
    evidence, older = fits.evidence, fits.older
    if recipe.source in ("given", "older_table") and older and fits.table is not None:
        grown = fits.table * ratio(table_totals(cells), table_totals(fits.table))
        found = {"census": fits.table, "growth": grown, "margins": evidence.rake(evidence.filled(fits.table)).tables}
        if recipe.source == "older_table":
            found["national_change"] = methods.to_national_level(evidence, older.values)[1]
    else:
        found = {"margins": fits.fit(CrosstabRecipe("ones"))[1]}
        if recipe.source != "ones":
            is_given = recipe.source in ("given", "older_table")
            found["shared_pattern"] = fits.fit(CrosstabRecipe("given" if is_given else "national"))[1]
    return {step: _flat(one)[None] for step, one in (found | {"own_sample": cells}).items()}


def _flat(table: Floats) -> Floats:
    return table.reshape(-1, table.shape[-1])
