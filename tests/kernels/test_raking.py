import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from intercensal import rake
from intercensal.kernels.raking.margins import Margin, one_cycle

# Simpson and Tranmer, Table 1: no car and car, by owner-occupiers, private and social renters.
NATIONAL = np.array([[4456806, 1367440, 6046785], [30389314, 2499284, 4206901]])
BRADFORD = {(0,): [148529, 301922], (1,): [343910, 32152, 74389]}
WIGHT = {(0,): [24853, 94748], (1,): [97151, 9868, 12582]}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def margin(table, axes):
    return np.einsum(table, range(table.ndim), axes)


def test_table_1b_is_reproduced_to_the_unit():
    assert rake(NATIONAL, BRADFORD).table.round().tolist() == [[76934, 16658, 54937], [266976, 15494, 19452]]
    assert rake(NATIONAL, WIGHT).table.round().tolist() == [[13456, 3700, 7697], [83695, 6168, 4885]]


def test_the_first_two_cycles_are_those_of_table_a1():
    margins = [Margin(np.array([BRADFORD[(1,)]], float)), Margin(np.array([BRADFORD[(0,)]], float).T)]
    first = one_cycle(NATIONAL, margins)
    assert first.round().tolist() == [[65842, 17020, 65667], [257822, 17864, 26236]]
    assert one_cycle(first, margins).round().tolist() == [[74864, 16786, 56878], [265397, 15951, 20573]]


@pytest.mark.parametrize(
    ("initial", "margins", "expected"),
    [
        ([[1, 0], [0, 1]], {(0,): [1, 2], (1,): [2, 1]}, r"cell \(0,\) of margin \(0,\) reaches 2, not 1"),
        ([[1, 0], [1, 0]], {(0,): [1, 2], (1,): [2, 1]}, r"cell \(1,\) of margin \(1,\) reaches 0, not 1"),
        ([[1, 1], [1, 1]], {(0,): [900, 73], (1,): [900, 74]}, "973 against 974"),
        (np.ones((2, 2, 2)), {(0, 1): [[1, 2], [3, 4]], (0, 2): [[2, 2], [3, 3]]}, r"shared axes \(0,\): 3 against 4"),
        ([[1, -1]], {(0,): [1]}, r"-1.0 in cell \(0, 1\)"),
        ([[1, 1]], {(1,): [1, np.nan]}, "nan in cell"),
        ([[1, 1]], {(1,): [1, 1, 1]}, r"shape \(3,\)"),
        ([[1, 1]], {(2,): [1]}, "distinct axes"),
        ([[1, 1]], {}, "at least one margin"),
    ],
)
def test_what_cannot_be_raked_is_refused_by_name(initial, margins, expected):
    with pytest.raises(ValueError, match=expected):
        rake(initial, margins)


def test_margins_that_agree_in_pairs_but_fit_no_table_are_refused():
    equal, opposite = np.eye(2), 1 - np.eye(2)
    with pytest.raises(ValueError, match="cannot be met"):
        rake(np.ones((2, 2, 2)), {(0, 1): equal, (1, 2): equal, (0, 2): opposite})


def test_an_empty_area_and_an_empty_row_give_zeros_and_leave_the_others_alone():
    rows, columns = [[0, 0], [0, 10], [4, 6]], [[0, 0], [3, 7], [5, 5]]
    table = rake(np.ones((3, 2, 2)), {(0, 1): rows, (0, 2): columns}).table
    np.testing.assert_allclose(table, [[[0, 0], [0, 0]], [[0, 0], [3, 7]], [[2, 2], [3, 3]]], rtol=1e-9)


def test_a_table_that_plain_ipf_reaches_only_in_the_limit_converges_in_few_steps():
    result = rake([[1, 1], [1, 0]], {(0,): [1, 1], (1,): [1, 1]}, tolerance=1e-9)
    np.testing.assert_allclose(result.table, [[0, 1], [1, 0]], atol=2e-9)
    assert result.largest_gap <= 1e-9
    assert result.cycles < 100


def test_a_table_that_already_fits_comes_back_unchanged_and_inputs_are_never_modified():
    table = np.random.default_rng(0).uniform(0, 9, (4, 3, 2))
    margins = {(0, 1): margin(table, (0, 1)), (2,): margin(table, (2,))}
    for array in (table, *margins.values()):
        array.flags.writeable = False
    result = rake(table, margins)
    assert np.array_equal(result.table, table)
    assert result.cycles == 0
    assert not np.shares_memory(result.table, table)


def test_integer_tables_take_fractional_margins():
    table = rake(np.ones((2, 2), dtype=int), {(0,): [0.25, 0.75], (1,): [0.5, 0.5]}).table
    np.testing.assert_allclose(table, [[0.125, 0.125], [0.375, 0.375]])


def test_more_areas_than_one_chunk_holds_are_all_raked():
    truth = np.random.default_rng(1).uniform(1, 9, (40_000, 2, 3))
    rows, columns = margin(truth, (0, 1)), margin(truth, (0, 2))
    independent = rows[:, :, None] * columns[:, None, :] / truth.sum(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(
        rake(np.ones(truth.shape), {(0, 1): rows, (0, 2): columns}).table, independent, rtol=1e-9
    )


@seeded
@given(st.integers(0, 2**32))
def test_raking_keeps_every_odds_ratio(seed):
    rng = np.random.default_rng(seed)
    initial, truth = np.exp(rng.normal(0, 2, (2, *rng.integers(2, 7, 2))))
    logs = np.log(rake(initial, {(0,): truth.sum(axis=1), (1,): truth.sum(axis=0)}).table / initial)
    np.testing.assert_allclose(logs - logs[:1] - logs[:, :1] + logs[0, 0], 0, atol=1e-9)


@seeded
@given(st.integers(0, 2**32))
def test_any_feasible_margins_are_met_whatever_the_order_of_axes_labels_and_margins(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 6, rng.integers(1, 5))
    truth = rng.poisson(rng.choice([0.5, 3, 1000]), shape)
    initial = np.exp(rng.normal(0, rng.choice([1, 5]), shape)) * ((truth > 0) | (rng.random(shape) < 0.5))
    keys = [
        tuple(rng.permutation(len(shape))[: rng.integers(len(shape) + 1)].tolist()) for _ in range(rng.integers(1, 4))
    ]
    table = rake(initial, {axes: margin(truth, axes) for axes in keys}).table
    for axes in keys:
        np.testing.assert_allclose(margin(table, axes), margin(truth, axes), rtol=2e-10)
    assert not table[initial == 0].any()
    turned = [tuple(len(shape) - 1 - k for k in axes) for axes in reversed(keys)]
    again = rake(np.flip(initial).T, {axes: margin(np.flip(truth).T, axes) for axes in turned}).table
    np.testing.assert_allclose(np.flip(again.T), table, rtol=1e-5, atol=1e-5)
