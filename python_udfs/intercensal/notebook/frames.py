"""Turns the data frames among a study's settings into tables, which it then reads as it would a dbt model."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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
        table = frame.lazy().collect().to_arrow()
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
    """DuckDB would take it for a number."""
    return pa.array(column.to_numpy(), from_pandas=True) if pa.types.is_floating(column.type) else column


def _from_pandas(frame: Any) -> pa.Table:
    """An index holds keys if it is named, or is of text."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    elif frame.index.names == [None] and frame.index.inferred_type == "string":
        frame = frame.reset_index()
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    return pa.table([_pandas_column(column) for _, column in frame.items()], names=names)


def _pandas_column(column: Any) -> pa.Array:
    """Numbers among marks such as ".." are read as text, as they are in a file."""
    try:
        return pa.array(column, from_pandas=True)
    except pa.ArrowException:
        return pa.array(column.astype(str).to_numpy(object), pa.string(), mask=column.isna().to_numpy())
