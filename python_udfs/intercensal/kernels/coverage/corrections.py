"""Overcount and dependence, which a coverage survey cannot show and other studies must supply."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.inherited import Errors, errors_in, growth_of

# A cell's response rate leans on its stratum's as much as on this many people of its own.
_PRIOR_PEOPLE = 20.0


@dataclass(frozen=True)
class Supplied:
    """Values and their standard errors, as (stratum, category, area) with length 1 where they do not vary."""

    values: Floats
    errors: Floats

    @classmethod
    def exactly(cls, value: float) -> "Supplied":
        return cls(np.full((1, 1, 1), value), np.zeros((1, 1, 1)))

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        return self.errors * rng.standard_normal((count, *self.errors.shape)) if self.errors.any() else self.errors


@dataclass(frozen=True)
class Corrections:
    """`response` is the part of each cell's census count that the survey would match.

    A census that another study gave has `census_errors`.
    """

    census: Floats
    response: Floats
    overcount: Supplied
    dependence: Supplied
    census_errors: Errors | None = None

    @classmethod
    def of(
        cls, survey: CoverageSurvey, overcount: Supplied, dependence: Supplied, census_errors: Errors | None = None
    ) -> "Corrections":
        matched, counted = survey.frame.by_unit(survey.matched), survey.sums[1]
        response = ratio(matched.sum(), counted.sum())
        for axes in ((1, 2), (2,), ()):
            own_matched, own_counted = (part.sum(axis=axes, keepdims=True) for part in (matched, counted))
            response = (own_matched + _PRIOR_PEOPLE * response) / (own_counted + _PRIOR_PEOPLE)
        return cls(survey.census, response, overcount, dependence, census_errors)

    @property
    def is_idle(self) -> bool:
        supplied = (self.overcount.values, self.overcount.errors, self.dependence.values - 1, self.dependence.errors)
        return not any(one.any() for one in supplied)

    @property
    def least(self) -> Floats | None:
        """The people whom the census rightly counted, if that is known."""
        is_known = self.census_errors is None and not self.overcount.errors.any()
        return self.census * (1 - self.overcount.values) if is_known else None

    def __call__(self, cells: Floats) -> Floats:
        return self._applied(cells, self.overcount.values, self.dependence.values)

    def drawn(self, rng: np.random.Generator, cells: Floats, replicates: range) -> Floats:
        """Replicates of the true cells, each corrected by values that could be the true ones."""
        rates, odds = self.overcount, self.dependence
        growth = (
            1.0 if self.census_errors is None else growth_of(self.census, errors_in(self.census_errors, replicates))
        )
        return growth * self._applied(
            cells,
            np.clip(rates.values + rates.noise(rng, len(cells)), 0.0, 1.0),
            odds.values * np.exp(np.clip(odds.noise(rng, len(cells)) / odds.values, -5.0, 5.0)),
        )

    def _applied(self, cells: Floats, overcount: Floats, odds_ratio: Floats) -> Floats:
        if self.is_idle:
            return cells
        response = np.minimum(ratio(self.response, 1 - overcount, 1.0), 1.0)
        # Dependence scales those whom both counts missed, and says nothing of a cell that is below its count.
        unseen = np.maximum(cells - self.census, 0.0) * (1 - response)
        return (1 - overcount) * (cells + (odds_ratio - 1) * unseen)
