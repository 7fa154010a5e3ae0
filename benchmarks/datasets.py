"""The shared tables as arrays, for benchmarks that call a kernel directly."""

import numpy as np
import polars as pl
from intercensal.kernels.arrays import Floats
from measuring import SHARED


def table(name: str) -> pl.DataFrame:
    """Read a CSV file in ../shared/data. Finland's municipality codes keep their leading zeros."""
    overrides = {"municipality_code": pl.String} if "finland" in name else None
    return pl.read_csv(SHARED / "data" / name, schema_overrides=overrides)


def array(rows: pl.DataFrame, value: str, *axes: str, like: pl.DataFrame | None = None) -> Floats:
    """Return the column `value` as an array with one axis for each key in `axes`, and zeros where there is no row.

    Each axis has the sorted labels of `like`, or of the rows themselves.
    """
    labelled = rows if like is None else like
    labels = {axis: labelled[axis].unique().sort() for axis in axes}
    positions = tuple(labels[axis].search_sorted(rows[axis]).to_numpy() for axis in axes)
    result = np.zeros([len(labels[axis]) for axis in axes])
    result[positions] = rows[value].to_numpy()
    return result
