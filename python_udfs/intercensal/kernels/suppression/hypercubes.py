"""The simplest moves, which are tried for many figures at once.

A hypercube takes two labels, or one, on each axis of the table. Its corners rise and fall in turn by the same amount,
so it changes no sum over an axis on which it has two labels.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array, vstack

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.suppression.table import Sensitive, SuppressionTable

_COSTS_AT_ONCE = 2_000_000
# Less than this is rounding error.
NO_CHANGE = 1e-9


@dataclass(frozen=True)
class Hypercubes:
    """For each figure: the cost of its cheapest, which is infinite if none will do, and the sums that it changes.

    `partner_costs` are those of the cells in its second area.
    """

    costs: Floats
    partner_costs: Floats
    changes: csr_array


def partner_areas(table: SuppressionTable, costs: Floats, wanted: Sensitive, count: int) -> list[Integers]:
    """For each level, (figure, partner): the areas of its group in which the same cell could best fall.

    Half of them can fall by any protection level. The others are the cheapest, however far they can fall.
    """
    room = np.nan_to_num(table.room).reshape(len(table.room), -1)
    cell_costs = costs[: room.size].reshape(room.shape)
    areas, positions = np.divmod(wanted.cells, table.cells_per_area)
    usual_costs = np.minimum(cell_costs, 2.0).mean(axis=1)
    found = [np.empty((len(wanted), 2 * count), dtype=np.intp) for _ in table.groups]
    for position in np.unique(positions):
        own = positions == position
        is_short = room[:, position] < wanted.levels.max()
        rankings = (
            np.lexsort((cell_costs[:, position] + usual_costs, is_short)),
            np.lexsort((-room[:, position], np.round(cell_costs[:, position]))),
        )
        for groups, partners in zip(table.groups, found, strict=True):
            sizes, home = np.bincount(groups), groups[areas[own], None]
            places = (np.cumsum(sizes) - sizes)[home] + np.arange(count) % sizes[home]
            partners[own] = np.hstack([one[np.argsort(groups[one], kind="stable")][places] for one in rankings])
    return found


def cheapest_hypercubes(table: SuppressionTable, costs: Floats, wanted: Sensitive, count: int) -> Hypercubes:
    """`costs` are those of changing each sum. About `count` partner areas of each sort are tried at each level."""
    partners = partner_areas(table, costs, wanted, count)
    step = max(_COSTS_AT_ONCE // (2 * count * table.cells_per_area), 1)
    chunks = (slice(start, start + step) for start in range(0, len(wanted), step))
    parts = [_cheapest(table, costs, wanted[chunk], [one[chunk] for one in partners]) for chunk in chunks]
    return Hypercubes(
        np.concatenate([part.costs for part in parts]),
        np.concatenate([part.partner_costs for part in parts]),
        vstack([part.changes for part in parts], format="csr"),
    )


def _cheapest(table: SuppressionTable, costs: Floats, wanted: Sensitive, partners: list[Integers]) -> Hypercubes:
    """Of each shape, the hypercube with the cheapest cells is a candidate. Those are then costed in full."""
    areas, *corner = np.unravel_index(wanted.cells, table.room.shape)
    shape, figures = table.room.shape[1:], np.arange(len(wanted))
    own_costs = _face_costs(table, costs, wanted, areas[:, None])[0]
    # Each opposite corner's shape has a bit for each axis on which it differs from the figure's own.
    labels = np.indices(shape).reshape(len(shape), 1, -1)
    shapes = sum((labels[axis] != corner[axis][:, None]) << axis for axis in range(len(shape)))
    candidates = []
    for others in [areas[:, None], *partners]:
        is_alone = others == areas[:, None]
        partner_costs = np.where(is_alone[..., None], 0.0, _face_costs(table, costs, wanted, others)[1])
        if others.shape[1] > 1:
            partner_costs[is_alone] = np.inf
        best = partner_costs.argmin(axis=1)
        partner_costs = partner_costs.min(axis=1)
        for one_shape in np.unique(shapes):
            total = np.where(shapes == one_shape, own_costs[:, 0] + partner_costs, np.inf)
            opposite = total.argmin(axis=1)
            found = figures, others[figures, best[figures, opposite]], opposite, partner_costs[figures, opposite]
            candidates.append([column[np.isfinite(total[figures, opposite])] for column in found])
    figure, partner, opposite, partner_cost = map(np.concatenate, zip(*candidates, strict=True))

    changes = _corners(table, wanted.cells[figure], partner * table.cells_per_area + opposite) @ table.by_cell
    changes.data[np.abs(changes.data) < NO_CHANGE] = 0.0
    changes.eliminate_zeros()
    owner = np.repeat(np.arange(len(figure)), np.diff(changes.indptr))
    is_rise = (changes.indices == wanted.sums[figure][owner]) & (changes.data > 1 - NO_CHANGE)
    total = np.bincount(owner, costs[changes.indices], len(figure)).astype(float)
    total[np.bincount(owner, is_rise, len(figure)) == 0] = np.inf

    order = np.lexsort((total, figure))
    winners = order[np.unique(figure[order], return_index=True)[1]]
    choice = csr_array((np.ones(len(winners)), (figure[winners], winners)), shape=(len(wanted), len(figure)))
    lowest = np.full(len(wanted), np.inf)
    lowest[figure[winners]] = total[winners]
    return Hypercubes(lowest, choice @ partner_cost, choice @ changes)


def _face_costs(table: SuppressionTable, costs: Floats, wanted: Sensitive, areas: Integers) -> tuple[Floats, Floats]:
    """(figure, area, opposite corner): the cost of the corners in each area, if the figure's own rises or falls."""
    room, cell_costs = table.room[areas], costs[: table.room.size].reshape(table.room.shape)[areas]
    by_figure = (-1, *[1] * (room.ndim - 1))
    rising = np.where(np.isnan(room), np.inf, cell_costs)
    falling = np.where(room >= wanted.levels.reshape(by_figure), cell_costs, np.inf)
    for axis, index in enumerate(np.unravel_index(wanted.cells, table.room.shape)[1:], 2):
        own = index.reshape(by_figure)
        is_own = np.arange(room.shape[axis]).reshape(-1, *[1] * (room.ndim - axis - 1)) == own
        rising, falling = (
            np.take_along_axis(rising, own, axis) + np.where(is_own, 0.0, falling),
            np.take_along_axis(falling, own, axis) + np.where(is_own, 0.0, rising),
        )
    return rising.reshape(*areas.shape, -1), falling.reshape(*areas.shape, -1)


def _corners(table: SuppressionTable, cells: Integers, opposites: Integers) -> csr_array:
    """(hypercube, cell): 1 at the corners that rise, and -1 at those that fall."""
    own, other = (np.array(np.unravel_index(one, table.room.shape)) for one in (cells, opposites))
    rows, columns, signs = [], [], []
    for flips in product([False, True], repeat=table.room.ndim):
        is_flipped = np.array(flips)[:, None]
        exists = np.flatnonzero(~(is_flipped & (own == other)).any(axis=0))
        rows.append(exists)
        columns.append(np.ravel_multi_index(tuple(np.where(is_flipped, other, own)[:, exists]), table.room.shape))
        signs.append(np.full(len(exists), (-1.0) ** sum(flips)))
    entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
    return csr_array(entries, shape=(len(cells), table.room.size))
