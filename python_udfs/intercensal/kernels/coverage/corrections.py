"""Corrects coverage estimates for overcount, and for dependence between the census and the survey.

A coverage survey cannot show either, so the user supplies them. Cells are (stratum, category, area).
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.inherited import Errors, errors_in, growth_of

# A cell's response rate is shrunk toward that of the next coarser grouping, with the weight of this many people.
_PRIOR_PEOPLE = 20.0


@dataclass(frozen=True)
class Supplied:
    """Values that the user gave and their standard errors, with length 1 on any axis along which they do not vary."""

    values: Floats
    errors: Floats

    @classmethod
    def exactly(cls, value: float) -> "Supplied":
        return cls(np.full((1, 1, 1), value), np.zeros((1, 1, 1)))

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the values' errors for `count` replicates. Exact values get zeros, with no axis of replicates."""
        return self.errors * rng.standard_normal((count, *self.errors.shape)) if self.errors.any() else self.errors


@dataclass(frozen=True)
class Corrections:
    """Both corrections. Calling it on estimated cells returns them corrected.

    `overcount` is the fraction of the census count that is wrongly included. `dependence` is the odds ratio between
    being in the census and being in the survey. `response` is the fraction of each cell's census count that the survey
    would match. `census_errors` are those of a census that an earlier study gave.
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
        """Estimate each cell's response rate, shrunk toward its category's, its stratum's and the whole survey's."""
        matched, counted = survey.frame.by_unit(survey.matched), survey.sums[1]
        response = ratio(matched.sum(), counted.sum())
        for axes in ((1, 2), (2,), ()):
            summed_matched, summed_counted = (part.sum(axis=axes, keepdims=True) for part in (matched, counted))
            response = (summed_matched + _PRIOR_PEOPLE * response) / (summed_counted + _PRIOR_PEOPLE)
        return cls(survey.census, response, overcount, dependence, census_errors)

    @property
    def is_idle(self) -> bool:
        """Whether the corrections change nothing and have no errors."""
        supplied = (self.overcount.values, self.overcount.errors, self.dependence.values - 1, self.dependence.errors)
        return not any(values.any() for values in supplied)

    @property
    def least(self) -> Floats | None:
        """The least that each true cell can be, which is the people rightly counted, or None if that is uncertain."""
        is_known = self.census_errors is None and not self.overcount.errors.any()
        return self.census * (1 - self.overcount.values) if is_known else None

    def __call__(self, cells: Floats) -> Floats:
        return self._applied(cells, self.overcount.values, self.dependence.values)

    def drawn(self, rng: np.random.Generator, cells: Floats, replicates: range) -> Floats:
        """Correct each replicate's cells by its own draw of the overcount, the dependence and the census's errors."""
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
        """Return the cells corrected for these values of the overcount and of the odds ratio of dependence."""
        if self.is_idle:
            return cells
        response = np.minimum(ratio(self.response, 1 - overcount, 1.0), 1.0)
        # Dependence scales the number whom both the census and the survey missed. A cell below its count has none.
        unseen = np.maximum(cells - self.census, 0.0) * (1 - response)
        return (1 - overcount) * (cells + (odds_ratio - 1) * unseen)
