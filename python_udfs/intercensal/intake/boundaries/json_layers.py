"""Reads GeoJSON and TopoJSON. GDAL decodes the geometries, from a copy that holds nothing else.

GDAL would fetch a `crs` that is a link, wherever in the file it stands, so the copy has none. GDAL would also renumber
features that share a numeric `id`, and take a file without a `crs` to be in degrees. So the properties and the
coordinate system are taken from the JSON as they are written.
"""

import json
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from intercensal.common.encodings import detect_encoding
from intercensal.common.meridian import Geometries
from intercensal.common.problems import RefusalError
from intercensal.intake.boundaries import gdal, topologies
from intercensal.intake.boundaries.layers import Layer, check_size

JsonObject = dict[str, Any]


def read(path: Path, scratch: Path) -> list[Layer]:
    """Return the one layer of a GeoJSON file, or a layer for each TopoJSON object. `scratch` is a free path."""
    document = _parsed(path.read_bytes())
    system = _system(document)
    if isinstance(document, dict) and document.get("type") == "Topology":
        layers = []
        for name, collection in document["objects"].items():
            geometries = collection["geometries"] if collection["type"] == "GeometryCollection" else [collection]
            shapes = partial(topologies.shapes, document, geometries, scratch)
            layers.append(Layer(name, _records(geometries), shapes, system))
        return layers
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(item, dict) and "geometry" in item for item in features):
        raise RefusalError("unreadable_file", "is JSON, but neither GeoJSON features nor TopoJSON.")
    geometries = [feature["geometry"] for feature in features]
    if any("rings" in (geometry or ()) for geometry in geometries):
        raise RefusalError("unreadable_file", "is Esri JSON, which is not read. Download it as GeoJSON instead.")
    return [Layer("", _records(features), partial(_shapes, geometries, scratch), system)]


def _parsed(content: bytes) -> Any:
    """Return the JSON document, or the list of them if the file has a feature on each line."""
    check_size(points=content.count(b"[") + content.count(b"{"))
    # A damaged name does no harm, unless it is an area's id, which then matches no area.
    text = content.decode(detect_encoding(BytesIO(content)), errors="replace").strip("\0\x1e \t\r\n")
    try:
        try:
            return json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line.strip("\x1e")) for line in text.split("\n") if line.strip()]
    except json.JSONDecodeError as error:
        raise RefusalError(
            "unreadable_file", f"is damaged or unfinished JSON ({error.msg}).", line=error.lineno
        ) from None


def _system(document: Any) -> str:
    """Return what the member `crs` names, or "". It left the standard in 2016, but projected files still carry it."""
    member = document.get("crs") if isinstance(document, dict) else None
    if not isinstance(member, dict):
        return str(member or "")
    properties = member.get("properties") or {}
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name") or properties.get("href") or "")


def _records(features: list[JsonObject]) -> list[JsonObject]:
    """Return each feature's properties. Its `id` counts as one, unless a property has that name."""
    records = []
    for feature in features:
        identifier = {"id": feature["id"]} if "id" in feature else {}
        records.append(identifier | (feature.get("properties") or {}))
    return records


def _shapes(geometries: list[JsonObject | None], scratch: Path) -> Geometries:
    """Have GDAL decode GeoJSON geometries. Each comes back as a collection, or as None if it is empty."""
    features, numbers = [], []
    for number, geometry in enumerate(geometries):
        for member in _bare_members(geometry):
            features.append({"type": "Feature", "geometry": member})
            numbers.append(number)
    shapes = np.full(len(geometries), None)
    if not features:
        return shapes
    members = gdal.decode_json({"type": "FeatureCollection", "features": features}, "GeoJSON", scratch)
    return shapely.geometrycollections(members, indices=numbers, out=shapes)


def _bare_members(geometry: JsonObject | None) -> Iterator[JsonObject]:
    """Yield the geometry, or each member of a collection, with only its type and coordinates, unless it is empty."""
    if not geometry:
        return
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _bare_members(member)
    elif geometry["coordinates"]:
        yield {"type": geometry["type"], "coordinates": geometry["coordinates"]}
