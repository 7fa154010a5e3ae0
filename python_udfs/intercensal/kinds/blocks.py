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
    """One row for each combination of the `axes`' labels."""

    axes: dict[str, pa.Array]
    constants: dict[str, pa.Scalar]
    figures: dict[str, Floats]

    @classmethod
    def of(cls, schema: pa.Schema, axes: Sequence[pl.Series], columns: Mapping[str, Any]) -> "Block":
        """Arrays broadcast over the axes. An empty label and NaN become null."""
        shape = [len(labels) for labels in axes]
        plain = (labels.replace("", None) if labels.dtype == pl.String else labels for labels in axes)
        block = cls({one.name: one.rechunk().to_arrow().cast(schema.field(one.name).type) for one in plain}, {}, {})
        for name, values in ((name, values) for name, values in columns.items() if values is not None):
            kind = schema.field(name).type
            if isinstance(values, str) or name == "period":
                block.constants[name] = pa.scalar(values, kind)
            else:
                block.figures[name] = np.broadcast_to(
                    np.array(values, dtype=None if kind == pa.string() else float), shape
                )
        return block

    def __iter__(self) -> Iterator[pa.Table]:
        shape = [len(labels) for labels in self.axes.values()]
        for start in range(0, prod(shape), BATCH_ROWS):
            rows = np.arange(start, min(start + BATCH_ROWS, prod(shape)))
            index = np.unravel_index(rows, shape) if shape else ()
            columns = {name: labels.take(own) for (name, labels), own in zip(self.axes.items(), index, strict=True)}
            columns |= {name: pa.repeat(value, len(rows)) for name, value in self.constants.items()}
            for name, values in self.figures.items():
                own = np.atleast_1d(values[index])
                columns[name] = pa.array(own, mask=~np.isfinite(own) if own.dtype == float else None)
            yield pa.table(columns)
