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
_ORIGINS = ("file", "ref", "source", "study")


def without_frames(studies: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """The settings as plain values, with a ref in the place of each frame, and the frames by their refs."""
    frames: dict[str, pa.Table] = {}

    def plain(value: Any, place: str) -> Any:
        if _is_frame(value):
            return plain({"frame": value}, place)
        if isinstance(value, Mapping):
            rest = {plain(key, place): one for key, one in value.items() if not (key == "frame" and _is_frame(one))}
            own = {key: plain(one, f"{place}.{key}") for key, one in rest.items()}
            if len(rest) == len(value):
                return own
            if others := [name for name in _ORIGINS if name in own]:
                raise CommandError(f"{place} has both a frame and a {others[0]}. Keep one.")
            frames[name := f"data frame {place}"] = _as_table(value["frame"], place)
            return own | {"ref": name}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, str | os.PathLike):
            return str(os.fspath(value))
        if value is None or isinstance(value, int | float | date):
            return value
        if isinstance(value, Iterable):
            items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
            return [plain(one, f"{place}_{number}") for number, one in enumerate(items, 1)]
        raise CommandError(f"{place} is a {type(value).__name__}, which is neither a setting nor a data frame.")

    return {str(name): plain(study, str(name)) for name, study in studies.items()}, frames


@contextmanager
def loaded(connection: duckdb.DuckDBPyConnection, frames: Mapping[str, pa.Table]) -> Iterator[dict[str, str]]:
    """The SQL name of each frame. They are beside the warehouse, and never in it."""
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
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _is_frame(value: Any) -> bool:
    kinds = (pl.DataFrame, pl.LazyFrame, pa.Table, pa.RecordBatch, pa.RecordBatchReader, duckdb.DuckDBPyRelation)
    return isinstance(value, kinds) or _is_pandas(value)


def _as_table(frame: Any, place: str) -> pa.Table:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        table = _from_polars(frame.lazy().collect())
    else:
        table = _from_pandas(frame) if _is_pandas(frame) else pa.table(frame)
    names = [name.casefold() for name in table.column_names]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise CommandError(f"{place} has more than one column named {listed(twice)}. Rename one.")
    if not names:
        raise CommandError(f"{place} is a data frame with no columns.")
    columns = (one.cast(one.type.value_type) if pa.types.is_dictionary(one.type) else one for one in table.columns)
    return pa.table(list(map(_without_nan, columns)), names=[name or "unnamed" for name in table.column_names])


def _without_nan(column: pa.ChunkedArray) -> pa.Array:
    """DuckDB would take it for a number. It has no half-precision floats either."""
    column = column.cast(pa.float32()) if pa.types.is_float16(column.type) else column
    return pa.array(column.to_numpy(), from_pandas=True) if pa.types.is_floating(column.type) else column


def _from_polars(frame: pl.DataFrame) -> pa.Table:
    """Arrow has no integers of 128 bits. As text they keep every digit."""
    return frame.with_columns(pl.col(pl.Int128, pl.UInt128).cast(pl.String)).to_arrow()


def _from_pandas(frame: Any) -> pa.Table:
    """A level of the index holds keys if it is named, or holds anything but row numbers."""
    index, columns = frame.index, []
    for number, name in enumerate(index.names):
        level = index.get_level_values(number)
        if name not in frame.columns and (name is not None or index.nlevels > 1 or level.dtype.kind not in "iuf"):
            unnamed = f"level_{number}" if index.nlevels > 1 else "index"
            columns.append((unnamed if name is None else name, level.to_series()))
    columns += frame.items()
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name, _ in columns]
    return pa.table([_pandas_column(column) for _, column in columns], names=names)


def _pandas_column(column: Any) -> pa.Array:
    """What Arrow has no plain type for is text, as in a file: periods, intervals, and numbers among marks."""
    with suppress(pa.ArrowException):
        array = pa.array(column, from_pandas=True)
        kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not isinstance(kind, pa.BaseExtensionType) and not pa.types.is_struct(kind):
            return array
    return pa.array([str(one) for one in column], pa.string(), mask=column.isna().to_numpy())
