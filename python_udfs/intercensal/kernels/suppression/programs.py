"""The cheapest move for one figure, by linear programming."""

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array, hstack

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.suppression.table import SuppressionTable

# As a part of the protection level. The solver meets its constraints more closely.
_NO_CHANGE = 1e-6
_INFEASIBLE = 2


def cheapest_move(
    table: SuppressionTable, costs: Floats, raised: int, level: float, areas: Integers
) -> Integers | None:
    """The sums that change if the sum `raised` rises by `level`, or None if no move within the areas does that.

    The move d, in units of the level, minimises  Σ costs |sums d|  where no cell falls by more than its room.
    A sum whose cost is infinite cannot change.
    """
    cells = (np.unique(areas)[:, None] * table.cells_per_area + np.arange(table.cells_per_area)).ravel()
    cells = cells[np.isfinite(costs[cells]) & ~np.isnan(table.room.flat[cells])]
    touched = table.by_cell[cells]
    rows, columns = np.unique(touched.indices, return_inverse=True)
    if raised not in rows:
        return None
    sums = csr_array(csr_array((touched.data, columns, touched.indptr), shape=(len(cells), len(rows))).T)
    binding = np.flatnonzero(costs[rows] > 0)
    # A sum that may change at a cost has a slack for its rise, and one for its fall.
    is_priced = np.isfinite(costs[rows[binding]])
    slacks, prices = eye_array(len(binding), format="csc")[:, is_priced], costs[rows[binding]][is_priced]
    lowest = np.concatenate([-table.room.flat[cells] / level, np.zeros(2 * len(prices))])
    solved = scipy.optimize.linprog(
        np.concatenate([np.zeros(len(cells)), prices, prices]),
        A_ub=hstack([-sums[rows == raised], csr_array((1, 2 * len(prices)))]),
        b_ub=[-1.0],
        A_eq=hstack([sums[binding], -slacks, slacks]),
        b_eq=np.zeros(len(binding)),
        bounds=np.column_stack([lowest, np.full(len(lowest), np.inf)]),
    )
    if solved.status == _INFEASIBLE:
        return None
    if not solved.success:
        raise ArithmeticError(f"A linear program for withheld cells was not solved: {solved.message}")
    return rows[np.abs(sums @ solved.x[: len(cells)]) > _NO_CHANGE]
