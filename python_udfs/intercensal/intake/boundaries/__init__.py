"""Reads `boundaries`: finds the layer and the shapes that are the study's areas, and stages them and their centres."""

import gc
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from intercensal.common import coordinate_systems
from intercensal.common.meridian import Geometries, unwrapped
from intercensal.common.problems import Problem, RefusalError, listed, suggestion
from intercensal.intake.boundaries import geometry
from intercensal.intake.boundaries.files import layers_in
from intercensal.intake.boundaries.layers import Layer
from intercensal.intake.files.tables import Catalog
from intercensal.intake.labels.spelling import header_key, matched_to, respelling
from intercensal.intake.staged import description
from intercensal.settings import Boundaries
from intercensal.settings.traits import BOUNDARIES, COORDINATE_PAIRS

if TYPE_CHECKING:
    from pyproj import CRS

__all__ = ["NAME", "as_text", "layers_in", "plain_faults", "properties_of", "read_boundaries", "with_features"]

NAME = "boundaries"
# What the readers raise on a file whose content is not what its format promises.
_MALFORMED = (
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError, NotImplementedError),
    *(sqlite3.Error, shapely.errors.ShapelyError),
)


def read_boundaries(
    catalog: Catalog, folder: Path, spec: Boundaries, areas: Sequence[str], area_column: str, position: int
) -> tuple[list[pa.Table], list[Problem]]:
    """Return the staged tables of the areas' centres and outlines, and any warnings.

    Shapes of other areas are left out, and several shapes of one area are its parts. `area_column` is the study's name
    for its areas, and `position` is this input's place among the study's inputs.
    """
    with plain_faults(), _without_garbage_collection():
        with catalog.found(spec.file, folder) as path:
            layers = layers_in(path, catalog)
        layer, _, ids, respelt = _best_match(with_features(layers, spec.layer), spec.id, area_column, areas)
        known = set(areas)
        kept = [index for index, label in enumerate(ids) if label in known]
        # `parts` are single polygons. For each, `shape_of` indexes `kept`, and `area_of` below indexes `labels`.
        parts, shape_of = geometry.parts_of(layer.shapes()[kept])
    if not len(parts):
        raise RefusalError("no_rows", "has no geometry for any of the study's areas.")
    labels, area_of = np.unique(np.array([ids[index] for index in kept])[shape_of], return_inverse=True)
    system = coordinate_systems.parsed(layer.system)
    warnings = [Problem("warning", "label_respelt", respelling("area", respelt))] if respelt else []
    if system is None and layer.system:
        text = f"names a coordinate system that is not known, {listed([layer.system])}, so a published map has none."
        warnings.append(Problem("warning", "invalid_coordinates", f"{text} Export it with an EPSG code."))
    in_degrees = _is_in_degrees(system, parts, labels[area_of].tolist())
    centres = geometry.centres(unwrapped(parts) if in_degrees else parts, area_of, in_degrees=in_degrees)
    pair = COORDINATE_PAIRS[0 if in_degrees else 1]
    tables = [description(position, NAME, NAME, spec, BOUNDARIES, ["area", *pair], [])]
    # Rounded, so that the order of the shapes and the file's format change no figure.
    decimals = 7 if in_degrees else 4
    for coordinate, values in zip(pair, centres.round(decimals), strict=True):
        tables.append(
            _records("row", area=labels, coordinate=pa.repeat(coordinate, len(labels)), coordinate_value=values)
        )
    # `drawn` indexes the areas that have an outline. One made only of points or lines has none.
    drawn, outlines = geometry.outlines(parts, area_of, decimals)
    if len(drawn):
        definition = "" if system is None else coordinate_systems.name_of(system)
        tables.append(_records("shape", area=labels[drawn], outline=pa.array(outlines, pa.large_binary())))
        tables.append(_records("shape", in_degrees=[in_degrees], coordinate_system=[definition]))
    return tables, warnings


@contextmanager
def plain_faults() -> Iterator[None]:
    """Turn whatever a reader raises on a malformed file into a refusal that the user can act on."""
    try:
        yield
    except _MALFORMED as error:
        text = f"is damaged, or is not in a form that is read ({type(error).__name__}: {str(error)[:120]})."
        raise RefusalError("unreadable_file", f"{text} Fetch or export it again.") from None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's search for cycles, which is slow while JSON holds a list for each point."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _records(record: str, **columns: Any) -> pa.Table:
    """Return staged rows of the boundaries with these columns, and with the same `record` in each."""
    count = len(next(iter(columns.values())))
    constants = {"record": record, "input": NAME, "setting": NAME}
    return pa.table({name: pa.repeat(value, count) for name, value in constants.items()} | columns)


def with_features(layers: list[Layer], name: str | None) -> list[Layer]:
    """Return the layers that have features, or only the named one. Refuses the file if none is left."""
    if name is not None:
        names = [layer.name for layer in layers if layer.name]
        layers = [layer for layer in layers if header_key(layer.name) == header_key(name)]
        if not layers:
            advice = suggestion(name, names) if names else "It has a single one: remove  layer:"
            raise RefusalError("missing_sheet", f'has no layer "{name}". {advice}')
    filled = [layer for layer in layers if layer.records]
    if not filled:
        raise RefusalError("no_rows", "has no features.")
    return filled


class _LayerIds(NamedTuple):
    """A layer, the property that holds its ids, those ids in the study's spelling, and the ones that were respelt."""

    layer: Layer
    key: str
    ids: list[str]
    respelt: dict[str, str]


def _best_match(layers: list[Layer], given: str | None, area_column: str, areas: Sequence[str]) -> _LayerIds:
    """Return the one layer that has most of the areas. `given` is the property that the study names as `id`."""
    known = set(areas)
    candidates = [found for layer in layers if (found := _ids_in(layer, given, area_column, areas))]
    if not candidates:
        raise RefusalError(
            "missing_column",
            f'has no property "{given or area_column}". It has {listed(properties_of(layers), 30) or "none"}. '
            f"{_likely_id(layers, known)}",
        )
    matches = [len(known.intersection(candidate.ids)) for candidate in candidates]
    best = [candidate for candidate, count in zip(candidates, matches, strict=True) if count == max(matches)]
    if not max(matches):
        raise RefusalError(
            "label_mismatch",
            f'has {listed(dict.fromkeys(best[0].ids), 4)} in "{best[0].key}", and none is an area of the study, which '
            f"has {listed(areas, 4)}. {_likely_id(layers, known)}",
        )
    if len(best) > 1:
        names = [candidate.layer.name for candidate in best]
        raise RefusalError(
            "several_sheets", f'has the areas in the layers {listed(names)}. Choose with  layer: "{names[0]}"'
        )
    return best[0]


def _ids_in(layer: Layer, given: str | None, area_column: str, areas: Sequence[str]) -> _LayerIds | None:
    """Read a layer's ids from the `given` property, or else from the area's column or "id". None if it has none."""
    properties, known = properties_of([layer]), set(areas)
    exact = [name for name in ([given] if given else [area_column, "id"]) if name in properties]
    keys = exact or [name for name in properties if header_key(name) == header_key(given or area_column)]
    if not keys:
        return None
    ids = [as_text(record.get(keys[0])) for record in layer.records]
    respelt = {}
    if not known <= set(ids):
        changes = matched_to(areas, NAME, list(dict.fromkeys(filter(None, ids))), "area")
        # Only the changes that turn an id into one of the study's areas are made.
        respelt = {old: new for old, new in changes.items() if new in known}
    return _LayerIds(layer, keys[0], [respelt.get(label, label) for label in ids], respelt)


def properties_of(layers: list[Layer]) -> list[str]:
    """Return the names of all the properties that the layers' features have."""
    return list(dict.fromkeys(key for layer in layers for record in layer.records for key in record))


def _likely_id(layers: list[Layer], areas: set[str]) -> str:
    """Return advice that names the property whose values match most of the areas."""

    def matches(key: str) -> int:
        return len(areas.intersection(as_text(record.get(key)) for layer in layers for record in layer.records))

    best = max(properties_of(layers)[:100], key=matches, default="")
    return f'Try  id: "{best}"' if matches(best) else "Name the property that holds the areas' labels with  id:"


def as_text(value: object) -> str:
    """Return a property's value as a label: 5.0 is "5", and None is ""."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()


def _is_in_degrees(system: "CRS | None", parts: Geometries, labels: list[str]) -> bool:
    """Return whether the coordinates are degrees, and refuse degrees that are out of range.

    A file that names no system is in degrees if nine in ten of its polygons could be. Longitudes may reach 360, because
    maps of the Pacific go on past 180.
    """
    bounds = shapely.bounds(parts)
    fits = (np.abs(bounds) <= np.array([360, 90, 360, 90]) + 1e-3).all(axis=1)
    in_degrees = coordinate_systems.is_in_degrees(system) if system else fits.mean() > 0.9
    if in_degrees and not fits.all():
        wrong = int(np.argmin(fits))
        raise RefusalError(
            "invalid_coordinates",
            f'is in degrees, but the area "{labels[wrong]}" lies at {bounds[wrong, 0]:.8g}, {bounds[wrong, 1]:.8g}, '
            "and a longitude lies between -180 and 180, a latitude between -90 and 90. Check its coordinate system.",
        )
    return bool(in_degrees)
