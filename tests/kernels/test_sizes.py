"""The exponent by which small areas vary more, against samples drawn with a known one."""

import numpy as np
import pytest
from intercensal.kernels.mixed import scales_by_size
from scipy.special import expit, logit

PEOPLE = np.geomspace(2_000, 200_000, 3000)
SHARES = np.full(len(PEOPLE), 0.3)


def exponent_of(scales):
    return -2 * np.polyfit(np.log(PEOPLE), np.log(scales), 1)[0]


@pytest.mark.parametrize("exponent", [0.05, 0.4, 0.8])
def test_a_large_sample_gives_the_true_exponent(exponent):
    rng, sampled = np.random.default_rng(0), (PEOPLE / 5).round()
    effects = 0.15 * (PEOPLE / 20_000) ** (-exponent / 2) * rng.standard_normal(len(PEOPLE))
    counts = rng.binomial(sampled.astype(int), expit(logit(SHARES) + effects))
    assert exponent_of(scales_by_size(counts, sampled, SHARES, PEOPLE)) == pytest.approx(exponent, abs=0.06)


def test_no_sample_leaves_the_mean_of_the_prior():
    nobody = np.zeros(len(PEOPLE))
    assert exponent_of(scales_by_size(nobody, nobody, SHARES, PEOPLE)) == pytest.approx(1 / 3, abs=0.005)


def test_areas_of_one_size_are_left_alone():
    counts = np.random.default_rng(0).binomial(50, SHARES)
    np.testing.assert_allclose(scales_by_size(counts, np.full(len(SHARES), 50.0), SHARES, np.full(len(SHARES), 1e4)), 1)
