"""The hierarchical method for a composition, and what the populations behind its intervals take from the kind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio, shares, softmax
from intercensal.kernels.composition.tables import REPLICATE_GAP, Tables
from intercensal.kernels.composition.terms import Terms
from intercensal.kernels.hierarchical import Posterior, fit_screened, refit_for_intervals
from intercensal.kernels.inherited import Errors, errors_in
from intercensal.kernels.intervals import Estimand, draw_growth
from intercensal.kernels.posterior_draws import (
    Allowance,
    PosteriorDraws,
    as_surveyed,
    further_bias,
    household_variances,
    misjudged_move,
    national_shares,
    unseen_variances,
)
from intercensal.kernels.raking import Fitted
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL, IN_TURN, Workers


@dataclass(frozen=True)
class CompositionHierarchy:
    """A posterior for each group of areas."""

    terms: Terms
    parts: list[Posterior]

    @classmethod
    def fit(cls, terms: Terms, workers: Workers = IN_TURN) -> "CompositionHierarchy":
        fit = partial(fit_screened, periods=1, screens=terms.screens)
        whole = fit(terms.model())
        if len(terms.tables.groups) == 1:
            return cls(terms, [whole])
        effects = whole.combined({"category": np.eye(terms.offset.shape[1])})[0][:, None]
        models = (terms.model(areas, effects) for areas in terms.tables.groups)
        return cls(terms, list(workers.map(fit, models, BYTES_PER_FITTED_CELL * terms.tables.cells_of_largest_group)))

    def each(self, function: Callable[[Posterior], Floats]) -> Floats:
        return self.terms.tables.side_by_side([function(part) for part in self.parts])

    def estimate(self, tables: Tables) -> Fitted:
        return _to_margins(tables, self.each(lambda part: part.logs)[None], tables.category_totals, 1e-10)

    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        assert counts is not None and tables.survey is not None
        samples = replace(self.terms.sample, counts=counts * tables.survey.design_effects)
        refits = [part.refit(samples.of(areas)) for part, areas in zip(self.parts, tables.groups, strict=True)]
        fitted = _to_margins(tables, tables.side_by_side([logs for logs, _ in refits]), category_totals, REPLICATE_GAP)
        return fitted.tables, fitted.met & np.all([settled for _, settled in refits], axis=0)

    def trusting(self, factor: float) -> Floats:
        tables, logs = self.terms.tables, self.each(lambda part: part.trusting(factor))
        return _to_margins(tables, logs[None], tables.category_totals, 1e-10).tables[0]

    def national_shares(self) -> Floats:
        """Each category's share of all people by the survey, and by the census."""
        logs = np.stack([self.each(as_surveyed), self.terms.offset])
        return national_shares(logs, self.terms.tables.area_totals)

    def completed(self) -> Floats:
        """The survey's effective counts, with what the model expects in each suppressed cell."""
        assert self.terms.tables.survey is not None
        return self.terms.tables.survey.completed(softmax(self.each(lambda part: part.linear)))


def _to_margins(tables: Tables, logs: Floats, category_totals: Floats, gap: float) -> Fitted:
    """Without given totals, the categories' are the sums of the model's predictions over all areas."""
    if not tables.totals_from_survey:
        return tables.rake(logs, category_totals, gap)
    cells = shares(softmax(logs) * tables.allowed) * tables.area_totals
    return Fitted(cells, np.isfinite(cells.sum(axis=(1, 2, 3))), 0)


@dataclass(frozen=True)
class InheritedTotals:
    """The errors of the totals that earlier studies gave, and in a series those of its `censuses`, by period."""

    areas: Errors | None = None
    categories: Errors | None = None
    censuses: Mapping[int, Errors] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.areas is not None or self.categories is not None or bool(self.censuses)

    def each(self, replicates: range) -> list[tuple[Floats, Floats]]:
        return list(zip(errors_in(self.areas, replicates), errors_in(self.categories, replicates), strict=True))


@dataclass(frozen=True)
class Uncertainty:
    """The study's settings for its allowances, and the standard errors of the totals that it gives."""

    survey_bias: float
    household: float
    area_totals: Floats
    category_totals: Floats
    inherited: InheritedTotals = InheritedTotals()

    @property
    def totals_are_exact(self) -> bool:
        return not self.area_totals.any() and self.inherited.areas is None


def within_totals(
    drawn: Sequence[tuple[Floats, Flags, Floats]], totals: Floats, growth: Floats | None, given: Uncertainty
) -> tuple[Floats, Flags, Floats | None]:
    """Replicates that each have their own area totals, as cells within `totals` and the factors by which those err."""
    cells, met, drawn_totals = zip(*drawn, strict=True)
    if given.inherited.areas is None:
        return np.concatenate(cells), np.concatenate(met), growth
    inherited = ratio(np.stack(drawn_totals), totals, 1.0)
    return np.concatenate(cells) / inherited, np.concatenate(met), inherited * (1.0 if growth is None else growth)


def composition_draws(
    fitted: CompositionHierarchy, given: Uncertainty, published: Floats, estimands: Sequence[Estimand]
) -> PosteriorDraws:
    hierarchy = CompositionHierarchy(fitted.terms, [refit_for_intervals(part) for part in fitted.parts])
    terms, tables = hierarchy.terms, hierarchy.terms.tables
    unseen = np.zeros_like(terms.relative)
    if terms.variances is None:
        variances = hierarchy.each(lambda part: part.area_variances("area"))[:1]
        unseen = unseen_variances(variances, terms.relative, terms.sample.counts.sum(axis=(0, 1)) > 0, terms.gaps)
    expected = softmax(hierarchy.each(lambda part: part.logs)) * tables.area_totals
    modelled = hierarchy.each(lambda part: part.area_variances("area", "stratum", "zero")) + unseen
    sds = [np.sqrt(unseen), np.sqrt(household_variances(tables.proxy_counts, expected, given.household, 1, modelled))]
    if tables.totals_from_survey:
        distances = np.log(np.divide(*fitted.national_shares()))[None, :, None]
        sds.append(np.hypot(given.survey_bias, further_bias(given.survey_bias, distances)))
    allowances = [*map(Allowance, sds), misjudged_move(hierarchy.each(Posterior.shared_change))]
    return PosteriorDraws(hierarchy.parts, allowances, _OnePeriod(tables, given), published, estimands, published.size)


@dataclass(frozen=True)
class _OnePeriod:
    tables: Tables
    given: Uncertainty

    def arranged(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        return self.tables.side_by_side(draws)

    def people(self, rng: np.random.Generator, logs: Floats, replicates: range) -> tuple[Floats, Flags, Floats | None]:
        tables, count = self.tables, len(logs)
        people = softmax(logs) * tables.area_totals
        # The trace of the expectation keeps the margins within reach.
        whole = np.log(rng.poisson(people) + 1e-3 * people + 1e-100) + tables.offset
        if self.given.inherited:
            each = zip(whole[:, None], self.given.inherited.each(replicates), strict=True)
            drawn = [self._raked(rng, tables.as_drawn(*errors), own) for own, errors in each]
        else:
            drawn = [self._raked(rng, tables, whole)]
        growth = draw_growth(rng, count, tables.area_totals, self.given.area_totals)
        return within_totals(drawn, tables.area_totals, growth, self.given)

    def _raked(self, rng: np.random.Generator, tables: Tables, logs: Floats) -> tuple[Floats, Flags, Floats]:
        totals = draw_category_totals(rng, len(logs), tables, self.given.category_totals)
        truths = _to_margins(tables, logs, totals, REPLICATE_GAP)
        return truths.tables, truths.met, tables.area_totals


def draw_category_totals(rng: np.random.Generator, count: int, tables: Tables, standard_errors: Floats) -> Floats:
    """Errors that add to zero, as the area totals demand, and have about the given variances."""
    variances = standard_errors**2
    if not variances.any():
        return tables.category_totals
    # What one category has beyond all the others together, they must make up by their size.
    excess = np.maximum(2 * variances - variances.sum(axis=-2, keepdims=True), 0.0)
    errors = np.zeros((count, *variances.shape))
    for own, parts in (
        (variances - excess, shares(variances - excess)),
        (excess, shares(tables.category_totals * (excess == 0))),
    ):
        drawn = np.sqrt(own) * rng.standard_normal(errors.shape)
        kept = 1 - (parts * shares(own)).sum(axis=-2, keepdims=True)
        errors += (drawn - parts * drawn.sum(axis=-2, keepdims=True)) * np.sqrt(ratio(1.0, kept))
    return tables.scaled_to_areas(np.maximum(tables.category_totals + errors, 0.01 * tables.category_totals))
