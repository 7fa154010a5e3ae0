"""Margins of a table: how they are summed, one step toward them, and where a table misses them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio, sum_by


def margin_of(tables: Floats, like: Floats) -> Floats:
    """Sum over the axes on which `like` has length 1."""
    return tables.sum(axis=tuple(k for k, length in enumerate(like.shape) if length == 1), keepdims=True)


@dataclass(frozen=True)
class Margin:
    """`target` has length 1 on the axes summed over. `groups`, if given, pools the positions of the last axis."""

    target: Floats
    groups: Integers | None = None

    def of(self, tables: Floats) -> Floats:
        if self.groups is None:
            return margin_of(tables, self.target)
        summed = tuple(k for k, length in enumerate(self.target.shape[:-1]) if length == 1)
        return sum_by(tables.sum(axis=summed, keepdims=True), self.groups, self.target.shape[-1])

    def spread(self, values: Floats) -> Floats:
        """Values for the margin's cells, made to broadcast over the table's."""
        return values if self.groups is None else values.take(self.groups, -1)


@dataclass(frozen=True)
class Miss:
    """A margin cell that a table does not add up to."""

    margin: int
    cell: tuple[int, ...]
    wanted: float
    reached: float


def one_cycle(tables: Floats, margins: Sequence[Margin]) -> Floats:
    """Scale to each margin in turn: the steps of Simpson and Tranmer's Table A1."""
    for margin in margins:
        tables = ratio(tables, margin.spread(margin.of(tables))) * margin.spread(margin.target)
    return tables


def worst_miss(tables: Floats, margins: Sequence[Margin]) -> Miss:
    """The margin cell to blame: one that the zeros leave empty, or else the furthest off."""
    ranked = []
    for number, margin in enumerate(margins):
        reached = margin.of(tables)
        gaps = np.abs(reached - margin.target)
        emptied = (reached == 0) & (margin.target > 0)
        cell = tuple(int(k) for k in np.unravel_index(np.argmax(gaps * emptied if emptied.any() else gaps), gaps.shape))
        miss = Miss(number, cell, float(np.broadcast_to(margin.target, gaps.shape)[cell]), float(reached[cell]))
        ranked.append((bool(emptied.any()), float(gaps[cell]), -number, miss))
    return max(ranked, key=lambda entry: entry[:3])[3]
