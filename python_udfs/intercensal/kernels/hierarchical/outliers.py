"""Finds the areas whose sample is far from what everything else predicts.

One wave cannot tell a wrong row from a true jump. But wrong rows are few and gross, and a jump shows in later waves
too. So a lone, gross outlier is left out of the fit, and any other outlier is followed. Some of the posterior draws
take the opposite view. See "Outlying areas" in docs/methods/hierarchical.md.
"""

from dataclasses import replace

import numpy as np

from intercensal.kernels.arrays import Floats, ratio, shares
from intercensal.kernels.hierarchical.fitting import fit_model
from intercensal.kernels.hierarchical.likelihood import MultinomialSample
from intercensal.kernels.hierarchical.model import Model
from intercensal.kernels.hierarchical.posterior import Outliers, Posterior
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS


def fit_screened(model: Model, periods: int, *, screens: bool) -> Posterior:
    """Fit the model, and record its outlying samples. If any looks like a wrong row, fit again without it.

    The model's layers are `periods` times the strata. If `screens` is false, every sample is taken as it stands.
    """
    posterior, sample = fit_model(model), model.likelihood
    assert isinstance(sample, MultinomialSample)
    if not screens:
        return posterior
    counts, expected, distances = _against_prediction(posterior, sample, periods)
    furthest = distances.max(axis=1)
    # Like the distances, these two thresholds are in standard deviations.
    outlying_from, wrong_row_from = SHARED_PRIORS["outlying"].median, SHARED_PRIORS["wrong_row"].median
    is_outlying = furthest > outlying_from
    if not is_outlying.any():
        return posterior
    # All the flags here are (period, area). An outlier is lone if it is its area's only outlying wave.
    is_lone = is_outlying & (is_outlying.sum(axis=0) == 1)
    # Wrong rows are few, so one must also be twice as far out as the third furthest area.
    third_furthest = np.sort(np.append(furthest.max(axis=0), [0.0, 0.0]))[-3]
    is_left_out = is_lone & (furthest > max(wrong_row_from, 2 * third_furthest))
    # The same flags as (layer, 1, area), to broadcast over cells.
    lone, left_out = (flags.repeat(len(model.offset) // periods, axis=0)[:, None] for flags in (is_lone, is_left_out))
    if left_out.any():
        posterior = fit_model(replace(model, likelihood=replace(sample, weights=sample.weights * ~left_out)))
    counts_over_fit = np.divide(*(cells + 0.5 for cells in sample.observed_and_expected(posterior.linear)))
    as_sampled = np.log(counts_over_fit)
    # The opposite view, as a move in the log shares: to the sample's own if it was left out, or else to the prediction.
    doubt = np.where(left_out, as_sampled, posterior.shared - posterior.linear) * lone
    found = Outliers(shares(counts), shares(expected), distances * is_outlying[:, None], is_left_out, doubt)
    return replace(posterior, outliers=found)


def _against_prediction(posterior: Posterior, sample: MultinomialSample, periods: int) -> tuple[Floats, Floats, Floats]:
    """Return the counts, the counts that the terms shared by areas expect, and the distance between the two.

    All three are (period, category, area), summed over the strata. The distance is the gap between the two logits, in
    standard deviations.
    """
    counts, expected = sample.observed_and_expected(posterior.shared)
    weighted_variances = posterior.area_variances(*(term.name for term in posterior.model.area_effects)) * expected
    counts, expected, weighted_variances = (
        cells.reshape(periods, -1, *cells.shape[1:]).sum(axis=1) for cells in (counts, expected, weighted_variances)
    )
    # Each category's logit compares it with all the other categories together.
    others, others_expected = (cells.sum(axis=1, keepdims=True) - cells + 0.5 for cells in (counts, expected))
    gaps = np.log((counts + 0.5) / (expected + 0.5) * others_expected / others)
    # With its noise taken at the geometric mean of a count and its expectation, a standardised gap is about the root of
    # the deviance, or less.
    noise = ((counts + 0.5) * (expected + 0.5)) ** -0.5 + (others * others_expected) ** -0.5
    others_variance = (
        (weighted_variances * expected).sum(axis=1, keepdims=True) - weighted_variances * expected
    ) / others_expected**2
    variances = posterior.dispersion[0] * noise + ratio(weighted_variances, expected) + others_variance
    return counts, expected, np.abs(gaps) / np.sqrt(variances)
