"""Controlled rounding of two-way tables (Cox and Ernst 1982), solved as a maximum flow problem."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from intercensal.kernels.arrays import Flags, Floats, Integers

# Cells whose fractions are this close to their row's threshold are tried first, so few are rounded the long way.
_WINDOWS = (0.03, 0.1, 0.25, 0.5, np.inf)


def round_keeping_margins(values: Floats, tables: Integers, rows: Integers, columns: Integers) -> Floats:
    """Round each value up or down so that every row sum, column sum and table total is also rounded up or down.

    A margin that is a whole number is therefore kept exactly. All arguments have one entry per cell: its value, and the
    numbers of its table, row and column. Rows and columns are numbered from zero across all tables.

    Each row first rounds up its largest remainders. Swaps within rows, found as a flow, then put the columns right.
    """
    count = len(values)
    # A slack cell in each row makes the row sums whole. Rows and columns then swap roles, and the same is done again.
    for _ in range(2):
        sums = _snapped(np.bincount(rows, values).astype(float))
        table_of_row = np.zeros(len(sums), dtype=np.int64)
        table_of_row[rows] = tables
        values, tables = np.append(values, np.ceil(sums) - sums), np.append(tables, table_of_row)
        columns, rows = np.append(rows, np.arange(len(sums))), np.append(columns, columns.max() + 1 + table_of_row)
    floors = np.floor(values)
    fractions = values - floors
    wanted_by_row, wanted_by_column = (
        np.rint(np.bincount(side, fractions)).astype(np.int64) for side in (rows, columns)
    )

    # Start from the largest remainders of each row, which leaves only the columns to mend.
    order = np.lexsort((-fractions, rows))
    rank = np.empty(len(values), dtype=np.int64)
    rank[order] = np.arange(len(values)) - np.searchsorted(rows[order], rows[order])
    up = rank < wanted_by_row[rows]
    # A row's threshold lies midway between the last fraction that is rounded up and the first that is not.
    cut = np.zeros(len(wanted_by_row))
    for side in (0, 1):
        cut += np.bincount(rows, fractions * (rank == wanted_by_row[rows] - side), len(cut)) / 2
    for window in _WINDOWS:
        excess = np.bincount(columns, up, len(wanted_by_column)).astype(np.int64) - wanted_by_column
        if not excess.any():
            break
        free = np.flatnonzero((fractions > 0) & (np.abs(fractions - cut[rows]) <= window))
        up[free] ^= _swaps(up[free], rows[free], columns[free], excess)
    if (np.bincount(columns, up, len(wanted_by_column)) != wanted_by_column).any():
        raise ArithmeticError(
            "No rounding keeps the margins, which cannot happen unless two cells share a row and a column."
        )
    return (floors + up)[:count]


def _snapped(sums: Floats) -> Floats:
    """Round the sums that are within rounding error of a whole number, as raking leaves them."""
    return np.where(np.abs(sums - np.rint(sums)) < np.minimum(1e-7 + 2e-10 * sums, 0.1), np.rint(sums), sums)


def _swaps(up: Flags, rows: Integers, columns: Integers, excess: Integers) -> Flags:
    """Return which cells to round the other way, so that each column loses its `excess` of cells rounded up.

    Units flow from the columns with too many, through the rows, to the columns with too few.
    """
    if len(up) == 0:
        return up
    # The nodes are the columns, the rows, a source and a sink. Each cell is an edge of capacity 1, which runs from its
    # column to its row if it is rounded up, and the other way if not.
    rows = rows + len(excess)
    source, sink = rows.max() + 1, rows.max() + 2
    tails, heads = np.where(up, columns, rows), np.where(up, rows, columns)
    uneven = np.flatnonzero(excess)
    starts = np.concatenate([tails, np.where(excess[uneven] > 0, source, uneven)])
    ends = np.concatenate([heads, np.where(excess[uneven] > 0, uneven, sink)])
    capacities = np.concatenate([np.ones(len(up)), np.abs(excess[uneven])])
    network = csr_array(
        (capacities.astype(np.int32), (starts.astype(np.int32), ends.astype(np.int32))), shape=(sink + 1, sink + 1)
    )
    return np.asarray(maximum_flow(network, int(source), int(sink)).flow[tails, heads]).ravel() > 0
