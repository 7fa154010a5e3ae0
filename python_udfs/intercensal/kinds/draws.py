"""Packs the populations behind a study's intervals into rows, in the form that macros/questions/draws.sql describes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from intercensal.common import limits
from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.intervals import multipliers
from intercensal.kernels.replicates import Kept, Tally
from intercensal.kinds.results import Results
from intercensal.settings import Study

# Twelve bits, which DuckDB packs. A step is then about a 700th of a standard deviation.
_STEPS = 4095


def why_not_kept(settings: Study, cells: int) -> str | None:
    """The end of a sentence, or None if they are kept."""
    if reason := settings.why_no_draws():
        return reason
    if settings.keep_draws is None and (size := cells * settings.replicates) > limits.DRAWS:
        return f"its {size:,} would pass the limit of {limits.DRAWS:,}. Set  keep_draws: true  to keep them"
    return None


def rest_of(kept: Sequence[Kept], sizes: Floats) -> list[np.ndarray]:
    """The errors of those who are not in a trend's counts."""
    return [(0.0 if one.growth is None else sizes * (one.growth - 1)) - one.errors for one in kept]


def packed(
    rows: Iterable[pa.Table], errors: Sequence[np.ndarray], first: int = 0, *, signed: bool = False
) -> Iterator[pa.Table]:
    """`rows` has each cell's keys and estimate, in the order of the batches of `errors`. Cells count from `first`."""
    start, batches = 0, [one.reshape(len(one), -1) for one in errors]
    most = max(limits.DRAWS_AT_ONCE // sum(map(len, batches)), 1)
    for table in (pa.Table.from_batches([batch]) for whole in rows for batch in whole.to_batches(most)):
        estimates, end = table["estimate"].to_numpy(), start + table.num_rows
        own = np.concatenate([one[:, start:end] for one in batches])
        # Rounding in 32 bits, or a bootstrap's error, could take a count below zero.
        np.maximum(own, -np.inf if signed else -estimates, out=own, casting="same_kind")
        least = own.min(axis=0)
        step = (own.max(axis=0) - least) / _STEPS
        own -= least
        own *= ratio(1.0, step)
        steps = np.rint(own, out=own).astype(np.int16).T.ravel()
        lowest = estimates + least
        columns = {
            "cell": np.arange(first + start, first + end),
            "lowest": lowest * (signed | (lowest > 1e-6 * estimates)),
            "step": step,
            "steps": pa.ListArray.from_arrays(np.arange(0, own.size + 1, len(own), dtype=np.int32), steps),
        }
        yield pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)
        start = end


def write_draw_set(
    results: Results, settings: Study, tally: Tally | None, cells: int, *, conditional: bool, is_bounded: bool
) -> bool:
    """Record how a release's draws make intervals, or why it has none. Returns whether it has any."""
    draw_set: dict[str, Any] = {"record": "draw_set", "method": results.published}
    if tally and tally.kept:
        draw_set |= {
            "confidence": settings.confidence,
            "multipliers": multipliers(tally.used, settings.confidence, conditional).tolist(),
            "is_bounded": is_bounded,
            "has_places": results.has_places,
        }
    else:
        draw_set["message"] = why_not_kept(settings, cells) or "it has no intervals"
    results.add_rows([pa.Table.from_pylist([draw_set])])
    return "message" not in draw_set
