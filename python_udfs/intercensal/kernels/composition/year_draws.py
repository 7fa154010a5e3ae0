"""The hierarchical model of a composition over time, and what the series behind its intervals take from the kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.hierarchy import Uncertainty, draw_category_totals, within_totals
from intercensal.kernels.composition.tables import REPLICATE_GAP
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
    """`overlap` is the correlation between the sampling errors of consecutive waves, where it was estimated."""

    terms: YearTerms
    posterior: Posterior
    overlap: float | None

    @classmethod
    def fit(cls, terms: YearTerms) -> "YearHierarchy":
        model, overlap = allowing_for_overlap(terms.model(), terms.years.timeline.periods)
        return cls(terms, fit_screened(model, terms.years.timeline.periods, screens=terms.last.screens), overlap)

    def by_period(self, cells: Floats) -> Floats:
        return cells.reshape(*cells.shape[:-3], self.terms.years.timeline.periods, -1, *cells.shape[-2:])

    def national_shares(self, period: int) -> Floats:
        """Each category's share of all people by the survey, and by the censuses and any totals."""
        logs = self.by_period(np.stack([as_surveyed(self.posterior), self.terms.offset]))
        return national_shares(logs[:, period], self.terms.years.area_totals[period])

    @cached_property
    def cells(self) -> Floats:
        cells, met = self.terms.years.to_totals(self.by_period(self.posterior.logs)[None])
        if not met.all():
            raise NotEstimableError("its structure cannot be raked to the margins")
        return cells[0]


def series_draws(
    hierarchy: YearHierarchy, given: Uncertainty, filled: Flags, published: Floats, estimands: Sequence[Estimand]
) -> PosteriorDraws:
    """The errors of the area totals that were `filled` are alike in all periods."""
    terms, years = hierarchy.terms, hierarchy.terms.years
    # Three waves show the dispersion directly.
    posterior = refit_for_intervals(hierarchy.posterior) if len(years.waves) < 3 else hierarchy.posterior
    sampled = terms.sample.counts.sum(axis=(0, 1)) > 0
    unseen = unseen_variances(posterior.area_variances("area")[-1:], terms.last.relative, sampled, terms.gaps)
    expected = softmax(hierarchy.by_period(posterior.logs)) * years.area_totals
    modelled = hierarchy.by_period(posterior.area_variances("area", "stratum", "zero"))[-1] + unseen
    households = household_variances(terms.last.tables.proxy_counts, expected, given.household, 0, modelled)
    # The survey's difference from the census does not last exactly.
    fading = np.full((1, len(unseen[0]), 1), given.survey_bias**2 * (1 - bias_kept(years.timeline.horizon)))
    first = min(years.waves, default=0)
    fading += further_bias(given.survey_bias, np.log(np.divide(*hierarchy.national_shares(first))))[:, None] ** 2
    allowances = [Allowance(np.sqrt(one), years.timeline, one.shape[-3:]) for one in (unseen, households, fading)]
    allowances.append(misjudged_move(hierarchy.by_period(posterior.shared_change())))
    return PosteriorDraws(
        [posterior], allowances, _OverTime(years, given, filled), published, estimands, published.size
    )


@dataclass(frozen=True)
class _OverTime:
    years: Years
    given: Uncertainty
    filled: Flags

    def arranged(self, rng: np.random.Generator, draws: list[Floats]) -> Floats:
        return draws[0].reshape(len(draws[0]), self.years.timeline.periods, -1, *draws[0].shape[-2:])

    def people(self, rng: np.random.Generator, logs: Floats, replicates: range) -> tuple[Floats, Flags, Floats | None]:
        years, count, growth = self.years, len(logs), None
        if self.given.inherited:
            each = zip(logs[:, None], replicates, strict=True)
            drawn = [self._raked(rng, self._as_drawn(range(number, number + 1)), own) for own, number in each]
        else:
            drawn = [self._raked(rng, years, logs)]
        if (errors := ratio(self.given.area_totals, years.area_totals)).any():
            alike, apart = (rng.standard_normal((count, *one)) for one in ((1, 1, 1, errors.shape[-1]), errors.shape))
            growth = np.exp(np.sqrt(np.log1p(errors**2)) * np.where(self.filled, alike, apart))
        return within_totals(drawn, years.area_totals, growth, self.given)

    def _raked(self, rng: np.random.Generator, years: Years, logs: Floats) -> tuple[Floats, Flags, Floats]:
        pairs = zip(years.tables, self.given.category_totals, strict=True)
        totals = [draw_category_totals(rng, len(logs), *pair) for pair in pairs]
        return *years.to_totals(logs, totals, REPLICATE_GAP), years.area_totals

    def _as_drawn(self, replicate: range) -> Years:
        """The series with one draw of its totals and its censuses."""
        years, inherited = self.years, self.given.inherited
        ((areas, categories),) = inherited.each(replicate)
        tables = [
            one.as_drawn(areas[k] if areas.ndim else areas, categories[k] if categories.ndim and has else np.zeros(1))
            for k, (one, has) in enumerate(zip(years.tables, years.has_totals, strict=True))
        ]
        closed = years.closed
        for period, errors in inherited.censuses.items():
            if census := closed if period else tables[0]:
                counts = np.maximum(census.proxy_counts + errors_in(errors, replicate)[0], 0.0)
                census = replace(census, proxy_counts=counts)
                tables[0], closed = (tables[0], census) if period else (census, closed)
        return Years(tables, years.timeline, closed)
