"""Designs for the association structure. Coefficients are the category effects first, then the slopes."""

from functools import cache

import numpy as np

from intercensal.kernels.arrays import Floats, ratio, softmax
from intercensal.kernels.design import Design


def proportional(interactions: Floats, offset: Floats) -> Design:
    """Equation 2 with one slope for each of (proxy, stratum, category, area), which may be none."""
    proxies, _, categories, _ = interactions.shape
    features = np.stack([np.ones_like(offset), *interactions], axis=2)
    mapping = np.zeros((categories, 1 + proxies, categories - 1 + proxies))
    mapping[:, 0, : categories - 1] = _contrasts(categories)
    mapping[:, 1:, categories - 1 :] = np.eye(proxies)
    return Design(features, mapping.reshape(-1, mapping.shape[-1]), offset)


def multivariate(interactions: Floats, offset: Floats) -> Design:
    """MSPREE (Luna-Hernández 2016): a matrix for the first proxy, and a slope for each further one."""
    further = proportional(interactions[1:], offset)
    strata, categories, own, areas = further.features.shape
    free = categories - 1
    contrasts = _contrasts(categories)
    shared = np.broadcast_to((contrasts.T @ interactions[0])[:, None], (strata, categories, free, areas))
    before = further.mapping.shape[1]
    mapping = np.zeros((categories, own + free, before + free * free))
    mapping[:, :own, :before] = further.mapping.reshape(categories, own, before)
    mapping[:, own:, before:] = np.einsum("jm,kl->jklm", contrasts, np.eye(free)).reshape(categories, free, -1)
    features = np.concatenate([further.features, shared], axis=2)
    return Design(features, mapping.reshape(-1, mapping.shape[-1]), offset)


def matrix_entries(categories: int) -> Floats:
    """Turns MSPREE's free coefficients into its matrix, flattened as (proxy's category, estimated category)."""
    return np.kron(_contrasts(categories), _contrasts(categories)).astype(float)


def preserving_slopes(categories: int, proxies: int, with_matrix: bool) -> Floats:
    """The slopes at which a design gives SPREE."""
    if with_matrix:
        return np.concatenate([np.zeros(proxies - 1), np.eye(categories - 1).ravel()])
    return np.eye(1, proxies)[0]


def starting_point(design: Design, counts: Floats, slopes: Floats) -> Floats:
    """The given slopes, with category effects that roughly reproduce the sample's totals."""
    strata, categories, _ = counts.shape
    start = np.concatenate([np.zeros((strata, categories - 1)), np.tile(slopes, (strata, 1))], axis=1)
    for _ in range(2):
        expected = (counts.sum(axis=1, keepdims=True) * softmax(design.predict(start))).sum(axis=-1)
        excess = np.log(ratio(counts.sum(axis=-1) + 0.5, expected + 0.5))
        start[:, : categories - 1] += excess @ _contrasts(categories)
    return start


@cache
def _contrasts(categories: int) -> Floats:
    """An orthonormal basis (Helmert's) of the vectors that sum to zero."""
    steps = np.arange(1, categories)
    rows = np.arange(categories)[:, None]
    return np.where(rows < steps, 1.0, np.where(rows == steps, -steps, 0.0)) / np.sqrt(steps * (steps + 1))
