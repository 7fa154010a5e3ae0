"""What cross-validation, sensitivity and explanations need of a composition over time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.tables import REPLICATE_GAP
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kinds.composition.evidence import category_losses, census_and_growth
from intercensal.kinds.composition.series_fits import SeriesMethods
from intercensal.kinds.evidence import Refitters, folds_of, where_it_worked
from intercensal.kinds.explanations import SHARED_STEPS, Stages, logs_after_each_step


@dataclass(frozen=True)
class SeriesRefits:
    """Refits the methods of a series. Its survey is effective counts, as (period, stratum, category, area)."""

    methods: SeriesMethods
    recipes: Mapping[str, CompositionRecipe]
    # Each cell's weight in each fold of the survey's clusters, if it has any.
    cluster_weights: Floats | None

    @cached_property
    def survey(self) -> Floats:
        waves = [(tables.survey, tables.allowed.shape) for tables in self.methods.years.tables]
        return np.stack([np.zeros(shape) if wave is None else wave.counts for wave, shape in waves])

    def folds(self, rng: np.random.Generator) -> Floats:
        """A wave at a census, which every method meets, is never held out. Nor is an area with a suppressed cell."""
        years, folds = self.methods.years, folds_of(rng, self.survey, self.cluster_weights)
        for period, tables in enumerate(years.tables):
            if tables.survey is None or years.timeline.is_census[period]:
                folds[:, period] = 0.0
            else:
                folds[:, period] *= tables.survey.is_whole
        return folds

    def refitters(self, samples: Floats) -> Refitters:
        """The hierarchical model is refitted at once, because the other methods take category totals from it."""
        fractions, hierarchy = ratio(samples, self.survey, 1.0), self.methods.hierarchy
        likelihood = hierarchy.posterior.model.likelihood
        by_layer = fractions.reshape(len(fractions), *hierarchy.terms.offset.shape)
        logs, settled = hierarchy.posterior.refit(likelihood.times(by_layer))
        modelled, met = self.methods.years.to_totals(hierarchy.by_period(logs), gap=REPLICATE_GAP)
        return {
            method: partial(where_it_worked, modelled, settled & met)
            if recipe.family == "hierarchical"
            else partial(self._refit_each_wave, recipe, fractions, modelled)
            for method, recipe in self.recipes.items()
        }

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        years = self.methods.years
        first_wave = years.tables[years.waves[0]].survey
        assert first_wave is not None
        return category_losses(cells, held_out, first_wave.design_effects)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        hierarchy, recipe = self.methods.hierarchy, self.recipes[method]
        modelled, _ = self.methods.years.to_totals(
            hierarchy.by_period(hierarchy.posterior.with_sample_scaled(factor))[None]
        )
        if recipe.family == "hierarchical":
            return modelled[0]
        return self._refit_each_wave(recipe, np.full((1, 1, 1, 1, 1), factor), modelled)[0]

    def _refit_each_wave(self, recipe: CompositionRecipe, fractions: Floats, modelled: Floats) -> Floats:
        """One of the papers' methods on a batch of surveys, given as `fractions` of the whole one. NaN where it fails.

        A period without category totals takes those of the `modelled` cells, which were fitted to the same fractions.
        """
        methods, fractions = self.methods, np.broadcast_to(fractions, modelled.shape)
        by_wave, worked = {}, np.ones(len(modelled), dtype=bool)
        for period, wave in methods.wave_fits(recipe).items():
            tables = methods.methods_of_wave(period).tables
            assert tables.survey is not None
            totals = np.stack([methods.with_category_totals(period, cells).category_totals for cells in modelled])
            by_wave[period], settled = wave.estimator.repeat(
                tables, tables.survey.counts * fractions[:, period], totals
            )
            worked &= settled
        cells = np.full(modelled.shape, np.nan)
        for number in np.flatnonzero(worked).tolist():
            logs = methods.years.interpolated_logs({period: batch[number] for period, batch in by_wave.items()})
            with suppress(NotEstimableError):
                cells[number] = methods.raked(recipe, logs, modelled[number], REPLICATE_GAP)
        return cells


def stages(methods: SeriesMethods, recipe: CompositionRecipe, cells: Floats) -> Stages:
    """The counts as they stand after each step from the census to the published `cells`."""
    years = methods.years

    def people(logs: Floats) -> Floats:
        return years.unraked(logs[None])[0]

    by_step = census_and_growth(methods.last_period.settings, years.tables[0], years.area_totals)
    if years.closed is not None:
        by_step["closing_census"] = people(years.start)
    if recipe.family == "hierarchical":
        for step, logs in logs_after_each_step(methods.hierarchy.posterior).items():
            by_step[step] = people(methods.hierarchy.by_period(logs))
    elif recipe.is_raked:
        _, spree = methods.fit(CompositionRecipe())
        with_area_effects, without_area_effects = _logs_through_waves(methods, recipe)
        pattern = methods.raked(recipe, without_area_effects)
        by_step |= {"national_change": spree, "shared_pattern": pattern, "neighbours_and_covariates": pattern}
        by_step["own_sample"] = people(np.log(pattern + 1e-300) + with_area_effects - without_area_effects)
    else:
        by_step |= dict.fromkeys(SHARED_STEPS, by_step.get("closing_census", by_step["growth"]))
        by_step["own_sample"] = cells
    return by_step | {"raking": cells}


def _logs_through_waves(methods: SeriesMethods, recipe: CompositionRecipe) -> tuple[Floats, Floats]:
    """A raked method's logs, interpolated between its waves: with its area effects, and without them."""
    whole, shared = {}, {}
    for period, wave in methods.wave_fits(recipe).items():
        tables = methods.methods_of_wave(period).tables
        whole[period] = wave.cells
        shared[period] = tables.rake(wave.estimator.logs(tables)[1:], tables.category_totals).tables[0]
    return methods.years.interpolated_logs(whole), methods.years.interpolated_logs(shared)
