"""Secondary cell suppression by the hypercube method, with an exact audit by linear algebra.

A withheld figure is determined if every table that agrees with the published figures gives it the same value. The
audit finds those, as the zeros of a random vector in the null space of the published sums. Each then gets the cheapest
hypercube of further figures that lets it move. Cells are (area, *dimensions).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr

from intercensal.kernels.arrays import Flags, Floats, Integers
from intercensal.kernels.caches import cached_property

# The cost of a figure that must not move, and of a margin that is given up as known. A published cell costs 1 to 1.5.
_BARRED, _GIVEN_UP = 1e9, 100.0
# The areas that are tried as the other corner, in each of an area's groups.
_PARTNERS = 12
# From so many determined cells on, each area first covers its own, which is quicker. One in so many is covered a round.
_MANY, _ONE_IN = 200, 10
_COSTS_AT_ONCE = 2_000_000
# A figure that moves less in the audit is determined. The audit meets the sums far more closely.
_STILL, _MET, _MOST_SOLVES = 1e-6, 1e-11, 8


@dataclass
class Table:
    """Figures (group, *dimensions), of length 1 on a dimension that is summed over. `groups` numbers each area's.

    A value is NaN where there is no figure. A row's share reveals its sum over the axes `shared_over`. A table that
    `is_known` is not published, but readers may have it.
    """

    groups: Integers
    values: Floats
    is_withheld: Flags
    shared_over: tuple[int, ...] = ()
    is_known: bool = False
    is_primary: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.is_primary = self.is_withheld.copy()

    @cached_property
    def costs(self) -> Floats:
        """Fewer figures come first, and then smaller ones."""
        sizes = np.log1p(np.nan_to_num(self.values))
        return np.where(np.isnan(self.values), 0.0, 1 + 0.5 * sizes / max(sizes.max(), 1e-9))


@dataclass(frozen=True)
class _Sums:
    """A table's own figures, or with `axes` the sums that its shares reveal."""

    table: Table
    axes: tuple[int, ...] = ()

    @property
    def is_published(self) -> Flags:
        shown = ~self.table.is_withheld & ~np.isnan(self.table.values)
        return np.asarray((shown & (self.table.values > 0)).any(self.axes, keepdims=True)) if self.axes else shown

    def costs(self, is_strict: bool) -> Floats:
        table = self.table
        each = (_BARRED if is_strict else _GIVEN_UP) if table.is_known else table.costs
        return (each * ~table.is_withheld).sum(self.axes, keepdims=True) * self.is_published

    def numbers(self, cells: tuple[Integers, ...]) -> Integers:
        """The figure that each of these cells adds to."""
        shape = [1 if axis in self.axes else length for axis, length in enumerate(self.table.values.shape)]
        own = [index * (length > 1) for index, length in zip(cells[1:], shape[1:], strict=True)]
        return np.asarray(np.ravel_multi_index((self.table.groups[cells[0]], *own), shape))


def suppress(cells: Table, totals: Sequence[Table]) -> None:
    """Withhold further figures of the tables, until none that is withheld is determined."""
    tables = [cells, *totals]
    within_areas = [one for one in tables if len(one.values) == len(cells.values)]
    # Readers may know that a cell is empty, so a cell with people is first hidden among others that have some.
    if (cells.is_primary & (cells.values > 0)).sum() >= _MANY:
        _Search(within_areas, is_strict=True).run()
    _Search(tables, is_strict=True).run()
    search = _Search(tables, is_strict=False)
    search.run()
    # A further figure that is itself determined hides nothing.
    for table, is_determined in zip(tables, search.determined(), strict=True):
        table.is_withheld &= table.is_primary | ~is_determined
    search.run()


@dataclass
class _Search:
    """The first of the `tables` has the cells. A strict search covers cells alone, and may find no way to."""

    tables: Sequence[Table]
    is_strict: bool
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    @cached_property
    def sums(self) -> list[_Sums]:
        return [*map(_Sums, self.tables), *(_Sums(one, one.shared_over) for one in self.tables if one.shared_over)]

    @cached_property
    def levels(self) -> list[Integers]:
        """The groupings of areas, the finest first."""
        distinct = {one.groups.tobytes(): one.groups for one in self.tables if len(one.values) < len(one.groups)}
        return sorted(distinct.values(), key=lambda groups: -groups.max())

    def run(self) -> None:
        cells = self.tables[0]
        waiting = [one.is_primary & (not self.is_strict) for one in self.tables]
        waiting[0] = cells.is_primary & ((cells.values > 0) | (not self.is_strict))
        while any(one.any() for one in waiting):
            for own, is_determined in zip(waiting, self.determined(), strict=True):
                own &= is_determined
            # Totals come first, because covering one covers cells too.
            for table, own in reversed(list(zip(self.tables, waiting, strict=True))):
                if own.any():
                    figures, under = self._some(table, own)
                    self._cover(table, under)
                    own.flat[figures] = False
                    break

    def determined(self) -> list[Flags]:
        """For each table, the figures that no withheld cell can move."""
        cells = self.tables[0]
        free = np.nonzero(cells.is_withheld & ((cells.values > 0) | (not self.is_strict)))
        count, rows, columns, start = len(free[0]), [], [], 0
        for one in self.sums[1:]:
            numbers, is_published = one.numbers(free), one.is_published.ravel()
            columns.append(np.flatnonzero(is_published[numbers]))
            rows.append(start + numbers[columns[-1]])
            start += is_published.size
        moves = self.rng.standard_normal((2, count))
        if rows and (used := np.concatenate(rows)).size:
            _, row, sizes = np.unique(used, return_inverse=True, return_counts=True)
            matrix = csr_array((sizes[row] ** -0.5, (row, np.concatenate(columns))), shape=(len(sizes), count))
            moves = np.stack([_in_null_space(matrix, one) for one in moves])
        found = []
        for table in self.tables:
            numbers = _Sums(table).numbers(free)
            moved = [np.abs(np.bincount(numbers, one, table.values.size)) for one in moves]
            found.append((np.maximum(*moved) < _STILL).reshape(table.values.shape))
        return found

    def _some(self, table: Table, is_waiting: Flags) -> tuple[Integers, tuple[Integers, ...]]:
        """A few waiting figures from each group, so that they do not cover each other twice, and a cell under each."""
        cells = self.tables[0]
        every = np.nonzero(~np.isnan(cells.values))
        numbers = _Sums(table).numbers(every)
        under = np.flatnonzero(is_waiting.ravel()[numbers])
        best = under[np.lexsort((-cells.values[every][under], ~cells.is_withheld[every][under], numbers[under]))]
        figures, first = np.unique(numbers[best], return_index=True)
        is_waiting &= np.isin(np.arange(is_waiting.size), figures).reshape(is_waiting.shape)
        areas = every[0][best[first]]
        _, first_of_area = np.unique(areas, return_index=True)
        blocks = (self.levels[0][areas] if self.levels else areas)[first_of_area]
        order = np.argsort(blocks, kind="stable")
        place = np.arange(len(order)) - np.searchsorted(blocks[order], blocks[order])
        chosen = first_of_area[order[place % _ONE_IN == 0]]
        return figures[chosen], tuple(index[best[first[chosen]]] for index in every)

    def _cover(self, target: Table, cells: tuple[Integers, ...]) -> None:
        """Withhold the cheapest hypercube through each of the cells, among those that move its figure of `target`."""
        own, shape = self.tables[0], self.tables[0].values.shape[1:]
        costs = [one.costs(self.is_strict) for one in self.sums]
        costs[0] = np.where(np.isnan(own.values) | (self.is_strict & (own.values == 0)), _BARRED, costs[0])
        partners = self._partners(cells, costs[0])
        step = max(_COSTS_AT_ONCE // (partners.shape[1] * own.values[0].size), 1)
        for part in (slice(start, start + step) for start in range(0, len(partners), step)):
            areas, corner = partners[part], [index[part] for index in cells[1:]]
            total = sum(
                _cost_of_cubes(cost, one.table.groups, areas, corner, shape)
                for cost, one in zip(costs, self.sums, strict=True)
            )
            moves_target = _cost_of_cubes(np.ones(target.values.shape), target.groups, areas, corner, shape) > 0
            total = np.where(moves_target, total, np.inf).reshape(len(areas), -1)
            is_possible = total.min(axis=1) < _BARRED
            partner, *opposite = np.unravel_index(total.argmin(axis=1)[is_possible], (areas.shape[1], *shape))
            pair = areas[is_possible, 0], areas[np.flatnonzero(is_possible), partner]
            for one in self.sums:
                _withhold_cubes(one, pair, [index[is_possible] for index in corner], opposite)

    def _partners(self, cells: tuple[Integers, ...], costs: Floats) -> Integers:
        """(cell, partner): its own area, and in each of its groups the cheapest areas and some that are far apart."""
        areas, flat = cells[0], costs.reshape(len(costs), -1)
        positions, found = np.ravel_multi_index(cells[1:], costs.shape[1:]), [areas[:, None]]
        overall = np.minimum(flat, 2.0).mean(axis=1)
        for groups in self.levels:
            sizes = np.bincount(groups)
            first, size = (np.cumsum(sizes) - sizes)[groups[areas], None], sizes[groups[areas], None]
            places = np.hstack([np.arange(_PARTNERS) % size, np.arange(_PARTNERS) * size // _PARTNERS])
            own = np.empty_like(places)
            for position in np.unique(positions):
                rows = positions == position
                own[rows] = np.lexsort((flat[:, position] + overall, groups))[first[rows] + places[rows]]
            found.append(own)
        return np.hstack(found)


def _cost_of_cubes(
    costs: Floats, groups: Integers, areas: Integers, corner: list[Integers], shape: Sequence[int]
) -> Floats:
    """(cell, partner, *opposite corner). A cube that is flat in a direction has its own corner as the opposite one."""
    total = costs[groups[areas]]
    for axis, (index, length) in enumerate(zip(corner, shape, strict=True), 2):
        own = index.reshape(-1, *[1] * (total.ndim - 1))
        is_flat = np.arange(length).reshape(-1, *[1] * (total.ndim - axis - 1)) == own
        # The two corners cancel in a sum over the axis.
        total = total * is_flat if total.shape[axis] == 1 else np.take_along_axis(total, own, axis) + total * ~is_flat
    is_apart, is_alone = (
        one.reshape(*areas.shape, *[1] * len(shape))
        for one in (groups[areas] != groups[areas[:, :1]], areas == areas[:, :1])
    )
    return total[:, :1] * (is_apart | is_alone) + total * is_apart


def _withhold_cubes(
    sums: _Sums, areas: tuple[Integers, Integers], corner: list[Integers], opposite: list[Integers]
) -> None:
    table, count = sums.table, len(areas[0])
    first, second = (table.groups[one] for one in areas)
    moved = ((first != second) | (areas[0] == areas[1])).reshape(count, *[1] * len(corner))
    for axis, (one, other) in enumerate(zip(corner, opposite, strict=True), 1):
        length = table.values.shape[axis]
        one, other = (index.reshape(count, *[1] * len(corner)) for index in (one, other))
        labels = np.arange(length).reshape(-1, *[1] * (len(corner) - axis))
        moved = moved & (one == other if length == 1 or axis in sums.axes else (labels == one) | (labels == other))
    for groups in (first, second):
        np.logical_or.at(table.is_withheld, groups, moved & ~np.isnan(table.values[groups]))


def _in_null_space(matrix: csr_array, vector: Floats) -> Floats:
    for _ in range(_MOST_SOLVES):
        if np.abs(gaps := matrix @ vector).max() < _MET:
            return vector
        vector = vector - lsqr(matrix, gaps, atol=1e-14, btol=1e-14, conlim=0, iter_lim=10 * len(vector) + 100)[0]
    raise ArithmeticError("The audit of withheld cells did not settle.")
