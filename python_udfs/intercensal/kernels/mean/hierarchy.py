"""The hierarchical method for a mean, and the posterior draws behind every method's intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.balanced import Balanced
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical import AreaEffects, Posterior, Prior, fit_model, refit_for_intervals
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import MEAN_PRIORS
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.mean.means import Benchmarks, Means
from intercensal.kernels.mean.terms import Scale, model_of
from intercensal.kernels.replicates import Tally


@dataclass(frozen=True)
class MeanHierarchy:
    """The hierarchical model of a mean, fitted twice.

    `posterior` allows for a survey error in each area, and `at_face_value` does not. No survey can tell which is right.
    The estimate comes from the first, and the posterior draws come from both. `survey_bias` is the s.d. of the
    survey's difference from the truth, as a fraction of the mean.
    """

    scale: Scale
    posterior: Posterior
    at_face_value: Posterior
    survey_bias: float

    @classmethod
    def fit(cls, means: Means, places: Places, survey_bias: float, *, estimates_dispersion: bool) -> "MeanHierarchy":
        """Fit the model without the survey's error and then with it. The survey's dispersion may be estimated."""
        scale = Scale.of(means)
        model = model_of(means, scale, places, estimates_dispersion=estimates_dispersion)
        plain = fit_model(model)
        # The s.d. of the survey's error in an area is capped at a fraction of that of the area effects.
        largest_fraction, area_sd = MEAN_PRIORS["survey_part"].median, plain.area_variances("area").mean() ** 0.5
        error_sd = min(scale.fraction(survey_bias), largest_fraction * area_sd)
        if not error_sd:
            return cls(scale, plain, plain, survey_bias)
        # The survey's error in an area lasts through the periods, as the first area effect does.
        survey_error = AreaEffects(
            "survey", np.ones((1, 1, 1)), Prior(error_sd), model.area_effects[0].paths, survey_only=True
        )
        return cls(
            scale, fit_model(replace(model, area_effects=[*model.area_effects, survey_error])), plain, survey_bias
        )

    @property
    def cells(self) -> Floats:
        """The estimated means, as (period, area)."""
        return self.cells_at(self.posterior.logs)

    def cells_at(self, linear: Floats) -> Floats:
        """Turn a linear predictor (..., period, 1, area) into estimated means (..., period, area)."""
        return self.scale.means(linear + self.lifts[1])[..., 0, :]

    @cached_property
    def lifts(self) -> tuple[float, Floats]:
        """What must be added to the posterior mode on the log scale. Both amounts are zero on the plain scale.

        The first is common to all areas, and gives the posterior median. The second gives each area's posterior mean.
        """
        if not self.scale.on_logs:
            return 0.0, np.zeros(1)
        posterior = self.posterior
        prior_variances = posterior.area_variances(
            *(term.name for term in posterior.model.area_effects if not term.survey_only)
        )
        posterior_variances = prior_variances * (1 - np.clip(posterior.shrinkage_weights(), 0, 1))
        # Each area counts toward the level by its marginal precision.
        shared = (
            float(np.average(posterior_variances, weights=1 / (prior_variances + posterior.working.variances[-1]))) / 2
        )
        return shared, shared + posterior_variances / 2


@dataclass(frozen=True)
class MeanDraws:
    """A job that makes posterior draws, and scores the `published` means (1, period, area) against them."""

    hierarchy: MeanHierarchy
    posteriors: Sequence[Posterior]
    benchmarks: Benchmarks
    published: Floats
    estimands: Sequence[Estimand]

    @classmethod
    def of(
        cls, hierarchy: MeanHierarchy, benchmarks: Benchmarks, published: Floats, estimands: Sequence[Estimand]
    ) -> "MeanDraws":
        """Set up the job with two posteriors: the estimate's, and one that takes the survey at face value."""
        posteriors = [hierarchy.posterior, refit_for_intervals(hierarchy.at_face_value)]
        return cls(hierarchy, posteriors, benchmarks, published, estimands)

    @property
    def cells(self) -> int:
        return self.published.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Draw one batch of replicates, which take the posteriors in turn.

        Each is multiplied by a draw of the survey's bias, and then moved to a draw of the benchmarks.
        """
        count, scale, sources = len(replicates), self.hierarchy.scale, np.array(replicates) % len(self.posteriors)
        linear = np.empty((count, *self.posteriors[0].linear.shape))
        for source in np.unique(sources).tolist():
            source_count = int((sources == source).sum())
            linear[sources == source] = self.posteriors[source].draw(Balanced(rng, source_count), source_count)
        # This generator's normal draws are orthogonal over the batch, which lowers the Monte Carlo error.
        rng = Balanced(rng, count)
        bias = self.hierarchy.survey_bias * rng.standard_normal((count, 1, 1, 1))
        truths = scale.means(linear + self.hierarchy.lifts[0]).swapaxes(1, 2)
        truths = truths * np.exp(bias - self.hierarchy.survey_bias**2 / 2)
        return tally_errors(
            self.estimands, self.published[None], self.benchmarks.drawn(rng, truths), np.ones(count, dtype=bool)
        )
