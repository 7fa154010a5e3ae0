"""Moves each area's census logit along a straight line: by the national trend, the area's own, or a weighted mean.

Sections and equations are those of Heady, Ruddock and Goldstein (1997). Arrays are (period, area).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, safe_step
from intercensal.kernels.trend.series import Series

_MOST_STEPS = 40
# A slope is not usable if its standard error adds up to this many logits over the length of the study.
_LARGEST_SPAN = 10.0


@dataclass(frozen=True)
class Slopes:
    """Trends in the logit per period, with their sampling variances.

    `local` has each area's slope. Where that is not `usable`, it has the national slope.
    """

    national: Floats
    national_variance: Floats
    local: Floats
    local_variances: Floats
    usable: Flags


@dataclass(frozen=True)
class Uprated:
    """The census logits, moved along a weighted mean of the national and the local slopes.

    `weight` is that of the national slope. It is 1 in section 3.1, 0 in section 3.2, and equation 5's in section 3.3.
    """

    census: Floats
    times: Floats
    slopes: Slopes
    weight: float

    @property
    def logits(self) -> Floats:
        slopes = self.weight * self.slopes.national + (1 - self.weight) * self.slopes.local
        return self.census + self.times[:, None] * slopes

    @property
    def shared_logits(self) -> Floats:
        """The logits under the national slope alone."""
        return replace(self, weight=1.0).logits

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        """Refit the slopes to a batch of samples, with the weight held. Return the logits, and which fits worked."""
        slopes = fit_slopes(counts, sizes)
        return replace(self, slopes=slopes).logits, np.isfinite(slopes.national_variance).ravel()


def national_weight(between: float, sampling: float, national: float) -> float:
    """Return the best weight for the national slope (equation 5).

    The arguments are the variances of the true local slopes, of their survey estimates, and of the national estimate.
    """
    return sampling / (sampling + between + national)


def sample_size_factor(between: float, sampling: float) -> float:
    """Return how many times larger the survey must be to halve the composite's mean squared error (section 4.1)."""
    return 2 + sampling / between if between > 0 else np.inf


def weight_after_enlarging(between: float, sampling: float) -> float:
    """Return the best weight for the national slope once the survey is enlarged by `sample_size_factor`."""
    return national_weight(between, sampling / sample_size_factor(between, sampling), 0.0) if between > 0 else np.nan


def sampling_variance(series: Series, slopes: Slopes) -> float:
    """Return the paper's b: the sampling variance of the local slopes, averaged over areas by their population."""
    weights = series.weights * slopes.usable[0]
    if not weights.any():
        raise NotEstimableError("no area has enough sample in two periods for a trend of its own")
    return float(np.average(np.where(slopes.usable, slopes.local_variances, 0.0)[0], weights=weights))


def fit_slopes(counts: Floats, sizes: Floats) -> Slopes:
    """Fit the national slope and each area's (equations 2 and 3) to counts and sample sizes (..., period, area)."""
    times = np.arange(counts.shape[-2], dtype=float)[:, None]
    # An area with no successes, or no failures, says nothing about a slope.
    successes = counts.sum(axis=-2, keepdims=True)
    informative = (successes > 0) & (successes < sizes.sum(axis=-2, keepdims=True) * (1 - 1e-12))
    counts, sizes = counts * informative, sizes * informative
    national, information = _newton(counts, sizes, times, shared=True)
    local, local_information = _newton(counts, sizes, times, shared=False)
    usable = local_information > (times.max() / _LARGEST_SPAN) ** 2
    return Slopes(
        national,
        ratio(1.0, information, np.inf),
        np.where(usable, local, national),
        ratio(1.0, local_information, np.inf),
        usable,
    )


def _newton(counts: Floats, sizes: Floats, times: Floats, *, shared: bool) -> tuple[Floats, Floats]:
    """Fit a logistic regression on time by Newton's method, with each area's intercept profiled out.

    The slope is `shared` by all areas, or else fitted to each alone. Return the slope and its information.
    """

    def total(values: Floats) -> Floats:
        return values.sum(axis=-2, keepdims=True)

    def pooled(values: Floats) -> Floats:
        return values.sum(axis=-1, keepdims=True) if shared else values

    logits = np.log((total(counts) + 0.5) / (total(sizes - counts) + 0.5)) + 0 * times
    slope = pooled(np.zeros_like(total(counts)))
    for _ in range(_MOST_STEPS):
        probabilities = expit(logits)
        residuals, weights = counts - sizes * probabilities, sizes * probabilities * (1 - probabilities)
        # Centring the times on each area's weighted mean is what profiles out its intercept.
        centred = times - ratio(total(weights * times), total(weights))
        information = pooled(total(weights * centred**2))
        # If all the successes come before all the failures, or after, the slope is infinite and its information
        # vanishes.
        alive = information > 1e-6
        step = ratio(pooled(total(residuals * centred)), information) * alive
        move = (ratio(total(residuals), total(weights)) + step * centred) * alive
        longest = np.abs(move).max(axis=(-2, -1) if shared else -2, keepdims=True)
        logits, slope = logits + safe_step(longest) * move, slope + safe_step(longest) * step
        if longest.max() < 1e-10:
            break
    # A slope that is still moving is no estimate, and counts as having no information.
    return slope, information * (longest < 1e-6)
