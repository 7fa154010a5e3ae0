"""Finds the cheapest move that protects one figure, by linear programming.

A move is a change to a table's cells. Every sum that it changes must be withheld, which has a cost. `costs` is by sum,
and the first sums are the cells themselves. A cell's room is how far it can fall, and is NaN where there is no cell.
"""

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array, hstack

from intercensal.kernels.arrays import Floats, Integers
from intercensal.kernels.suppression.table import SuppressionTable

# A smaller change, as a fraction of the protection level, counts as none. The solver is more accurate than this.
_NO_CHANGE = 1e-6
_INFEASIBLE = 2


def cheapest_move(
    table: SuppressionTable, costs: Floats, raised: int, level: float, areas: Integers
) -> Integers | None:
    """Return the sums that the cheapest move changes, or None if no move within the `areas` will do.

    The move d must raise the sum `raised` by `level`. It minimises Σ costs x |change in each sum|, and no cell may fall
    by more than its room. A sum whose cost is infinite cannot change.
    """
    cells = (np.unique(areas)[:, None] * table.cells_per_area + np.arange(table.cells_per_area)).ravel()
    cells = cells[np.isfinite(costs[cells]) & ~np.isnan(table.room.flat[cells])]
    # The incidence matrix (sum, cell) is cut down to these cells and the sums that hold them, which `rows` numbers.
    touched = table.by_cell[cells]
    rows, columns = np.unique(touched.indices, return_inverse=True)
    if raised not in rows:
        return None
    sums = csr_array(csr_array((touched.data, columns, touched.indptr), shape=(len(cells), len(rows))).T)
    binding = np.flatnonzero(costs[rows] > 0)
    # A sum that may change at a cost has a slack for its rise, and one for its fall.
    is_priced = np.isfinite(costs[rows[binding]])
    slacks, prices = eye_array(len(binding), format="csc")[:, is_priced], costs[rows[binding]][is_priced]
    # The unknowns are each cell's change, in units of the protection `level`, and then the slacks.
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
