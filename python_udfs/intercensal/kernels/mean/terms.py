"""The terms of the hierarchical model of a mean. docs/methods/mean.md has the equations.

Every prior is in units of the spread between areas, so none depends on the unit of the mean. Cells are (period, 1,
area). Paths (period, path) give each effect's weight in each period. Gamma is the slope on the census, less 1.
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical import AreaEffects, Coefficients, Model, NormalSample, PlaceStructure, Prior
from intercensal.kernels.hierarchical.features import beyond, covariate_terms, standardised
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import MEAN_PRIORS, of_dispersion
from intercensal.kernels.mean.means import Means
from intercensal.kernels.timeline import Timeline, principal_paths

# The solver takes a move of 1 to be large, so on the plain scale the spread between areas is rescaled to this, which is
# about what logs have.
_SPREAD = 0.2
# The principal components that are kept of an area's random walk.
_PATHS = 12
_ONE = np.ones((1, 1, 1, 1))


@dataclass(frozen=True)
class Scale:
    """The scale of the model's linear predictor.

    The predictor is a mean's distance from `level` in multiples of `unit`, or with `on_logs` the log of its ratio to
    `level`. `spread` is the standard deviation of the true means between areas, on that scale.
    """

    level: float
    unit: float
    spread: float
    on_logs: bool

    @classmethod
    def of(cls, means: Means) -> "Scale":
        """Estimate the level and the spread from the direct means, by the method of moments."""
        direct, variances = means.direct[means.sampled], 1 / means.precisions[means.sampled]
        weights = 1 / (variances + np.median(variances))
        level = float(np.average(direct, weights=weights))
        gaps = direct / level - 1 if means.on_logs else direct - level
        scatter, noise = (np.average(values, weights=weights) for values in (gaps**2, variances))
        # If sampling noise hides the spread, it is taken to be as large as could be hidden.
        spread = float(np.sqrt(max(scatter - noise, noise / np.sqrt(len(direct)))))
        if means.on_logs:
            return cls(level, 1.0, float(np.sqrt(np.log1p(spread**2))), on_logs=True)
        return cls(level, spread / _SPREAD, _SPREAD, on_logs=False)

    def linear(self, values: Floats) -> Floats:
        """Turn means into values of the linear predictor."""
        return np.log(values / self.level) if self.on_logs else (values - self.level) / self.unit

    def means(self, linear: Floats) -> Floats:
        """Turn values of the linear predictor into means."""
        return self.level * np.exp(linear) if self.on_logs else self.level + self.unit * linear

    def sample(self, means: Means) -> NormalSample:
        """Return the survey as a likelihood on this scale, with cells (period, 1, area)."""
        values = means.direct / self.level if self.on_logs else self.linear(means.direct)
        return NormalSample((values * means.sampled)[:, None], means.precisions[:, None] * self.unit**2, self.on_logs)

    def fraction(self, part: float) -> float:
        """Return a fraction of the overall mean, such as 3% of it, as a distance on this scale."""
        return part if self.on_logs else part * abs(self.level) / self.unit


def model_of(means: Means, scale: Scale, places: Places, *, estimates_dispersion: bool) -> Model:
    """Return the hierarchical model of a mean. The survey's dispersion is either estimated or held at 1."""
    timeline, start = Timeline(len(means.direct)), _start(means, scale)
    always, steps = np.ones((timeline.periods, 1)), principal_paths(timeline.steps, _PATHS)
    # With a census, these terms describe only the change since then, which is smaller.
    fraction_of_spread = 1.0 if means.census is None else MEAN_PRIORS["since_census"].median
    change_scale = scale.spread * fraction_of_spread

    def along(name: str, feature: Floats, paths: Floats, prior: Prior) -> Coefficients:
        """Return a slope on the feature for each path."""
        return Coefficients(name, feature, paths[:, None, None], prior)

    terms = [along("level", _ONE, always, MEAN_PRIORS["level"].times(scale.spread))]
    if steps.size:
        terms.append(along("national_step", _ONE, timeline.steps, MEAN_PRIORS["national_step"].times(scale.spread)))
    if np.ptp(start) > 0:
        # A census that varies far more or less than the survey may need a slope that is far from 1.
        # The prior is widened until the gamma that would match their spreads is within two standard deviations.
        usual, matching_gamma = MEAN_PRIORS["gamma"], scale.spread / start.std() - 1
        gamma = usual.times(max(1.0, abs(matching_gamma) / usual.median / 2))
        terms.append(along("gamma", (start - start.mean())[None, None, None], always, gamma))
    # Standard scores are clipped, and `excess` is what the clipping takes off.
    # A mean follows a covariate's line beyond the clip too, where the slope may change by about half.
    excess = beyond(means.covariates)
    lines = standardised(means.covariates) + excess
    terms += covariate_terms("covariate", lines, _ONE, MEAN_PRIORS["covariate"].times(change_scale), excess / 2)
    unit_variance = np.ones((1, 1, 1))
    effects = [
        AreaEffects(
            "area",
            unit_variance,
            MEAN_PRIORS["area"].times(change_scale),
            always if steps.size else None,
            heavy_tailed=True,
        )
    ]
    if steps.size:
        effects.append(
            AreaEffects("step", unit_variance, MEAN_PRIORS["step"].times(scale.spread), steps, heavy_tailed=True)
        )
        effects.append(AreaEffects("period", unit_variance, MEAN_PRIORS["period"].times(scale.spread)))
    if means.census is not None and np.isnan(means.census).any():
        prior = MEAN_PRIORS["uncounted"].times(max(scale.spread, start.std()))
        effects.append(AreaEffects("uncounted", np.isnan(means.census) * unit_variance, prior, always))
    of_places = places.effects(MEAN_PRIORS["nesting"].times(change_scale), MEAN_PRIORS["spatial"].times(change_scale))
    return Model(
        scale.sample(means),
        np.broadcast_to(start, means.direct.shape)[:, None],
        terms,
        effects,
        of_dispersion(estimates_dispersion=estimates_dispersion),
        PlaceStructure(of_places, always, np.ones((1, 1))) if of_places else None,
    )


def _start(means: Means, scale: Scale) -> Floats:
    """Return each area's offset: the census moved to the survey's level, or zero if there is no census.

    The census is moved by a factor if every value is positive, and otherwise by a difference.
    """
    if (census := means.filled_census) is None:
        return np.zeros(means.direct.shape[-1])
    weights = ratio(means.precisions, 1 + means.precisions / np.median(means.precisions[means.sampled]))
    level = np.average(census, weights=weights.sum(axis=0))
    if census.min() > 0 and scale.level > 0:
        return scale.linear(census * scale.level / level)
    return scale.linear(census + scale.level - level)
