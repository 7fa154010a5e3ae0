import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from intercensal import rake
from intercensal.kernels.rounding import round_keeping_margins


def rounded(tables):
    _, height, width = tables.shape
    table, row, column = np.indices(tables.shape).reshape(3, -1)
    return round_keeping_margins(tables.ravel(), table, table * height + row, table * width + column).reshape(
        tables.shape
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.integers(0, 2**32))
def test_every_cell_margin_and_total_moves_by_less_than_one(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, [4, 30, 8])
    tables = rng.choice([rng.uniform(0, 3, shape), rng.integers(0, 5, shape) / 2, np.full(shape, 0.1)])
    result = rounded(tables)
    assert np.array_equal(result, result.round())
    for axes in ((), 1, 2, (1, 2)):
        assert np.abs(result.sum(axis=axes) - tables.sum(axis=axes)).max() < 1 - 1e-9


def test_whole_margins_are_kept_exactly_and_most_cells_go_to_the_nearest():
    rng = np.random.default_rng(0)
    truth = rng.poisson([4000, 300, 20, 2], (3000, 4))
    table = rake(rng.uniform(0.5, 2, truth.shape), {(0,): truth.sum(axis=1), (1,): truth.sum(axis=0)}).table
    result = rounded(table[None])[0]
    assert np.array_equal(result.sum(axis=0), truth.sum(axis=0))
    assert np.array_equal(result.sum(axis=1), truth.sum(axis=1))
    # Free rounding of uniform fractions moves a cell by a quarter on average.
    assert np.abs(result - table).mean() < 0.28
