"""Heady, Ruddock and Goldstein's sections 3 and 4: the census moved by the national trend, the area's own, or a mix."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, ratio, safe_step
from intercensal.kernels.trend.series import Series

_MOST_STEPS = 40
# A slope whose error spans this many logits over the study is no estimate.
_LARGEST_SPAN = 10.0


@dataclass(frozen=True)
class Slopes:
    """Annual trends in the logit. `local` is the national one where an area's own is not `usable`."""

    national: Floats
    national_variance: Floats
    local: Floats
    local_variances: Floats
    usable: Flags


@dataclass(frozen=True)
class Uprated:
    """`weight` belongs to the national trend: 1 is section 3.1, 0 is 3.2, and equation 5's is 3.3."""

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
        return replace(self, weight=1.0).logits

    def refit(self, counts: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        slopes = fit_slopes(counts, sizes)
        return replace(self, slopes=slopes).logits, np.isfinite(slopes.national_variance).ravel()


def national_weight(between: float, sampling: float, national: float) -> float:
    """Equation 5, from the variances of the true local trends, their survey estimates and the national estimate."""
    return sampling / (sampling + between + national)


def sample_size_factor(between: float, sampling: float) -> float:
    """Section 4.1: how much larger the survey must be to halve the composite's mean squared error."""
    return 2 + sampling / between if between > 0 else np.inf


def weight_after_enlarging(between: float, sampling: float) -> float:
    return national_weight(between, sampling / sample_size_factor(between, sampling), 0.0) if between > 0 else np.nan


def sampling_variance(series: Series, slopes: Slopes) -> float:
    """Heady's b: the variance of the areas' own trends, averaged with weights k."""
    weights = series.weights * slopes.usable[0]
    if not weights.any():
        raise NotEstimableError("no area has enough sample in two periods for a trend of its own")
    return float(np.average(np.where(slopes.usable, slopes.local_variances, 0.0)[0], weights=weights))


def fit_slopes(counts: Floats, sizes: Floats) -> Slopes:
    """Equations 2 and 3 for counts (..., period, area). Every area has its own intercept, profiled out."""
    times = np.arange(counts.shape[-2], dtype=float)[:, None]
    # An area with no successes, or no failures, says nothing about a slope.
    successes = counts.sum(axis=-2, keepdims=True)
    telling = (successes > 0) & (successes < sizes.sum(axis=-2, keepdims=True) * (1 - 1e-12))
    counts, sizes = counts * telling, sizes * telling
    national, information = _newton(counts, sizes, times, shared=True)
    local, own_information = _newton(counts, sizes, times, shared=False)
    usable = own_information > (times.max() / _LARGEST_SPAN) ** 2
    return Slopes(
        national,
        ratio(1.0, information, np.inf),
        np.where(usable, local, national),
        ratio(1.0, own_information, np.inf),
        usable,
    )


def _newton(counts: Floats, sizes: Floats, times: Floats, *, shared: bool) -> tuple[Floats, Floats]:
    def total(values: Floats) -> Floats:
        return values.sum(axis=-2, keepdims=True)

    def pooled(values: Floats) -> Floats:
        return values.sum(axis=-1, keepdims=True) if shared else values

    logits = np.log((total(counts) + 0.5) / (total(sizes - counts) + 0.5)) + 0 * times
    slope = pooled(np.zeros_like(total(counts)))
    for _ in range(_MOST_STEPS):
        chances = expit(logits)
        residuals, weights = counts - sizes * chances, sizes * chances * (1 - chances)
        centred = times - ratio(total(weights * times), total(weights))
        information = pooled(total(weights * centred**2))
        # Where successes and failures separate in time the slope has no end, and its information dies away.
        alive = information > 1e-6
        step = ratio(pooled(total(residuals * centred)), information) * alive
        move = (ratio(total(residuals), total(weights)) + step * centred) * alive
        longest = np.abs(move).max(axis=(-2, -1) if shared else -2, keepdims=True)
        logits, slope = logits + safe_step(longest) * move, slope + safe_step(longest) * step
        if longest.max() < 1e-10:
            break
    # A slope that is still moving is no estimate, and counts as having no information.
    return slope, information * (longest < 1e-6)
