"""Chooses the further figures to withhold, and audits any such choice.

A withheld figure is protected if some move, a change to the cells that leaves everything published as it is, raises it
by its protection level. Both the search and the audit first try hypercubes, which are the simplest moves. The linear
program for the best move is solved only for the figures that no hypercube protects.

A figure is a number in a release, and reveals a sum of cells. A sum can change only if all its figures are withheld,
and a fixed sum is one that must not change. A cell's room is how far it can fall. A partner is a second area, whose
cells offset the move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers
from intercensal.kernels.suppression.hypercubes import NO_CHANGE, cheapest_hypercubes, partner_areas
from intercensal.kernels.suppression.programs import cheapest_move
from intercensal.kernels.suppression.table import Sensitive, SuppressionTable

# How many partner areas of each sort are tried for a figure: at first, and if no hypercube with those protects it.
_PARTNERS, _MORE_PARTNERS = 4, 16
# Withholding a published figure costs at least 1, so a move that costs less than this withholds none.
_FREE = 0.5


def suppress(
    table: SuppressionTable, is_withheld: Flags, wanted: Sensitive, attempts: Sequence[tuple[Flags, Flags]]
) -> Flags:
    """Return which figures to withhold so that every `wanted` sum is protected. The search is greedy.

    Each attempt is a pair of flags: the sums that should stay fixed, and the wanted sums that the attempt is for. Any
    that remain after the attempts are protected with no sum fixed, which is always possible.
    """
    is_withheld, is_waiting = is_withheld.copy(), np.ones(len(wanted), dtype=bool)
    for is_fixed, is_chosen in attempts:
        if not (is_waiting & is_chosen).any():
            continue
        limits = _greatest_rises(table, is_fixed)[wanted.cells]
        attainable = np.flatnonzero(is_waiting & is_chosen & (wanted.levels <= limits))
        is_waiting[attainable] = _cover(table, is_withheld, wanted[attainable], is_fixed, is_thorough=True)
        # A fixed margin may itself be under the protection level. Its cells then get what protection fits within it.
        modest = replace(wanted, levels=limits / table.cells_per_area)
        is_bounded = is_waiting & is_chosen & (wanted.levels > limits) & (limits > NO_CHANGE)
        _cover(table, is_withheld, modest[is_bounded], is_fixed, is_thorough=False)
    _cover(table, is_withheld, wanted[is_waiting], np.zeros(table.sums.shape[0], dtype=bool), is_thorough=True)
    return is_withheld


def unprotected(table: SuppressionTable, is_withheld: Flags, wanted: Sensitive) -> int | None:
    """Return the first `wanted` sum that no move can raise by its protection level, or None if all are protected."""
    costs = np.where(table.costs_of_sums(is_withheld) > _FREE, np.inf, 0.0)
    for partners in (_PARTNERS, _MORE_PARTNERS):
        if len(wanted):
            wanted = wanted[np.isinf(cheapest_hypercubes(table, costs, wanted, partners).costs)]
    for raised, level, nearby in _one_by_one(table, costs, wanted):
        regions = nearby, np.arange(len(table.room))
        if all(cheapest_move(table, costs, raised, level, areas) is None for areas in regions):
            return raised
    return None


def _cover(
    table: SuppressionTable, is_withheld: Flags, wanted: Sensitive, is_fixed: Flags, *, is_thorough: bool
) -> Flags:
    """Update `is_withheld` in place so that each wanted sum can rise. Return which cannot while the fixed sums stay.

    Hypercubes are taken in rounds, so that later figures can reuse the cells that earlier ones withheld. If
    `is_thorough`, the linear program is then solved for the figures that no hypercube protects.
    """

    def present_costs() -> Floats:
        return np.where(is_fixed, np.inf, table.costs_of_sums(is_withheld))

    # The highest protection levels go first, since the cells that serve them also serve the rest of their area.
    waiting, has_failed = np.argsort(-wanted.levels, kind="stable"), np.zeros(len(wanted), dtype=bool)
    for number in count():
        if not len(waiting):
            break
        found = cheapest_hypercubes(table, present_costs(), wanted[waiting], _PARTNERS)
        # Every free move is taken, and a few of the costly ones. Their limit per group doubles every second round.
        is_taken = found.costs < _FREE
        costly = np.flatnonzero(~is_taken & np.isfinite(found.costs))
        areas = wanted.cells[waiting[costly]] // table.cells_per_area
        is_taken[costly[_next_few(table, areas, found.partner_costs[costly] > _FREE, 2 ** min(number // 2, 30))]] = True
        is_withheld[table.figures_of(found.changes[is_taken].indices)] = True
        has_failed[waiting[np.isinf(found.costs)]] = True
        waiting = waiting[~is_taken & np.isfinite(found.costs)]
    if is_thorough:
        failed, costs = np.flatnonzero(has_failed), present_costs()
        for figure, (raised, level, nearby) in zip(failed, _one_by_one(table, costs, wanted[failed]), strict=True):
            if (changed := cheapest_move(table, costs, raised, level, nearby)) is not None:
                is_withheld[table.figures_of(changed)], has_failed[figure] = True, False
                costs[changed[np.isfinite(costs[changed])]] = 0.0
    return has_failed


def _next_few(table: SuppressionTable, areas: Integers, needs_partner: Flags, per_group: int) -> Integers:
    """Choose the figures to protect in this round, at most one from each area, and return their positions.

    Only `per_group` figures in a group of areas may withhold cells in a partner area, so that the rest can reuse those.
    """
    # The first figure of each area, and those of them that would withhold cells in a partner area.
    first = np.sort(np.unique(areas, return_index=True)[1])
    opening = first[needs_partner[first]]
    groups = table.groups[0][areas[opening]]
    order = np.argsort(groups, kind="stable")
    ranks_in_group = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return np.concatenate([first[~needs_partner[first]], opening[order[ranks_in_group < per_group]]])


def _greatest_rises(table: SuppressionTable, is_fixed: Flags) -> Floats:
    """Return the most that each cell can rise, which is the least room that the other cells of any fixed sum have."""
    room, limits = np.nan_to_num(table.room.ravel(), posinf=1e100), np.full(table.room.size, np.inf)
    fixed = table.sums[is_fixed]
    # For each stored entry of the incidence matrix (fixed sum, cell), the room of all that sum's cells together.
    totals = np.repeat(fixed @ room, np.diff(fixed.indptr))
    np.minimum.at(limits, fixed.indices, totals / fixed.data - room[fixed.indices])
    return limits


def _one_by_one(table: SuppressionTable, costs: Floats, wanted: Sensitive) -> Iterator[tuple[int, float, Integers]]:
    """Yield each wanted sum, its protection level, and the areas to search: its own and the likeliest partners."""
    if len(wanted):
        home = wanted.cells[:, None] // table.cells_per_area
        areas = np.hstack([home, *partner_areas(table, costs, wanted, _MORE_PARTNERS)])
        yield from zip(wanted.sums.tolist(), wanted.levels.tolist(), areas, strict=True)
