"""Turns a study's areas into features, each of which has a geometry and a row of fields."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from intercensal.common import coordinate_systems, meridian
from intercensal.common.problems import CommandError
from intercensal.common.progress import announce
from intercensal.publishing.notices import rule_in_words
from intercensal.publishing.released import CoordinateSystem, Released, in_reading_order

_FIGURES = (
    *("estimate", "estimate_lower", "estimate_upper", "share", "share_lower", "share_upper", "cv", "quality"),
    *("change", "change_direction"),
)
WGS_84 = "EPSG:4326"
_KEYS = ("category", "stratum", "period")
# A GeoPackage has these columns besides the fields.
_RESERVED = ("fid", "geom")


@dataclass(frozen=True)
class Features:
    """One layer of a map file.

    `geometries` are all multipolygons or all points, with None for an area that has none. `system` is the coordinate
    system, as a code or as well-known text.
    """

    name: str
    description: str
    released_at: datetime
    system: str
    geometries: NDArray[np.object_]
    fields: pl.DataFrame


def features(study: Released, most_fields: int, tables: Collection[str]) -> Features:
    """Return the study's layer, with up to `most_fields` fields from the `tables` estimates, totals and changes."""
    areas, release = study.areas, study.release
    assert study.system is not None
    if study.has_shapes:
        geometries = _valid(shapely.from_wkb(areas["outline"].to_numpy()), in_degrees=study.system.in_degrees)
    else:
        centres = areas.select("east", "north").to_numpy()
        geometries = shapely.points(centres)
        geometries[np.isnan(centres[:, 0])] = None
    columns = [*areas.select("study", "release", "area", "area_name"), *study.groups()]
    columns += _figures(study, most_fields - len(columns), tables)
    names = _distinct(column.name for column in columns)
    notes = " ".join([rule_in_words(study.rule, release), *study.notices]).strip()
    description = (
        f"Release {release['release']} of {release['study']}, by the method {release['published_method']}, with "
        f"{100 * study.settings.confidence:g}% intervals. {notes}"
    )
    fields = pl.DataFrame(dict(zip(names, columns, strict=True)))
    return Features(
        release["study"], description.strip(), release["released_at"], _system_name(study.system), geometries, fields
    )


def _valid(outlines: NDArray[np.object_], *, in_degrees: bool) -> NDArray[np.object_]:
    """Return valid outlines: parts that touch are merged, crossed rings are mended, and all are cut at 180°."""
    west, _, east, _ = shapely.bounds(outlines).T
    may_cross = in_degrees & ((east - west > 180) | (east > 180) | (west < -180))
    mended = outlines.copy()
    for k in np.flatnonzero(shapely.is_geometry(outlines) & (may_cross | ~shapely.is_valid(outlines))):
        parts = shapely.get_parts(outlines[k])
        parts = shapely.make_valid(meridian.unwrapped(parts) if may_cross[k] else parts)
        pieces = [piece for part in parts for piece in meridian.cut(part)] if may_cross[k] else parts
        merged = shapely.get_parts(shapely.get_parts(shapely.union_all(pieces)))
        mended[k] = shapely.MultiPolygon([part for part in merged if part.area > 0])
    return shapely.orient_polygons(mended)


def _figures(study: Released, room: int, tables: Collection[str]) -> list[pl.Series]:
    """Return a field for each figure and cell, with a name such as estimate_White_16+_2021.

    The name leaves out any key that the cell lacks. If there are more fields than `room`, the latest periods are kept.
    """
    cells = study.cells().filter(pl.col("is_cell") | ("totals" in tables))
    figures = [name for name in _FIGURES if cells[name].count() and ("changes" in tables or "change" not in name)]
    periods = in_reading_order(cells["period"])
    fields_per_period = len(figures) * cells.select("category", "stratum").n_unique()
    periods_that_fit = room // max(1, fields_per_period)
    if periods_that_fit == 0:
        raise CommandError(
            "The study has too many categories for the fields of a GeoPackage. Publish FILE.geojson instead, or join "
            "the tables estimates and area_lookup in your GIS."
        )
    if periods_that_fit < len(periods):
        first_period = periods[-periods_that_fit]
        announce(f"warning: a GeoPackage has room only for the periods from {first_period}. FILE.geojson holds all.")
        cells = cells.filter(pl.col("period") >= first_period)
    ranks = [{label: rank for rank, label in enumerate(in_reading_order(cells[key]))} for key in _KEYS]

    def reading_position(labels: tuple[object, ...]) -> list[int]:
        return [rank_of[label] for rank_of, label in zip(ranks, labels, strict=True)]

    change = "added" if study.settings.corrects_census else study.settings.measure.change_column
    layers = cells.partition_by(_KEYS, as_dict=True)
    columns: list[pl.Series] = []
    for labels in sorted(layers, key=reading_position):
        rows = study.areas.select("area").join(layers[labels], on="area", how="left", maintain_order="left")
        suffix = "".join(f"_{label}" for label in labels if label is not None)
        columns += [rows[name].alias(name.replace("change", change) + suffix) for name in figures]
    return columns


def _system_name(system: CoordinateSystem) -> str:
    """Return the coordinate system as GDAL takes it. Degrees in no stated system are taken for WGS 84."""
    if (known := coordinate_systems.parsed(system.definition)) is None:
        return WGS_84 if system.in_degrees else coordinate_systems.UNKNOWN_PLANE
    return WGS_84 if coordinate_systems.is_wgs_84(known) else coordinate_systems.name_of(known)


def _distinct(names: Iterable[str]) -> list[str]:
    """Put a number after each name that repeats an earlier one. A GIS ignores case when it compares names."""
    taken, found = set(_RESERVED), []
    for given in names:
        name = given.replace("\0", "")
        numbered, number = name, 1
        while numbered.casefold() in taken:
            number += 1
            numbered = f"{name}_({number})"
        taken.add(numbered.casefold())
        found.append(numbered)
    return found
