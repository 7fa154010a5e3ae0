"""What cross-validation, sensitivity and explanations need of a coverage study."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.coverage.estimators import CoverageEstimator, estimator, synthetic_ratios
from intercensal.kernels.coverage.local_effects import area_effects
from intercensal.kernels.coverage.logistic import Logistic
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.folds import brier_losses, by_area, dealt
from intercensal.kernels.recipes import CoverageRecipe
from intercensal.kinds.evidence import Refitters, for_each
from intercensal.kinds.explanations import Stages, logs_after_each_step


@dataclass(frozen=True)
class Clusters:
    """The survey is a weight for each cluster. The loss is on whether the census counted those whom it found."""

    given: CoverageSurvey
    fits: Mapping[str, tuple[CoverageEstimator | Logistic, Floats]]
    recipes: Mapping[str, CoverageRecipe]

    @property
    def survey(self) -> Floats:
        return np.ones(len(self.given.frame.cluster_units))

    def folds(self, rng: np.random.Generator) -> Floats:
        return dealt(rng, self.given.frame.cluster_units)

    def refitters(self, samples: Floats) -> Refitters:
        surveys = [self.given.of(one > 0) for one in samples]
        uneven = [area_effects(one).uneven for one in surveys]
        return {
            method: partial(fitted.refit, surveys)
            if isinstance(fitted, Logistic)
            else partial(for_each, partial(_cells, self.recipes[method]), surveys, uneven)
            for method, (fitted, _) in self.fits.items()
        }

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        survey = self.given
        matched, found = (survey.frame.by_unit(one * held_out[:, None]) for one in (survey.matched, survey.surveyed))
        counted = ratio(survey.census, cells, 1.0) + 0 * cells
        outcomes, chances = np.stack([matched, found - matched], axis=-2), np.stack([counted, 1 - counted], axis=-2)
        return brier_losses(outcomes, chances), by_area(found)

    def trusting(self, method: str, factor: float) -> Floats:
        """A ratio does not depend on the survey's precision."""
        fitted, cells = self.fits[method]
        return fitted.cells_at(fitted.posterior.trusting(factor)) if isinstance(fitted, Logistic) else cells


def _cells(recipe: CoverageRecipe, survey: CoverageSurvey, uneven: Flags) -> Floats:
    return estimator(survey.frame, recipe, uneven).estimate(survey.census, *survey.sums)


def stages(survey: CoverageSurvey, fitted: CoverageEstimator | Logistic, cells: Floats, corrected: Floats) -> Stages:
    if isinstance(fitted, Logistic):
        logs = logs_after_each_step(fitted.posterior)
        shared, nearby = (fitted.cells_at(logs[step]) for step in ("shared_pattern", "neighbours_and_covariates"))
    else:
        nearby = synthetic_ratios(survey.frame, *survey.sums) * survey.census
        shared = survey.census * ratio(*(one.sum(axis=-1, keepdims=True) for one in (nearby, survey.census)))
    found = {"census": survey.census, "shared_pattern": shared, "neighbours_and_covariates": nearby}
    return found | {"own_sample": cells, "corrections": corrected}
