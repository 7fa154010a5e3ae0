"""Numbers as compressed arrays, in the form that page/study.js unpacks."""

import base64
import gzip
import json
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray


def as_arrays(
    rows: pl.DataFrame, axes: Mapping[str, list[Any]], places: int, scales: Mapping[str, float]
) -> dict[str, NDArray[np.float64]]:
    """Each column that has any figure, in whole steps, with NaN for a cell that has none. The last axis is `place`."""
    position = pl.lit(0, pl.Int64)
    for key, labels in axes.items():
        numbers = {label: number for number, label in enumerate(labels) if label is not None}
        known = pl.col(key).replace_strict(numbers, default=None, return_dtype=pl.Int64) if numbers else pl.lit(None)
        position = position * len(labels) + pl.when(pl.col(key).is_null()).then(
            0 if labels[0] is None else None
        ).otherwise(known)
    rows = rows.with_columns(position=position * places + pl.col("place")).drop_nulls("position")
    arrays = {}
    for name in (name for name in scales if name in rows.columns and rows[name].count()):
        arrays[name] = np.full(prod(map(len, axes.values())) * places, np.nan)
        arrays[name][rows["position"].to_numpy()] = np.rint(rows[name].cast(pl.Float64).to_numpy() * scales[name])
    return arrays


def packed(arrays: Mapping[str, NDArray[Any]], texts: Mapping[str, pl.Series]) -> dict[str, Any]:
    """Each array's lowest bytes, then its next, and so on, which gzip packs far better than whole numbers.

    Zero stands for no figure. The others run 0, -1, 1, -2, ... so that small steps either way stay small.
    """
    parts, layout = [json.dumps({name: one.to_list() for name, one in texts.items()}).encode()], []
    for name, values in arrays.items():
        whole = np.where(np.isfinite(values), values, 0).astype(np.int64)
        folded = np.where(np.isfinite(values), 1 + np.where(whole < 0, -2 * whole - 1, 2 * whole), 0).astype("<u8")
        width = max(1, (int(folded.max(initial=0)).bit_length() + 7) // 8)
        parts.append(folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())
        layout.append((name, len(values), width))
    text = base64.b64encode(gzip.compress(b"".join(parts), compresslevel=6, mtime=0)).decode()
    return {"textBytes": len(parts[0]), "layout": layout, "packed": text}
