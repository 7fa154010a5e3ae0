"""The design matrix X of the hierarchical model's regression terms, stored in factors so that X is never formed.

Cells are (layer, category, area). P is the precision of the working response once the area effects are integrated out.

A term's part of X is its features (layer, category, feature, area) times its mapping (layer, category, feature,
coefficient), summed over the features. A layer is a stratum, a period, or both. A path gives an area effect's weight in
each layer, and the effects along paths cover the first `kept` categories.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.hierarchical.model import Coefficients
from intercensal.kernels.hierarchical.precision import Precision

# Areas are taken in chunks of about this many numbers, which bounds the memory.
_CHUNK = 1 << 19


class CoefficientDesign:
    """The regression terms as a single design, for cells of the given `shape`.

    The terms' coefficients form one vector b of length `size`, and `spans` gives each term's slice of it.
    """

    def __init__(self, terms: Sequence[Coefficients], shape: tuple[int, ...]) -> None:
        self.terms, self._shape = terms, shape
        ends = np.cumsum([0, *(term.mapping.shape[-1] for term in terms)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.size: int = ends[-1]
        # Terms on the same features, such as a common slope and one for each stratum, share their work.
        features = {id(term.features): term.features for term in terms}
        blocks = {key: np.zeros((*shape[:2], array.shape[2], self.size)) for key, array in features.items()}
        for term, span in zip(terms, self.spans, strict=True):
            blocks[id(term.features)][..., span] = term.mapping
        # Features are stacked, so that two matrix products serve all: those common to all categories, and the others.
        common = [key for key, array in features.items() if array.shape[1] == 1]
        by_category = [key for key in features if key not in common]
        stacks = [keys for keys in (common, by_category) if keys]
        self._features = [_stacked([features[key] for key in keys], shape[-1]) for keys in stacks]
        self._blocks = [np.concatenate([blocks[key] for key in keys], axis=2) for keys in stacks]
        self._mapping = np.concatenate(self._blocks, axis=2)

    @property
    def is_change(self) -> Flags:
        """For each coefficient, whether it describes true change and not the survey's error."""
        return self.by_coefficient([not term.survey_only for term in self.terms]) > 0

    def by_coefficient(self, values: Sequence[float] | Floats) -> Floats:
        """Repeat each term's value for all of that term's coefficients."""
        return np.repeat(np.asarray(values, dtype=float), [span.stop - span.start for span in self.spans])

    def effect(self, coefficients: Floats) -> Floats:
        """Return X b as (..., layer, category, area), for coefficients (..., coefficient)."""
        rows = coefficients.reshape(-1, self.size)
        cells = np.zeros((len(rows), *self._shape))
        for features, block in zip(self._features, self._blocks, strict=True):
            # Each feature's slope, for every row of coefficients. The matrix product then sums over the features.
            weights = (block @ rows.T).swapaxes(-1, -2).reshape(len(block), features.shape[1], -1, block.shape[2])
            cells += np.moveaxis((weights @ features).reshape(*self._shape[:2], len(rows), -1), 2, 0)
        return cells.reshape(*coefficients.shape[:-1], *self._shape)

    def score(self, residuals: Floats) -> Floats:
        """Return X' r as (..., coefficient), for residuals (..., layer, category, area)."""
        rows = np.moveaxis(residuals.reshape(-1, *self._shape), 0, 2)
        # Summed over the areas, as (layer, category, row of residuals, feature).
        sums = np.concatenate([rows @ features.swapaxes(-1, -2) for features in self._features], axis=-1)
        return np.tensordot(sums, self._mapping, ((0, 1, 3), (0, 1, 2))).reshape(*residuals.shape[:-3], self.size)

    def information(self, precision: Precision) -> Floats:
        """Return X' P X.

        P is a diagonal matrix, less a rank-one part for the free level of each area and layer, less a part for the area
        effects that run through the layers. Each part is summed over chunks of areas.
        """
        layers, categories, feature_count, size = self._mapping.shape
        flat = self._mapping.reshape(layers, categories * feature_count, size)
        diagonal_part = np.zeros((layers, categories, feature_count, feature_count))
        level_part = np.zeros((layers, categories * feature_count, categories * feature_count))
        information = np.zeros((size, size))
        # The mapping projected onto the paths, as (kept category, path, coefficient, layer, feature).
        on_paths = None
        if precision.paths is not None:
            on_paths = np.einsum("lr,lkfp->krplf", precision.paths, self._mapping[:, : precision.kept])
        chunk_size = max(32, _CHUNK // (layers * categories * feature_count))
        for start in range(0, self._shape[-1], chunk_size):
            areas = slice(start, start + chunk_size)
            weights, weight_shares = precision.weights[..., areas], precision.weight_shares[..., areas]
            features = _stacked([stack[..., areas] for stack in self._features], weights.shape[-1])
            # `weighted` is (layer, category, feature, area), and `rooted` is (layer, category x feature, area).
            weighted = features * weights[:, :, None]
            diagonal_part += weighted @ features.swapaxes(-1, -2)
            rooted = (weighted * np.sqrt(precision.level_variances[..., None, areas])).reshape(
                layers, categories * feature_count, -1
            )
            level_part += rooted @ rooted.swapaxes(-1, -2)
            if on_paths is not None:
                means = flat.swapaxes(1, 2) @ weighted.reshape(rooted.shape)
                cross = _cross(precision, on_paths, weighted, weight_shares, means)
                information -= cross.reshape(-1, size).T @ (precision.covariance[areas] @ cross).reshape(-1, size)
        weighted_mapping = (diagonal_part @ self._mapping).reshape(flat.shape) - level_part @ flat
        return information + flat.reshape(-1, size).T @ weighted_mapping.reshape(-1, size)


def _stacked(features: list[Floats], areas: int) -> Floats:
    """Broadcast arrays (layer, category, feature, area) against each other, and join them along the features."""
    leading = np.broadcast_shapes(*(array.shape[:2] for array in features))
    return np.concatenate([np.broadcast_to(array, (*leading, array.shape[2], areas)) for array in features], axis=2)


def _cross(precision: Precision, on_paths: Floats, weighted: Floats, weight_shares: Floats, means: Floats) -> Floats:
    """Return the information between the area effects along paths and the coefficients, as (area, effect, coefficient).

    It is Z' P X, with P as it stands before those effects are integrated out. `on_paths` is the mapping projected onto
    the paths, `weighted` is the features times P's diagonal weights, and `means` is their sum over the categories.
    """
    assert precision.paths is not None
    kept, paths, size, layers, _ = on_paths.shape
    areas = weighted.shape[-1]
    diagonal_part = on_paths.reshape(kept, paths * size, -1) @ weighted[:, :kept].swapaxes(0, 1).reshape(
        kept, -1, areas
    )
    # How each effect enters the free level of each layer, as (area, effect, layer).
    loadings = np.einsum("lr,lka->arkl", precision.paths, weight_shares[:, :kept]).reshape(areas, -1, layers)
    ordered = diagonal_part.reshape(kept, paths, size, areas).transpose(3, 1, 0, 2).reshape(areas, -1, size)
    return ordered - loadings @ np.ascontiguousarray(means.transpose(2, 0, 1))
