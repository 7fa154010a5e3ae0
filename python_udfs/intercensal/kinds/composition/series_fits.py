"""Fits each method of a composition over time, with the work that they share done once."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, softmax
from intercensal.kernels.caches import Memo
from intercensal.kernels.composition.hierarchy import Uncertainty
from intercensal.kernels.composition.methods import CompositionEstimator
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.composition.terms import CensusFeatures
from intercensal.kernels.composition.year_draws import YearHierarchy, series_draws
from intercensal.kernels.composition.year_terms import YearTerms
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.intervals import Estimand
from intercensal.kernels.posterior_draws import PosteriorDraws
from intercensal.kernels.recipes import CompositionRecipe
from intercensal.kernels.timeline import Timeline
from intercensal.kinds.composition.fits import CompositionMethods
from intercensal.kinds.hierarchy import warn_if_unsettled
from intercensal.kinds.methods import Methods
from intercensal.kinds.results import Results


class WaveFit(NamedTuple):
    """One of the papers' methods, as it was fitted to a single wave of the survey."""

    estimator: CompositionEstimator
    cells: Floats


# By the wave's position among the periods. It is empty for a method that is not fitted wave by wave.
WaveFits = dict[int, WaveFit]


@dataclass(frozen=True)
class SeriesMethods(Methods[WaveFits]):
    """The methods of a composition over time. A period is known by its position, where the census is 0."""

    years: Years
    # The study as one of a single period, its last. Each wave's is made from this.
    last_period: CompositionMethods
    closing_features: CensusFeatures | None
    uncertainty: Uncertainty
    # Which area totals were filled in from other periods.
    is_filled: Flags
    # Both are shared with the methods that `without_closing` returns, since only the hierarchical model differs there.
    memo: Memo = field(default_factory=Memo, kw_only=True)
    _methods_by_wave: Memo = field(default_factory=Memo)

    @property
    def cell_count(self) -> int:
        return len(self.years.tables) * self.last_period.cell_count

    def without_closing(self) -> "SeriesMethods":
        """The same study as it would be without its closing census."""
        tables = self.years.tables
        return replace(self, years=Years(tables, Timeline(len(tables))), closing_features=None)

    def fit(self, recipe: CompositionRecipe) -> tuple[WaveFits, Floats]:
        """The hierarchical model is fitted to all waves at once. The others are interpolated between the waves."""
        if recipe.family == "hierarchical":
            return {}, self.hierarchy.cells
        waves = self.wave_fits(recipe)
        logs = self.years.interpolated_logs({period: wave.cells for period, wave in waves.items()})
        return waves, self.raked(recipe, logs)

    @property
    def hierarchy(self) -> YearHierarchy:
        """The hierarchical model, with the study's own places."""
        key = ("hierarchy", self.years.closed is None)
        return self.memo.once(key, lambda: YearHierarchy.fit(self._terms(self.last_period.places)))

    def wave_fits(self, recipe: CompositionRecipe) -> WaveFits:
        """One of the papers' methods, fitted to each wave. A method that learns nothing from the survey has no fits."""
        if not (recipe.uses_survey_structure or recipe.family == "survey_shares"):
            return {}
        return self.memo.once(recipe, lambda: self._fit_each_wave(recipe))

    def methods_of_wave(self, period: int) -> CompositionMethods:
        """One wave as a study of a single period."""
        return self._methods_by_wave.once(period, lambda: replace(self.last_period, tables=self._whole_wave(period)))

    def raked(
        self, recipe: CompositionRecipe, logs: Floats, modelled: Floats | None = None, gap: float = 1e-10
    ) -> Floats:
        """The logs as cells that meet the censuses and the area totals, and the category totals if the method is raked.

        `modelled` is as in `with_category_totals`, and `gap` is the relative miss at which raking stops.
        """
        cells = self.years.unraked(logs[None])[0]
        if not recipe.is_raked:
            return cells
        for period in np.flatnonzero(~self.years.timeline.is_census).tolist():
            tables = self.with_category_totals(period, modelled)
            raked = tables.rake(logs[None, period], tables.category_totals, gap)
            if not raked.met.all():
                raise NotEstimableError("its structure cannot be raked to the margins")
            cells[period] = raked.tables[0]
        return cells

    def with_category_totals(self, period: int, modelled: Floats | None = None) -> Tables:
        """A period's tables.

        If it has no category totals, it takes the `modelled` cells', by default the hierarchical ones.
        """
        tables = self.years.tables[period]
        if self.years.has_totals[period]:
            return tables
        cells = self.hierarchy.cells if modelled is None else modelled
        return replace(tables, category_totals=tables.add_up(cells[period]), totals_from_survey=False)

    def posterior_draws(
        self, results: Results, cells: Floats, places: Places, estimands: list[Estimand]
    ) -> PosteriorDraws:
        """Replicates from the hierarchical model with these places, on which the published `cells` are scored."""
        if self.last_period.settings.survey is None:
            raise NotEstimableError("without a survey nothing shows how far areas have moved from the census")
        hierarchy = self.hierarchy if places is self.last_period.places else YearHierarchy.fit(self._terms(places))
        job = series_draws(hierarchy, self.uncertainty, self.is_filled, cells, estimands)
        warn_if_unsettled(results, job.posteriors)
        return replace(job, shifts=self.last_period.inheritance.shifts_over_time(hierarchy))

    def _terms(self, places: Places) -> YearTerms:
        """The hierarchical model's terms.

        They are built on those of one period: the latest census, with the last totals.
        """
        years, methods = self.years, self.last_period
        last_tables, covariates = years.tables[-1], methods.covariates.values
        tables = replace(
            last_tables if years.closed is None else years.closed,
            area_totals=last_tables.area_totals,
            category_totals=last_tables.category_totals,
            totals_from_survey=not years.has_totals[-1],
            survey=None,
        )
        terms = replace(
            methods.terms(),
            tables=tables,
            structure=self.closing_features or methods.features,
            places=places,
            covariates=covariates[:, -1:],
            # An area that empties later was no less steady before.
            sizes=years.area_totals.max(axis=0),
        )
        return YearTerms(years, terms, covariates, methods.settings.survey_bias)

    def _fit_each_wave(self, recipe: CompositionRecipe) -> WaveFits:
        """A wave that cannot support the method is passed over. Raises NotEstimableError if none can."""
        fits, reason = {}, NotEstimableError("the survey has no wave after the census")
        for period in self.years.waves:
            if period == 0:
                continue
            try:
                estimator, cells = self.methods_of_wave(period).fit(recipe)
            except NotEstimableError as failure:
                reason = failure
                continue
            assert isinstance(estimator, CompositionEstimator)
            fits[period] = WaveFit(estimator, cells)
        if not fits:
            raise reason
        return fits

    def _whole_wave(self, period: int) -> Tables:
        """A wave's tables, with category totals, and with any suppressed cells filled in by the hierarchical model."""
        tables = self.with_category_totals(period)
        survey = tables.survey
        assert survey is not None
        if not survey.suppressed.any():
            return tables
        counts = survey.completed(softmax(self.hierarchy.by_period(self.hierarchy.posterior.linear)[period]))
        nowhere = np.zeros_like(survey.suppressed)
        return replace(tables, survey=replace(survey, counts=counts, suppressed=nowhere, unbounded=nowhere))
