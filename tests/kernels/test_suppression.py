"""Secondary suppression in two-way tables with both margins, against a dense linear program for each cell."""

import numpy as np
import pytest
from intercensal.kernels.suppression import Sensitive, SuppressionTable, suppress, unprotected
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array

THRESHOLD = 10


def two_way(counts):
    """Its figures are the cells, the rows' sums and the columns' sums."""
    areas, categories = counts.shape
    rows, columns = np.kron(np.eye(areas), np.ones(categories)), np.kron(np.ones(areas), np.eye(categories))
    sums = np.vstack([np.eye(counts.size), rows, columns])
    table = SuppressionTable(
        counts, csr_array(sums), csr_array(eye_array(len(sums))), np.ones(len(sums)), [np.zeros(areas, int)]
    )
    small = np.flatnonzero(counts < THRESHOLD)
    return table, Sensitive(small, small, THRESHOLD - counts.flat[small]), np.isin(np.arange(len(sums)), small)


def upper_bounds(table, is_withheld, cells):
    known = table.sums.toarray()[~is_withheld]
    bounds = [(0, 1e6)] * table.room.size
    units = np.eye(table.room.size)[cells]
    return np.array([-linprog(-unit, A_eq=known, b_eq=known @ table.room.ravel(), bounds=bounds).fun for unit in units])


@pytest.mark.parametrize("seed", range(8))
def test_every_small_cell_could_reach_the_threshold(seed):
    rng = np.random.default_rng(seed)
    table, wanted, is_small = two_way(rng.lognormal(rng.uniform(1, 3.5), 1.2, rng.integers(3, 9, 2)))
    is_withheld = suppress(table, is_small, wanted, [])
    assert len(wanted)
    assert (upper_bounds(table, is_withheld, wanted.cells) > THRESHOLD - 1e-6).all()
    assert unprotected(table, is_withheld, wanted) is None


@pytest.mark.parametrize("seed", range(20))
def test_the_audit_agrees_with_the_dense_program_on_any_pattern(seed):
    rng = np.random.default_rng(seed)
    table, wanted, is_small = two_way(rng.lognormal(2.2, 0.8, (5, 4)))
    is_withheld = is_small | (rng.random(len(is_small)) < 0.2)
    found = [unprotected(table, is_withheld, wanted[k : k + 1]) is None for k in range(len(wanted))]
    assert found == (upper_bounds(table, is_withheld, wanted.cells) > THRESHOLD).tolist()


def test_a_lone_small_cell_costs_three_more_and_no_margin():
    counts = np.array([[3.0, 40, 50], [60, 70, 80], [90, 95, 99]])
    table, wanted, is_small = two_way(counts)
    is_margin = np.arange(len(is_small)) >= counts.size
    is_withheld = suppress(table, is_small, wanted, [(is_margin, np.array([True]))])
    assert (is_withheld.sum(), is_withheld[is_margin].any()) == (4, False)


def test_small_cells_that_cover_each_other_only_together_need_no_more():
    """No one neighbour can fall by the 6 that a cell of 4 must rise by, but two together can."""
    table, wanted, is_small = two_way(np.full((3, 3), 4.0))
    is_margin = np.arange(len(is_small)) >= 9
    assert (suppress(table, is_small, wanted, [(is_margin, np.ones(9, dtype=bool))]) == is_small).all()
