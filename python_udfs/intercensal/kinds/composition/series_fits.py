"""Fits each method of a composition over time, with the work that they share done once."""

from dataclasses import dataclass, field, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, softmax
from intercensal.kernels.caches import Memo
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.methods import CompositionEstimator
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.year_draws import YearHierarchy, series_draws
from intercensal.kernels.composition.year_terms import YearTerms
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.posterior_draws import PosteriorDraws
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kinds.composition.fits import Fits
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.results import Results


@dataclass(frozen=True)
class SeriesFits:
    """Fits each method to all periods. `last` has the inputs of the last period."""

    years: Years
    last: Fits
    uncertainty: Uncertainty
    filled: Flags
    # It also serves the series without its closing census, on which only the hierarchical model depends.
    memo: Memo = field(default_factory=Memo)
    _fits: Memo = field(default_factory=Memo)

    def terms(self, places: Places) -> YearTerms:
        covariates, years = self.last.covariates.values, self.years
        own = years.tables[-1]
        census = own if years.closed is None else replace(years.closed, area_totals=own.area_totals)
        tables = replace(census, category_totals=own.category_totals, totals_from_survey=not years.has_totals[-1])
        last = self.last.terms(is_closing=years.closed is not None)
        last = replace(last, tables=replace(tables, survey=None), places=places, covariates=covariates[:, -1:])
        # An area that empties later was no less steady before.
        last = replace(last, sizes=years.area_totals.max(axis=0))
        return YearTerms(years, last, covariates, self.last.settings.survey_bias)

    @property
    def hierarchy(self) -> YearHierarchy:
        key = ("hierarchy", self.years.closed is None)
        return self.memo.once(key, lambda: YearHierarchy.fit(self.terms(self.last.places)))

    def waves(self, recipe: CompositionRecipe) -> dict[int, tuple[CompositionEstimator, Floats]]:
        """A method of the papers as it was fitted to each wave, if it was."""
        return self.memo.get(recipe, {})

    def fit(self, recipe: CompositionRecipe) -> Floats:
        years = self.years
        if recipe.family == "hierarchical":
            return self.hierarchy.cells
        by_wave = recipe.uses_survey_structure or recipe.family == "survey_shares"
        waves = self.memo.once(recipe, lambda: self._by_wave(recipe)) if by_wave else {}
        logs = years.through({period: cells for period, (_, cells) in waves.items()})
        return self.raked(recipe, logs)

    def raked(
        self, recipe: CompositionRecipe, logs: Floats, modelled: Floats | None = None, gap: float = 1e-10
    ) -> Floats:
        years = self.years
        cells = years.unraked(logs[None])[0]
        for period in np.flatnonzero(~years.timeline.is_census & recipe.is_raked).tolist():
            tables = self.with_totals(period, modelled)
            fitted = tables.rake(logs[None, period], tables.category_totals, gap)
            if not fitted.met.all():
                raise NotEstimableError("its structure cannot be raked to the margins")
            cells[period] = fitted.tables[0]
        return cells

    def populations(self, results: Results, places: Places, cells: Floats, estimands: list[Estimand]) -> PosteriorDraws:
        if self.last.settings.survey is None:
            raise NotEstimableError("without a survey nothing shows how far areas have moved from the census")
        hierarchy = self.hierarchy if places is self.last.places else YearHierarchy.fit(self.terms(places))
        job = series_draws(hierarchy, self.uncertainty, self.filled, cells, estimands)
        warn_if_unsettled(results, job.posteriors)
        return replace(job, shifts=self.last.inheritance.shifts_over_time(hierarchy))

    def with_totals(self, period: int, modelled: Floats | None = None) -> Tables:
        """A period without category totals takes those of the `modelled` cells, by default the hierarchical ones."""
        tables = self.years.tables[period]
        if not self.years.has_totals[period]:
            cells = self.hierarchy.cells if modelled is None else modelled
            tables = replace(tables, category_totals=tables.add_up(cells[period]), totals_from_survey=False)
        return tables

    def _by_wave(self, recipe: CompositionRecipe) -> dict[int, tuple[CompositionEstimator, Floats]]:
        """A wave that cannot support the method is passed over, unless none can."""
        found, reason = {}, NotEstimableError("the survey has no wave after the census")
        for period, tables in list(enumerate(self.years.tables))[1:]:
            try:
                if tables.survey is not None:
                    estimator, cells = self.wave(period).fit(recipe)
                    assert isinstance(estimator, CompositionEstimator)
                    found[period] = estimator, cells
            except NotEstimableError as failure:
                reason = failure
        if not found:
            raise reason
        return found

    def wave(self, period: int) -> Fits:
        return self._fits.once(period, lambda: replace(self.last, tables=self._completed(period)))

    def _completed(self, period: int) -> Tables:
        tables = self.with_totals(period)
        assert tables.survey is not None
        if not tables.survey.suppressed.any():
            return tables
        counts = tables.survey.completed(softmax(self.hierarchy.by_period(self.hierarchy.posterior.linear)[period]))
        known = np.zeros_like(tables.survey.suppressed)
        return replace(tables, survey=replace(tables.survey, counts=counts, suppressed=known, unbounded=known))
