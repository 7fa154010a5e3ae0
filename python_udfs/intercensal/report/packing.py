"""Packs numbers into compressed arrays, in the form that page/study.js unpacks."""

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
    """Return a flat array for each column in `scales` that has any figure, multiplied by its scale and rounded.

    The cells are ordered by the labels of the `axes`, and then by the column `place`, which runs up to `places`. A cell
    with no figure is NaN.
    """
    position = pl.lit(0, pl.Int64)
    for key, labels in axes.items():
        numbers = {label: number for number, label in enumerate(labels) if label is not None}
        known = pl.col(key).replace_strict(numbers, default=None, return_dtype=pl.Int64) if numbers else pl.lit(None)
        # A null label, which is a sum, comes first if the axis has one. A row whose label it lacks is dropped below.
        of_null = 0 if labels[0] is None else None
        position = position * len(labels) + pl.when(pl.col(key).is_null()).then(of_null).otherwise(known)
    rows = rows.with_columns(position=position * places + pl.col("place")).drop_nulls("position")
    arrays = {}
    for name in scales:
        if name not in rows.columns or not rows[name].count():
            continue
        arrays[name] = np.full(prod(map(len, axes.values())) * places, np.nan)
        arrays[name][rows["position"].to_numpy()] = np.rint(rows[name].cast(pl.Float64).to_numpy() * scales[name])
    return arrays


def packed(arrays: Mapping[str, NDArray[Any]], texts: Mapping[str, pl.Series]) -> dict[str, Any]:
    """Compress the `texts` and the arrays of whole numbers into one string, and return it with its layout.

    An array is written as all its lowest bytes, then all its next bytes, and so on, which gzip packs far better than
    whole numbers. The code 0 stands for NaN. Codes from 1 stand for 0, -1, 1, -2, ..., so that small numbers of either
    sign stay small.
    """
    parts = [json.dumps({name: column.to_list() for name, column in texts.items()}).encode()]
    layout = []
    for name, values in arrays.items():
        whole = np.where(np.isfinite(values), values, 0).astype(np.int64)
        folded = np.where(np.isfinite(values), 1 + np.where(whole < 0, -2 * whole - 1, 2 * whole), 0).astype("<u8")
        width = max(1, (int(folded.max(initial=0)).bit_length() + 7) // 8)
        parts.append(folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())
        layout.append((name, len(values), width))
    text = base64.b64encode(gzip.compress(b"".join(parts), compresslevel=6, mtime=0)).decode()
    return {"textBytes": len(parts[0]), "layout": layout, "packed": text}
