"""Coordinate systems as files name them. PROJ gets only a code or well-known text, never an address or a path."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyproj import CRS

# EPSG:27700, urn:ogc:def:crs:ESRI::102100 or http://www.opengis.net/def/crs/EPSG/0/27700
_CODE = re.compile(r"\b(EPSG|ESRI|IGNF|OGC)[:/]+(?:[\d.]+[:/])?(\w+)(?:/\w*/?)?$", re.IGNORECASE)
# The start of well-known text, such as PROJCS[.
_WELL_KNOWN = re.compile(r"\s*[A-Z_]+\s*[\[(]", re.IGNORECASE)
UNKNOWN_PLANE = 'LOCAL_CS["Unknown",UNIT["unknown",1]]'


def parsed(definition: str) -> "CRS | None":
    """Return the coordinate system that a code or well-known text names, or None if it names no known one."""
    if not definition.strip():
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        if _WELL_KNOWN.match(definition):
            return CRS.from_wkt(definition)
        code = _CODE.search(definition.strip())
        return CRS.from_authority(code[1].upper(), code[2]) if code else None
    except CRSError:
        return None


def is_in_degrees(system: "CRS") -> bool:
    return system.is_geographic and system.axis_info[0].unit_name.lower().startswith("deg")


def is_wgs_84(system: "CRS") -> bool:
    from pyproj import CRS

    return system.to_2d().equals(CRS.from_epsg(4326), ignore_axis_order=True) or system.to_epsg() == 4326


def name_of(system: "CRS") -> str:
    """Return the system's code, such as EPSG:27700, or its well-known text if it has no code."""
    code = system.to_authority(min_confidence=100)
    return ":".join(code) if code else system.to_wkt()
