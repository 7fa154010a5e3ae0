"""Shapefiles and GeoPackages, through GDAL.

GDAL follows what a path or a file tells it to, even to a server. So it gets only copies, alone in a folder of their
own and under plain names, of files whose first bytes show them to be in one of these two formats.
"""

import re
import shutil
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from intercensal.common import coordinate_systems, sql
from intercensal.common.encodings import FALLBACK
from intercensal.common.problems import RefusalError
from intercensal.intake.boundaries.layers import Layer, Polygons, check_size, polygons_of

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
SHAPEFILE_START, GEOPACKAGE_START = b"\0\0\x27\x0a", b"SQLite format 3\0"
_BYTES_PER_POINT = 16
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
    """`parts` has its files by suffix, and `folder` is where to copy them."""
    if ".dbf" not in parts:
        raise RefusalError("unreadable_file", f"lacks {name}.dbf, which holds the Shapefile's ids.")
    check_size(sum(path.stat().st_size for path in parts.values()), parts[".shp"].stat().st_size // _BYTES_PER_POINT)
    path = _copied(parts, folder, ".shp", SHAPEFILE_START)
    has_code_page = ".cpg" in parts and _restate_code_page(path.with_suffix(".cpg"))
    with _gdal({"SHAPE_RESTORE_SHX": ".shx" not in parts}) as pyogrio:
        # With no code page named, GDAL would take Latin-1 for what is mostly UTF-8.
        is_stated = has_code_page or path.with_suffix(".dbf").read_bytes()[29:30] not in (b"\0", b"\x57")
        for encoding in [None] * is_stated + ["utf-8"]:
            try:
                return _layer(pyogrio, path, "ESRI Shapefile", name, encoding=encoding)
            except UnicodeError:
                continue
        return _layer(pyogrio, path, "ESRI Shapefile", name, encoding=FALLBACK)


def _restate_code_page(copy: Path) -> bool:
    """GDAL knows a Windows code page only by its bare number, and UTF-8 only by name. Returns whether one is named."""
    name = re.sub(r"(?i)^(ansi|oem|cp|windows)[ _-]*(?=[0-9]+$)", "", copy.read_text("utf-8-sig", "ignore").strip())
    if name:
        copy.write_text("UTF-8" if name == "65001" else name, "utf-8")
    else:
        copy.unlink()
    return bool(name)


def read_geopackage(parts: Mapping[str, Path], folder: Path) -> list[Layer]:
    """The part .gpkg-wal has the edits that a GIS has saved but not yet merged into the file."""
    check_size(sum(path.stat().st_size for path in parts.values()))
    path = _copied(parts, folder, ".gpkg", GEOPACKAGE_START)
    with closing(sqlite3.connect(path)) as database, database:
        layers = _with_plain_catalog(database)
    with _gdal({}) as pyogrio:
        return [
            replace(
                _layer(pyogrio, path, "GPKG", one["table_name"], one["column_name"], layer=one["table_name"]),
                system=_system(one),
            )
            for one in layers
        ]


def _with_plain_catalog(database: sqlite3.Connection) -> list[dict[str, Any]]:
    """Leaves the copy only those layers that are tables, and returns what its catalog said of each.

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
    layers = [{one[0].lower(): cell for one, cell in zip(found.description, row, strict=True)} for row in list(found)]
    programs = "select type, name from sqlite_master where type in ('view', 'trigger') order by type"
    for kind, name in database.execute(programs).fetchall():
        database.execute(f"drop {kind} {sql.name(name)}")
    database.executescript(_CATALOG)
    database.executemany("insert into gpkg_contents (table_name, data_type) values (:table_name, 'features')", layers)
    database.executemany(
        "insert into gpkg_geometry_columns values (:table_name, :column_name, 'GEOMETRY', -1, 2, 2)", layers
    )
    return layers


def _system(about: Mapping[str, Any]) -> str:
    texts = [str(about.get(key) or "") for key in ("definition_12_063", "definition")]
    owner = str(about.get("organization") or "NONE").upper()
    code = "" if owner == "NONE" else f"{owner}:{about.get('organization_coordsys_id')}"
    given = [text for text in (code, *texts) if text.lower() not in ("", "none", "undefined")]
    return next((text for text in given if coordinate_systems.parsed(text)), next(iter(given), ""))


def _copied(parts: Mapping[str, Path], folder: Path, main: str, start: bytes) -> Path:
    folder.mkdir()
    for suffix, path in parts.items():
        shutil.copyfile(path, folder / f"layer{suffix}")
    with (copy := folder / f"layer{main}").open("rb") as file:
        if file.read(len(start)) != start:
            raise RefusalError("unreadable_file", f"has a {main} file that is in another format. Export it again.")
    return copy


@contextmanager
def _gdal(options: Mapping[str, bool]) -> Iterator[Any]:
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in options}
    pyogrio.set_gdal_config_options(options)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield pyogrio
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        # Its message may name the copy.
        raise ValueError(re.sub(r"\S*layer\.", "*.", str(error))) from None
    finally:
        pyogrio.set_gdal_config_options(before)


def _layer(pyogrio: Any, path: Path, driver: str, name: str, geometry: str = "", **options: str | None) -> Layer:
    info = pyogrio.read_info(path, **options)
    if info["driver"] != driver:
        raise ValueError(f"it is not read by the driver {driver}")
    names = [one for one in info["fields"] if one != geometry]
    about, ids, blobs, columns = pyogrio.raw.read(
        path, columns=names, force_2d=True, return_fids=True, datetime_as_string=True, **options
    )
    fields = dict(zip(about["fields"], columns, strict=True)) | (
        {info["fid_column"]: ids} if info["fid_column"] else {}
    )
    cells = [[None if one != one else one for one in column.tolist()] for column in fields.values()]
    records = [dict(zip(fields, row, strict=True)) for row in zip(*cells, strict=True)]
    blobs = np.full(len(ids), None) if blobs is None else blobs
    return Layer(name, records, partial(_shapes, blobs), about["crs"] or "")


def _shapes(blobs: Any) -> list[Polygons]:
    check_size(points=sum(len(blob or b"") for blob in blobs) // _BYTES_PER_POINT)
    geometries = shapely.from_wkb(blobs, on_invalid="fix")
    return [[] if one is None or one.is_empty else polygons_of(one.__geo_interface__) for one in geometries]
