"""What cross-validation, sensitivity and explanations need of a composition of one period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Floats, ratio, shares, softmax
from intercensal.kernels.composition.hierarchy import CompositionHierarchy
from intercensal.kernels.composition.methods import CompositionEstimator
from intercensal.kernels.composition.tables import CompositionSurvey, Tables
from intercensal.kernels.folds import brier_losses, by_area
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.evidence import Refitters, folds_of, where_it_worked
from intercensal.kinds.explanations import Stages, logs_after_each_step
from intercensal.settings import Composition


@dataclass(frozen=True)
class OnePeriod:
    """`given` is the study's survey, and `tables` have it as the papers' methods do, with no cell suppressed."""

    given: CompositionSurvey
    tables: Tables
    fitted: Mapping[str, CompositionEstimator | CompositionHierarchy]
    cluster_weights: Floats | None

    @property
    def survey(self) -> Floats:
        assert self.tables.survey is not None
        return self.tables.survey.counts

    def folds(self, rng: np.random.Generator) -> Floats:
        return folds_of(rng, self.survey, self.cluster_weights) * self.given.is_whole

    def refitters(self, samples: Floats) -> Refitters:
        return {method: partial(self._cells, estimator, samples) for method, estimator in self.fitted.items()}

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        return category_losses(cells, held_out * self.given.design_effects / self.given.design_effects.mean())

    def trusting(self, method: str, factor: float) -> Floats:
        estimator = self.fitted[method]
        if isinstance(estimator, CompositionHierarchy):
            return estimator.trusting(factor)
        return self._cells(estimator, factor * self.survey[None])[0]

    def _cells(self, estimator: CompositionEstimator | CompositionHierarchy, samples: Floats) -> Floats:
        totals = np.stack([self.tables.with_counts(one).category_totals for one in samples])
        if isinstance(estimator, CompositionHierarchy):
            samples = self.given.counts * ratio(samples, self.survey, 1.0)
        return where_it_worked(*estimator.repeat(self.tables, samples, totals))


def category_losses(cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
    return brier_losses(held_out, shares(cells)), by_area(held_out)


def from_census(settings: Composition, tables: Tables, area_totals: Floats) -> dict[str, Floats]:
    """The first two stages. A census that does not count each area shows no growth, and starts at today's totals."""
    counts, first = tables.proxy_counts, settings.proxies[0]
    possible = counts * tables.allowed
    grown = shares(np.where(possible.any(axis=1, keepdims=True), possible, tables.allowed)) * area_totals
    if first.level not in (None, "area") or "percentages" in first.allow:
        return {"census": grown, "growth": grown}
    if not tables.proxy_has_strata:
        counts = counts * ratio(tables.area_totals, tables.area_totals.sum(axis=0), 1 / len(counts))
    return {"census": np.broadcast_to(counts * (counts > 1e-6), grown.shape), "growth": grown}


def stages(fits: Fits, estimator: CompositionEstimator | CompositionHierarchy, cells: Floats) -> Stages:
    tables = fits.papers.tables
    found = from_census(fits.settings, tables, tables.area_totals)

    def people(logs: Floats) -> Floats:
        return shares(softmax(logs) * tables.allowed) * tables.area_totals

    if isinstance(estimator, CompositionHierarchy):
        parts = [logs_after_each_step(part) for part in estimator.parts]
        found |= {step: people(tables.side_by_side([part[step] for part in parts])) for step in parts[0]}
    elif estimator.recipe.is_raked:
        plain, (own, shared) = tables.interactions[0] + tables.offset, estimator.logs(tables)
        national, pattern = tables.rake(np.stack([plain, shared]), tables.category_totals).tables
        found |= {"national_change": national, "shared_pattern": pattern, "neighbours_and_covariates": pattern}
        found["own_sample"] = people(np.log(pattern + 1e-300) + own - shared)
    else:
        found |= dict.fromkeys(("national_change", "shared_pattern", "neighbours_and_covariates"), found["growth"])
        found["own_sample"] = cells
    return found | {"raking": cells}
