"""Newton steps for the tables that plain IPF approaches too slowly.

Raking minimises sum(table) - sum(log factor x target) over the log factors. Its Hessian is applied
without being formed, and solved by conjugate gradients, so the size of the margins is no limit.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio, safe_step
from intercensal.kernels.raking.margins import Margin, one_cycle

_MOST_STEPS = 100
_MOST_INNER_STEPS = 200
# Margins overlap, so the Hessian is singular. This keeps rounding errors in the targets from growing.
_RIDGE = 1e-13
_LONGEST_FALL = 30.0


def per_table(reducer: Callable[..., Any], values: Any, axis: int) -> Any:
    return reducer(values, axis=tuple(k for k in range(values.ndim) if k != axis), keepdims=True)


def finish(start: Floats, margins: list[Margin], slack: list[Floats], axis: int) -> tuple[Floats, Flags, int]:
    """Return the tables, which of them meet their margins, and the steps taken.

    A table that cannot be fitted comes back after one plain cycle, which shows best where it misses.
    """
    start = one_cycle(start, margins)
    result, tables = start.copy(), start
    active = np.arange(start.shape[axis])
    met = np.zeros(len(active), dtype=bool)
    for step in range(1, _MOST_STEPS + 1):  # noqa: B007
        sums = [margin.of(tables) for margin in margins]
        gaps = [margin.target - reached for margin, reached in zip(margins, sums, strict=True)]
        done = _all_cells([np.abs(gap) <= 0.9 * room for gap, room in zip(gaps, slack, strict=True)], axis)
        possible = _all_cells([(s > 0) | (g <= room) for s, g, room in zip(sums, gaps, slack, strict=True)], axis)
        result[(slice(None),) * axis + (active[done],)] = tables.compress(done, axis)
        met[active[done]] = True
        going = ~done & possible
        if not going.any():
            break
        active, tables = active[going], tables.compress(going, axis)
        margins = [Margin(margin.target.compress(going, axis), margin.groups) for margin in margins]
        slack, sums, gaps = ([a.compress(going, axis) for a in group] for group in (slack, sums, gaps))
        move = np.where(tables > 0, _newton_move(tables, margins, sums, gaps, axis), 0.0)
        fall = np.maximum(-per_table(np.min, move, axis), _LONGEST_FALL)
        move *= np.minimum(safe_step(per_table(np.max, move, axis)), _LONGEST_FALL / fall)
        tables = one_cycle(tables * np.exp(move), margins)
    return result, met, step


def _all_cells(flags: list[Flags], axis: int) -> Flags:
    return reduce(np.logical_and, (per_table(np.all, flag, axis).ravel() for flag in flags))


def _newton_move(tables: Floats, margins: list[Margin], sums: list[Floats], gaps: list[Floats], axis: int) -> Floats:
    """The change in each cell's log, by conjugate gradients with the margins as preconditioner."""

    def dot(left: list[Floats], right: list[Floats]) -> Floats:
        return reduce(np.add, (per_table(np.sum, a * b, axis) for a, b in zip(left, right, strict=True)))

    weights = [ratio(1.0, reached) for reached in sums]
    move = np.zeros_like(tables)
    direction = [gap * weight for gap, weight in zip(gaps, weights, strict=True)]
    size = dot(gaps, direction)
    enough = 1e-6 * size
    for _ in range(min(_MOST_INNER_STEPS, 2 * sum(gap.size // gap.shape[axis] for gap in gaps))):
        going = size > enough
        if not going.any():
            break
        spread = reduce(np.add, (margin.spread(d) for margin, d in zip(margins, direction, strict=True)))
        pushed = tables * spread
        curved = [m.of(pushed) + _RIDGE * s * d for m, d, s in zip(margins, direction, sums, strict=True)]
        length = ratio(size, dot(direction, curved)) * going
        move += length * spread
        gaps = [gap - length * bend for gap, bend in zip(gaps, curved, strict=True)]
        scaled = [gap * weight for gap, weight in zip(gaps, weights, strict=True)]
        size, previous = dot(gaps, scaled), size
        direction = [new + ratio(size, previous) * old for new, old in zip(scaled, direction, strict=True)]
    return move
