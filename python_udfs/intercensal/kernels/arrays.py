"""Array types and the few operations that every kernel needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

_CENTRING_SWEEPS = 10


class NotEstimableError(Exception):
    """The data cannot support a fit. The message gives the reason, worded so that it can end a sentence."""


def ratio(numerator: Any, denominator: Any, otherwise: Any = 0.0) -> Floats:
    """Divide element by element, and return `otherwise` wherever the denominator is not positive."""
    positive = np.asarray(denominator) > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), otherwise)


def shares(counts: Floats) -> Floats:
    """Turn counts (..., category, area) into shares of their area's total. An empty area gets zeros."""
    return counts * ratio(1.0, counts.sum(axis=-2, keepdims=True))


def softmax(logs: Floats) -> Floats:
    """Turn logs (..., category, area) into shares that add to 1 in each area."""
    weights = logs - logs.max(axis=-2, keepdims=True)
    np.exp(weights, out=weights)
    weights *= 1.0 / weights.sum(axis=-2, keepdims=True)
    return weights


def centred(cells: Floats, weights: Floats) -> Floats:
    """Subtract from cells (..., category, area) their weighted means by category and by area.

    The two sets of means are taken out in turn for a fixed number of sweeps, so a trace of them may remain.
    """
    for axis in (-1, -2) * _CENTRING_SWEEPS:
        cells = cells - ratio((weights * cells).sum(axis=axis, keepdims=True), weights.sum(axis=axis, keepdims=True))
    return cells


def sum_by(values: Floats, groups: Integers, size: int) -> Floats:
    """Add up the last axis by group. `groups` gives each position's group, numbered from 0 to size - 1."""
    rows = values.reshape(-1, values.shape[-1])
    slots = np.arange(len(rows))[:, None] * size + groups
    sums = np.bincount(slots.ravel(), rows.ravel(), len(rows) * size)
    return sums.astype(float, copy=False).reshape(*values.shape[:-1], size)


def safe_step(longest: Floats) -> Floats:
    """Return the fraction of a Newton step that is sure to improve a log-linear likelihood.

    `longest` is the step's largest move on the log scale, d. The curvature grows at most exponentially along the step,
    so log(1 + d) / d is safe (Bach 2010, "Self-concordant analysis for logistic regression"). A step with d of 1 or
    less is taken whole.
    """
    bounded = np.maximum(longest, 1.0)
    return np.where(longest > 1.0, np.log1p(bounded) / bounded, 1.0)


def invert_information(information: Floats) -> Floats:
    """Invert information matrices (..., p, p). A direction with no information gets a huge variance, not an error."""
    scale = 1.0 / np.sqrt(np.maximum(np.diagonal(information, axis1=-2, axis2=-1), 1e-30))
    outer_scale = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(information * outer_scale + 1e-12 * np.eye(information.shape[-1])) * outer_scale


def draw_counts(rng: np.random.Generator, sizes: Floats, probabilities: Floats) -> Floats:
    """Draw multinomial counts (..., category, area). The sample sizes (..., area) need not be whole numbers."""
    whole = whole_sizes(rng, np.broadcast_to(sizes, probabilities[..., 0, :].shape))
    # The largest category goes last, where it costs no draw.
    order = np.argsort(probabilities.reshape(-1, *probabilities.shape[-2:])[0].sum(axis=-1), kind="stable")
    drawn = rng.multinomial(whole, probabilities.take(order, -2).swapaxes(-1, -2))
    return drawn.swapaxes(-1, -2).take(np.argsort(order), -2).astype(float)


def whole_sizes(rng: np.random.Generator, sizes: Floats) -> Integers:
    """Round each size up or down at random, so that a size of 2.3 is right on average."""
    return np.floor(sizes + rng.random(sizes.shape)).astype(np.int64)
