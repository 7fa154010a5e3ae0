"""Splits shapes into polygons, and finds each area's centre and the outline that is stored."""

import numpy as np
import shapely
from shapely import GeometryType

from intercensal.common.meridian import Geometries
from intercensal.kernels.arrays import Floats, Integers, sum_by
from intercensal.kernels.hierarchical.places import on_sphere

# Added to each polygon's weight, so that an area made only of points or lines still has a centre.
_LEAST_AREA = 1e-18
# The fewest points of a ring, whose last repeats its first.
RING_POINTS = 4
_POINTS_AND_LINES = (GeometryType.POINT, GeometryType.LINESTRING, GeometryType.MULTILINESTRING)


def parts_of(shapes: Geometries) -> tuple[Geometries, Integers]:
    """Return every polygon of the shapes, valid or not, and the number of the shape that each belongs to.

    A point or a line is closed into a polygon, so that it too gives a centre.
    """
    parts, shape_of = shapes, np.arange(len(shapes))
    # Each round takes apart one level of collections.
    while True:
        is_filled = shapely.get_num_coordinates(parts) > 0
        parts, shape_of = parts[is_filled], shape_of[is_filled]
        for k in np.flatnonzero(np.isin(shapely.get_type_id(parts), _POINTS_AND_LINES)):
            parts[k] = _closed(parts[k])
        if (shapely.get_type_id(parts) == GeometryType.POLYGON).all():
            break
        parts, whole_of = shapely.get_parts(parts, return_index=True)
        shape_of = shape_of[whole_of]
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise ValueError("a coordinate is no number")
    return parts, shape_of


def _closed(shape: shapely.Geometry) -> shapely.Polygon:
    """Return the polygon whose ring is this point or line. Any further lines are its holes."""
    lines = [shapely.get_coordinates(line) for line in shapely.get_parts(shape) if not line.is_empty]
    shell, *holes = (line if len(line) >= RING_POINTS else np.resize(line, (RING_POINTS, 2)) for line in lines)
    return shapely.Polygon(shell, holes)


def outlines(parts: Geometries, area_of: Integers, decimals: int) -> tuple[Integers, Geometries]:
    """Return the numbers of the areas that have more than points and lines, and their outlines as well-known binary.

    `area_of` has the number of each polygon's area. The bytes do not depend on the order of the polygons, on where a
    ring starts, or on repeated points.
    """
    is_drawn = shapely.area(parts) != 0
    # A polygon that crosses itself can have a signed area of zero. Its hull tells it from a point or a line.
    is_drawn[~is_drawn] = shapely.area(shapely.convex_hull(parts[~is_drawn])) > 0
    if not is_drawn.any():
        return area_of[:0], parts[:0]
    rings, part_of = shapely.get_rings(parts[is_drawn], return_index=True)
    is_filled = ~shapely.is_empty(rings)
    rings, part_of = rings[is_filled], part_of[is_filled]
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    # Adding zero turns -0.0 into 0.0.
    points = points.round(decimals) + 0.0
    # Repeated points are dropped, except from a ring that would be left with fewer than four.
    is_new = np.r_[True, np.diff(points, axis=0).any(axis=1) | (np.diff(ring_of) > 0)]
    is_new |= (np.bincount(ring_of, is_new) < RING_POINTS)[ring_of]
    polygons = shapely.polygons(shapely.linearrings(points[is_new], indices=ring_of[is_new]), indices=part_of)
    order = np.argsort(area_of[is_drawn], kind="stable")
    drawn, numbers = np.unique(area_of[is_drawn][order], return_inverse=True)
    return drawn, shapely.to_wkb(
        shapely.normalize(shapely.multipolygons(polygons[order], indices=numbers)), byte_order=1
    )


def centres(parts: Geometries, area_of: Integers, *, in_degrees: bool) -> Floats:
    """Return each area's centre of gravity, as (2, area). `area_of` has the number of each polygon's area."""
    bounds, count = shapely.bounds(parts), int(area_of.max()) + 1
    # The centroid of a polygon that crosses itself may be anywhere.
    x, y = np.clip(shapely.get_coordinates(shapely.centroid(parts)), bounds[:, :2], bounds[:, 2:]).T
    weights = np.abs(shapely.area(parts)) + _LEAST_AREA
    if not in_degrees:
        return sum_by(np.stack([x, y]) * weights, area_of, count) / sum_by(weights, area_of, count)
    # In degrees, average the centroids as unit vectors. The cosine allows for meridians closing toward the poles.
    sums = sum_by(on_sphere(x, y).T * weights * np.cos(np.radians(y)), area_of, count)
    return np.degrees([np.arctan2(sums[1], sums[0]), np.arctan2(sums[2], np.hypot(sums[0], sums[1]))])
