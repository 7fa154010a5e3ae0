"""The block-wise fitter against Laplace's approximation written out with dense matrices, one area at a time."""

import numpy as np
import pytest
from intercensal.kernels import mixed
from intercensal.kernels.composition.structures import fit_fixed, fit_with_effects
from intercensal.kernels.likelihoods import Multinomial
from scipy.linalg import block_diag
from scipy.special import softmax


def dense_laplace(counts, fixed, covariance):
    """The log-likelihood up to a constant, and each area's precision V."""
    total, precisions = 0.0, []
    for area in range(counts.shape[-1]):
        y, effects = counts[..., area], np.zeros(len(covariance))
        for _ in range(30):
            probabilities = softmax(fixed[..., area] + effects.reshape(y.shape), axis=1)
            curvature = block_diag(
                *(n * (np.diag(p) - np.outer(p, p)) for n, p in zip(y.sum(axis=1), probabilities, strict=True))
            )
            residuals, spread = (
                (y - y.sum(axis=1, keepdims=True) * probabilities).ravel(),
                np.eye(len(covariance)) + covariance @ curvature,
            )
            effects = np.linalg.solve(spread, covariance @ (residuals + curvature @ effects))
        total += (y * np.log(probabilities)).sum() - residuals @ effects / 2 - np.linalg.slogdet(spread)[1] / 2
        precisions.append(curvature @ np.linalg.inv(spread))
    return total, np.array(precisions)


@pytest.fixture(scope="module", params=[(1, 4), (3, 3), (1, 18)], ids=["one stratum", "shared effects", "large blocks"])
def fitted(request):
    strata, categories = request.param
    rng = np.random.default_rng(3)
    interactions = rng.normal(0, 0.6, (1, strata, categories, 25))
    logs = 0.8 * interactions[0] + rng.normal(0, 0.4, (categories, 25)) + rng.normal(0, 0.25, interactions[0].shape)
    counts = rng.multinomial(400, softmax(logs, axis=1).swapaxes(1, 2)).swapaxes(1, 2).astype(float)
    return counts, fit_with_effects(counts, fit_fixed(counts, interactions, np.zeros(counts.shape))).fit


def whole(fit, layers):
    strata = len(fit.coefficients)
    return np.kron(np.eye(strata), layers[0]) + (np.kron(np.ones((strata, strata)), layers[1]) if strata > 1 else 0)


def test_the_fit_is_a_maximum_of_the_dense_likelihood(fitted):
    counts, fit = fitted

    def value(coefficients, parameters):
        return dense_laplace(counts, fit.design.predict(coefficients), whole(fit, fit.covariance.matrices(parameters)))[
            0
        ]

    best, rng = value(fit.coefficients, fit.parameters), np.random.default_rng(0)
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert fit.log_likelihood == pytest.approx(
        best - (counts * np.log(np.where(counts > 0, shares, 1))).sum(), abs=1e-6
    )
    for _ in range(4):
        towards, along = (
            rng.normal(0, 1e-4, fit.coefficients.shape),
            rng.normal(0, 1e-3, len(fit.parameters)) * fit.parameters,
        )
        ahead, behind = (value(fit.coefficients + sign * towards, fit.parameters + sign * along) for sign in (1, -1))
        assert max(ahead, behind) < best
        assert abs(ahead - behind) < 0.01 * (best - ahead)


def test_both_informations_equal_the_dense_ones(fitted):
    counts, fit = fitted
    _, precisions = dense_laplace(counts, fit.fixed, whole(fit, fit.covariance.matrices(fit.parameters)))
    units = np.eye(fit.coefficients.size).reshape(-1, *fit.coefficients.shape)
    columns = fit.design.effect(units).reshape(len(units), -1, counts.shape[-1])
    information = np.einsum("pia,aij,qja->pq", columns, precisions, columns, optimize=True)
    np.testing.assert_allclose(fit.coefficient_covariance, np.linalg.inv(information), atol=1e-8)
    turned = np.array([precisions @ whole(fit, layers) for layers in fit.covariance.derivatives(fit.parameters)])
    np.testing.assert_allclose(fit.parameter_information, np.einsum("kaij,laji->kl", turned, turned) / 2, rtol=1e-6)


def test_a_quick_refit_of_the_same_sample_returns_to_the_fit(fitted):
    counts, fit = fitted
    np.testing.assert_allclose(mixed.refit(fit, Multinomial(counts[None]))[1][0], fit.linear, atol=0.02)


def test_a_survey_that_fits_exactly_has_variances_of_zero_that_replicates_still_vary():
    interactions = np.random.default_rng(1).normal(0, 0.6, (1, 1, 3, 40))
    counts = 200 * softmax(0.7 * interactions[0], axis=1)
    fit = fit_with_effects(counts, fit_fixed(counts, interactions, np.zeros(counts.shape))).fit
    assert fit.coefficients[0, -1] == pytest.approx(0.7)
    assert not fit.parameters.any()
    drawn = mixed.draw_parameters(np.random.default_rng(0), fit, 100)
    assert 0 < drawn.min() < drawn.max() < 0.1
