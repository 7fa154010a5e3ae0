"""Puts the features and sizes of areas on standard scales, so that the same priors suit any study.

A feature is a predictor in a regression term. A layer is a stratum, a period, or both.
"""

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.hierarchical.model import Coefficients
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS, Prior
from intercensal.kernels.timeline import Timeline

# Standard scores are clipped to this, so that no single area sets a slope.
_FURTHEST = 4.0
# The priors' standard deviations hold for a cell of the reference size. The smallest size is added to every cell's,
# because below it whole households matter more than size.
_REFERENCE_SIZE, _SMALLEST_SIZE = 1000, 10


def relative_variances(shares: Floats, people: Floats) -> Floats:
    """Return the factor by which a cell's size scales the variance of its area effect.

    Small cells move further from their census than large ones (Rozenfeld and others 2008, "Laws of population growth").
    The factor is a negative power of the size. That power would be 0 if an area moved as a whole, and 1 if its people
    moved independently. It is fixed, because near 1 it could not be told from the survey's dispersion.
    """
    # A cell's size is the binomial variance of its count, given its `shares` of the area's `people`.
    sizes, power = people * shares * (1 - shares) + _SMALLEST_SIZE, SHARED_PRIORS["size_power"].median
    return (sizes / _REFERENCE_SIZE) ** -power


def step_between_censuses(variance: Floats, timeline: Timeline) -> Floats:
    """Return the s.d. of one step of a random walk, given the variance of the move from one census to the next.

    Only a part of that move is put down to the walk, and the rest to a steady drift.
    """
    walk_fraction, periods_between = SHARED_PRIORS["closure_part"].median, timeline.closing or 0
    return walk_fraction * np.sqrt(ratio(variance, periods_between))


def scales(values: Floats) -> Floats:
    """Return the standard deviation between areas of each feature (feature, layer, area), averaged over the layers."""
    return values.std(axis=-1).mean(axis=-1) * (np.ptp(values, axis=-1).max(axis=-1) > 0)


def _scores(values: Floats) -> tuple[Floats, Floats]:
    """Return the features' standard scores, and the same scores clipped.

    A feature with only two values is not clipped, because it has no extreme area that could set its slope.
    """
    scores = ratio(values - values.mean(axis=-1, keepdims=True), scales(values)[:, None, None])
    at_an_end = (values == values.min(axis=(1, 2), keepdims=True)) | (values == values.max(axis=(1, 2), keepdims=True))
    limit = np.where(at_an_end.all(axis=(1, 2), keepdims=True), np.inf, _FURTHEST)
    return scores, np.clip(scores, -limit, limit)


def standardised(values: Floats) -> Floats:
    """Return features (feature, layer, area) as clipped standard scores, centred in each layer."""
    clipped = _scores(values)[1]
    return clipped - clipped.mean(axis=-1, keepdims=True)


def beyond(values: Floats) -> Floats:
    """Return what the clipping in `standardised` takes off each standard score."""
    return np.subtract(*_scores(values))


def covariate_terms(
    family: str, features: Floats, mapping: Floats, joint_prior: Prior, excess: Floats | None = None
) -> list[Coefficients]:
    """Return a regression term for each feature (feature, layer, area) that is not all zero.

    The prior is divided among the terms, so that together they have `joint_prior` however many they are. `mapping` says
    which cells each slope acts on. `excess` is what clipping took off the features. Nothing shows that a slope holds
    that far out, so the excess gets coefficients of its own, which follow the slopes and share their variance.
    """
    varying = [(number, feature) for number, feature in enumerate(features) if feature.any()]
    prior, terms = joint_prior.times(max(len(varying), 1) ** -0.5), []
    for number, feature in varying:
        columns, term_mapping = feature[:, None, None], mapping
        if excess is not None and excess[number].any():
            columns = np.stack([feature, excess[number]], axis=1)[:, None]
            term_mapping = np.block([[mapping, 0 * mapping], [0 * mapping, mapping]])
        terms.append(Coefficients(f"{family} {number}", columns, term_mapping, prior, family=family))
    return terms
