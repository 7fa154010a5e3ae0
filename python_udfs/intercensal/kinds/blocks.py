"""Arrays over labelled axes, which become rows only as they are written."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from intercensal.common.records import BATCH_ROWS
from intercensal.kernels.arrays import Floats


@dataclass(frozen=True)
class Block:
    """A table with one row for each combination of the `axes`' labels. Iterating gives its rows in batches.

    Each of the `constants` is the same in every row, and each of the `arrays` has a value for every row.
    """

    axes: dict[str, pa.Array]
    constants: dict[str, pa.Scalar]
    arrays: dict[str, Floats]

    @classmethod
    def of(cls, schema: pa.Schema, axes: Sequence[pl.Series], columns: Mapping[str, Any]) -> "Block":
        """The columns broadcast over the axes. A column of None is left out, and an empty label or NaN becomes null."""
        block = cls({}, {}, {})
        for axis in axes:
            labels = axis.replace("", None) if axis.dtype == pl.String else axis
            block.axes[axis.name] = labels.rechunk().to_arrow().cast(schema.field(axis.name).type)
        shape = [len(axis) for axis in axes]
        for name, values in columns.items():
            if values is None:
                continue
            column_type = schema.field(name).type
            if isinstance(values, str) or name == "period":
                block.constants[name] = pa.scalar(values, column_type)
            else:
                array = np.array(values, dtype=None if column_type == pa.string() else float)
                block.arrays[name] = np.broadcast_to(array, shape)
        return block

    def __iter__(self) -> Iterator[pa.Table]:
        shape = [len(labels) for labels in self.axes.values()]
        for start in range(0, prod(shape), BATCH_ROWS):
            rows = np.arange(start, min(start + BATCH_ROWS, prod(shape)))
            index = np.unravel_index(rows, shape) if shape else ()
            columns = {name: self.axes[name].take(positions) for name, positions in zip(self.axes, index, strict=True)}
            columns |= {name: pa.repeat(value, len(rows)) for name, value in self.constants.items()}
            for name, array in self.arrays.items():
                values = np.atleast_1d(array[index])
                columns[name] = pa.array(values, mask=~np.isfinite(values) if values.dtype == float else None)
            yield pa.table(columns)
