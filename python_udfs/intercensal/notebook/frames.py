"""Turns the data frames among a study's settings into tables, which it then reads as it would a dbt model."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

from intercensal.common import sql
from intercensal.common.problems import CommandError, listed

_SCHEMA = "memory.frames"
# The settings that say where an input comes from. An input has only one.
_ORIGINS = ("file", "ref", "source", "study")


def without_frames(studies: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Return the settings as plain values with a ref in the place of each frame, and the frames by those refs."""
    frames: dict[str, pa.Table] = {}
    return {str(name): _plain(study, str(name), frames) for name, study in studies.items()}, frames


def _plain(value: Any, place: str, frames: dict[str, pa.Table]) -> Any:
    """Return a setting as values that YAML can hold, and move any frame within it to `frames`.

    `place` names the setting in messages and refs, as in "tenure.proxies_1".
    """
    if _is_frame(value):
        return _plain_mapping({"frame": value}, place, frames)
    if isinstance(value, Mapping):
        return _plain_mapping(value, place, frames)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if value is None or isinstance(value, int | float | date):
        return value
    if isinstance(value, Iterable):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_plain(item, f"{place}_{number}", frames) for number, item in enumerate(items, 1)]
    raise CommandError(f"{place} is a {type(value).__name__}, which is neither a setting nor a data frame.")


def _plain_mapping(given: Mapping[Any, Any], place: str, frames: dict[str, pa.Table]) -> dict[Any, Any]:
    """Return a mapping of settings as plain values. If it has a `frame`, that moves to `frames` and leaves a `ref`."""
    has_frame = "frame" in given and _is_frame(given["frame"])
    settings = {}
    for given_key, value in given.items():
        if not (has_frame and given_key == "frame"):
            key = _plain(given_key, place, frames)
            settings[key] = _plain(value, f"{place}.{key}", frames)
    if not has_frame:
        return settings
    if other_origins := [name for name in _ORIGINS if name in settings]:
        raise CommandError(f"{place} has both a frame and a {other_origins[0]}. Keep one.")
    ref = f"data frame {place}"
    frames[ref] = _as_table(given["frame"], place)
    return settings | {"ref": ref}


@contextmanager
def loaded(connection: duckdb.DuckDBPyConnection, frames: Mapping[str, pa.Table]) -> Iterator[dict[str, str]]:
    """Load the frames as tables in memory, outside the warehouse, and yield the SQL name of each by its ref."""
    names = {name: f"{_SCHEMA}.frame_{number}" for number, name in enumerate(frames)}
    connection.execute(f"create schema {_SCHEMA}")
    try:
        for name, table in frames.items():
            connection.register("given_frame", table)
            columns = ", ".join(map(sql.name, table.column_names))
            connection.execute(f"create table {names[name]} as select {columns} from given_frame")
            connection.unregister("given_frame")
        yield names
    finally:
        connection.execute(f"drop schema {_SCHEMA} cascade")


def _is_pandas(value: Any) -> bool:
    # pandas is optional, and a value can be one of its frames only if it has been imported.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _is_frame(value: Any) -> bool:
    types = (pl.DataFrame, pl.LazyFrame, pa.Table, pa.RecordBatch, pa.RecordBatchReader, duckdb.DuckDBPyRelation)
    return isinstance(value, types) or _is_pandas(value)


def _as_table(frame: Any, place: str) -> pa.Table:
    """Convert any kind of frame to an Arrow table that DuckDB can load. Refuses one with no or repeated columns."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        table = _from_polars(frame.lazy().collect())
    elif _is_pandas(frame):
        table = _from_pandas(frame)
    else:
        table = pa.table(frame)
    names = [name.casefold() for name in table.column_names]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise CommandError(f"{place} has more than one column named {listed(twice)}. Rename one.")
    if not names:
        raise CommandError(f"{place} is a data frame with no columns.")
    columns = [_plain_column(column) for column in table.columns]
    return pa.table(columns, names=[name or "unnamed" for name in table.column_names])


def _plain_column(column: pa.ChunkedArray) -> pa.Array:
    """Decode a categorical column, widen half-precision floats, which DuckDB lacks, and turn NaN into null."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    return pa.array(column.to_numpy(), from_pandas=True) if pa.types.is_floating(column.type) else column


def _from_polars(frame: pl.DataFrame) -> pa.Table:
    """Convert a polars frame. Arrow has no integers of 128 bits, so those become text, which keeps every digit."""
    return frame.with_columns(pl.col(pl.Int128, pl.UInt128).cast(pl.String)).to_arrow()


def _from_pandas(frame: Any) -> pa.Table:
    """Convert a pandas frame. Each level of its index becomes a column, unless it holds only row numbers."""
    index, columns = frame.index, []
    for number, name in enumerate(index.names):
        level = index.get_level_values(number)
        is_row_numbers = name is None and index.nlevels == 1 and level.dtype.kind in "iuf"
        if name not in frame.columns and not is_row_numbers:
            default_name = f"level_{number}" if index.nlevels > 1 else "index"
            columns.append((default_name if name is None else name, level.to_series()))
    columns += frame.items()
    # Under several rows of headers, a column's name is a tuple.
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name, _ in columns]
    return pa.table([_pandas_column(column) for _, column in columns], names=names)


def _pandas_column(column: Any) -> pa.Array:
    """Convert a pandas column. Periods, intervals and a mix of numbers and text become text, as in a file."""
    with suppress(pa.ArrowException):
        array = pa.array(column, from_pandas=True)
        value_type = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not isinstance(value_type, pa.BaseExtensionType) and not pa.types.is_struct(value_type):
            return array
    return pa.array([str(value) for value in column], pa.string(), mask=column.isna().to_numpy())
