"""Writes boundaries in each format, with other libraries or from the format's specification.

Each writer takes a path and a list of (area, shape), and returns the path.
"""

import gzip
import io
import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import shapefile
import shapely

DEGREES = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
)
METRES = f'PROJCS["A grid",{DEGREES},PROJECTION["Transverse_Mercator"],UNIT["metre",1]]'


def square(x, y, side=1.0):
    """Return a square with its centre at (x, y)."""
    return shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2)


def geojson(path, shapes, key="area"):
    features = [
        {"type": "Feature", "properties": {key: label, "name": "Åland"}, "geometry": shape and shape.__geo_interface__}
        for label, shape in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def topojson(path, shapes, layers=("areas",)):
    """Write TopoJSON in which each ring is two arcs, of which the second is stored backwards."""
    arcs, geometries, unit = [], [], 1e-6

    def stored(points):
        """Add an arc, as quantised steps from point to point, and return its number."""
        whole = [(round(x / unit), round(y / unit)) for x, y in points]
        arcs.append([[x - a, y - b] for (x, y), (a, b) in zip(whole, [(0, 0), *whole], strict=False)])
        return len(arcs) - 1

    for label, shape in shapes:
        rings = [[list(ring.coords) for ring in shapely.get_rings(part)] for part in shapely.get_parts(shape)]
        numbers = [[[stored(ring[:3]), ~stored(ring[:1:-1])] for ring in part] for part in rings]
        geometries.append({"type": "MultiPolygon", "arcs": numbers, "id": label})
    objects = {name: {"type": "GeometryCollection", "geometries": geometries} for name in layers}
    transform = {"scale": [unit, unit], "translate": [0, 0]}
    path.write_text(json.dumps({"type": "Topology", "transform": transform, "arcs": arcs, "objects": objects}))
    return path


def zipped_shapefile(path, shapes, system=DEGREES):
    """Write a zipped Shapefile in Windows-1252, with upper-case suffixes, inside a folder."""
    parts = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding="cp1252") as writer:
        writer.field("AREA", "C")
        writer.field("name", "C")
        for label, shape in shapes:
            writer.record(label, "Åland")
            writer.shape(shape.__geo_interface__)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for suffix, content in parts.items():
            archive.writestr(f"maps/Areas.{suffix.upper()}", content.getvalue())
        archive.writestr("maps/Areas.prj", system)
    return path


def geopackage(path, shapes, system=DEGREES):
    """Write a GeoPackage that has only the tables and columns that a reader needs."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            create table gpkg_spatial_ref_sys (srs_id, definition);
            create table gpkg_geometry_columns as select 'the areas' as table_name, 'geom' as column_name, 7 as srs_id;
            create table "the areas" (area, geom);
        """)
        database.execute("insert into gpkg_spatial_ref_sys values (7, ?)", [system])
        rows = [(label, struct.pack("<2sBBi4d", b"GP", 0, 3, 7, 0, 0, 0, 0) + shape.wkb) for label, shape in shapes]
        database.executemany('insert into "the areas" values (?, ?)', rows)
    return path


def gzipped(write):
    """Return a writer that compresses what `write` writes."""

    def packed(path, shapes):
        path.write_bytes(gzip.compress(write(path, shapes).read_bytes()))
        return path

    return packed


FORMATS = {
    "GeoJSON": geojson,
    "TopoJSON": topojson,
    "gzipped GeoJSON": gzipped(geojson),
    "gzipped TopoJSON": gzipped(topojson),
    "Shapefile": zipped_shapefile,
    "GeoPackage": geopackage,
}
