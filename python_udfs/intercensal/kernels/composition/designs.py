"""Designs for the log-linear models of a composition's association structure.

The features are the interactions of the proxies, which are older tables such as the census. The coefficients are the
category effects, followed by the slopes on those interactions. A design's features are (stratum, category, feature,
area), and its mapping (category x feature, coefficient) turns the coefficients into each feature's weight. The `offset`
is (stratum, category, area).
"""

from functools import cache

import numpy as np

from intercensal.kernels.arrays import Floats, ratio, softmax
from intercensal.kernels.design import Design


def proportional(interactions: Floats, offset: Floats) -> Design:
    """Return GSPREE's design, with one slope for each proxy (Correa-Onel, Whitworth and Piller 2016, equation 2).

    `interactions` is (proxy, stratum, category, area). With no proxy, the design has category effects alone.
    """
    proxies, _, categories, _ = interactions.shape
    features = np.stack([np.ones_like(offset), *interactions], axis=2)
    # The mapping is built as (category, feature, coefficient). Feature 0 is the constant, for the category effects.
    mapping = np.zeros((categories, 1 + proxies, categories - 1 + proxies))
    mapping[:, 0, : categories - 1] = _contrasts(categories)
    mapping[:, 1:, categories - 1 :] = np.eye(proxies)
    return Design(features, mapping.reshape(-1, mapping.shape[-1]), offset)


def multivariate(interactions: Floats, offset: Floats) -> Design:
    """Return MSPREE's design (Luna-Hernández 2016): a matrix for the first proxy, and a slope for each other."""
    further = proportional(interactions[1:], offset)
    strata, categories, slope_features, areas = further.features.shape
    free = categories - 1
    contrasts = _contrasts(categories)
    # The matrix acts on the first proxy's contrasts between categories, which are features of every category alike.
    shared = np.broadcast_to((contrasts.T @ interactions[0])[:, None], (strata, categories, free, areas))
    slope_coefficients = further.mapping.shape[1]
    mapping = np.zeros((categories, slope_features + free, slope_coefficients + free * free))
    mapping[:, :slope_features, :slope_coefficients] = further.mapping.reshape(
        categories, slope_features, slope_coefficients
    )
    # Entry (l, m) of the matrix carries the proxy's contrast l into the new contrast m, and so into each category j.
    mapping[:, slope_features:, slope_coefficients:] = np.einsum("jm,kl->jklm", contrasts, np.eye(free)).reshape(
        categories, free, -1
    )
    features = np.concatenate([further.features, shared], axis=2)
    return Design(features, mapping.reshape(-1, mapping.shape[-1]), offset)


def matrix_entries(categories: int) -> Floats:
    """Return the map from MSPREE's free coefficients to its matrix, flattened as (old category, new category)."""
    return np.kron(_contrasts(categories), _contrasts(categories)).astype(float)


def preserving_slopes(categories: int, proxies: int, with_matrix: bool) -> Floats:
    """Return the slopes that keep the first proxy's interactions as they are, which gives SPREE."""
    if with_matrix:
        return np.concatenate([np.zeros(proxies - 1), np.eye(categories - 1).ravel()])
    return np.eye(1, proxies)[0]


def starting_point(design: Design, counts: Floats, slopes: Floats) -> Floats:
    """Return starting coefficients: the given slopes, with category effects that roughly give the sample's totals."""
    strata, categories, _ = counts.shape
    start = np.concatenate([np.zeros((strata, categories - 1)), np.tile(slopes, (strata, 1))], axis=1)
    for _ in range(2):
        expected = (counts.sum(axis=1, keepdims=True) * softmax(design.predict(start))).sum(axis=-1)
        excess = np.log(ratio(counts.sum(axis=-1) + 0.5, expected + 0.5))
        start[:, : categories - 1] += excess @ _contrasts(categories)
    return start


@cache
def _contrasts(categories: int) -> Floats:
    """Return Helmert's orthonormal basis of the vectors that sum to zero, as (category, category - 1)."""
    steps = np.arange(1, categories)
    rows = np.arange(categories)[:, None]
    return np.where(rows < steps, 1.0, np.where(rows == steps, -steps, 0.0)) / np.sqrt(steps * (steps + 1))
