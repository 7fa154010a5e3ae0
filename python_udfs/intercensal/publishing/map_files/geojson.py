"""Writes features as GeoJSON (RFC 7946), one on each line."""

import json
import sys
from pathlib import Path

import shapely

from intercensal.publishing.map_files.features import WGS_84, Features

MOST_FIELDS = sys.maxsize
# A file that starts like this is ours. A GIS that saves the file lays it out differently.
_START = '{"type":"FeatureCollection","generator":"intercensal",'


def write(features: Features, path: Path) -> None:
    members: dict[str, object] = {"name": features.name, "description": features.description}
    if features.system != WGS_84:
        # The standard knows only WGS 84, but GDAL still reads this member of its forerunner.
        members["crs"] = {"type": "name", "properties": {"name": features.system}}
    rows = zip(features.fields.iter_rows(named=True), shapely.to_geojson(features.geometries), strict=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{_START}{_as_json(members)[1:-1]},"features":[')
        for number, (fields, geometry) in enumerate(rows):
            separator = "," if number else ""
            file.write(f'{separator}\n{{"type":"Feature","properties":{_as_json(fields)},')
            file.write(f'"geometry":{geometry or "null"}}}')
        file.write("\n]}\n")


def is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_START)) == _START.encode()


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
