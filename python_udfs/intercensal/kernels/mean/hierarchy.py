"""The hierarchical method for a mean, and the populations behind every method's intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.balanced import Balanced
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical import AreaEffects, Posterior, Prior, fit_model, refit_for_intervals
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import MEAN
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.mean.terms import Scale, model_of
from intercensal.kernels.replicates import Tally


@dataclass(frozen=True)
class MeanHierarchy:
    """`posterior` allows for an error of the survey's own in each area, and `at_face_value` does not.

    No survey can tell the two apart. The estimate is of the first, and replicates come from both.
    """

    scale: Scale
    posterior: Posterior
    at_face_value: Posterior
    survey_bias: float

    @classmethod
    def fit(cls, means: Means, places: Places, survey_bias: float, *, is_estimated: bool) -> "MeanHierarchy":
        scale = Scale.of(means)
        model = model_of(means, scale, places, is_estimated=is_estimated)
        plain = fit_model(model)
        error = min(
            scale.fraction(survey_bias), MEAN["survey_part"].median * plain.area_variances("area").mean() ** 0.5
        )
        if not error:
            return cls(scale, plain, plain, survey_bias)
        own = AreaEffects("survey", np.ones((1, 1, 1)), Prior(error), model.area_effects[0].paths, survey_only=True)
        return cls(scale, fit_model(replace(model, area_effects=[*model.area_effects, own])), plain, survey_bias)

    @property
    def cells(self) -> Floats:
        return self.cells_at(self.posterior.logs)

    def cells_at(self, linear: Floats) -> Floats:
        return self.scale.means(linear + self.lifts[1])[..., 0, :]

    @cached_property
    def lifts(self) -> tuple[float, Floats]:
        """On logs: from the mode to the median, as all areas share it, and from the mode to each area's mean."""
        if not self.scale.on_logs:
            return 0.0, np.zeros(1)
        posterior = self.posterior
        before = posterior.area_variances(*(one.name for one in posterior.model.area_effects if not one.survey_only))
        after = before * (1 - np.clip(posterior.shrinkage_weights(), 0, 1))
        # Each area counts toward the level by its marginal precision.
        shared = float(np.average(after, weights=1 / (before + posterior.working.variances[-1]))) / 2
        return shared, shared + after / 2


@dataclass(frozen=True)
class MeanDraws:
    """A job of replicates. Cells are (1, period, area)."""

    hierarchy: MeanHierarchy
    posteriors: Sequence[Posterior]
    benchmarks: Benchmarks
    published: Floats
    estimands: Sequence[Estimand]

    @classmethod
    def of(
        cls, hierarchy: MeanHierarchy, benchmarks: Benchmarks, published: Floats, estimands: Sequence[Estimand]
    ) -> "MeanDraws":
        posteriors = [hierarchy.posterior, refit_for_intervals(hierarchy.at_face_value)]
        return cls(hierarchy, posteriors, benchmarks, published, estimands)

    @property
    def cells(self) -> int:
        return self.published.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        count, scale, turns = len(replicates), self.hierarchy.scale, np.array(replicates) % len(self.posteriors)
        linear = np.empty((count, *self.posteriors[0].linear.shape))
        for turn in np.unique(turns).tolist():
            own = int((turns == turn).sum())
            linear[turns == turn] = self.posteriors[turn].draw(Balanced(rng, own), own)
        rng = Balanced(rng, count)
        bias = self.hierarchy.survey_bias * rng.standard_normal((count, 1, 1, 1))
        truths = scale.means(linear + self.hierarchy.lifts[0]).swapaxes(1, 2) * np.exp(
            bias - self.hierarchy.survey_bias**2 / 2
        )
        return tally_errors(
            self.estimands, self.published[None], self.benchmarks.drawn(rng, truths), np.ones(count, dtype=bool)
        )
