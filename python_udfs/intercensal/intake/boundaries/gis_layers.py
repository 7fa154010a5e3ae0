"""Reads Shapefiles and GeoPackages, through GDAL. GDAL gets only copies, alone in a new folder and under plain names,
of files whose first bytes show them to be in one of these two formats.

So a file cannot make it open anything else.
"""

import re
import shutil
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from intercensal.common import coordinate_systems, sql
from intercensal.common.encodings import LATIN_1, encoding_of_fields
from intercensal.common.meridian import Geometries
from intercensal.common.problems import RefusalError
from intercensal.intake.boundaries import gdal
from intercensal.intake.boundaries.layers import Layer, check_size

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
SHAPEFILE_START, GEOPACKAGE_START = b"\0\0\x27\x0a", b"SQLite format 3\0"
_BYTES_PER_POINT = 16
# The byte of a .dbf file that names its code page, and the values that writers leave there whatever the text is.
_CODE_PAGE_BYTE, _NO_CODE_PAGE = slice(29, 30), (b"\0", b"\x57")
_CATALOG = """
    pragma application_id = 0x47504B47;
    pragma user_version = 10300;
    drop table if exists gpkg_extensions;
    drop table if exists gpkg_ogr_contents;
    drop table if exists gpkg_contents;
    drop table gpkg_geometry_columns;
    create table gpkg_contents (
        table_name, data_type, identifier, description, last_change, min_x, min_y, max_x, max_y, srs_id
    );
    create table gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id, z, m);
"""


def read_shapefile(name: str, parts: Mapping[str, Path], folder: Path) -> Layer:
    """Read a Shapefile. `parts` has its files by suffix, and `folder` is a free path to copy them to."""
    if ".dbf" not in parts:
        raise RefusalError("unreadable_file", f"lacks {name}.dbf, which holds the Shapefile's ids.")
    check_size(sum(path.stat().st_size for path in parts.values()), parts[".shp"].stat().st_size // _BYTES_PER_POINT)
    path = _copied(parts, folder, ".shp", SHAPEFILE_START)
    # Unless the file states an encoding that can be believed, it is read as Latin-1 and then decoded by its content.
    if code_page := _restate_code_page(path.with_suffix(".cpg")):
        # Writers put UTF-8 there whatever the text is.
        is_stated = code_page.upper() not in ("UTF-8", "UTF8", "65001")
    else:
        is_stated = path.with_suffix(".dbf").read_bytes()[_CODE_PAGE_BYTE] not in _NO_CODE_PAGE
    with gdal.configured({"SHAPE_RESTORE_SHX": ".shx" not in parts}) as pyogrio:
        try:
            layer = _layer(pyogrio, path, "ESRI Shapefile", name, encoding=None if is_stated else LATIN_1)
        except UnicodeError:
            text = f"has text that is not in the code page that it states. Correct {name}.cpg, or export it as UTF-8."
            raise RefusalError("unreadable_file", text) from None
    return layer if is_stated else replace(layer, records=_decoded(layer.records))


def _decoded(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return records that were read as Latin-1, with their names and texts in the encoding that they really have."""
    fields = [field for record in records for field in (*record, *record.values()) if isinstance(field, str)]
    if all(map(str.isascii, fields)):
        return records
    encoding = encoding_of_fields(fields)

    def decode(field: Any) -> Any:
        # A column's fixed width may have cut a character in two.
        return field.encode(LATIN_1).decode(encoding, errors="replace") if isinstance(field, str) else field

    return [{decode(key): decode(value) for key, value in record.items()} for record in records]


def _restate_code_page(copy: Path) -> str:
    """Rewrite a .cpg file as GDAL needs it, with a Windows code page as its bare number. Return that name, or ""."""
    stated = copy.read_text("utf-8-sig", "ignore").strip() if copy.exists() else ""
    name = re.sub(r"(?i)^(ansi|oem|cp|windows)[ _-]*(?=[0-9]+$)", "", stated)
    if name:
        copy.write_text(name, "utf-8")
    else:
        copy.unlink(missing_ok=True)
    return name


def read_geopackage(parts: Mapping[str, Path], folder: Path) -> list[Layer]:
    """Read a GeoPackage's layers. `parts` has its files by suffix, and `folder` is a free path to copy them to.

    The part .gpkg-wal has the edits that a GIS has saved but not yet merged into the file.
    """
    check_size(sum(path.stat().st_size for path in parts.values()))
    path = _copied(parts, folder, ".gpkg", GEOPACKAGE_START)
    with closing(sqlite3.connect(path)) as database, database:
        entries = _with_plain_catalog(database)
    layers = []
    with gdal.configured({}) as pyogrio:
        for entry in entries:
            layer = _layer(pyogrio, path, "GPKG", entry["table_name"], entry["column_name"], layer=entry["table_name"])
            layers.append(replace(layer, system=_system(entry)))
    return layers


def _with_plain_catalog(database: sqlite3.Connection) -> list[dict[str, Any]]:
    """Rewrite the copy's catalog to list only layers that are tables. Return what the old catalog said of each.

    A view or a virtual table is a program, which could open other files. A new catalog also has the columns that some
    writers leave out, without which GDAL reads nothing.
    """
    stored = "select lower(name) from sqlite_master where type = 'table' and rootpage > 0"
    if not {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= {name for (name,) in database.execute(stored)}:
        raise RefusalError("unreadable_file", "is an SQLite file, but no GeoPackage of shapes. Export it as one.")
    found = database.execute(
        "select * from gpkg_geometry_columns left join gpkg_spatial_ref_sys using (srs_id) "
        f"where lower(table_name) in ({stored})"
    )
    columns = [description[0].lower() for description in found.description]
    layers = [dict(zip(columns, row, strict=True)) for row in found.fetchall()]
    programs = "select type, name from sqlite_master where type in ('view', 'trigger') order by type"
    for kind, name in database.execute(programs).fetchall():
        database.execute(f"drop {kind} {sql.name(name)}")
    database.executescript(_CATALOG)
    database.executemany("insert into gpkg_contents (table_name, data_type) values (:table_name, 'features')", layers)
    database.executemany(
        # The -1 is an undefined coordinate system, and each 2 says that z or m values are optional.
        "insert into gpkg_geometry_columns values (:table_name, :column_name, 'GEOMETRY', -1, 2, 2)",
        layers,
    )
    return layers


def _system(entry: Mapping[str, Any]) -> str:
    """Return a layer's coordinate system from its catalog entry: its code or its definition, whichever is known."""
    texts = [str(entry.get(key) or "") for key in ("definition_12_063", "definition")]
    authority = str(entry.get("organization") or "NONE").upper()
    code = "" if authority == "NONE" else f"{authority}:{entry.get('organization_coordsys_id')}"
    given = [text for text in (code, *texts) if text.lower() not in ("", "none", "undefined")]
    return next((text for text in given if coordinate_systems.parsed(text)), next(iter(given), ""))


def _copied(parts: Mapping[str, Path], folder: Path, main: str, start: bytes) -> Path:
    """Copy the parts to a new folder, and return the one with the suffix `main`, which must begin with `start`."""
    folder.mkdir()
    for suffix, path in parts.items():
        shutil.copyfile(path, folder / f"layer{suffix}")
    with (copy := folder / f"layer{main}").open("rb") as file:
        if file.read(len(start)) != start:
            raise RefusalError("unreadable_file", f"has a {main} file that is in another format. Export it again.")
    return copy


def _layer(pyogrio: Any, path: Path, driver: str, name: str, geometry_column: str = "", **options: str | None) -> Layer:
    """Read one layer, which GDAL must open with the `driver` named. `options` go to pyogrio."""
    info = pyogrio.read_info(path, **options)
    if info["driver"] != driver:
        raise ValueError(f"it is not read by the driver {driver}")
    names = [field for field in info["fields"] if field != geometry_column]
    metadata, ids, blobs, columns = pyogrio.raw.read(
        path, columns=names, force_2d=True, return_fids=True, datetime_as_string=True, **options
    )
    fields = dict(zip(metadata["fields"], columns, strict=True))
    if info["fid_column"]:
        fields[info["fid_column"]] = ids
    # An empty number comes as NaN, which alone differs from itself.
    cells = [[None if cell != cell else cell for cell in column.tolist()] for column in fields.values()]
    records = [dict(zip(fields, row, strict=True)) for row in zip(*cells, strict=True)]
    blobs = np.full(len(ids), None) if blobs is None else blobs
    return Layer(name, records, partial(_shapes, blobs), metadata["crs"] or "")


def _shapes(blobs: Any) -> Geometries:
    """Decode geometries from well-known binary, unless they have too many points."""
    check_size(points=sum(len(blob or b"") for blob in blobs) // _BYTES_PER_POINT)
    return shapely.from_wkb(blobs, on_invalid="fix")
