"""Newton steps for the tables on which plain iterative proportional fitting converges too slowly.

Raking minimises sum(table) - sum(log factor x target) over the logs of the scaling factors. Each Newton step is found
by conjugate gradients, which apply the Hessian without forming it, so the margins may be of any size.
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
# The most that one step may lower a cell's log.
_LONGEST_FALL = 30.0


def per_table(reducer: Callable[..., Any], values: Any, axis: int) -> Any:
    """Reduce the values over every axis but `axis`, which indexes the tables. All axes are kept."""
    return reducer(values, axis=tuple(k for k in range(values.ndim) if k != axis), keepdims=True)


def finish(start: Floats, margins: list[Margin], slack: list[Floats], axis: int) -> tuple[Floats, Flags, int]:
    """Rake tables by Newton steps. Return the tables, which of them meet their margins, and the number of steps.

    `axis` indexes the tables, and `slack` is the gap allowed in each margin cell. Each Newton step is followed by a
    plain cycle. A table that cannot be fitted is returned after a single plain cycle, which shows best where it misses.
    """
    start = one_cycle(start, margins)
    result, tables = start.copy(), start
    active = np.arange(start.shape[axis])
    met = np.zeros(len(active), dtype=bool)
    for step in range(1, _MOST_STEPS + 1):  # noqa: B007
        sums = [margin.of(tables) for margin in margins]
        gaps = [margin.target - reached for margin, reached in zip(margins, sums, strict=True)]
        done = _all_cells([np.abs(gap) <= 0.9 * allowed for gap, allowed in zip(gaps, slack, strict=True)], axis)
        possible = _all_cells(
            [(reached > 0) | (gap <= allowed) for reached, gap, allowed in zip(sums, gaps, slack, strict=True)], axis
        )
        result[(slice(None),) * axis + (active[done],)] = tables.compress(done, axis)
        met[active[done]] = True
        unfinished = ~done & possible
        if not unfinished.any():
            break
        active, tables = active[unfinished], tables.compress(unfinished, axis)
        margins = [Margin(margin.target.compress(unfinished, axis), margin.groups) for margin in margins]
        slack, sums, gaps = ([array.compress(unfinished, axis) for array in group] for group in (slack, sums, gaps))
        move = np.where(tables > 0, _newton_move(tables, margins, sums, gaps, axis), 0.0)
        fall = np.maximum(-per_table(np.min, move, axis), _LONGEST_FALL)
        move *= np.minimum(safe_step(per_table(np.max, move, axis)), _LONGEST_FALL / fall)
        tables = one_cycle(tables * np.exp(move), margins)
    return result, met, step


def _all_cells(flags: list[Flags], axis: int) -> Flags:
    """Return, for each table, whether the flag is true in every cell of every margin."""
    return reduce(np.logical_and, (per_table(np.all, flag, axis).ravel() for flag in flags))


def _newton_move(tables: Floats, margins: list[Margin], sums: list[Floats], gaps: list[Floats], axis: int) -> Floats:
    """Return Newton's step in each cell's log, by conjugate gradients with the margins' sums as preconditioner.

    `sums` are the tables' present margins, and `gaps` are the targets minus those sums.
    """

    def dot(left: list[Floats], right: list[Floats]) -> Floats:
        return reduce(np.add, (per_table(np.sum, a * b, axis) for a, b in zip(left, right, strict=True)))

    weights = [ratio(1.0, reached) for reached in sums]
    move = np.zeros_like(tables)
    direction = [gap * weight for gap, weight in zip(gaps, weights, strict=True)]
    residual_norm = dot(gaps, direction)
    tolerance = 1e-6 * residual_norm
    for _ in range(min(_MOST_INNER_STEPS, 2 * sum(gap.size // gap.shape[axis] for gap in gaps))):
        unfinished = residual_norm > tolerance
        if not unfinished.any():
            break
        cell_direction = reduce(np.add, (margin.spread(part) for margin, part in zip(margins, direction, strict=True)))
        weighted = tables * cell_direction
        hessian_times = [
            margin.of(weighted) + _RIDGE * reached * part
            for margin, part, reached in zip(margins, direction, sums, strict=True)
        ]
        length = ratio(residual_norm, dot(direction, hessian_times)) * unfinished
        move += length * cell_direction
        gaps = [gap - length * product for gap, product in zip(gaps, hessian_times, strict=True)]
        scaled = [gap * weight for gap, weight in zip(gaps, weights, strict=True)]
        residual_norm, previous = dot(gaps, scaled), residual_norm
        direction = [new + ratio(residual_norm, previous) * old for new, old in zip(scaled, direction, strict=True)]
    return move
