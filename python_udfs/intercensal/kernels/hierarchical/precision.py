"""The precision P of the hierarchical model's working response, with every area's random effects integrated out.

Let Σ be the covariance of an area's response, from its area effects and sampling error. P is the inverse of Σ. Where
only shares are observed, a free level for each layer is profiled out of it too.

Cells are (layer, category, area). Effects of single cells leave P diagonal plus rank one in each layer. Effects that
run through the layers along a path are integrated out in a second step, by Woodbury's identity. A layer is a stratum,
a period, or both, and a path gives an effect's weight in each layer.
"""

from collections.abc import Sequence

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.model import AreaEffects, along_paths, onto_paths

# Stands in for a variance of zero, which has no inverse.
_NO_VARIANCE = 1e-30


class Precision:
    """P for terms of area effects with these variances. Variances and vectors may have a batch axis in front.

    - `weights` is 1 over each cell's variance, from the terms that have no paths.
    - `level_variances` is the variance of each area and layer's free level, or 0 if there are no such levels.
    - `weight_shares` is each cell's weight in the estimate of that level.
    - `paths` joins the paths of all terms, as (layer, path). Their effects act on the first `kept` categories.
    """

    def __init__(self, terms: Sequence[AreaEffects], variances: Sequence[Floats], *, has_area_levels: bool) -> None:
        self._terms = terms
        pairs = list(zip(terms, variances, strict=True))
        of_cells = (variance for term, variance in pairs if term.paths is None)
        on_paths = [(term.paths, variance) for term, variance in pairs if term.paths is not None]
        self.weights: Floats = 1 / sum(of_cells)  # type: ignore[assignment]
        self.level_variances = has_area_levels / self.weights.sum(axis=-2, keepdims=True)
        self.weight_shares = self.weights * self.level_variances
        self.paths: Floats | None = None
        if on_paths:
            self.paths = np.concatenate([paths for paths, _ in on_paths], axis=1)
            _, first_variance = on_paths[0]
            self.kept = first_variance.shape[-2]
            batch, areas = self.weights.shape[:-3], self.weights.shape[-1]
            whole = [
                np.broadcast_to(variance, (*batch, paths.shape[1], self.kept, areas)) for paths, variance in on_paths
            ]
            self._path_variances = np.maximum(_by_area(np.concatenate(whole, axis=-3)), _NO_VARIANCE)
            self._path_information = self._information_along(self.paths)

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of the effects along paths, as (..., area, effect, effect)."""
        return np.linalg.inv(self._with_priors()).astype(float, copy=False)

    def times(self, values: Floats, *, once: bool = False) -> Floats:
        """Return P times the values.

        Pass `once` if P is used only once, since solving is then quicker than inverting.
        """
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
        """Return the diagonal of Z' P Z for each term, where Z is the design that carries its effects to the cells."""
        of_cells = self.weights * (1 - self.weight_shares)
        if self.paths is None:
            return [of_cells] * len(self._terms)
        (layers, count), kept = self.paths.shape, self.kept
        # The effects' covariance as (path, path, category, category, area), and what that gives the cells of each
        # layer, as (layer, category, category, area).
        by_path = self.covariance.reshape(-1, count, kept, count, kept).transpose(1, 3, 2, 4, 0)
        by_layer = (_pairs(self.paths) @ by_path.reshape(count * count, -1)).reshape(layers, kept, kept, -1)
        columns = self._columns()
        of_cells = of_cells - np.einsum("lkia,lija,lkja->lka", columns, by_layer, columns)
        # For the effects along paths it is the diagonal of H - H C H, with H their information and C their covariance.
        information = self._path_information
        of_paths = np.einsum("aii->ai", information) - (information @ self.covariance * information).sum(axis=-1)
        rows = iter(of_paths.T.reshape(count, kept, -1))
        return [
            of_cells if term.paths is None else np.stack([next(rows) for _ in term.paths.T]) for term in self._terms
        ]

    def _with_priors(self) -> Floats:
        """Return the posterior precision of the effects along paths: their information plus their prior precision."""
        total = self._path_information.copy()
        np.einsum("...ii->...i", total)[...] += 1 / self._path_variances
        return total

    def _within_layers(self, values: Floats) -> Floats:
        """Multiply the values by P as it stands before the effects along paths are integrated out."""
        return self.weights * (values - np.einsum("...ka,...ka->...a", self.weight_shares, values)[..., None, :])

    def _columns(self) -> Floats:
        """Return each layer's P without the effects along paths, as (..., layer, category, kept category, area)."""
        identity = np.eye(self.weights.shape[-2], self.kept)[:, :, None]
        return self.weights[..., :, None, :] * (identity - self.weight_shares[..., None, : self.kept, :])

    def _information_along(self, paths: Floats) -> Floats:
        """Return the sample's information about the effects along the paths, as (..., area, effect, effect)."""
        (layers, count), kept, batch = paths.shape, self.kept, self.weights.shape[:-3]
        # r and s are paths, i and j are categories, and a is the area. An effect is a pair of a path and a category.
        sums = _pairs(paths).T @ self._columns()[..., :kept, :, :].reshape(*batch, layers, -1)
        ordered = np.einsum("...rsija->...arisj", sums.reshape(*batch, count, count, kept, kept, -1))
        return ordered.reshape(*batch, -1, count * kept, count * kept)


def _pairs(paths: Floats) -> Floats:
    """Return the product of every pair of paths, as (layer, path x path)."""
    return (paths[:, :, None] * paths[:, None, :]).reshape(len(paths), -1)


def _by_area(effects: Floats) -> Floats:
    """Rearrange effects from (..., path, category, area) to (..., area, effect)."""
    return effects.reshape(*effects.shape[:-3], -1, effects.shape[-1]).swapaxes(-1, -2)
