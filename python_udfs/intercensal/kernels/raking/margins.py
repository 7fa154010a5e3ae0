"""The margins of a table: how they are summed, one cycle of scaling to them, and where a table misses them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio, sum_by


def margin_of(tables: Floats, like: Floats) -> Floats:
    """Sum over the axes on which `like` has length 1."""
    return tables.sum(axis=tuple(k for k, length in enumerate(like.shape) if length == 1), keepdims=True)


@dataclass(frozen=True)
class Margin:
    """The sums that a table must add up to.

    `target` has the table's axes, with length 1 on those that are summed over. If `groups` is given, it assigns each
    position of the table's last axis to a position of the target's, as areas are assigned to districts.
    """

    target: Floats
    groups: Integers | None = None

    def of(self, tables: Floats) -> Floats:
        """Return the tables' sums, in the shape of the target."""
        if self.groups is None:
            return margin_of(tables, self.target)
        summed = tuple(k for k, length in enumerate(self.target.shape[:-1]) if length == 1)
        return sum_by(tables.sum(axis=summed, keepdims=True), self.groups, self.target.shape[-1])

    def spread(self, values: Floats) -> Floats:
        """Expand values for the margin's cells so that they broadcast over the table's cells."""
        return values if self.groups is None else values.take(self.groups, -1)


@dataclass(frozen=True)
class Miss:
    """A margin cell that a table does not add up to: the margin's number, the cell, its target and the actual sum."""

    margin: int
    cell: tuple[int, ...]
    wanted: float
    reached: float


def one_cycle(tables: Floats, margins: Sequence[Margin]) -> Floats:
    """Scale the tables to each margin in turn, as in Table A1 of Simpson and Tranmer (2005)."""
    for margin in margins:
        tables = ratio(tables, margin.spread(margin.of(tables))) * margin.spread(margin.target)
    return tables


def worst_miss(tables: Floats, margins: Sequence[Margin]) -> Miss:
    """Return the margin cell to blame: one that the table's zeros leave empty, or else the furthest off."""
    ranked = []
    for number, margin in enumerate(margins):
        reached = margin.of(tables)
        gaps = np.abs(reached - margin.target)
        emptied = (reached == 0) & (margin.target > 0)
        cell = tuple(int(k) for k in np.unravel_index(np.argmax(gaps * emptied if emptied.any() else gaps), gaps.shape))
        miss = Miss(number, cell, float(np.broadcast_to(margin.target, gaps.shape)[cell]), float(reached[cell]))
        severity = (bool(emptied.any()), float(gaps[cell]), -number)
        ranked.append((severity, miss))
    _, worst = max(ranked, key=lambda entry: entry[0])
    return worst
