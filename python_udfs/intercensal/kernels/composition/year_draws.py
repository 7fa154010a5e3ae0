"""The hierarchical method for a composition over time: its fit, its estimate and its posterior draws.

Cells are (period, stratum, category, area). The solver sees the periods and strata as a single axis of layers. "Logs"
are log shares, up to a constant for each area and stratum. An allowance is extra noise in the draws, for an error that
the survey cannot show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.hierarchy import Uncertainty, draw_category_totals, within_totals
from intercensal.kernels.composition.tables import REPLICATE_GAP, Tables
from intercensal.kernels.composition.year_terms import YearTerms
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical import Posterior, fit_screened, refit_for_intervals
from intercensal.kernels.hierarchical.waves import allowing_for_overlap
from intercensal.kernels.inherited import errors_in
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.posterior_draws import (
    Allowance,
    PosteriorDraws,
    as_surveyed,
    bias_kept,
    further_bias,
    household_variances,
    misjudged_move,
    national_shares,
    unseen_variances,
)


@dataclass(frozen=True)
class YearHierarchy:
    """The fitted hierarchical model of a composition over time.

    `overlap` is the correlation between the sampling errors of consecutive waves, or None if it was not estimated.
    """

    terms: YearTerms
    posterior: Posterior
    overlap: float | None

    @classmethod
    def fit(cls, terms: YearTerms) -> "YearHierarchy":
        model, overlap = allowing_for_overlap(terms.model(), terms.years.timeline.periods)
        return cls(terms, fit_screened(model, terms.years.timeline.periods, screens=terms.last.screens), overlap)

    def by_period(self, cells: Floats) -> Floats:
        """Split the axis of layers in (..., layer, category, area) into periods and strata."""
        return cells.reshape(*cells.shape[:-3], self.terms.years.timeline.periods, -1, *cells.shape[-2:])

    def national_shares(self, period: int) -> Floats:
        """Return the national shares (2, category) by the survey, and by the censuses and totals."""
        logs = self.by_period(np.stack([as_surveyed(self.posterior), self.terms.offset]))
        return national_shares(logs[:, period], self.terms.years.area_totals[period])

    @cached_property
    def cells(self) -> Floats:
        """The estimated counts, which meet the censuses and all the totals."""
        cells, met = self.terms.years.to_totals(self.by_period(self.posterior.logs)[None])
        if not met.all():
            raise NotEstimableError("its structure cannot be raked to the margins")
        return cells[0]


def series_draws(
    hierarchy: YearHierarchy, given: Uncertainty, filled: Flags, published: Floats, estimands: Sequence[Estimand]
) -> PosteriorDraws:
    """Return the job that makes the posterior draws behind the intervals of a composition over time.

    Its allowances for unseen change, whole households and the survey's bias build up from each census. `filled` marks
    the area totals that were interpolated or extrapolated. An area's filled totals share one error across the periods.
    """
    terms, years = hierarchy.terms, hierarchy.terms.years
    # Three waves show the dispersion directly.
    posterior = refit_for_intervals(hierarchy.posterior) if len(years.waves) < 3 else hierarchy.posterior
    sampled = terms.sample.counts.sum(axis=(0, 1)) > 0
    unseen = unseen_variances(posterior.area_variances("area")[-1:], terms.last.relative, sampled, terms.gaps)
    expected = softmax(hierarchy.by_period(posterior.logs)) * years.area_totals
    modelled = hierarchy.by_period(posterior.area_variances("area", "stratum", "zero"))[-1] + unseen
    households = household_variances(
        terms.last.tables.proxy_counts, expected, given.household, modelled, draws_people=False
    )
    # The survey's bias drifts, so its difference from the census does not stay exactly as it was measured.
    fading = np.full((1, len(unseen[0]), 1), given.survey_bias**2 * (1 - bias_kept(years.timeline.horizon)))
    first = min(years.waves, default=0)
    # The further the first wave's national log shares are from the census's, the more may be bias.
    distances = np.log(np.divide(*hierarchy.national_shares(first)))
    fading += further_bias(given.survey_bias, distances)[:, None] ** 2
    allowances = [
        Allowance(np.sqrt(variance), years.timeline, variance.shape[-3:]) for variance in (unseen, households, fading)
    ]
    allowances.append(misjudged_move(hierarchy.by_period(posterior.shared_change())))
    return PosteriorDraws(
        [posterior], allowances, _OverTime(years, given, filled), published, estimands, published.size
    )


@dataclass(frozen=True)
class _OverTime:
    """Turns the posterior draws of a composition over time into counts."""

    years: Years
    given: Uncertainty
    filled: Flags

    def join_draws(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        """Split the layers of the only posterior's draws into periods and strata."""
        return draws[0].reshape(len(draws[0]), self.years.timeline.periods, -1, *draws[0].shape[-2:])

    def to_counts(
        self, rng: np.random.Generator, logs: Floats, replicates: range
    ) -> tuple[Floats, Flags, Floats | None]:
        """Turn the logs into counts that meet a draw of the totals and the censuses.

        Return the counts, which replicates met their margins, and the factors by which the area totals are in error.
        """
        years, count, growth = self.years, len(logs), None
        if self.given.inherited:
            numbered = zip(logs[:, None], replicates, strict=True)
            drawn = [
                self._raked(rng, self._as_drawn(range(number, number + 1)), replicate_logs)
                for replicate_logs, number in numbered
            ]
        else:
            drawn = [self._raked(rng, years, logs)]
        errors = ratio(self.given.area_totals, years.area_totals)
        if errors.any():
            shared_noise = rng.standard_normal((count, 1, 1, 1, errors.shape[-1]))
            independent_noise = rng.standard_normal((count, *errors.shape))
            growth = np.exp(np.sqrt(np.log1p(errors**2)) * np.where(self.filled, shared_noise, independent_noise))
        return within_totals(drawn, years.area_totals, growth, self.given)

    def _raked(self, rng: np.random.Generator, years: Years, logs: Floats) -> tuple[Floats, Flags, Floats]:
        """Rake logs to a draw of the category totals. Return the cells, which met the margins, and the area totals."""
        pairs = zip(years.tables, self.given.category_totals, strict=True)
        totals = [draw_category_totals(rng, len(logs), *pair) for pair in pairs]
        return *years.to_totals(logs, totals, REPLICATE_GAP), years.area_totals

    def _as_drawn(self, replicate: range) -> Years:
        """Return the series with one replicate's inherited errors added to its totals and its censuses."""
        years, inherited = self.years, self.given.inherited
        area_errors, category_errors = inherited.each(replicate)[0]
        tables = []
        for period, (given, has_totals) in enumerate(zip(years.tables, years.has_totals, strict=True)):
            # Totals that are exact have a single zero in place of an error for each period.
            of_areas = area_errors[period] if area_errors.ndim else area_errors
            of_categories = category_errors[period] if category_errors.ndim and has_totals else np.zeros(1)
            tables.append(given.as_drawn(of_areas, of_categories))
        # The inherited errors are keyed by period: 0 for the first census, and any other for the closing one.
        closed = years.closed
        for period, errors in inherited.censuses.items():
            if period == 0:
                tables[0] = _with_census_errors(tables[0], errors_in(errors, replicate)[0])
            elif closed is not None:
                closed = _with_census_errors(closed, errors_in(errors, replicate)[0])
        return Years(tables, years.timeline, closed)


def _with_census_errors(tables: Tables, errors: Floats) -> Tables:
    return replace(tables, proxy_counts=np.maximum(tables.proxy_counts + errors, 0.0))
