"""The fixed part of a model, held so that no matrix has a row per cell and a column per parameter."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.likelihoods import Curvature

# Areas are taken in chunks of about this many numbers, which stay in the processor's cache.
_CHUNK = 1 << 18


@dataclass(frozen=True)
class Design:
    """Each cell is a weighted sum of a few features; `mapping` turns coefficients into the weights.

    features is (stratum, cell, feature, area); mapping is (cell x feature, coefficient); offset is
    (stratum, cell, area). Each stratum has its own coefficients, (..., stratum, coefficient).
    """

    features: Floats
    mapping: Floats
    offset: Floats

    def effect(self, coefficients: Floats) -> Floats:
        _, cells, features, _ = self.features.shape
        weights = (coefficients @ self.mapping.T).reshape(*coefficients.shape[:-1], cells, 1, features)
        return (weights @ self.features)[..., 0, :]

    def predict(self, coefficients: Floats) -> Floats:
        return self.effect(coefficients) + self.offset

    def score(self, residuals: Floats) -> Floats:
        """X' r for residuals (..., stratum, cell, area)."""
        sums = self.features @ residuals[..., None]
        return sums.reshape(*residuals.shape[:-2], -1) @ self.mapping

    def information(self, curvature: Curvature) -> Floats:
        """X' W X as (..., stratum, coefficient, coefficient)."""
        _, cells, features, areas = self.features.shape
        own = taken = np.zeros(1)
        step = max(512, _CHUNK // (curvature.diagonal.size // areas * features))
        for chunk in (slice(start, start + step) for start in range(0, areas, step)):
            values = self.features[..., chunk]
            own = own + (values * curvature.diagonal[..., None, chunk]) @ values.swapaxes(-1, -2)
            if curvature.rank_one is not None:
                spread = values * curvature.rank_one[..., None, chunk]
                means = self.mapping.T @ spread.reshape(*spread.shape[:-3], cells * features, -1)
                taken = taken + means @ means.swapaxes(-1, -2)
        return self.of_coefficients(own) - taken

    def of_coefficients(self, by_cell: Floats) -> Floats:
        """Matrices (..., cell, feature, feature), summed over the cells as (..., coefficient, coefficient)."""
        halves = by_cell @ self.mapping.reshape(*self.features.shape[1:3], -1)
        return self.mapping.T @ halves.reshape(*by_cell.shape[:-3], *self.mapping.shape)

    def weighted_information(self, weights: Floats) -> Floats:
        """X' V X for full weights (stratum, cell, cell, area)."""
        strata, cells, features, areas = self.features.shape
        rows = [
            self.features[:, cell]
            @ (weights[:, cell, :, None, :] * self.features).reshape(strata, cells * features, areas).swapaxes(1, 2)
            for cell in range(cells)
        ]
        return self.mapping.T @ np.concatenate(rows, axis=1) @ self.mapping

    def weighted_columns(self, weights: Floats, areas: slice) -> Floats:
        """V X as (stratum, cell, coefficient, area), for some of the areas."""
        spread = weights[..., None, areas] * self.features[:, None, ..., areas]
        return self.mapping.T @ spread.reshape(*spread.shape[:2], -1, spread.shape[-1])
