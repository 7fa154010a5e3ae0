"""Polygons in degrees that cross the 180th meridian."""

import numpy as np
import shapely
import shapely.affinity
from numpy.typing import NDArray

Geometries = NDArray[np.object_]


def unwrapped(polygons: Geometries) -> Geometries:
    """Return the polygons, with those whose edges jump from 180 to -180 degrees continued past 180 instead.

    A polygon around a pole, or a band around the whole globe, is left alone.
    """
    west, _, east, _ = shapely.bounds(polygons).T
    result = polygons.copy()
    for k in np.flatnonzero(east - west > 180):
        # The change of longitude along each edge. One of more than 180 degrees is a jump across the meridian.
        steps = np.diff(shapely.get_coordinates(polygons[k].exterior)[:, 0])
        jumps = steps[np.abs(steps) > 180]
        crosses_and_returns = len(jumps) > 0 and np.sign(jumps).sum() == 0
        is_band = (np.abs(jumps) >= 360).all() and shapely.is_valid(polygons[k])
        if crosses_and_returns and not is_band:
            result[k] = shapely.transform(polygons[k], lambda points: points + np.outer(points[:, 0] < 0, [360.0, 0.0]))
    return result


def cut(shape: shapely.Geometry) -> list[shapely.Geometry]:
    """Cut a valid shape at the meridian, into pieces that lie between -180 and 180 degrees (RFC 7946, 3.1.9)."""
    return [
        shapely.affinity.translate(shapely.intersection(shape, shapely.box(turn - 180, -91, turn + 180, 91)), -turn)
        for turn in (-360, 0, 360)
    ]
