"""Turns a study's shapes or centres into whole numbers on a plane, ready for the page to draw."""

import numpy as np
import shapely

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.hierarchical.places import on_sphere
from intercensal.report.study import Reported

# Coordinates are rounded to a grid. These are its steps across the map, at least and at most, and across a small area.
_LEAST_STEPS, _MOST_STEPS, _STEPS_IN_AREA = 2**14, 2**22, 40
# More points than this are simplified away.
_MOST_POINTS = 1_000_000
# The cosine of the angle from the middle beyond which a map is one of the world.
_FAR_SIDE = -0.2


def outlines(study: Reported) -> dict[str, Floats | Integers]:
    """Return the arrays from which the page draws its map, or none if the study has no places.

    `rings` is the number of rings of each area, and `points` the number of points of each ring. `east` and `south` give
    each point as a step from the one before. A centre is a ring of one point.
    """
    if study.system is None:
        return {}
    if not study.has_shapes:
        centres = study.areas.select("east", "north").to_numpy()
        is_placed = ~np.isnan(centres[:, 0])
        points = projected(centres[is_placed], centres[is_placed]) if study.system.in_degrees else centres[is_placed]
        steps = _whole(points, _extent(points) / _MOST_STEPS * 16)
        return {"rings": is_placed.astype(int), "points": np.ones(len(points), int), **_as_steps(steps)}
    return _shapes(study, in_degrees=study.system.in_degrees)


def _shapes(study: Reported, *, in_degrees: bool) -> dict[str, Floats | Integers]:
    """Return the arrays of the areas' shapes, once they are projected, simplified and rounded to the grid."""
    # `parts` are the polygons, and `owners` has the number of each one's area.
    parts, owners = shapely.get_parts(shapely.from_wkb(study.areas["outline"].to_numpy()), return_index=True)
    if in_degrees:
        # One part of each area, so that an archipelago does not pull the middle toward itself.
        corners = shapely.bounds(parts[np.unique(owners, return_index=True)[1]])[:, :2]
        parts = shapely.transform(parts, lambda points: projected(points, corners))
    boxes = shapely.bounds(parts)
    sizes, extent = (boxes[:, 2:] - boxes[:, :2]).max(axis=1), _extent(boxes.reshape(-1, 2))
    largest = np.zeros(study.areas.height)
    np.maximum.at(largest, owners, sizes)
    step = np.clip(np.quantile(largest[owners], 0.05) / _STEPS_IN_AREA, extent / _MOST_STEPS, extent / _LEAST_STEPS)
    for coarseness in 2.0 ** np.arange(-11, -3):
        if shapely.get_num_coordinates(parts).sum() > _MOST_POINTS:
            simpler = shapely.simplify(parts, coarseness * sizes, preserve_topology=False)
            parts = np.where(shapely.is_empty(simpler), parts, simpler)
    # Simplifying may split a part. Each index leads a step back: from point to ring, to new part, to old part.
    parts, of_part = shapely.get_parts(parts, return_index=True)
    # The page fills by winding number, so holes must turn the other way.
    rings, part_of = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    whole = _whole(points, float(step))
    # Rounding may put a point on the one before it.
    is_new = np.r_[True, np.diff(whole, axis=0).any(axis=1) | (np.diff(ring_of) > 0)]
    return {
        "rings": np.bincount(owners[of_part][part_of], minlength=study.areas.height),
        "points": np.bincount(ring_of[is_new], minlength=len(rings)),
        **_as_steps(whole[is_new]),
    }


def projected(degrees: Floats, among: Floats) -> Floats:
    """Project longitudes and latitudes by Lambert's azimuthal equal-area projection, about the middle of `among`.

    That has no break at the 180th meridian. If `among` lies on all sides of the globe, the degrees are returned as they
    are.
    """
    places = on_sphere(*among.T)
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    middle = np.median(places, axis=0) + 1e-9
    middle /= np.linalg.norm(middle)
    if (places @ middle).min() < _FAR_SIDE:
        return degrees
    east = np.cross([0.0, 0.0, 1.0], middle)
    east /= np.linalg.norm(east)
    points = on_sphere(*degrees.T)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    stretch = np.sqrt(2 / np.maximum(1 + points @ middle, 0.01))
    return stretch[:, None] * (points @ np.column_stack([east, np.cross(middle, east)]))


def _extent(points: Floats) -> float:
    """Return the longer side of the box around the points, or 1 if they coincide."""
    return float(np.ptp(points, axis=0).max()) or 1.0


def _whole(points: Floats, step: float) -> Integers:
    """Return the points in whole steps from their top left corner, as on a screen."""
    return np.rint((points - [points[:, 0].min(), points[:, 1].max()]) * [1, -1] / step).astype(np.int64)


def _as_steps(points: Integers) -> dict[str, Integers]:
    """Return how far east and south each point is from the one before. These compress better than the points."""
    return dict(zip(("east", "south"), np.diff(points, axis=0, prepend=0).T, strict=True))
