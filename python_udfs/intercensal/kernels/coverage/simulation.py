"""The simulation study of Baffour and others (2018), section 4: many censuses and surveys of one known population."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, shares
from intercensal.kernels.coverage.estimators import estimator
from intercensal.kernels.coverage.local_effects import area_effects
from intercensal.kernels.coverage.logistic import fit_logistic
from intercensal.kernels.coverage.sample import CoverageSurvey, Frame, dual_system
from intercensal.kernels.recipes import CoverageRecipe
from intercensal.kernels.replicates import Tally


@dataclass(frozen=True)
class Simulation:
    """A job that simulates a census and its survey, and scores each recipe's estimates against the `truth`.

    `coverage` is the probability of being counted, as (stratum, category, area). `expected` is (3, category, cluster):
    the expected numbers of people who are matched, in the census only, and in the survey only. `plain` selects the
    plain dual-system estimate in place of Chapman's.
    """

    frame: Frame
    truth: Floats
    coverage: Floats
    expected: Floats
    recipes: Sequence[CoverageRecipe]
    plain: bool

    @classmethod
    def like(
        cls, survey: CoverageSurvey, truth: Floats, recipes: Sequence[CoverageRecipe], plain: bool
    ) -> "Simulation":
        """Mimic the real survey's design and response rates, and the real census's smoothed misses."""
        frame, units, matched = survey.frame, survey.frame.cluster_units, survey.matched
        missed = truth - survey.census
        rates = np.maximum(ratio(frame.by_estimation_area(missed), frame.by_estimation_area(truth)), 0.0)
        # The miss rates are the estimation area's, scaled to the number missed in each stratum of each area.
        pattern = rates.take(frame.estimation_areas, -1)
        level = ratio(missed.sum(axis=1, keepdims=True), (pattern * truth).sum(axis=1, keepdims=True))
        coverage = 1 - np.clip(pattern * level, 0.0, 1.0)
        # Each cluster takes its stratum's response rate. `people` and `counted` are (category, cluster).
        response = ratio(frame.by_unit(matched).sum(axis=(1, 2)), survey.sums[1].sum(axis=(1, 2)))[units // frame.areas]
        people, counted = frame.at_clusters(shares(truth)) * survey.estimated.sum(axis=0), frame.at_clusters(coverage)
        probabilities = np.stack([counted * response, counted * (1 - response), (1 - counted) * response])
        return cls(frame, truth, coverage, people * probabilities, recipes, plain)

    @property
    def cells(self) -> int:
        return self.expected.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Simulate one batch. Sum the errors and their squares as (2, method, ...): first for cells, then for areas."""
        errors = np.stack([self._errors(rng) for _ in replicates])
        errors = errors[np.isfinite(errors.sum(axis=(1, 2, 3, 4)))]
        sums = [np.stack([part.sum(axis=0), (part**2).sum(axis=0)]) for part in (errors, errors.sum(axis=(2, 3)))]
        return Tally(sums, len(errors), len(replicates) - len(errors))

    def _errors(self, rng: np.random.Generator) -> Floats:
        """Simulate one census and survey, and return the errors (method, stratum, category, area)."""
        people = np.maximum(np.round(self.truth), 1).astype(np.int64)
        census = rng.binomial(people, self.coverage) / people * self.truth
        matched, census_only, survey_only = rng.poisson(self.expected).astype(float)
        estimated = dual_system(matched, census_only, survey_only, plain=self.plain)
        survey = CoverageSurvey(self.frame, census, matched + census_only, estimated, matched, matched + survey_only)
        uneven = area_effects(survey).uneven
        return np.stack([_estimate(survey, recipe, uneven) for recipe in self.recipes]) - self.truth


def _estimate(survey: CoverageSurvey, recipe: CoverageRecipe, uneven: Flags) -> Floats:
    """Return a recipe's estimates from a survey, or NaN if it cannot be fitted."""
    if not recipe.is_logistic:
        return estimator(survey.frame, recipe, uneven).estimate(survey.census, *survey.sums)
    try:
        return fit_logistic(survey).cells
    except NotEstimableError:
        return np.full_like(survey.census, np.nan)


def relative_errors(sums: Floats, count: int, truth: Floats) -> dict[str, Floats]:
    """Return the relative bias and relative RMSE (equation 7), from errors and squares summed over replicates."""
    return {
        "relative_bias": ratio(sums[0] / count, truth, np.nan),
        "rrmse": ratio(np.sqrt(sums[1] / count), truth, np.nan),
    }
