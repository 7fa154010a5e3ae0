"""Fits each method of a coverage study."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.coverage.estimators import CoverageEstimator, estimator
from intercensal.kernels.coverage.local_effects import LocalEffects
from intercensal.kernels.coverage.logistic import Logistic, fit_logistic
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.recipes import CoverageRecipe
from intercensal.kinds.methods import Methods

# One of the paper's ratio estimators, or the hierarchical logistic model.
CoverageModel = CoverageEstimator | Logistic


@dataclass(frozen=True)
class CoverageMethods(Methods[CoverageModel]):
    """The methods of one coverage study. `effects` has the tests of whether coverage differs between areas."""

    survey: CoverageSurvey
    effects: LocalEffects

    @property
    def cell_count(self) -> int:
        return self.survey.census.size

    def fit(self, recipe: CoverageRecipe) -> tuple[CoverageModel, Floats]:
        survey = self.survey
        if recipe.is_logistic:
            logistic = fit_logistic(survey)
            return logistic, logistic.cells
        ratios = estimator(survey.frame, recipe, self.effects.uneven)
        cells = ratios.estimate(survey.census, *survey.sums)
        if np.isnan(cells).all():
            raise NotEstimableError("its area effects did not settle")
        return ratios, cells


def allows_for_local_failure(model: CoverageModel) -> bool:
    """Whether the method can give an area a coverage of its own, apart from the rest of its estimation area."""
    return isinstance(model, Logistic) or model.direct or bool(model.local.any())
