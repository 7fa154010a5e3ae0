"""How the covariance of an area's random effects depends on its parameters.

Matrices are (layer, cell, cell). The effects of layer 0 are independent between strata. Those of layer 1, if there is
one, are shared by all strata of the area.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property

# On the log scale, one standard deviation is then already a factor of 150.
LARGEST_VARIANCE = 25.0
_FIRST_VARIANCE = 0.02


class Covariance(Protocol):
    """A model of the covariance of an area's random effects."""

    @property
    def is_diagonal(self) -> bool:
        """Whether there is a single layer, whose cells are independent whatever the parameters."""

    def limits(self) -> tuple[Floats, Floats, Floats]:
        """Return the parameters' lower bounds, starting values and upper bounds."""

    def matrices(self, parameters: Floats) -> Floats:
        """Return the covariance as (layer, cell, cell)."""

    def derivatives(self, parameters: Floats) -> Floats:
        """Return the covariance's derivative by each parameter, as (parameter, layer, cell, cell)."""


@dataclass(frozen=True)
class Components:
    """Variance components: a sum of fixed `patterns` (parameter, layer, cell, cell), each times a variance."""

    patterns: Floats

    @cached_property
    def is_diagonal(self) -> bool:
        on_diagonal = np.count_nonzero(np.einsum("plii->pli", self.patterns))
        return self.patterns.shape[1] == 1 and bool(on_diagonal == np.count_nonzero(self.patterns))

    def limits(self) -> tuple[Floats, Floats, Floats]:
        count = len(self.patterns)
        start = _FIRST_VARIANCE / np.maximum(self.patterns.max(axis=(1, 2, 3)), 1.0)
        return np.zeros(count), start, np.full(count, LARGEST_VARIANCE)

    def matrices(self, parameters: Floats) -> Floats:
        return np.tensordot(parameters, self.patterns, 1)

    def derivatives(self, parameters: Floats) -> Floats:
        return self.patterns


@dataclass(frozen=True)
class Autoregressive:
    """A random intercept plus a stationary AR(1) process.

    The parameters are their two variances and the correlation at lag 1. `lags` is (period, period), and the search for
    the correlation starts at `first_correlation`.
    """

    lags: Floats
    first_correlation: float
    is_diagonal = False

    def limits(self) -> tuple[Floats, Floats, Floats]:
        start = np.array([_FIRST_VARIANCE / 2, _FIRST_VARIANCE / 2, self.first_correlation])
        return np.array([0.0, 0.0, -0.999]), start, np.array([LARGEST_VARIANCE, LARGEST_VARIANCE, 0.999])

    def matrices(self, parameters: Floats) -> Floats:
        intercept, variance, correlation = parameters
        return (intercept + variance * correlation**self.lags)[None]

    def derivatives(self, parameters: Floats) -> Floats:
        _, variance, correlation = parameters
        by_correlation = variance * self.lags * correlation ** np.maximum(self.lags - 1, 0)
        return np.stack([np.ones_like(self.lags), correlation**self.lags, by_correlation])[:, None]


def square_roots(matrices: Floats) -> list[Floats]:
    """Return, for each layer, a matrix L with L L' = covariance.

    It has as many columns as the rank, or at least one.
    """
    roots = []
    for matrix in matrices:
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-13 * values[-1]
        kept[-1] = True
        roots.append(vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0)))
    return roots
