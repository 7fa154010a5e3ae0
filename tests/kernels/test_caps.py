"""No search ends at its cap in silence."""

import numpy as np
from intercensal.kernels.composition.structures import fit_fixed, fit_with_effects
from intercensal.kernels.coverage import estimators
from intercensal.kernels.crosstab import methods
from intercensal.kernels.crosstab.samples import Sample
from intercensal.kernels.likelihoods import Multinomial
from intercensal.kernels.mixed import resampling
from intercensal.kernels.raking import Margin
from scipy.special import softmax


def test_area_effects_that_are_still_moving_are_flagged(monkeypatch):
    rng = np.random.default_rng(0)
    counted = rng.uniform(1, 100, (2, 1, 3, 6))
    # In the first replicate every ratio is alike, which one sweep finds.
    estimated = counted * np.stack([np.full((1, 3, 6), 1.1), rng.uniform(1, 1.3, (1, 3, 6))])
    places = np.zeros(6, dtype=int)
    assert estimators.fixed_effect_ratios(estimated, counted, places, 1e-12)[1].tolist() == [True, True]
    monkeypatch.setattr(estimators, "_MOST_SWEEPS", 1)
    assert estimators.fixed_effect_ratios(estimated, counted, places, 1e-12)[1].tolist() == [True, False]


def test_odds_ratios_that_are_still_moving_are_flagged(monkeypatch):
    rng = np.random.default_rng(0)
    truth, groups = 500 * rng.lognormal(0, 0.7, (3, 3, 12)), np.arange(12) % 4
    sample = Sample(rng.poisson(0.05 * truth @ np.eye(4)[groups]).astype(float), groups)
    margins = [Margin(truth.sum(axis=axis, keepdims=True)) for axis in (0, 1)]
    national = sample.counts.sum(axis=-1, keepdims=True)
    inputs = methods.CrosstabInputs(margins, np.ones(truth.shape, dtype=bool), {"district": sample}, national, 0.001)
    assert methods.multilevel(inputs).settled
    monkeypatch.setattr(methods, "_MOST_SWEEPS", 1)
    assert not methods.multilevel(inputs).settled


def test_a_refit_that_does_not_settle_is_flagged_alone():
    rng = np.random.default_rng(0)
    pattern = rng.normal(0, 0.6, (1, 1, 3, 30))
    probabilities = softmax(pattern[0] + rng.normal(0, 0.3, (3, 30)), axis=1)
    counts = rng.multinomial(200, probabilities.swapaxes(1, 2)).swapaxes(1, 2).astype(float)
    fit = fit_with_effects(counts, fit_fixed(counts, pattern, np.zeros(counts.shape))).fit
    # Ten short steps cannot reach a sample in which one category is a hundred billion times the others.
    far = counts * np.array([1e9, 0.01, 0.01])[:, None]
    assert resampling.refit(fit, Multinomial(np.stack([counts, far])))[2].tolist() == [True, False]
