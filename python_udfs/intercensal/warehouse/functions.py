"""The raking kernel as DuckDB functions."""

import math
import os
from typing import Any

import duckdb
import numpy as np

from intercensal.common.limits import STUDY_CELLS
from intercensal.kernels.arrays import Floats
from intercensal.kernels.raking import rake
from intercensal.kernels.raking.checked import UnmetMarginError


def connect(database: str | os.PathLike[str] = ":memory:", *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the functions `rake` and `rake_cells`. While it is open, it locks the file."""
    connection = duckdb.connect(os.fspath(database), read_only=read_only)
    register(connection)
    return connection


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add `rake` and `rake_cells` to the connection's database, unless another connection has added them already."""
    if connection.execute("select 1 from duckdb_functions() where function_name = 'rake_cells'").fetchall():
        return
    signatures = {
        "rake": (_rake_matrix, ["double[][]", "double[]", "double[]"], "double[][]"),
        "rake_cells": (
            _rake_cells,
            ["varchar[][]", "double[]", "struct(labels varchar[], total double)[]"],
            "double[]",
        ),
    }
    for name, (function, parameters, result) in signatures.items():
        parameter_types = [connection.sqltype(parameter) for parameter in parameters]
        connection.create_function(name, function, parameter_types, connection.sqltype(result))  # type: ignore[call-overload]


def _rake_matrix(initial: list[list[float]], row_totals: list[float], column_totals: list[float]) -> list[list[float]]:
    return rake(initial, {(0,): row_totals, (1,): column_totals}).table.tolist()


def _rake_cells(labels: list[list[str]], initial: list[float], margins: list[dict[str, Any]]) -> list[float]:
    """Rake a table that is given as a list of cells, and return the cells' new values in the same order.

    `labels` has each cell's label on every dimension, and an absent cell is zero. Each of the `margins` is one margin
    cell, with its `total` and its `labels`, which are None on each dimension that it sums over.
    """
    if len(set(map(tuple, labels))) < len(labels) or any(None in cell for cell in labels):
        raise ValueError("Each cell needs a label on every dimension, and no two cells may have the same labels.")
    margin_labels = [margin["labels"] for margin in margins]
    dimensions = [sorted(set(column) - {None}) for column in zip(*labels, *margin_labels, strict=True)]
    shape = [len(dimension) for dimension in dimensions]
    if math.prod(shape) > STUDY_CELLS:
        raise ValueError(f"The labels span more than {STUDY_CELLS:,} cells. Rake the table in parts.")
    positions = [{label: position for position, label in enumerate(dimension)} for dimension in dimensions]
    columns = zip(*labels, strict=True)
    cells = tuple([axis[label] for label in column] for axis, column in zip(positions, columns, strict=True))
    table = np.zeros(shape)
    table[cells] = np.array(initial, dtype=float)
    targets = _margin_arrays(margins, positions)
    try:
        return rake(table, targets).table[cells].tolist()
    except UnmetMarginError as error:
        place = [dimensions[axis][position] for axis, position in zip(error.axes, error.cell, strict=True)]
        raise ValueError(f"{error} That cell is {place}.") from None


def _margin_arrays(margins: list[dict[str, Any]], positions: list[dict[str, int]]) -> dict[tuple[int, ...], Floats]:
    """Gather margin cells into one array for each set of axes. `positions` numbers the labels of each axis."""
    arrays: dict[tuple[int, ...], Floats] = {}
    seen = set()
    for margin in margins:
        labels = margin["labels"]
        if tuple(labels) in seen:
            raise ValueError(f"The margin cell {labels} is given twice.")
        seen.add(tuple(labels))
        axes = tuple(axis for axis, label in enumerate(labels) if label is not None)
        if axes not in arrays:
            arrays[axes] = np.zeros([len(positions[axis]) for axis in axes])
        cell = tuple(positions[axis][labels[axis]] for axis in axes)
        arrays[axes][cell] = np.nan if margin["total"] is None else margin["total"]
    return arrays
