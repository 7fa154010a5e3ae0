"""Rakes many tables at once, by iterating on their scaling factors and not on their cells.

A batch of tables is (table, *dimensions). A margin has the same axes, with length 1 on those that it sums over. The
seed is the table of initial values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.raking.margins import Margin, margin_of, one_cycle
from intercensal.kernels.raking.newton import finish, per_table

RELATIVE_GAP = 1e-10
# A table that needs more cycles has cells near zero, and Newton steps are then cheaper.
_MOST_CYCLES = 60
_CYCLES_PER_CHECK = 3
_CYCLES_BEFORE_NEWTON = 5
# Tables are raked in chunks that stay in the processor's cache.
_CHUNK_CELLS = 1 << 17
_TINY = 1e-300


@dataclass(frozen=True)
class Fitted:
    """Raked tables, whether each `met` its margins, and the most cycles that any took."""

    tables: Floats
    met: Flags
    cycles: int


def fit_margins(
    initial: Floats, margins: Sequence[Floats], *, absolute: float = 0.0, relative: float = RELATIVE_GAP
) -> Fitted:
    """Rake each table until no margin cell is off by more than `absolute` plus `relative` times its target.

    `initial` may be a single table that serves the whole batch. The caller must check `met`.
    """
    shape = np.broadcast_shapes(initial.shape, *(margin.shape for margin in margins))
    size = min(shape[0], max(1, _CHUNK_CELLS // int(np.prod(shape[1:]))))
    # numpy is fast along the contiguous axis only, so the longest one goes last.
    order = np.argsort([size, *shape[1:]], kind="stable").tolist()
    axis = order.index(0)
    tables = np.empty([shape[k] for k in order])
    met = np.empty(shape[0], dtype=bool)
    cycles = 0
    for start in range(0, shape[0], size):
        chunk = slice(start, start + size)
        seed = initial if len(initial) == 1 else initial[chunk]
        whole = (np.broadcast_to(margin, (shape[0], *margin.shape[1:])) for margin in margins)
        targets = [np.ascontiguousarray(margin[chunk].transpose(order)) for margin in whole]
        slack = [absolute + relative * target for target in targets]
        out = tables[(slice(None),) * axis + (chunk,)]
        with np.errstate(over="ignore", invalid="ignore"):
            met[chunk], used = _fit_chunk(np.ascontiguousarray(seed.transpose(order)), targets, slack, axis, out)
        cycles = max(cycles, used)
    return Fitted(tables.transpose(np.argsort(order)), met, cycles)


def fit_grouped_margins(initial: Floats, margins: Sequence[Margin], *, relative: float = RELATIVE_GAP) -> Fitted:
    """Rake a table (*dimensions, area) to margins that may be for single areas or for groups of areas.

    `met` has an entry for each area, or a single entry if some margin is for groups.
    """
    if all(margin.groups is None for margin in margins):
        by_area = [np.moveaxis(array, -1, 0) for array in (initial, *(margin.target for margin in margins))]
        fitted = fit_margins(by_area[0], by_area[1:], relative=relative)
        return Fitted(np.moveaxis(fitted.tables, 0, -1), fitted.met, fitted.cycles)
    # Groups tie the areas together, so the study is raked as one table.
    whole = [Margin(margin.target[None], margin.groups) for margin in margins]
    areas = next(len(margin.groups) for margin in margins if margin.groups is not None)
    tables = np.broadcast_to(initial, (1, *initial.shape[:-1], areas))
    for _ in range(_CYCLES_BEFORE_NEWTON):
        tables = one_cycle(tables, whole)
    tables, met, steps = finish(tables, whole, [relative * margin.target for margin in whole], 0)
    return Fitted(tables[0], met, _CYCLES_BEFORE_NEWTON + steps)


def _fit_chunk(seed: Floats, targets: list[Floats], slack: list[Floats], axis: int, out: Floats) -> tuple[Flags, int]:
    """Rake some tables into `out`, by plain cycles and then by Newton steps for those that are slow.

    `axis` indexes the tables, and `slack` is the gap allowed in each margin cell. Return which tables met their
    margins, and the number of cycles and steps.
    """
    factors, met, cycles = _cycle(seed, targets, slack, axis)
    np.multiply(seed, factors[0], out=out)
    for factor in factors[1:]:
        out *= factor
    if not met.all():
        slow = np.flatnonzero(~met)
        where = (slice(None),) * axis + (slow,)
        reached = out[where]
        overflowed = ~np.isfinite(per_table(np.sum, reached, axis))
        start = np.where(overflowed, np.broadcast_to(seed, out.shape)[where], reached)
        out[where], met[slow], steps = finish(
            start, [Margin(target[where]) for target in targets], [allowed[where] for allowed in slack], axis
        )
        cycles += steps
    return met, cycles


def _cycle(seed: Floats, targets: list[Floats], slack: list[Floats], axis: int) -> tuple[list[Floats], Flags, int]:
    """Run plain cycles on the scaling factors. Return each margin's factors, which tables converged, and the cycles.

    Once a third of the tables have converged, they leave the working set.
    """
    count = targets[0].shape[axis]
    factors: list[Floats] = [np.ones_like(target) for target in targets]
    final_factors = list(factors)
    active = np.arange(count)
    met = np.zeros(count, dtype=bool)
    for cycle in range(_MOST_CYCLES + 1):
        sums = _sum_without(seed, factors, 0)
        if cycle % _CYCLES_PER_CHECK == 0:
            done = _within(sums * factors[0], targets[0], slack[0], axis)
            # After a cycle the last margin is exact. The others are checked only if a third of the tables still pass.
            for k in range(1, len(targets) - (cycle > 0)):
                if 3 * done.sum() >= len(active) or cycle == _MOST_CYCLES:
                    done &= _within(_sum_without(seed, factors, k) * factors[k], targets[k], slack[k], axis)
            # A huge factor means that a margin cell has a target but no people to scale, so it is not met.
            if cycle > 0 and done.any():
                done &= per_table(np.all, (factors[-1] < 1 / _TINY**0.5), axis).ravel()
            if 3 * done.sum() >= len(active) or cycle == _MOST_CYCLES:
                for kept, factor in zip(final_factors, factors, strict=True):
                    kept[(slice(None),) * axis + (active,)] = factor
                met[active] = done
                if done.all() or cycle == _MOST_CYCLES:
                    break
                unfinished = np.flatnonzero(~done)
                active = active[unfinished]
                factors, targets, slack = (
                    [array.take(unfinished, axis) for array in group] for group in (factors, targets, slack)
                )
                sums = sums.take(unfinished, axis)
                if seed.shape[axis] > 1:
                    seed = seed.take(unfinished, axis)
        for k, target in enumerate(targets):
            if k > 0:
                sums = _sum_without(seed, factors, k)
            sums += _TINY
            factors[k] = np.divide(target, sums, out=sums)
    return final_factors, met, cycle


def _within(reached: Floats, target: Floats, slack: Floats, axis: int) -> Flags:
    """Return, for each table, whether every cell of a margin is within the slack of its target."""
    # Aim inside the slack: the finished table adds up in another order, and rounds differently.
    return per_table(np.all, np.abs(reached - target) <= 0.9 * slack, axis).ravel()


def _sum_without(seed: Floats, factors: list[Floats], left_out: int) -> Floats:
    """Return margin `left_out` of the seed times all the other margins' factors, without forming the table."""
    shape = factors[left_out].shape
    others = [factor for k, factor in enumerate(factors) if k != left_out]
    if not others:
        return np.broadcast_to(margin_of(seed, factors[left_out]), shape).copy()
    product, axes = seed.squeeze(), _long_axes(seed)
    while others:
        factor = others.pop()
        needed = set(_long_axes(factors[left_out])).union(*map(_long_axes, others))
        kept = sorted(needed & {*axes, *_long_axes(factor)})
        product, axes = _contract(product, axes, factor.squeeze(), _long_axes(factor), kept), kept
    return product.reshape(shape)


def _contract(left: Floats, left_axes: list[int], right: Floats, right_axes: list[int], kept: list[int]) -> Floats:
    """Multiply two arrays whose axes have these numbers, and sum over the axes that are not `kept`."""
    shared = [k for k in left_axes if k in right_axes]
    if len(left_axes) == 2 and len(right_axes) == 2 and len(shared) == 1 and len(kept) == 2 and shared[0] not in kept:
        # One seed for every table makes this a matrix product.
        left = left if left_axes[1] == shared[0] else left.T
        right = right if right_axes[0] == shared[0] else right.T
        return left @ right if kept[0] in left_axes else right.T @ left.T
    return np.einsum(left, left_axes, right, right_axes, kept)  # type: ignore[arg-type]


def _long_axes(array: Floats) -> list[int]:
    """Return the axes whose length is above 1."""
    return [k for k, length in enumerate(array.shape) if length > 1]
