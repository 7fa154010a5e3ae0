"""What cross-validation, sensitivity and explanations need of a composition over time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.tables import REPLICATE_GAP
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kinds.composition.evidence import category_losses, from_census
from intercensal.kinds.composition.series_fits import SeriesFits
from intercensal.kinds.evidence import Refitters, folds_of, where_it_worked
from intercensal.kinds.explanations import Stages, logs_after_each_step


@dataclass(frozen=True)
class OverTime:
    series: SeriesFits
    recipes: Mapping[str, CompositionRecipe]
    cluster_weights: Floats | None

    @cached_property
    def survey(self) -> Floats:
        return np.stack(
            [
                np.zeros(one.allowed.shape) if one.survey is None else one.survey.counts
                for one in self.series.years.tables
            ]
        )

    def folds(self, rng: np.random.Generator) -> Floats:
        """At a census every method is the census, so its wave is never held out."""
        years, folds = self.series.years, folds_of(rng, self.survey, self.cluster_weights)
        for period, tables in enumerate(years.tables):
            folds[:, period] *= (
                0 if tables.survey is None or years.timeline.is_census[period] else tables.survey.is_whole
            )
        return folds

    def refitters(self, samples: Floats) -> Refitters:
        parts, hierarchy = ratio(samples, self.survey, 1.0), self.series.hierarchy
        sample = hierarchy.posterior.model.likelihood
        logs, settled = hierarchy.posterior.refit(
            sample.times(parts.reshape(len(parts), *hierarchy.terms.offset.shape))
        )
        cells, met = self.series.years.to_totals(hierarchy.by_period(logs), gap=REPLICATE_GAP)
        return {
            method: partial(where_it_worked, cells, settled & met)
            if recipe.family == "hierarchical"
            else partial(self._by_waves, recipe, parts, cells)
            for method, recipe in self.recipes.items()
        }

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        years = self.series.years
        survey = years.tables[years.waves[0]].survey
        assert survey is not None
        return category_losses(cells, held_out * survey.design_effects / survey.design_effects.mean())

    def trusting(self, method: str, factor: float) -> Floats:
        hierarchy, recipe = self.series.hierarchy, self.recipes[method]
        cells, _ = self.series.years.to_totals(hierarchy.by_period(hierarchy.posterior.trusting(factor))[None])
        is_own = recipe.family == "hierarchical"
        return (cells if is_own else self._by_waves(recipe, np.full((1, 1, 1, 1, 1), factor), cells))[0]

    def _by_waves(self, recipe: CompositionRecipe, parts: Floats, modelled: Floats) -> Floats:
        """A period without category totals takes those of the `modelled` cells, which saw the same part."""
        series, waves, worked = self.series, {}, np.ones(len(parts), dtype=bool)
        parts = np.broadcast_to(parts, modelled.shape)
        for period, (estimator, _) in series.waves(recipe).items():
            tables = series.wave(period).tables
            assert tables.survey is not None
            totals = np.stack([series.with_totals(period, one).category_totals for one in modelled])
            waves[period], own = estimator.repeat(tables, tables.survey.counts * parts[:, period], totals)
            worked &= own
        cells = np.full(modelled.shape, np.nan)
        for k in np.flatnonzero(worked).tolist():
            logs = series.years.through({period: own[k] for period, own in waves.items()})
            try:
                cells[k] = series.raked(recipe, logs, modelled[k], REPLICATE_GAP)
            except NotEstimableError:
                continue
        return cells


def stages(series: SeriesFits, recipe: CompositionRecipe, cells: Floats) -> Stages:
    years = series.years

    def people(logs: Floats) -> Floats:
        return years.unraked(logs[None])[0]

    found = from_census(series.last.settings, years.tables[0], years.area_totals)
    start = found["growth"]
    if years.closed is not None:
        start = found["closing_census"] = people(years.start)
    if recipe.family == "hierarchical":
        logs = logs_after_each_step(series.hierarchy.posterior)
        return found | {step: people(series.hierarchy.by_period(one)) for step, one in logs.items()} | {"raking": cells}
    national = pattern = start
    own = cells
    if recipe.is_raked:
        national, waves = series.fit(CompositionRecipe()), series.waves(recipe)
        shared = {}
        for period, (estimator, _) in waves.items():
            tables = series.wave(period).tables
            shared[period] = tables.rake(estimator.logs(tables)[1:], tables.category_totals).tables[0]
        without, whole = years.through(shared), years.through({period: one for period, (_, one) in waves.items()})
        pattern = series.raked(recipe, without)
        own = people(np.log(pattern + 1e-300) + whole - without)
    found |= {"national_change": national, "shared_pattern": pattern, "neighbours_and_covariates": pattern}
    return found | {"own_sample": own, "raking": cells}
