"""What cross-validation, sensitivity and explanations need of a coverage study."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio
from intercensal.kernels.coverage.estimators import estimator, synthetic_ratios
from intercensal.kernels.coverage.local_effects import area_effects
from intercensal.kernels.coverage.logistic import Logistic
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.folds import brier_losses, by_area, cluster_folds
from intercensal.kernels.recipes import CoverageRecipe
from intercensal.kinds.coverage.fits import CoverageModel
from intercensal.kinds.evidence import Refitters, for_each
from intercensal.kinds.explanations import Stages, logs_after_each_step


@dataclass(frozen=True)
class CoverageRefits:
    """Refits a coverage study's methods. Its survey is a weight for each cluster: 1 if it is used, and 0 if not."""

    whole_survey: CoverageSurvey
    models: Mapping[str, CoverageModel]
    recipes: Mapping[str, CoverageRecipe]
    published_cells: Floats

    @property
    def survey(self) -> Floats:
        return np.ones(len(self.whole_survey.frame.cluster_units))

    def folds(self, rng: np.random.Generator) -> Floats:
        return cluster_folds(rng, self.whole_survey.frame.cluster_units)

    def refitters(self, samples: Floats) -> Refitters:
        surveys = [self.whole_survey.of(weights > 0) for weights in samples]
        uneven = [area_effects(survey).uneven for survey in surveys]
        return {
            method: partial(model.refit, surveys)
            if isinstance(model, Logistic)
            else partial(for_each, partial(_ratio_estimates, self.recipes[method]), surveys, uneven)
            for method, model in self.models.items()
        }

    def losses(self, cells: Floats, held_out: Floats) -> tuple[Floats, Floats]:
        """Brier's score on whether the census counted each person whom the held-out clusters found."""
        survey = self.whole_survey
        matched = survey.frame.by_unit(survey.matched * held_out[:, None])
        found = survey.frame.by_unit(survey.surveyed * held_out[:, None])
        coverage = ratio(survey.census, cells, 1.0) + 0 * cells
        outcomes = np.stack([matched, found - matched], axis=-2)
        chances = np.stack([coverage, 1 - coverage], axis=-2)
        return brier_losses(outcomes, chances), by_area(found)

    def with_sample_scaled(self, method: str, factor: float) -> Floats:
        """For the published method. A ratio estimator does not depend on the survey's size, so it stays as it is."""
        model = self.models[method]
        return (
            model.cells_at(model.posterior.with_sample_scaled(factor))
            if isinstance(model, Logistic)
            else self.published_cells
        )


def _ratio_estimates(recipe: CoverageRecipe, survey: CoverageSurvey, uneven: Flags) -> Floats:
    return estimator(survey.frame, recipe, uneven).estimate(survey.census, *survey.sums)


def stages(survey: CoverageSurvey, model: CoverageModel, cells: Floats, corrected: Floats) -> Stages:
    """The census, then adjusted as the whole study is, as its estimation area is, by the method, and by the
    corrections.
    """
    if isinstance(model, Logistic):
        logs = logs_after_each_step(model.posterior)
        nationally, locally = model.cells_at(logs["shared_pattern"]), model.cells_at(logs["neighbours_and_covariates"])
    else:
        locally = synthetic_ratios(survey.frame, *survey.sums) * survey.census
        national_ratios = ratio(locally.sum(axis=-1, keepdims=True), survey.census.sum(axis=-1, keepdims=True))
        nationally = survey.census * national_ratios
    return {
        "census": survey.census,
        "shared_pattern": nationally,
        "neighbours_and_covariates": locally,
        "own_sample": cells,
        "corrections": corrected,
    }
