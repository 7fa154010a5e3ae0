"""How the covariance of an area's effects depends on its parameters.

Matrices are (layer, cell, cell). Layer 0 belongs to one stratum. Layer 1, where there is one, is
shared by all strata of the area.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property

# On the log scale this is already a factor of 150 at one standard deviation.
LARGEST_VARIANCE = 25.0
_FIRST_VARIANCE = 0.02


class Covariance(Protocol):
    @property
    def is_diagonal(self) -> bool:
        """Whether there is one layer, whose cells are independent whatever the parameters."""

    def limits(self) -> tuple[Floats, Floats, Floats]:
        """Lowest, starting and highest parameters."""

    def matrices(self, parameters: Floats) -> Floats: ...

    def derivatives(self, parameters: Floats) -> Floats:
        """(parameter, layer, cell, cell)."""


@dataclass(frozen=True)
class Components:
    """A sum of fixed patterns (parameter, layer, cell, cell), each times a variance."""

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
    """An intercept plus a stationary AR(1). Parameters: their two variances, and the correlation at lag 1."""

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
    """For each layer, L with L L' = covariance and no more columns than its rank (but at least one)."""
    roots = []
    for matrix in matrices:
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-13 * values[-1]
        kept[-1] = True
        roots.append(vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0)))
    return roots
