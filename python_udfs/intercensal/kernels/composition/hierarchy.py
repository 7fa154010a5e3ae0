"""The hierarchical method for a composition with one survey wave: its fit, its estimate and its posterior draws.

Cells are (stratum, category, area). "Logs" are log shares, up to a constant for each area and stratum. A batch has
replicates on a further first axis. An allowance is extra noise in the draws, for an error that the survey cannot show.
"""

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
    """The fitted hierarchical model. `parts` has a posterior for each group of areas that is fitted separately."""

    terms: Terms
    parts: list[Posterior]

    @classmethod
    def fit(cls, terms: Terms, workers: Workers = IN_TURN) -> "CompositionHierarchy":
        """Fit all areas together. If there are groups, then fit each alone around the overall category effects."""
        fit = partial(fit_screened, periods=1, screens=terms.screens)
        overall = fit(terms.model())
        if len(terms.tables.groups) == 1:
            return cls(terms, [overall])
        # The fitted intercept of each category, as (category, 1).
        effects = overall.combined({"category": np.eye(terms.offset.shape[1])})[0][:, None]
        models = (terms.model(areas, effects) for areas in terms.tables.groups)
        return cls(terms, list(workers.map(fit, models, BYTES_PER_FITTED_CELL * terms.tables.cells_of_largest_group)))

    def each(self, function: Callable[[Posterior], Floats]) -> Floats:
        """Apply a function to each group's posterior, and join the results along the axis of areas."""
        return self.terms.tables.side_by_side([function(part) for part in self.parts])

    def estimate(self, tables: Tables) -> Fitted:
        """Return the estimated counts, which meet the margins, as a batch of one."""
        return _to_margins(tables, self.each(lambda part: part.logs)[None], tables.category_totals, 1e-10)

    def repeat(self, tables: Tables, counts: Floats | None, category_totals: Floats) -> tuple[Floats, Flags]:
        """Refit to a batch of samples, with the variances held. Return the estimates, and which of them worked."""
        assert counts is not None and tables.survey is not None
        samples = replace(self.terms.sample, counts=counts * tables.survey.design_effects)
        refits = [part.refit(samples.of(areas)) for part, areas in zip(self.parts, tables.groups, strict=True)]
        fitted = _to_margins(tables, tables.side_by_side([logs for logs, _ in refits]), category_totals, REPLICATE_GAP)
        return fitted.tables, fitted.met & np.all([settled for _, settled in refits], axis=0)

    def with_sample_scaled(self, factor: float) -> Floats:
        """Return the estimated counts if the sample were `factor` times as large, with the variances held."""
        tables, logs = self.terms.tables, self.each(lambda part: part.with_sample_scaled(factor))
        return _to_margins(tables, logs[None], tables.category_totals, 1e-10).tables[0]

    def national_shares(self) -> Floats:
        """Return each category's share of all people, as (2, category): by the survey, and by the model's offset."""
        logs = np.stack([self.each(as_surveyed), self.terms.offset])
        return national_shares(logs, self.terms.tables.area_totals)

    def completed(self) -> Floats:
        """Return the survey's effective counts, with each suppressed cell filled in with what the model expects."""
        assert self.terms.tables.survey is not None
        return self.terms.tables.survey.completed(softmax(self.each(lambda part: part.linear)))


def _to_margins(tables: Tables, logs: Floats, category_totals: Floats, gap: float) -> Fitted:
    """Turn a batch of logs into counts that meet the area totals, and the category totals if the user gave them.

    `gap` is the relative tolerance of the raking.
    """
    if not tables.totals_from_survey:
        return tables.rake(logs, category_totals, gap)
    cells = shares(softmax(logs) * tables.allowed) * tables.area_totals
    return Fitted(cells, np.isfinite(cells.sum(axis=(1, 2, 3))), 0)


@dataclass(frozen=True)
class InheritedTotals:
    """The errors, draw by draw, of the area totals and category totals that earlier studies gave.

    In a series, `censuses` has the errors of any census that an earlier study gave, by its period.
    """

    areas: Errors | None = None
    categories: Errors | None = None
    censuses: Mapping[int, Errors] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.areas is not None or self.categories is not None or bool(self.censuses)

    def each(self, replicates: range) -> list[tuple[Floats, Floats]]:
        """Return a pair for each replicate: the errors of the area totals, and those of the category totals."""
        return list(zip(errors_in(self.areas, replicates), errors_in(self.categories, replicates), strict=True))


@dataclass(frozen=True)
class Uncertainty:
    """What widens a composition's intervals beyond its posterior.

    `survey_bias` is the s.d. of the survey's difference from the census in a category's log share. `household` is the
    number of people in a household. `area_totals` and `category_totals` are the standard errors of those totals.
    """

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
    """Join replicates that were raked to different draws of the area totals, and rescale them to the given `totals`.

    Each entry of `drawn` has some replicates' cells, whether each met its margins, and the area totals that they were
    raked to. Return the cells, those flags, and the factors by which the totals are in error, which include `growth`.
    """
    cells, met, drawn_totals = zip(*drawn, strict=True)
    if given.inherited.areas is None:
        return np.concatenate(cells), np.concatenate(met), growth
    inherited = ratio(np.stack(drawn_totals), totals, 1.0)
    return np.concatenate(cells) / inherited, np.concatenate(met), inherited * (1.0 if growth is None else growth)


def composition_draws(
    fitted: CompositionHierarchy, given: Uncertainty, published: Floats, estimands: Sequence[Estimand]
) -> PosteriorDraws:
    """Return the job that makes the posterior draws behind a composition's intervals.

    It adds allowances for change that the survey cannot see, for whole households, for the survey's bias if no category
    totals are given, and for a pattern of change that the survey misjudges.
    """
    hierarchy = CompositionHierarchy(fitted.terms, [refit_for_intervals(part) for part in fitted.parts])
    terms, tables = hierarchy.terms, hierarchy.terms.tables
    # Given variances get no allowance for unseen change. `terms.relative` is each cell's variance factor for its size.
    unseen = np.zeros_like(terms.relative)
    if terms.variances is None:
        variances = hierarchy.each(lambda part: part.area_variances("area"))[:1]
        unseen = unseen_variances(variances, terms.relative, terms.sample.counts.sum(axis=(0, 1)) > 0, terms.gaps)
    expected = softmax(hierarchy.each(lambda part: part.logs)) * tables.area_totals
    modelled = hierarchy.each(lambda part: part.area_variances("area", "stratum", "zero")) + unseen
    households = household_variances(tables.proxy_counts, expected, given.household, modelled, draws_people=True)
    sds = [np.sqrt(unseen), np.sqrt(households)]
    if tables.totals_from_survey:
        # The log of the survey's national shares over the census's. The further apart they are, the more may be bias.
        distances = np.log(np.divide(*fitted.national_shares()))[None, :, None]
        sds.append(np.hypot(given.survey_bias, further_bias(given.survey_bias, distances)))
    allowances = [*map(Allowance, sds), misjudged_move(hierarchy.each(Posterior.shared_change))]
    return PosteriorDraws(hierarchy.parts, allowances, _OnePeriod(tables, given), published, estimands, published.size)


@dataclass(frozen=True)
class _OnePeriod:
    """Turns the posterior draws of a composition with one period into counts."""

    tables: Tables
    given: Uncertainty

    def join_draws(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        """Join the groups' draws along the axis of areas."""
        return self.tables.side_by_side(draws)

    def to_counts(
        self, rng: np.random.Generator, logs: Floats, replicates: range
    ) -> tuple[Floats, Flags, Floats | None]:
        """Draw Poisson counts from the logs, and rake them to a draw of the totals.

        Return the counts, which replicates met their margins, and the factors by which the area totals are in error.
        """
        tables, count = self.tables, len(logs)
        people = softmax(logs) * tables.area_totals
        # Adding a thousandth of the expected count keeps zeros from making the margins impossible to meet.
        whole_logs = np.log(rng.poisson(people) + 1e-3 * people + 1e-100) + tables.offset
        if self.given.inherited:
            replicates_with_errors = zip(whole_logs[:, None], self.given.inherited.each(replicates), strict=True)
            drawn = [
                self._raked(rng, tables.as_drawn(*errors), replicate_logs)
                for replicate_logs, errors in replicates_with_errors
            ]
        else:
            drawn = [self._raked(rng, tables, whole_logs)]
        growth = draw_growth(rng, count, tables.area_totals, self.given.area_totals)
        return within_totals(drawn, tables.area_totals, growth, self.given)

    def _raked(self, rng: np.random.Generator, tables: Tables, logs: Floats) -> tuple[Floats, Flags, Floats]:
        """Rake logs to a draw of the category totals. Return the cells, which met the margins, and the area totals."""
        totals = draw_category_totals(rng, len(logs), tables, self.given.category_totals)
        truths = _to_margins(tables, logs, totals, REPLICATE_GAP)
        return truths.tables, truths.met, tables.area_totals


def draw_category_totals(rng: np.random.Generator, count: int, tables: Tables, standard_errors: Floats) -> Floats:
    """Draw category totals with about these standard errors. The errors add to zero, as the area totals require.

    If all the standard errors are zero, the given totals are returned, with no axis of replicates.
    """
    variances = standard_errors**2
    if not variances.any():
        return tables.category_totals
    # If one category's variance exceeds all the others' together, they offset that excess in proportion to their size.
    excess = np.maximum(2 * variances - variances.sum(axis=-2, keepdims=True), 0.0)
    errors = np.zeros((count, *variances.shape))
    # Each draw's sum is taken back from the categories in `correction_shares`, and the variance lost is then restored.
    for variance, correction_shares in (
        (variances - excess, shares(variances - excess)),
        (excess, shares(tables.category_totals * (excess == 0))),
    ):
        drawn = np.sqrt(variance) * rng.standard_normal(errors.shape)
        variance_kept = 1 - (correction_shares * shares(variance)).sum(axis=-2, keepdims=True)
        errors += (drawn - correction_shares * drawn.sum(axis=-2, keepdims=True)) * np.sqrt(ratio(1.0, variance_kept))
    return tables.scaled_to_areas(np.maximum(tables.category_totals + errors, 0.01 * tables.category_totals))
