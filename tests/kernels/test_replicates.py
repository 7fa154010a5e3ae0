from dataclasses import dataclass

import numpy as np
import pytest
from intercensal.kernels.arrays import draw_counts
from intercensal.kernels.balanced import Balanced
from intercensal.kernels.coverage.bootstrap import rao_wu_weights
from intercensal.kernels.coverage.sample import Frame
from intercensal.kernels.intervals import Estimand, Summing, tally_errors
from intercensal.kernels.replicates import replicate
from intercensal.kernels.workers import Threads
from intercensal.kinds.bootstrap import run_replicates
from intercensal.kinds.results import Results


@dataclass
class Noisy:
    """A count of a million with a known error of 1%, whose fit fails at a known rate."""

    failure_rate: float = 0.0
    cells = 1
    estimand = Estimand(Summing(), np.full((1, 1, 1), 1e6))

    def draw(self, rng, replicates):
        count = len(replicates)
        truths = 1e6 * np.exp(rng.normal(0, 0.01, (count, 1, 1, 1)))
        return tally_errors([self.estimand], np.full(truths.shape, 1e6), truths, rng.random(count) >= self.failure_rate)


def test_threads_give_the_same_bits_as_one_batch_after_another():
    serial = replicate(Noisy(), 333, 7)
    assert np.array_equal(replicate(Noisy(), 333, 7, Threads(3)).sums, serial.sums)
    assert not np.array_equal(replicate(Noisy(), 333, 8).sums, serial.sums)
    assert serial.used == 333


def test_a_known_error_gives_the_normal_interval():
    tally = replicate(Noisy(), 40_000, 0)
    interval = Noisy.estimand.interval(tally.sums[0], tally.used, 0.95)
    assert interval.rmse.item() == pytest.approx(1e4, rel=0.02)
    assert np.log([interval.lower.item() / 1e6, interval.upper.item() / 1e6]) == pytest.approx(
        [-0.0196, 0.0196], rel=0.02
    )


@pytest.mark.parametrize(("rate", "trusted"), [(0.05, True), (0.5, False), (1.0, False)])
def test_failed_replicates_are_counted_and_reported(rate, trusted):
    results = Results("s", None)
    tally = run_replicates(results, Noisy(rate), 1000, 0)
    rows = [row for table in results.tables("", 0.95) for row in table.to_pylist()]
    failed = next(row["value"] for row in rows if row.get("name") == "failed_replicates")
    assert failed == pytest.approx(1000 * rate, abs=50)
    assert any(f"{failed:,.0f} of 1,000 replicates" in row.get("message", "") for row in rows)
    assert (tally is not None) == trusted


def test_samples_of_fractional_size_are_right_on_average():
    chances = np.broadcast_to(np.array([[0.7], [0.0], [0.3]]), (50_000, 3, 1))
    drawn = draw_counts(np.random.default_rng(0), np.array([2.4]), chances)
    assert drawn.mean(axis=0).ravel() == pytest.approx([1.68, 0, 0.72], abs=0.015)


@pytest.mark.parametrize("values", [[3.0, 9.0], [1.0, 2.0, 4.0, 8.0, 16.0]])
def test_rao_wu_weights_give_the_textbook_variance_of_a_total(values):
    count, fraction = len(values), 0.2
    frame = Frame(1, np.zeros(1, int), np.zeros(1, int), np.zeros(count, int))
    totals = rao_wu_weights(np.random.default_rng(0), frame, np.full(count, np.sqrt(1 - fraction)), 100_000) @ values
    assert totals.var() == pytest.approx((1 - fraction) * count * np.var(values, ddof=1), rel=0.02)


def test_balanced_draws_give_a_sum_of_effects_just_its_variance():
    rng = Balanced(np.random.default_rng(0), 50)
    first, second = rng.standard_normal((50, 3, 1000)), rng.standard_normal((50, 2, 1000))
    sums = first.sum(axis=1) + 2 * second.sum(axis=1)
    np.testing.assert_allclose(sums.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.mean(sums**2, axis=0), 3 + 4 * 2)
    assert np.mean(np.abs(sums) < 1.96 * 11**0.5) == pytest.approx(0.95, abs=0.01)
    # Areas are uncorrelated, so the variance of their sum is the sum of theirs.
    assert np.mean(sums.reshape(50, -1, 10).sum(axis=-1) ** 2) == pytest.approx(110, rel=0.1)
