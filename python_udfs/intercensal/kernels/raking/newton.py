"""Newton steps for the tables that plain IPF approaches too slowly.

Raking minimises sum(table) - sum(log factor x target) over the log factors. Its Hessian is applied
without being formed, and solved by conjugate gradients, so the size of the margins is no limit.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, ratio, safe_step

_MOST_STEPS = 100
_MOST_INNER_STEPS = 200
# Margins overlap, so the Hessian is singular. This keeps rounding errors in the targets from growing.
_RIDGE = 1e-13
_LONGEST_FALL = 30.0


def margin_of(tables: Floats, like: Floats) -> Floats:
    """Sum over the axes on which `like` has length 1."""
    return tables.sum(axis=tuple(k for k, length in enumerate(like.shape) if length == 1), keepdims=True)


def per_table(reducer: Callable[..., Any], values: Any, axis: int) -> Any:
    return reducer(values, axis=tuple(k for k in range(values.ndim) if k != axis), keepdims=True)


def finish(start: Floats, targets: list[Floats], slack: list[Floats], axis: int) -> tuple[Floats, Flags, int]:
    """Return the tables, which of them meet their margins, and the steps taken.

    A table that cannot be fitted comes back after one plain cycle, which shows best where it misses.
    """
    start = _one_cycle(start, targets)
    result, tables = start.copy(), start
    active = np.arange(start.shape[axis])
    met = np.zeros(len(active), dtype=bool)
    for step in range(1, _MOST_STEPS + 1):  # noqa: B007
        sums = [margin_of(tables, target) for target in targets]
        gaps = [target - reached for target, reached in zip(targets, sums, strict=True)]
        done = _all_cells([np.abs(gap) <= 0.9 * room for gap, room in zip(gaps, slack, strict=True)], axis)
        possible = _all_cells(
            [(s > 0) | (g <= room) for s, g, room in zip(sums, gaps, slack, strict=True)], axis
        )
        result[(slice(None),) * axis + (active[done],)] = tables.compress(done, axis)
        met[active[done]] = True
        going = ~done & possible
        if not going.any():
            break
        active, tables = active[going], tables.compress(going, axis)
        targets, slack, sums, gaps = (
            [a.compress(going, axis) for a in group] for group in (targets, slack, sums, gaps)
        )
        move = np.where(tables > 0, _newton_move(tables, sums, gaps, axis), 0.0)
        fall = np.maximum(-per_table(np.min, move, axis), _LONGEST_FALL)
        move *= np.minimum(safe_step(per_table(np.max, move, axis)), _LONGEST_FALL / fall)
        tables = _one_cycle(tables * np.exp(move), targets)
    return result, met, step


def _all_cells(flags: list[Flags], axis: int) -> Flags:
    return reduce(np.logical_and, (per_table(np.all, flag, axis).ravel() for flag in flags))


def _one_cycle(tables: Floats, targets: list[Floats]) -> Floats:
    for target in targets:
        tables = ratio(tables, margin_of(tables, target)) * target
    return tables


def _newton_move(tables: Floats, sums: list[Floats], gaps: list[Floats], axis: int) -> Floats:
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
        spread = reduce(np.add, direction)
        pushed = tables * spread
        curved = [margin_of(pushed, d) + _RIDGE * s * d for d, s in zip(direction, sums, strict=True)]
        length = ratio(size, dot(direction, curved)) * going
        move += length * spread
        gaps = [gap - length * bend for gap, bend in zip(gaps, curved, strict=True)]
        scaled = [gap * weight for gap, weight in zip(gaps, weights, strict=True)]
        size, previous = dot(gaps, scaled), size
        direction = [new + ratio(size, previous) * old for new, old in zip(scaled, direction, strict=True)]
    return move
