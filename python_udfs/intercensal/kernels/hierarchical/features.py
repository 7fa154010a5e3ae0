"""Features and sizes of areas, on scales that one prior suits."""

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical.model import Coefficients
from intercensal.kernels.hierarchical.priors import ALL, Prior
from intercensal.kernels.timeline import Timeline

# A value is taken to be at most so many standard deviations from the mean, so that no one area sets a slope.
_FURTHEST = 4.0
# The priors' standard deviations hold for a cell of this size. Below the second, whole households matter more.
_REFERENCE_SIZE, _SMALLEST_SIZE = 1000, 10


def relative_variances(shares: Floats, people: Floats) -> Floats:
    """Small cells move further from their census than large ones (Rozenfeld and others 2008).

    The power is 0 if an area moves as one, and 1 if its people move independently. It is fixed, because near 1 it could
    not be told from the survey's dispersion.
    """
    return ((people * shares * (1 - shares) + _SMALLEST_SIZE) / _REFERENCE_SIZE) ** -ALL["size_power"].median


def step_between_censuses(variance: Floats, timeline: Timeline) -> Floats:
    """The s.d. of one step of a walk, given the variance of the move from one census to the next. Part was drift."""
    return ALL["closure_part"].median * np.sqrt(ratio(variance, timeline.closing or 0))


def scales(values: Floats) -> Floats:
    """The standard deviation between areas of each feature (feature, layer, area), or 0 if it has none."""
    return values.std(axis=-1).mean(axis=-1) * (np.ptp(values, axis=-1).max(axis=-1) > 0)


def _scores(values: Floats) -> tuple[Floats, Floats]:
    """Standard scores, and the same within the limit. A feature with two values has no slope for one area to set."""
    scores = ratio(values - values.mean(axis=-1, keepdims=True), scales(values)[:, None, None])
    at_an_end = (values == values.min(axis=(1, 2), keepdims=True)) | (values == values.max(axis=(1, 2), keepdims=True))
    limit = np.where(at_an_end.all(axis=(1, 2), keepdims=True), np.inf, _FURTHEST)
    return scores, np.clip(scores, -limit, limit)


def standardised(values: Floats) -> Floats:
    """Features (feature, layer, area), centred in each layer."""
    clipped = _scores(values)[1]
    return clipped - clipped.mean(axis=-1, keepdims=True)


def beyond(values: Floats) -> Floats:
    """How far each value lies past the limit at which `standardised` stops."""
    return np.subtract(*_scores(values))


def covariate_terms(
    family: str, features: Floats, mapping: Floats, in_all: Prior, excess: Floats | None = None
) -> list[Coefficients]:
    """A term for each feature (feature, layer, area). Together they explain about `in_all`, however many they are.

    Nothing shows that a line holds far out. So a feature's `excess` has coefficients of its own, which come after the
    slopes and have their variance.
    """
    varying = [(number, one) for number, one in enumerate(features) if one.any()]
    prior, terms = in_all.times(max(len(varying), 1) ** -0.5), []
    for number, feature in varying:
        own, own_mapping = feature[:, None, None], mapping
        if excess is not None and excess[number].any():
            own = np.stack([feature, excess[number]], axis=1)[:, None]
            own_mapping = np.block([[mapping, 0 * mapping], [0 * mapping, mapping]])
        terms.append(Coefficients(f"{family} {number}", own, own_mapping, prior, family=family))
    return terms
