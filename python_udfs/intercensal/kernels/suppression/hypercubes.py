"""Protects withheld figures with hypercubes, the simplest moves, which can be tried for many figures at once.

A move is a change to the cells that leaves everything published as it is. A figure is protected if a move raises it by
its protection level. A hypercube takes one or two labels on each axis of the table. Its corners rise and fall
alternately by the same amount, so it changes no sum over an axis on which it has two labels. If it spans two areas, the
second is the figure's partner.

Cells are (area, *dimensions), and a cell's number is its flat index. A cell's room is how far it can fall, and is NaN
where there is no cell. Each figure is a sum of cells. `wanted.sums` numbers the sum that must rise, and `wanted.cells`
the one of its cells that a hypercube raises, called the figure's cell. `wanted.levels` are protection levels, and any
other level is a grouping of the areas.

`costs` has the cost of changing each sum, and the first sums are the cells themselves. It is 1 to 1.5 for each
published figure that would have to be withheld, about 0 if there is none, and infinite if the sum must not change.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array, vstack

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.suppression.table import Sensitive, SuppressionTable

_COSTS_AT_ONCE = 2_000_000
# A cell's cost is capped at this in its area's mean cost, which one infinite cost would otherwise make infinite.
_COST_CAP = 2.0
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


@dataclass(frozen=True)
class _Candidates:
    """Hypercubes that might protect some figures. Each array has an entry for each hypercube.

    `figures` is the index of its figure, and `opposites` the number of the cell opposite the figure's. `partner_costs`
    is the cost of its cells in the partner area.
    """

    figures: Integers
    opposites: Integers
    partner_costs: Floats


def partner_areas(table: SuppressionTable, costs: Floats, wanted: Sensitive, count: int) -> list[Integers]:
    """Return, for each level of grouping, the likeliest partner areas in each figure's group, as (figure, 2 x count).

    A partner's matching cell must fall when the figure rises. The first `count` are the cheapest of those that can fall
    by the largest protection level. The rest are the cheapest overall, however far they can fall.
    """
    # `room` and `cell_costs` are (area, position), where a position is a cell's flat index within its area.
    room = np.nan_to_num(table.room).reshape(len(table.room), -1)
    cell_costs = costs[: room.size].reshape(room.shape)
    areas, positions = np.divmod(wanted.cells, table.cells_per_area)
    # An area's mean cost stands in for that of the hypercube's other corners there, which are not yet chosen.
    mean_costs = np.minimum(cell_costs, _COST_CAP).mean(axis=1)
    found = [np.empty((len(wanted), 2 * count), dtype=np.intp) for _ in table.groups]
    for position in np.unique(positions):
        at_position = positions == position
        is_short = room[:, position] < wanted.levels.max()
        # Two orders of the areas, each sorted by its last key first. Rounding makes similar costs tie, so that the
        # area with the most room comes first among them.
        rankings = (
            np.lexsort((cell_costs[:, position] + mean_costs, is_short)),
            np.lexsort((-room[:, position], np.round(cell_costs[:, position]))),
        )
        for groups, partners in zip(table.groups, found, strict=True):
            by_group = [ranking[np.argsort(groups[ranking], kind="stable")] for ranking in rankings]
            sizes, home_group = np.bincount(groups), groups[areas[at_position], None]
            group_starts = np.cumsum(sizes) - sizes
            # The indices (figure, count) of the first areas of each figure's group. A small group's areas repeat.
            indices = group_starts[home_group] + np.arange(count) % sizes[home_group]
            partners[at_position] = np.hstack([ranking[indices] for ranking in by_group])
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
        candidates = _propose(table, costs, wanted[chunk], [at_level[chunk] for at_level in partners])
        full_costs, changes = _cost_in_full(table, costs, wanted[chunk], candidates)
        parts.append(_choose(candidates, full_costs, changes, len(wanted[chunk])))
    return Hypercubes(
        np.concatenate([part.costs for part in parts]),
        np.concatenate([part.partner_costs for part in parts]),
        vstack([part.changes for part in parts], format="csr"),
    )


def _propose(table: SuppressionTable, costs: Floats, wanted: Sensitive, partners: list[Integers]) -> _Candidates:
    """Return the hypercubes whose cells are cheapest, for each figure, set of axes spanned and source of partners.

    The sources are the figure's area alone, and then each level's `partners` (figure, partner).
    """
    areas, *figure_labels = np.unravel_index(wanted.cells, table.room.shape)
    dimensions, figures, home = table.room.shape[1:], np.arange(len(wanted)), areas[:, None]
    # Below, a position is the opposite corner's flat index within its area. `home_costs` is (figure, position).
    home_costs = _face_costs(table, costs, wanted, home)[0][:, 0]
    labels = np.indices(dimensions).reshape(len(dimensions), 1, -1)
    # A bit mask (figure, position) of the axes on which the opposite corner differs from the figure's cell.
    axis_masks = sum((labels[axis] != figure_labels[axis][:, None]) << axis for axis in range(len(dimensions)))
    proposed = []
    # A hypercube that stays within the figure's area has no partner to pay for. That area is no real partner, though.
    for others, cost_at_home in [(home, 0.0), *((at_level, np.inf) for at_level in partners)]:
        # The costs (figure, partner, position), and then the cheapest partner and its cost as (figure, position).
        by_partner = np.where((others == home)[..., None], cost_at_home, _face_costs(table, costs, wanted, others)[1])
        best_partners, partner_costs = by_partner.argmin(axis=1), by_partner.min(axis=1)
        for axis_mask in np.unique(axis_masks):
            cell_costs = np.where(axis_masks == axis_mask, home_costs + partner_costs, np.inf)
            # Each figure's cheapest position, and the partner area that goes with it.
            position = cell_costs.argmin(axis=1)
            partner = others[figures, best_partners[figures, position]]
            is_possible = np.isfinite(cell_costs[figures, position])
            columns = figures, partner * table.cells_per_area + position, partner_costs[figures, position]
            proposed.append([column[is_possible] for column in columns])
    return _Candidates(*map(np.concatenate, zip(*proposed, strict=True)))


def _cost_in_full(
    table: SuppressionTable, costs: Floats, wanted: Sensitive, candidates: _Candidates
) -> tuple[Floats, csr_array]:
    """Return each candidate's cost over all the sums that it changes, and those changes as (candidate, sum).

    The cost is infinite unless the candidate raises its figure's sum by the full amount.
    """
    figures = candidates.figures
    # `table.by_cell` is the incidence matrix (cell, sum), so it turns changes in cells into changes in sums.
    changes = _corners(table, wanted.cells[figures], candidates.opposites) @ table.by_cell
    changes.data[np.abs(changes.data) < NO_CHANGE] = 0.0
    changes.eliminate_zeros()
    # Each stored entry of `changes` has its candidate here, its sum in `indices` and its size in `data`.
    candidate_of_entry = np.repeat(np.arange(len(figures)), np.diff(changes.indptr))
    is_rise = (changes.indices == wanted.sums[figures][candidate_of_entry]) & (changes.data > 1 - NO_CHANGE)
    full_costs = np.bincount(candidate_of_entry, costs[changes.indices], len(figures)).astype(float)
    full_costs[np.bincount(candidate_of_entry, is_rise, len(figures)) == 0] = np.inf
    return full_costs, changes


def _choose(candidates: _Candidates, full_costs: Floats, changes: csr_array, figure_count: int) -> Hypercubes:
    """Return each figure's cheapest candidate. A figure with no candidate gets an infinite cost."""
    figures = candidates.figures
    # Sorted by figure and then by cost, each figure's first candidate is its cheapest.
    order = np.lexsort((full_costs, figures))
    winners = order[np.unique(figures[order], return_index=True)[1]]
    # A selection matrix (figure, candidate).
    choice = csr_array((np.ones(len(winners)), (figures[winners], winners)), shape=(figure_count, len(figures)))
    lowest = np.full(figure_count, np.inf)
    lowest[figures[winners]] = full_costs[winners]
    return Hypercubes(lowest, choice @ candidates.partner_costs, choice @ changes)


def _face_costs(table: SuppressionTable, costs: Floats, wanted: Sensitive, areas: Integers) -> tuple[Floats, Floats]:
    """Return the cost of a hypercube's corners within each of the areas, as (figure, area, opposite corner).

    `areas` is (figure, area), and the opposite corner is a flat index within an area. The first array applies if the
    cell with the figure's labels rises, and the second if it falls.
    """
    # These and the two results are (figure, area, *dimensions).
    room, cell_costs = table.room[areas], costs[: table.room.size].reshape(table.room.shape)[areas]
    by_figure = (-1, *[1] * (room.ndim - 1))
    rising = np.where(np.isnan(room), np.inf, cell_costs)
    falling = np.where(room >= wanted.levels.reshape(by_figure), cell_costs, np.inf)
    # `rising` and `falling` start as the costs of single cells, and take in one axis at a time. A face that is
    # stretched along an axis costs its side at the figure's label, plus its side at the opposite label, which moves the
    # other way. If the two labels are the same, there is no second side.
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
        # A corner takes the opposite label on the flipped axes. It exists only if the labels differ on all of those.
        exists = np.flatnonzero(~(is_flipped & (corner == opposite)).any(axis=0))
        rows.append(exists)
        columns.append(np.ravel_multi_index(tuple(np.where(is_flipped, opposite, corner)[:, exists]), table.room.shape))
        signs.append(np.full(len(exists), (-1.0) ** sum(flips)))
    entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
    return csr_array(entries, shape=(len(cells), table.room.size))
