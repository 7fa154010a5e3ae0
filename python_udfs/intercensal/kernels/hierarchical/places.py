"""Where areas are: the random effects that they share with areas nearby, and the means of their neighbours.

Everything follows from distances alone, so turning or moving the map changes nothing. The spatial field has a random
effect at each of some points, its knots, and an area takes a weighted sum of those at its nearest knots.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, Integers, ratio
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.model import PlaceEffects
from intercensal.kernels.hierarchical.priors import Prior

# Each scale of the spatial field takes one area in this many as a knot, so it is as fine as the areas are dense.
_AREAS_PER_KNOT = {"spatial_fine": 4, "spatial_medium": 20, "spatial_coarse": 150}
_KNOTS_PER_AREA, _FEWEST_KNOTS = 5, 3
# The number of nearest areas in each neighbourhood.
_NEIGHBOURS = {"near_neighbours": 8, "far_neighbours": 40}


def on_sphere(longitudes: Floats, latitudes: Floats) -> Floats:
    """Turn degrees into points (area, 3) on the unit sphere. Straight lines between them rank like true distances."""
    east, north = np.radians(longitudes), np.radians(latitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)


@dataclass(frozen=True)
class Places:
    """The groups and the centres of the areas.

    For each level of nesting, `groups` numbers each area's group, with -1 for none. `points` is (area, axis), with NaN
    for an area that has no centre.
    """

    groups: dict[str, Integers] = field(default_factory=dict)
    points: Floats | None = None

    def effects(self, of_groups: Prior, of_field: Prior) -> list[PlaceEffects]:
        """Return a term of random effects for each level of nesting, and for each scale of the spatial field.

        The two arguments are their priors. The knots of the field are a random, but fixed, subset of the areas.
        """
        terms = []
        for level, groups in self.groups.items():
            known = np.flatnonzero(groups >= 0)
            numbers = np.unique(groups[known], return_inverse=True)[1]
            # A level with a single group repeats the national effect. One with no group of two repeats the area
            # effects.
            if 1 <= numbers.max(initial=0) < len(known) - 1:
                terms.append(
                    PlaceEffects(f"nesting {level}", _basis(len(groups), known, numbers[:, None], 1.0), of_groups)
                )
        for name, size in _AREAS_PER_KNOT.items():
            if len(self._located) // size >= _FEWEST_KNOTS:
                assert self.points is not None
                points = self.points[self._located]
                knots = points[np.random.default_rng(size).permutation(len(points))[: len(points) // size]]
                nearest, weights = _nearest(points, knots, _KNOTS_PER_AREA)
                terms.append(PlaceEffects(name, _basis(len(self.points), self._located, nearest, weights), of_field))
        return terms

    def neighbour_contrasts(self, values: Floats) -> dict[str, Floats]:
        """Return the neighbours' weighted mean of values (..., area), less the area's value.

        There is an entry for each size of neighbourhood.
        """
        rows = values.reshape(-1, values.shape[-1]).T
        return {
            name: ratio((weights @ rows).T.reshape(values.shape), weights @ np.ones(len(rows)), values) - values
            for name, weights in self._neighbours.items()
        }

    def of(self, areas: Integers) -> Places:
        """Return the places of some of the areas."""
        points = None if self.points is None else self.points[areas]
        return Places({level: groups[areas] for level, groups in self.groups.items()}, points)

    @cached_property
    def _located(self) -> Integers:
        """The numbers of the areas that have a centre."""
        return np.zeros(0, int) if self.points is None else np.flatnonzero(np.isfinite(self.points).all(axis=1))

    @cached_property
    def _neighbours(self) -> dict[str, scipy.sparse.csr_array]:
        """The weights (area, neighbour) for each size of neighbourhood that there are enough areas for."""
        matrices, located = {}, self._located
        for name, count in _NEIGHBOURS.items():
            if self.points is not None and len(located) > 2 * count:
                nearest, weights = _nearest(self.points[located], self.points[located], count + 1)
                rows, columns = np.broadcast_arrays(located[:, None], located[nearest])
                entries = (weights * (rows != columns)).ravel(), (rows.ravel(), columns.ravel())
                matrices[name] = scipy.sparse.csr_array(entries, shape=(len(self.points),) * 2)
        return matrices


def _nearest(points: Floats, others: Floats, count: int) -> tuple[Integers, Floats]:
    """Return the `count` nearest of `others` to each point, and their biweight kernel weights.

    The weights fall to zero at the next nearest, so it does not matter how a tie there is broken.
    """
    distances, nearest = scipy.spatial.KDTree(others).query(points, min(count + 1, len(others)))
    # If the next is no further than the first, as when many share a point, all get the same weight.
    radius = np.maximum(distances[:, -1:], 1.1 * distances[:, :1])
    return nearest[:, :-1], (1 - ratio(distances[:, :-1], radius) ** 2) ** 2


def _basis(areas: int, known: Integers, effects: Integers, weights: Floats | float) -> scipy.sparse.csr_array:
    """Return the matrix (area, effect) in which the `known` areas have these effects and weights, scaled to length 1.

    Every other area gets an effect of its own, so that it is no more certain than the known ones.
    """
    weights = np.broadcast_to(weights, effects.shape)
    others = np.setdiff1d(np.arange(areas), known)
    rows = np.concatenate([np.repeat(known, effects.shape[1]), others])
    columns = np.concatenate([effects.ravel(), effects.max(initial=-1) + 1 + np.arange(len(others))])
    entries = np.concatenate([(weights / np.linalg.norm(weights, axis=1, keepdims=True)).ravel(), np.ones(len(others))])
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(areas, columns.max() + 1))
