"""Describes a boundary file."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from intercensal.common import coordinate_systems
from intercensal.common.problems import listed
from intercensal.intake.files import archives
from intercensal.intake.files.tables import Catalog
from intercensal.intake.inspection.profiles import ColumnProfile, profile_lines

# The first bytes of a GeoPackage, a Shapefile, or GeoJSON or TopoJSON.
_START = re.compile(rb'SQLite format 3\0|\0\0\x27\x0a|(?s:\W*\{.*?"type"\s*:\s*"(Feature|Topology))')
_HEAD = 1 << 16


def described_boundaries(catalog: Catalog, path: Path) -> tuple[list[str], dict[str, Any]] | None:
    """Return the lines that describe a boundary file, and a setting that reads it. None for any other file."""
    if not _holds_boundaries(path):
        return None
    from intercensal.intake import boundaries

    with boundaries.plain_faults():
        layers = boundaries.with_features(boundaries.layers_in(path, catalog), name=None)
    largest = max(layers, key=lambda layer: len(layer.records))
    system = coordinate_systems.parsed(largest.system)
    profiles = []
    for number, name in enumerate(boundaries.properties_of([largest])):
        values = dict.fromkeys(boundaries.as_text(record.get(name)) for record in largest.records)
        profiles.append(ColumnProfile(number, name, list(values)))
    in_layer = f' in "{largest.name}"' if len(layers) > 1 else ""
    facts = {
        "Format": "boundaries",
        "Layers": listed(layer.name for layer in layers if layer.name),
        "Features": f"{len(largest.records):,}{in_layer}",
        "Coordinates": system.name if system else "in no stated system",
    }
    lines = [f"{name + ':':<15}{fact}" for name, fact in facts.items() if fact]
    lines += ["", "Properties:", *profile_lines(profiles)]
    setting = {"file": str(path)}
    if profiles:
        setting["id"] = min(profiles, key=_rank_as_id).name
    if len(layers) > 1:
        setting["layer"] = largest.name
    return lines, {"boundaries": setting}


def _rank_as_id(column: ColumnProfile) -> tuple[object, ...]:
    """Rank a property as the areas' id, with the likeliest lowest.

    A GIS adds row numbers and measurements, which differ for every shape too, so those come last.
    """
    is_added = re.fullmatch(r"(?i)(ogc_)?fid|object_?id|global_?id|shape_.*|lat\w*|lon\w*|bng_[en]", column.name)
    is_code = column.is_code or column.name.lower().endswith(("cd", "code"))
    return bool(is_added), not (is_code or column.looks_like("area")), -len(column.values), not is_code


def _holds_boundaries(path: Path) -> bool:
    """Return whether the file's first bytes, or the names in a zip, show it to be a boundary file."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    # A zip file starts so, and a gzip file with the bytes after.
    if head.startswith(b"PK\x03\x04"):
        return any(name.lower().endswith((".shp", ".gpkg", ".geojson", ".topojson")) for name in archives.members(path))
    if head.startswith(b"\x1f\x8b"):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            head = packed.read(_HEAD)
    return _START.match(head) is not None
