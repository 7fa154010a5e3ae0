"""The fixed part of a model, held so that no matrix has a row per cell and a column per parameter."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.likelihoods import Curvature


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
        by_cell = self.mapping.reshape(cells, features, -1)
        own = (self.features * curvature.diagonal[..., None, :]) @ self.features.swapaxes(-1, -2)
        information = (by_cell.swapaxes(-1, -2) @ own @ by_cell).sum(axis=-3)
        if curvature.rank_one is not None:
            spread = self.features * curvature.rank_one[..., None, :]
            means = self.mapping.T @ spread.reshape(*spread.shape[:-3], cells * features, areas)
            information -= means @ means.swapaxes(-1, -2)
        return information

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
