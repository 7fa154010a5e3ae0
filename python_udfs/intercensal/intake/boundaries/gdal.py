"""Calls GDAL, through pyogrio.

GDAL follows what a path or a file tells it to, even to a server. So callers give it only private copies under plain
names, in a format that they have checked, and never the user's file itself.
"""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import shapely

from intercensal.common.meridian import Geometries

# Some exporters put coordinates in quotes, which GDAL does not read.
_QUOTED_NUMBER = re.compile(r'"(?<=[\[,]")(-?[0-9][0-9.eE+-]*)"')


@contextmanager
def configured(options: Mapping[str, bool | int]) -> Iterator[Any]:
    """Yield pyogrio, with these GDAL options set and its warnings off. A failure to read becomes a ValueError."""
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


def decode_json(document: Mapping[str, Any], driver: Literal["GeoJSON", "TopoJSON"], scratch: Path) -> Geometries:
    """Return the geometries of a document, which must have no `crs`: GDAL would fetch one that is a link.

    `scratch` is a free path, beside which the document is written.
    """
    copy = scratch.with_name(f"{scratch.name}_layer.json")
    text = json.dumps(document, check_circular=False, separators=(",", ":"))
    copy.write_text(_QUOTED_NUMBER.sub(r"\1", text), "ascii")
    with configured({"OGR_GEOJSON_MAX_OBJ_SIZE": 0}) as pyogrio:
        # The prefix keeps every other driver away from the file.
        _, _, blobs, _ = pyogrio.raw.read(f"{driver}:{copy}", force_2d=True)
    shapes = shapely.from_wkb(blobs, on_invalid="fix")
    # GDAL gives no geometry, and no error, for one that it cannot decode.
    if shapely.is_missing(shapes).any():
        raise ValueError("a geometry is malformed")
    return shapes
