"""Where areas are: the effects that they have in common with those nearby, and what surrounds them.

Everything follows from distances alone, so turning or moving the map changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, Integers, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.model import PlaceEffects
from intercensal.kernels.hierarchical.priors import Prior

# Each scale of the spatial field has one area in so many as a knot, so it is as fine as the areas are dense.
_AREAS_PER_KNOT = {"spatial_fine": 4, "spatial_medium": 20, "spatial_coarse": 150}
_KNOTS_FELT, _FEWEST_KNOTS = 5, 3
# The nearest areas whose census says what surrounds an area.
_NEIGHBOURS = {"near_neighbours": 8, "far_neighbours": 40}


def on_sphere(longitudes: Floats, latitudes: Floats) -> Floats:
    """Degrees as points (area, 3). Their chords are in the order of the true distances, anywhere on Earth."""
    east, north = np.radians(longitudes), np.radians(latitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)


@dataclass(frozen=True)
class Places:
    """`groups` numbers each area's group at each level, with -1 for none. `points` is (area, axis), or NaN."""

    groups: dict[str, Integers] = field(default_factory=dict)
    points: Floats | None = None

    def effects(self, of_groups: Prior, of_field: Prior) -> list[PlaceEffects]:
        terms = []
        for level, groups in self.groups.items():
            known = np.flatnonzero(groups >= 0)
            numbers = np.unique(groups[known], return_inverse=True)[1]
            # A level that has one group, or no group of two, is no different from the national or the area effects.
            if 1 <= numbers.max(initial=0) < len(known) - 1:
                terms.append(
                    PlaceEffects(f"nesting {level}", _basis(len(groups), known, numbers[:, None], 1.0), of_groups)
                )
        for name, size in _AREAS_PER_KNOT.items():
            if len(self._located) // size >= _FEWEST_KNOTS:
                assert self.points is not None
                points = self.points[self._located]
                knots = points[np.random.default_rng(size).permutation(len(points))[: len(points) // size]]
                nearest, weights = _nearest(points, knots, _KNOTS_FELT)
                terms.append(PlaceEffects(name, _basis(len(self.points), self._located, nearest, weights), of_field))
        return terms

    def neighbour_contrasts(self, values: Floats) -> dict[str, Floats]:
        """The weighted mean of values (..., area) among each area's neighbours, less its own."""
        rows = values.reshape(-1, values.shape[-1]).T
        return {
            name: ratio((weights @ rows).T.reshape(values.shape), weights @ np.ones(len(rows)), values) - values
            for name, weights in self._neighbours.items()
        }

    def of(self, areas: Integers) -> Places:
        points = None if self.points is None else self.points[areas]
        return Places({level: groups[areas] for level, groups in self.groups.items()}, points)

    @cached_property
    def _located(self) -> Integers:
        return np.zeros(0, int) if self.points is None else np.flatnonzero(np.isfinite(self.points).all(axis=1))

    @cached_property
    def _neighbours(self) -> dict[str, scipy.sparse.csr_array]:
        found, located = {}, self._located
        for name, count in _NEIGHBOURS.items():
            if self.points is not None and len(located) > 2 * count:
                nearest, weights = _nearest(self.points[located], self.points[located], count + 1)
                rows, columns = np.broadcast_arrays(located[:, None], located[nearest])
                entries = (weights * (rows != columns)).ravel(), (rows.ravel(), columns.ravel())
                found[name] = scipy.sparse.csr_array(entries, shape=(len(self.points),) * 2)
        return found


def _nearest(points: Floats, others: Floats, count: int) -> tuple[Integers, Floats]:
    """Each point's nearest others, with weights that fall to zero at the next one. Ties then do not matter."""
    distances, nearest = scipy.spatial.KDTree(others).query(points, min(count + 1, len(others)))
    # Where the next is no further than the first, as when many are at one point, all count alike.
    reach = np.maximum(distances[:, -1:], 1.1 * distances[:, :1])
    return nearest[:, :-1], (1 - ratio(distances[:, :-1], reach) ** 2) ** 2


def _basis(areas: int, known: Integers, effects: Integers, weights: Floats | float) -> scipy.sparse.csr_array:
    """An area that is not `known` gets an effect of its own, so that it is no more certain than the others."""
    weights = np.broadcast_to(weights, effects.shape)
    others = np.setdiff1d(np.arange(areas), known)
    rows = np.concatenate([np.repeat(known, effects.shape[1]), others])
    columns = np.concatenate([effects.ravel(), effects.max(initial=-1) + 1 + np.arange(len(others))])
    entries = np.concatenate([(weights / np.linalg.norm(weights, axis=1, keepdims=True)).ravel(), np.ones(len(others))])
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(areas, columns.max() + 1))
