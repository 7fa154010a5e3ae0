"""The shared tables as arrays, for benchmarks that call a kernel directly."""

import numpy as np
import polars as pl
from intercensal.kernels.arrays import Floats
from measuring import SHARED


def table(name: str) -> pl.DataFrame:
    return pl.read_csv(
        SHARED / "data" / name, schema_overrides={"municipality_code": pl.String} if "finland" in name else None
    )


def array(rows: pl.DataFrame, value: str, *axes: str, like: pl.DataFrame | None = None) -> Floats:
    """The column with one axis per key, in sorted order. `like` supplies labels that the rows lack."""
    labels = [(rows if like is None else like)[axis].unique().sort() for axis in axes]
    result = np.zeros([len(one) for one in labels])
    result[tuple(one.search_sorted(rows[axis]).to_numpy() for one, axis in zip(labels, axes, strict=True))] = rows[
        value
    ].to_numpy()
    return result
