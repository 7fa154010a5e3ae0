"""Writes features as a GeoPackage with one layer, through GDAL."""

import re
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import shapely

from intercensal.publishing.map_files.features import Features

# SQLite allows 2,000 columns, and GDAL wants a few for itself.
MOST_FIELDS = 1_990
_MARK = "Published by intercensal at "


def write(features: Features, path: Path) -> None:
    import pyogrio

    moment = features.released_at.strftime("%Y-%m-%dT%H:%M:%S.000Z")
    table = features.fields.to_arrow()
    texts = (pa.large_string(), pa.string_view())
    fields = [field.with_type(pa.string()) if field.type in texts else field for field in table.schema]
    table = table.cast(pa.schema(fields))
    # GDAL reads a meaning into some paths, so it writes under a plain name.
    with tempfile.TemporaryDirectory() as scratch:
        plain = Path(scratch) / "map.gpkg"
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": moment})
        try:
            pyogrio.write_arrow(
                table.append_column("geom", pa.array(shapely.to_wkb(features.geometries), pa.binary())),
                plain,
                # SQLite and the standard reserve the names that start like this.
                layer=re.sub(r"(?i)^(?=sqlite_|gpkg|rtree_)", "study_", features.name),
                driver="GPKG",
                geometry_name="geom",
                geometry_type="Point" if shapely.get_type_id(features.geometries).max() == 0 else "MultiPolygon",
                crs=features.system,
                # Older versions of GDAL warn of a later one.
                dataset_options={"VERSION": "1.3"},
                layer_options={"DESCRIPTION": f"{features.description} {_MARK}{moment}"},
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"The GeoPackage could not be written, perhaps for lack of space: {error}") from None
        finally:
            pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})
        shutil.copyfile(plain, path)


def is_ours(path: Path) -> bool:
    """Whether the file is as intercensal wrote it. Raises PermissionError if a GIS has it open.

    A GIS that edits the layer moves its time of change. One that saves a layer or a style adds a row to the contents.
    """
    if path.with_name(f"{path.name}-wal").exists():
        raise PermissionError(path)
    try:
        with closing(sqlite3.connect(path)) as database:
            listed = database.execute("select description, last_change from gpkg_contents").fetchall()
    except sqlite3.Error:
        return False
    return len(listed) == 1 and str(listed[0][0]).endswith(f"{_MARK}{listed[0][1]}")
