"""The design matrix X of a model's fixed effects, stored in factors so that X itself is never formed."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.likelihoods import Curvature

# Areas are taken in chunks of about this many numbers, which stay in the processor's cache.
_CHUNK = 1 << 18


@dataclass(frozen=True)
class Design:
    """A design in which each cell's linear predictor is an offset plus a weighted sum of a few features.

    `features` is (stratum, cell, feature, area). `mapping` is (cell x feature, coefficient), and turns coefficients
    into the weights of the features. `offset` is (stratum, cell, area). A cell is a category in a composition, and a
    period in a trend. Each stratum has its own coefficients, so coefficients are (..., stratum, coefficient).
    """

    features: Floats
    mapping: Floats
    offset: Floats

    def effect(self, coefficients: Floats) -> Floats:
        """Return X b, as (..., stratum, cell, area)."""
        _, cells, features, _ = self.features.shape
        weights = (coefficients @ self.mapping.T).reshape(*coefficients.shape[:-1], cells, 1, features)
        return (weights @ self.features)[..., 0, :]

    def predict(self, coefficients: Floats) -> Floats:
        """Return the linear predictor, which is X b plus the offset."""
        return self.effect(coefficients) + self.offset

    def score(self, residuals: Floats) -> Floats:
        """Return X' r for residuals r (..., stratum, cell, area)."""
        sums = self.features @ residuals[..., None]
        return sums.reshape(*residuals.shape[:-2], -1) @ self.mapping

    def information(self, curvature: Curvature) -> Floats:
        """Return X' W X as (..., stratum, coefficient, coefficient), where W is the likelihood's curvature."""
        _, cells, features, areas = self.features.shape
        diagonal_part = rank_one_part = np.zeros(1)
        chunk_size = max(512, _CHUNK // (curvature.diagonal.size // areas * features))
        for chunk in (slice(start, start + chunk_size) for start in range(0, areas, chunk_size)):
            values = self.features[..., chunk]
            diagonal_part = diagonal_part + (values * curvature.diagonal[..., None, chunk]) @ values.swapaxes(-1, -2)
            if curvature.rank_one is not None:
                weighted = values * curvature.rank_one[..., None, chunk]
                means = self.mapping.T @ weighted.reshape(*weighted.shape[:-3], cells * features, -1)
                rank_one_part = rank_one_part + means @ means.swapaxes(-1, -2)
        return self.of_coefficients(diagonal_part) - rank_one_part

    def of_coefficients(self, by_cell: Floats) -> Floats:
        """Map matrices (..., cell, feature, feature) to (..., coefficient, coefficient), summed over the cells."""
        halves = by_cell @ self.mapping.reshape(*self.features.shape[1:3], -1)
        return self.mapping.T @ halves.reshape(*by_cell.shape[:-3], *self.mapping.shape)

    def weighted_information(self, weights: Floats) -> Floats:
        """Return X' V X for each stratum, where the weights V are full matrices (stratum, cell, cell, area)."""
        strata, cells, features, areas = self.features.shape
        # Each cell's rows of the matrix (stratum, cell x feature, cell x feature), summed over the areas.
        rows = [
            self.features[:, cell]
            @ (weights[:, cell, :, None, :] * self.features).reshape(strata, cells * features, areas).swapaxes(1, 2)
            for cell in range(cells)
        ]
        return self.mapping.T @ np.concatenate(rows, axis=1) @ self.mapping

    def weighted_columns(self, weights: Floats, areas: slice) -> Floats:
        """Return V X for a slice of the areas, as (stratum, cell, coefficient, area)."""
        weighted = weights[..., None, areas] * self.features[:, None, ..., areas]
        return self.mapping.T @ weighted.reshape(*weighted.shape[:2], -1, weighted.shape[-1])
