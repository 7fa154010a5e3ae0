"""Protects withheld figures with hypercubes, the simplest moves, which can be tried for many figures at once.

A move is a change to the cells that leaves everything published as it is. A figure is protected if a move raises it by
its protection level. A hypercube takes one or two labels on each axis of the table. Its corners rise and fall
alternately by the same amount, so it changes no sum over an axis on which it has two labels. If it spans two areas, the
second is the figure's partner.

Cells are (area, *dimensions). A cell's room is how far it can fall, and is NaN where there is no cell. `costs` is by
sum, and the first sums are the cells themselves. `wanted.levels` are protection levels, and any other level is a
grouping of the areas.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array, vstack

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.suppression.table import Sensitive, SuppressionTable

_COSTS_AT_ONCE = 2_000_000
# A smaller change in a sum is rounding error.
NO_CHANGE = 1e-9


@dataclass(frozen=True)
class Hypercubes:
    """The cheapest hypercube for each figure.

    `costs` is infinite where no hypercube protects the figure. `partner_costs` is the cost of the cells in its partner
    area. `changes` (figure, sum) says how it changes each sum.
    """

    costs: Floats
    partner_costs: Floats
    changes: csr_array


def partner_areas(table: SuppressionTable, costs: Floats, wanted: Sensitive, count: int) -> list[Integers]:
    """Return, for each level of grouping, the likeliest partner areas in each figure's group, as (figure, 2 x count).

    A partner's matching cell must fall when the figure rises. The first `count` are the cheapest of those that can fall
    by any protection level. The rest are the cheapest overall, however far they can fall.
    """
    room = np.nan_to_num(table.room).reshape(len(table.room), -1)
    cell_costs = costs[: room.size].reshape(room.shape)
    areas, positions = np.divmod(wanted.cells, table.cells_per_area)
    usual_costs = np.minimum(cell_costs, 2.0).mean(axis=1)
    found = [np.empty((len(wanted), 2 * count), dtype=np.intp) for _ in table.groups]
    for position in np.unique(positions):
        at_position = positions == position
        is_short = room[:, position] < wanted.levels.max()
        rankings = (
            np.lexsort((cell_costs[:, position] + usual_costs, is_short)),
            np.lexsort((-room[:, position], np.round(cell_costs[:, position]))),
        )
        for groups, partners in zip(table.groups, found, strict=True):
            sizes, home = np.bincount(groups), groups[areas[at_position], None]
            places = (np.cumsum(sizes) - sizes)[home] + np.arange(count) % sizes[home]
            by_group = [ranking[np.argsort(groups[ranking], kind="stable")] for ranking in rankings]
            partners[at_position] = np.hstack([ranking[places] for ranking in by_group])
    return found


def cheapest_hypercubes(table: SuppressionTable, costs: Floats, wanted: Sensitive, count: int) -> Hypercubes:
    """Find the cheapest hypercube that protects each `wanted` figure.

    `costs` has the cost of changing each sum. `count` partner areas of each of two sorts are tried at each level.
    """
    partners = partner_areas(table, costs, wanted, count)
    step = max(_COSTS_AT_ONCE // (2 * count * table.cells_per_area), 1)
    chunks = (slice(start, start + step) for start in range(0, len(wanted), step))
    parts = []
    for chunk in chunks:
        parts.append(_cheapest(table, costs, wanted[chunk], [at_level[chunk] for at_level in partners]))
    return Hypercubes(
        np.concatenate([part.costs for part in parts]),
        np.concatenate([part.partner_costs for part in parts]),
        vstack([part.changes for part in parts], format="csr"),
    )


def _cheapest(table: SuppressionTable, costs: Floats, wanted: Sensitive, partners: list[Integers]) -> Hypercubes:
    """Find the cheapest hypercubes for one chunk of figures.

    For each shape and level, the hypercube with the cheapest cells is a candidate. The candidates are then costed in
    full, with every sum that they change.
    """
    areas, *corner = np.unravel_index(wanted.cells, table.room.shape)
    shape, figures = table.room.shape[1:], np.arange(len(wanted))
    home_costs = _face_costs(table, costs, wanted, areas[:, None])[0]
    # A hypercube's shape has a bit for each axis on which its opposite corner differs from the figure's cell.
    labels = np.indices(shape).reshape(len(shape), 1, -1)
    shapes = sum((labels[axis] != corner[axis][:, None]) << axis for axis in range(len(shape)))
    candidates = []
    for others in [areas[:, None], *partners]:
        # A cube may stay within the figure's area, at no partner's cost. Among real partners, that area is ruled out.
        is_alone = others == areas[:, None]
        partner_costs = np.where(is_alone[..., None], 0.0, _face_costs(table, costs, wanted, others)[1])
        if others.shape[1] > 1:
            partner_costs[is_alone] = np.inf
        best = partner_costs.argmin(axis=1)
        partner_costs = partner_costs.min(axis=1)
        for cube_shape in np.unique(shapes):
            total = np.where(shapes == cube_shape, home_costs[:, 0] + partner_costs, np.inf)
            opposite = total.argmin(axis=1)
            found = figures, others[figures, best[figures, opposite]], opposite, partner_costs[figures, opposite]
            candidates.append([column[np.isfinite(total[figures, opposite])] for column in found])
    figure, partner, opposite, partner_cost = map(np.concatenate, zip(*candidates, strict=True))

    changes = _corners(table, wanted.cells[figure], partner * table.cells_per_area + opposite) @ table.by_cell
    changes.data[np.abs(changes.data) < NO_CHANGE] = 0.0
    changes.eliminate_zeros()
    candidate_of_entry = np.repeat(np.arange(len(figure)), np.diff(changes.indptr))
    # A candidate counts only if it raises the figure's own sum by the full amount.
    is_rise = (changes.indices == wanted.sums[figure][candidate_of_entry]) & (changes.data > 1 - NO_CHANGE)
    total = np.bincount(candidate_of_entry, costs[changes.indices], len(figure)).astype(float)
    total[np.bincount(candidate_of_entry, is_rise, len(figure)) == 0] = np.inf

    order = np.lexsort((total, figure))
    winners = order[np.unique(figure[order], return_index=True)[1]]
    choice = csr_array((np.ones(len(winners)), (figure[winners], winners)), shape=(len(wanted), len(figure)))
    lowest = np.full(len(wanted), np.inf)
    lowest[figure[winners]] = total[winners]
    return Hypercubes(lowest, choice @ partner_cost, choice @ changes)


def _face_costs(table: SuppressionTable, costs: Floats, wanted: Sensitive, areas: Integers) -> tuple[Floats, Floats]:
    """Return the cost of a hypercube's corners within each of the areas, as (figure, area, opposite corner).

    The first array applies if the cell with the figure's labels rises, and the second if it falls.
    """
    room, cell_costs = table.room[areas], costs[: table.room.size].reshape(table.room.shape)[areas]
    by_figure = (-1, *[1] * (room.ndim - 1))
    rising = np.where(np.isnan(room), np.inf, cell_costs)
    falling = np.where(room >= wanted.levels.reshape(by_figure), cell_costs, np.inf)
    for axis, index in enumerate(np.unravel_index(wanted.cells, table.room.shape)[1:], 2):
        label = index.reshape(by_figure)
        is_same_label = np.arange(room.shape[axis]).reshape(-1, *[1] * (room.ndim - axis - 1)) == label
        rising, falling = (
            np.take_along_axis(rising, label, axis) + np.where(is_same_label, 0.0, falling),
            np.take_along_axis(falling, label, axis) + np.where(is_same_label, 0.0, rising),
        )
    return rising.reshape(*areas.shape, -1), falling.reshape(*areas.shape, -1)


def _corners(table: SuppressionTable, cells: Integers, opposites: Integers) -> csr_array:
    """Return a matrix (hypercube, cell) with 1 at the corners that rise, and -1 at those that fall.

    Each hypercube is given by a cell that rises and by the corner opposite it.
    """
    corner, opposite = (np.array(np.unravel_index(flat, table.room.shape)) for flat in (cells, opposites))
    rows, columns, signs = [], [], []
    for flips in product([False, True], repeat=table.room.ndim):
        is_flipped = np.array(flips)[:, None]
        exists = np.flatnonzero(~(is_flipped & (corner == opposite)).any(axis=0))
        rows.append(exists)
        columns.append(np.ravel_multi_index(tuple(np.where(is_flipped, opposite, corner)[:, exists]), table.room.shape))
        signs.append(np.full(len(exists), (-1.0) ** sum(flips)))
    entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
    return csr_array(entries, shape=(len(cells), table.room.size))
