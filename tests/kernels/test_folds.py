"""Folds add up to the survey, and say nothing of each other."""

import duckdb
import numpy as np
import pytest
from intercensal.kernels.folds import FOLDS, brier_losses, cluster_folds, mean_loss, thinned
from intercensal.warehouse.definitions import macro
from scipy.stats import chi2


@pytest.mark.parametrize("count", [1.0, 1.5, 2.3, 7.0, 40.6])
def test_a_fold_of_an_effective_count_has_the_binomial_mean_and_variance(count):
    folds = thinned(np.random.default_rng(0), np.full(100_000, count))
    assert folds.sum(axis=0) == pytest.approx(count)
    assert (folds[0].mean(), folds[0].var()) == pytest.approx((count / 5, count * 0.2 * 0.8), rel=0.02)


def test_the_folds_of_poisson_counts_are_uncorrelated():
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, 100_000).astype(float)
    held_out = thinned(rng, counts)[0]
    assert np.corrcoef(held_out, counts - held_out)[0, 1] == pytest.approx(0, abs=0.01)


def test_each_homes_clusters_are_spread_over_the_folds():
    homes = np.repeat(np.arange(7), FOLDS)
    assert (cluster_folds(np.random.default_rng(0), homes).reshape(FOLDS, 7, FOLDS).sum(axis=-1) == 1).all()


def test_briers_score_is_the_squared_distance_from_each_answer():
    losses = brier_losses(np.array([[[3.0], [1.0]]]), np.array([[[0.8], [0.2]]]))
    assert losses.item() == pytest.approx(3 * (0.2**2 + 0.2**2) + 0.8**2 + 0.8**2)


def test_with_equal_areas_the_error_of_a_mean_loss_is_that_of_a_mean():
    losses = np.random.default_rng(0).normal(size=(1, 30))
    assert mean_loss(losses, np.ones((1, 30))) == pytest.approx((losses.mean(), losses.std(ddof=1) / 30**0.5))


@pytest.mark.parametrize("freedom", [1, 2, 5, 36, 311, 32_744])
@pytest.mark.parametrize("part", [0.0, 0.3, 1.0, 1.02, 4.0, 40.0])
def test_the_chi_squared_tail_in_sql_is_scipys(freedom, part):
    tail = macro("chi_squared_tail", "statistic", "freedom")
    found = duckdb.sql(f"select {tail} from (select {part * freedom}::double as statistic, {freedom} as freedom)")
    assert found.fetchall()[0][0] == pytest.approx(chi2.sf(part * freedom, freedom), rel=1e-4, abs=1e-300)
