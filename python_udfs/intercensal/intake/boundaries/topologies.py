"""Turns TopoJSON geometries, whose rings are lists of shared arcs, into polygons.

GDAL decodes the arcs, but as lines. Asked for polygons, it silently drops any ring that simplifying has reduced to a
line or a point, and a small area would then have no centre.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from intercensal.common.meridian import Geometries
from intercensal.intake.boundaries import gdal
from intercensal.intake.boundaries.geometry import RING_POINTS
from intercensal.intake.boundaries.layers import check_size
from intercensal.kernels.arrays import Floats

# The numbers of a ring's arcs. The number ~k stands for the arc k, reversed.
Ring = list[int]


def shapes(topology: Mapping[str, Any], geometries: list[dict[str, Any]], scratch: Path) -> Geometries:
    """Return each of a topology's `geometries` as a multipolygon, or None if it is empty. `scratch` is a free path."""
    arcs, transform = list(topology["arcs"]), topology.get("transform")
    rings: list[Ring] = []
    # The index of each ring's polygon, and of each polygon's geometry.
    polygon_of: list[int] = []
    geometry_of: list[int] = []
    for number, geometry in enumerate(geometries):
        for polygon in _polygons(geometry, arcs, has_steps=bool(transform)):
            if polygon and polygon[0]:
                filled = [ring for ring in polygon if ring]
                rings += filled
                polygon_of += [len(geometry_of)] * len(filled)
                geometry_of.append(number)
    found = np.full(len(geometries), None)
    if not rings:
        return found
    polygons = shapely.polygons(_decoded(rings, arcs, transform, scratch), indices=polygon_of)
    return shapely.multipolygons(polygons, indices=geometry_of, out=found)


def _polygons(geometry: Mapping[str, Any], arcs: list[Any], *, has_steps: bool) -> Iterator[list[Ring]]:
    """Yield a geometry's polygons as their rings. A line counts as a ring, and a point is added to `arcs` as one.

    `has_steps` says that an arc's later positions are steps from the one before.
    """
    kind, numbers = geometry.get("type"), geometry.get("arcs") or []
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _polygons(member, arcs, has_steps=has_steps)
    elif points := geometry.get("coordinates"):
        for point in [points] if kind == "Point" else points:
            arcs.append([point, [0, 0] if has_steps else point])
            yield [[len(arcs) - 1]]
    elif kind == "MultiPolygon":
        yield from numbers
    else:
        yield [numbers] if kind == "LineString" else numbers


def _decoded(rings: list[Ring], arcs: list[Any], transform: Mapping[str, Any] | None, scratch: Path) -> Geometries:
    """Return the rings as geometries. GDAL is given one line for each arc of each ring, in order."""
    sizes = [sum(len(arcs[max(arc, ~arc)]) for arc in ring) for ring in rings]
    # An arc may be named any number of times, so a small file can stand for very many points.
    check_size(points=sum(sizes))
    lines = {"type": "MultiLineString", "arcs": [[arc] for ring in rings for arc in ring]}
    document: dict[str, Any] = {"type": "Topology", "objects": {"layer": lines}, "arcs": arcs}
    if transform:
        document["transform"] = {key: list(map(float, transform[key][:2])) for key in ("scale", "translate")}
    points = shapely.get_coordinates(gdal.decode_json(document, "TopoJSON", scratch))
    if len(points) != sum(sizes):
        raise ValueError("an arc is malformed")
    pieces: list[Floats] = np.split(points, np.cumsum(sizes)[:-1])
    pieces = [piece if len(piece) >= RING_POINTS else np.resize(piece, (RING_POINTS, 2)) for piece in pieces]
    ring_of = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    return shapely.linearrings(np.concatenate(pieces), indices=ring_of)
