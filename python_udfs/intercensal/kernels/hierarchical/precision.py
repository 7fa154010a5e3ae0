"""Integrates out every area's own effects at once.

With Σ the covariance of an area's working response, its precision P is Σ⁻¹, with a free level for each layer where
only shares are observed. Effects of single cells make P diagonal plus rank one. Effects that run through the
layers are absorbed in a second step, by Woodbury's identity.
"""

from collections.abc import Sequence

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.model import AreaEffects, along_paths, onto_paths

# Stands in for a variance of zero, which has no inverse.
_NO_VARIANCE = 1e-30


class Precision:
    """P for the terms with these variances. Variances and vectors may have a batch axis in front."""

    def __init__(self, terms: Sequence[AreaEffects], variances: Sequence[Floats], *, has_area_levels: bool) -> None:
        self._terms = terms
        pairs = list(zip(terms, variances, strict=True))
        self.weights: Floats = 1 / sum(one for term, one in pairs if term.paths is None)  # type: ignore[assignment]
        self.level_variances = has_area_levels / self.weights.sum(axis=-2, keepdims=True)
        self.parts = self.weights * self.level_variances
        self.paths: Floats | None = None
        if running := [(term.paths, one) for term, one in pairs if term.paths is not None]:
            self.paths = np.concatenate([paths for paths, _ in running], axis=1)
            self.kept = running[0][1].shape[-2]
            batch, areas = self.weights.shape[:-3], self.weights.shape[-1]
            whole = [np.broadcast_to(one, (*batch, paths.shape[1], self.kept, areas)) for paths, one in running]
            self._path_variances = np.maximum(_by_area(np.concatenate(whole, axis=-3)), _NO_VARIANCE)
            self._path_information = self._information(self.paths)

    @cached_property
    def covariance(self) -> Floats:
        """(..., area, effect, effect): the posterior covariance of the effects along paths."""
        return np.linalg.inv(self._with_priors()).astype(float, copy=False)

    def times(self, values: Floats, *, once: bool = False) -> Floats:
        """A precision that is used only `once` is quicker solved than inverted."""
        within = self._within_layers(values)
        if self.paths is None:
            return within
        scores = onto_paths(self.paths, within, self.kept)
        if once:
            effects = np.linalg.solve(self._with_priors(), _by_area(scores)[..., None])[..., 0].astype(
                float, copy=False
            )
        else:
            effects = np.einsum("...ij,...j->...i", self.covariance, _by_area(scores))
        cells = along_paths(self.paths, effects.swapaxes(-1, -2).reshape(scores.shape), values.shape[-2])
        return within - self._within_layers(cells)

    def diagonals(self) -> list[Floats]:
        """For each term, the diagonal of Z' P Z, where Z carries its effects to the cells."""
        of_cells = self.weights * (1 - self.parts)
        if self.paths is None:
            return [of_cells] * len(self._terms)
        (layers, count), kept = self.paths.shape, self.kept
        by_path = self.covariance.reshape(-1, count, kept, count, kept).transpose(1, 3, 2, 4, 0)
        by_layer = (_pairs(self.paths) @ by_path.reshape(count * count, -1)).reshape(layers, kept, kept, -1)
        columns = self._columns()
        of_cells = of_cells - np.einsum("lkia,lija,lkja->lka", columns, by_layer, columns)
        information = self._path_information
        of_paths = np.einsum("aii->ai", information) - (information @ self.covariance * information).sum(axis=-1)
        rows = iter(of_paths.T.reshape(count, kept, -1))
        return [
            of_cells if term.paths is None else np.stack([next(rows) for _ in term.paths.T]) for term in self._terms
        ]

    def _with_priors(self) -> Floats:
        total = self._path_information.copy()
        np.einsum("...ii->...i", total)[...] += 1 / self._path_variances
        return total

    def _within_layers(self, values: Floats) -> Floats:
        return self.weights * (values - np.einsum("...ka,...ka->...a", self.parts, values)[..., None, :])

    def _columns(self) -> Floats:
        """Each layer's P before the paths, as (..., layer, category, kept category, area)."""
        identity = np.eye(self.weights.shape[-2], self.kept)[:, :, None]
        return self.weights[..., :, None, :] * (identity - self.parts[..., None, : self.kept, :])

    def _information(self, paths: Floats) -> Floats:
        (layers, count), kept, batch = paths.shape, self.kept, self.weights.shape[:-3]
        sums = _pairs(paths).T @ self._columns()[..., :kept, :, :].reshape(*batch, layers, -1)
        ordered = np.einsum("...rsija->...arisj", sums.reshape(*batch, count, count, kept, kept, -1))
        return ordered.reshape(*batch, -1, count * kept, count * kept)


def _pairs(paths: Floats) -> Floats:
    return (paths[:, :, None] * paths[:, None, :]).reshape(len(paths), -1)


def _by_area(effects: Floats) -> Floats:
    """(..., path, category, area) as (..., area, effect)."""
    return effects.reshape(*effects.shape[:-3], -1, effects.shape[-1]).swapaxes(-1, -2)
