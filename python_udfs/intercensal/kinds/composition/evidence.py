"""What cross-validation, sensitivity and explanations need of a composition of one period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats, ratio, shares, softmax
from intercensal.kernels.composition.hierarchy import CompositionHierarchy
from intercensal.kernels.composition.tables import CompositionSurvey, Tables
from intercensal.kernels.folds import brier_losses, by_area
from intercensal.kinds.composition.fits import CompositionMethods, CompositionModel
from intercensal.kinds.evidence import Refitters, folds_of, where_it_worked
from intercensal.kinds.explanations import SHARED_STEPS, Stages, logs_after_each_step
from intercensal.settings import Composition


@dataclass(frozen=True)
class CompositionRefits:
    """Refits a composition's methods. Its survey is effective counts, as (stratum, category, area).

    `given_survey` is the survey as the user gave it. `tables` has it with any suppressed cells filled in.
    """

    given_survey: CompositionSurvey
    tables: Tables
    models: Mapping[str, CompositionModel]
    # Each cell's weight in each fold of the survey's clusters, if it has any.
    cluster_weights: Floats | None

    @property
    def survey(self) -> Floats:
        assert self.tables.survey is not None
        return self.tables.survey.counts

    def folds(self, rng: np.random.Generator) -> Floats:
        """An area with a suppressed cell is never held out, because its counts are partly filled in."""
        return folds_of(rng, self.survey, self.cluster_weights) * self.given_survey.is_whole

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(self._refit, model, samples) for method, model in self.models.items()}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        return category_losses(cells, held_out, self.given_survey.design_effects)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        model = self.models[method]
        if isinstance(model, CompositionHierarchy):
            return model.with_sample_scaled(factor)
        return self._refit(model, factor * self.survey[None])[0]

    def _refit(self, model: CompositionModel, samples: Floats) -> Floats:
        """The model's cells for each of a batch of surveys, with NaN where its fit fails."""
        category_totals = np.stack([self.tables.with_counts(sample).category_totals for sample in samples])
        if isinstance(model, CompositionHierarchy):
            # This model reads suppressed cells itself, so it gets the same fractions of the survey as it was given.
            samples = self.given_survey.counts * ratio(samples, self.survey, 1.0)
        return where_it_worked(*model.repeat(self.tables, samples, category_totals))


def category_losses(cells: Floats, held_out: Floats, design_effects: Floats) -> tuple[Floats, Floats]:
    """Brier's score of the cells' shares on the held-out respondents, and the number of those, as (fold, area).

    Effective counts are first multiplied by each category's relative design effect, which restores the sample's shares.
    """
    respondents = held_out * design_effects / design_effects.mean()
    return brier_losses(respondents, shares(cells)), by_area(respondents)


def census_and_growth(settings: Composition, tables: Tables, area_totals: Floats) -> dict[str, Floats]:
    """The first two stages of an explanation: the census's counts, and its shares applied to the `area_totals`.

    A census that does not count each area's people can show no growth, so both stages are then the second.
    """
    counts, census = tables.proxy_counts, settings.proxies[0]
    possible = counts * tables.allowed
    grown = shares(np.where(possible.any(axis=1, keepdims=True), possible, tables.allowed)) * area_totals
    if census.level not in (None, "area") or "percentages" in census.allow:
        return {"census": grown, "growth": grown}
    if not tables.proxy_has_strata:
        # Each stratum takes the part of the census's people that it has of the area's people now.
        counts = counts * ratio(tables.area_totals, tables.area_totals.sum(axis=0), 1 / len(counts))
    return {"census": np.broadcast_to(counts * (counts > 1e-6), grown.shape), "growth": grown}


def stages(methods: CompositionMethods, model: CompositionModel, cells: Floats) -> Stages:
    """The counts as they stand after each step from the census to the published `cells`."""
    tables = methods.papers.tables
    by_step = census_and_growth(methods.settings, tables, tables.area_totals)

    def people(logs: Floats) -> Floats:
        return shares(softmax(logs) * tables.allowed) * tables.area_totals

    if isinstance(model, CompositionHierarchy):
        by_group = [logs_after_each_step(posterior) for posterior in model.parts]
        for step in by_group[0]:
            by_step[step] = people(tables.side_by_side([logs[step] for logs in by_group]))
    elif model.recipe.is_raked:
        census_logs = tables.interactions[0] + tables.offset
        with_area_effects, without_area_effects = model.logs(tables)
        national, pattern = tables.rake(np.stack([census_logs, without_area_effects]), tables.category_totals).tables
        by_step |= {"national_change": national, "shared_pattern": pattern, "neighbours_and_covariates": pattern}
        by_step["own_sample"] = people(np.log(pattern + 1e-300) + with_area_effects - without_area_effects)
    else:
        by_step |= dict.fromkeys(SHARED_STEPS, by_step["growth"])
        by_step["own_sample"] = cells
    return by_step | {"raking": cells}
