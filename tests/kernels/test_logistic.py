import numpy as np
import pytest
from intercensal.kernels.coverage.found import Found
from intercensal.kernels.coverage.logistic import fit_logistic
from intercensal.kernels.coverage.sample import CoverageSurvey, Frame, dual_system
from scipy.special import expit, logit


def surveyed(people, clusters, spread=0.0, response_spread=0.0):
    """Ten areas and four categories. A cluster's effect raises its misses, and may lower its response."""
    rng, units = np.random.default_rng(0), np.arange(clusters) % 10
    effects = rng.standard_normal(clusters)
    missed, response = expit(logit(0.05) + spread * effects), expit(1 - response_spread * effects)
    means = people * np.stack([(1 - missed) * response, (1 - missed) * (1 - response), missed * response])
    matched, census_only, survey_only = rng.poisson(means[:, None], (3, 4, clusters)).astype(float)
    frame = Frame(1, np.arange(4), np.arange(10) % 2, units)
    estimated = dual_system(matched, census_only, survey_only, plain=False)
    survey = CoverageSurvey(
        frame, np.full((1, 4, 10), 1e5), matched + census_only, estimated, matched, matched + survey_only
    )
    return survey, missed.sum() / (1 - missed).sum()


def with_logits(logits, estimation_areas):
    """Four like clusters in each stratum and area, with 500 people in each category. Categories are in pairs."""
    (strata, categories, areas), rng = logits.shape, np.random.default_rng(0)
    units = np.repeat(np.arange(strata * areas), 4)
    missed = rng.binomial(500, expit(logits).swapaxes(0, 1).reshape(categories, -1)[:, units]).astype(float)
    frame, people = Frame(strata, np.arange(categories) // 2, estimation_areas, units), np.full(missed.shape, 500.0)
    return CoverageSurvey(frame, np.round(1e5 * expit(-logits)), people - missed, people, people - missed, people)


@pytest.mark.parametrize(
    ("term", "shape"),
    [
        ("area_stratum", (2, 1, 120)),
        ("cell", (2, 6, 120)),
        ("estimation_area_stratum", (2, 1, 40)),
        ("estimation_area_category", (1, 6, 40)),
    ],
)
def test_a_variance_is_found_in_the_term_that_has_it(term, shape):
    effects = np.random.default_rng(1).normal(0, 0.3, shape)
    logits = np.broadcast_to(logit(0.1) + effects[..., np.arange(120) % shape[-1]], (2, 6, 120))
    variances = fit_logistic(with_logits(logits, np.arange(120) % 40)).variances
    assert variances.pop(term) == pytest.approx(effects.var(), rel=0.25)
    # Two strata of 40 estimation areas correlate by chance, with a standard error of 1 / √40.
    assert max(variances.values()) < 2 / 40**0.5 * effects.var()


def test_a_term_that_repeats_another_is_left_out():
    fitted = fit_logistic(with_logits(np.full((1, 2, 8), logit(0.1)), np.arange(8)))
    assert set(fitted.variances) == {"cluster", "area", "cell", "estimation_area_category"}


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_the_variance_between_clusters_is_found(spread):
    found = Found.of(surveyed(100, 1000, spread)[0])
    assert found.cluster_variance == pytest.approx(spread**2, abs=0.04)
    assert found.dispersion == pytest.approx(1, abs=0.15)


def test_clusters_that_avoid_both_counts_are_not_lost():
    survey, odds = surveyed(50, 1000, spread=0.8, response_spread=0.8)
    assert (survey.surveyed - survey.matched).sum() / survey.matched.sum() < 0.9 * odds
    assert fit_logistic(survey).odds.mean() == pytest.approx(odds, rel=0.03)
