"""Packs the replicates behind a study's intervals into rows, which a release keeps as its draws.

A row holds one cell. Its draws are `lowest` plus `step` times each of `steps`, which are small whole numbers.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from intercensal.common import limits
from intercensal.kernels.arrays import ratio
from intercensal.kernels.intervals import multipliers
from intercensal.kernels.replicates import Tally
from intercensal.kinds.results import Results
from intercensal.settings import Study

# Twelve bits, which DuckDB packs. A step is then about a 700th of a standard deviation.
_STEPS = 4095


@dataclass(frozen=True)
class DrawnCells:
    """Cells to store with their draws. `errors` has each draw less the estimate, in batches of (replicate, *cells)."""

    columns: dict[str, Any]
    errors: Sequence[np.ndarray]
    may_be_negative: bool = False


def why_not_kept(settings: Study, cells: int) -> str | None:
    """Why a study of so many cells keeps no draws, as the end of a sentence. None if it keeps them."""
    if reason := settings.why_no_draws():
        return reason
    size = cells * settings.replicates
    if settings.keep_draws is None and size > limits.DRAWS:
        return f"its {size:,} would pass the limit of {limits.DRAWS:,}. Set  keep_draws: true  to keep them"
    return None


def draw_set_row(
    results: Results, settings: Study, tally: Tally | None, cells: int, *, conditional: bool, is_bounded: bool
) -> dict[str, Any]:
    """The row that tells SQL how a release's draws make intervals, or why the release has no draws."""
    row = {"record": "draw_set", "method": results.published}
    if tally is None or not tally.kept:
        return row | {"why_no_draws": why_not_kept(settings, cells) or "it has no intervals"}
    return row | {
        "confidence": settings.confidence,
        "multipliers": multipliers(tally.used, settings.confidence, conditional).tolist(),
        "is_bounded": is_bounded,
        "has_places": results.has_places,
    }


def packed(rows: Iterable[pa.Table], drawn: DrawnCells, first_cell: int) -> Iterator[pa.Table]:
    """The `rows`, which are those of the drawn cells in order, with their packed draws and a number for each cell."""
    batches = [batch.reshape(len(batch), -1) for batch in drawn.errors]
    rows_at_once = max(limits.DRAWS_AT_ONCE // sum(map(len, batches)), 1)
    start = 0
    for table in rows:
        for piece in table.to_batches(rows_at_once):
            end = start + piece.num_rows
            errors = np.concatenate([batch[:, start:end] for batch in batches])
            columns = dict(zip(piece.column_names, piece.columns, strict=True))
            columns["cell"] = np.arange(first_cell + start, first_cell + end)
            yield pa.table(columns | _pack(piece["estimate"].to_numpy(), errors, drawn.may_be_negative))
            start = end


def _pack(estimates: np.ndarray, errors: np.ndarray, may_be_negative: bool) -> dict[str, Any]:
    """The columns `lowest`, `step` and `steps`, for errors (replicate, cell). The errors are overwritten."""
    if not may_be_negative:
        # Rounding in 32 bits, or a bootstrap's error, could take a count below zero.
        np.maximum(errors, -estimates, out=errors, casting="same_kind")
    least = errors.min(axis=0)
    step = (errors.max(axis=0) - least) / _STEPS
    errors -= least
    errors *= ratio(1.0, step)
    steps = np.rint(errors, out=errors).astype(np.int16).T.ravel()
    lowest = estimates + least
    if not may_be_negative:
        # What the rounding leaves of a count that was drawn as zero is zero.
        lowest = lowest * (lowest > 1e-6 * estimates)
    offsets = np.arange(0, errors.size + 1, len(errors), dtype=np.int32)
    return {"lowest": lowest, "step": step, "steps": pa.ListArray.from_arrays(offsets, steps)}
