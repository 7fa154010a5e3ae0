"""The hierarchical engine against dense algebra, and against truths drawn from its own prior."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from intercensal.kernels.hierarchical import (
    AreaEffects,
    Coefficients,
    Model,
    MultinomialSample,
    PlaceEffects,
    PlaceStructure,
    Prior,
    fit_model,
)
from intercensal.kernels.hierarchical.priors import of_dispersion
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import softmax

ONE = np.ones((1, 1, 1, 1))


def small_model(layers, categories, areas, sampled, seed=0):
    """One term of each sort, with its variance held, and some cells unknown."""
    rng, shape = np.random.default_rng(seed), (layers, categories, areas)
    pattern = rng.normal(0, 1, (layers, categories, 1, areas))
    shared = [
        Coefficients("category", ONE, np.eye(categories)[None, :, None], Prior(0.5)),
        Coefficients("slope", pattern, np.eye(layers)[:, None, None], Prior(0.2)),
        Coefficients("survey_slope", pattern, ONE, Prior(0.1), survey_only=True),
        Coefficients(
            "matrix", rng.normal(0, 1, (layers, 1, 2, areas)), rng.normal(0, 1, (1, categories, 2, 3)), Prior(0.1)
        ),
    ]
    local = [
        AreaEffects("cell", rng.uniform(0.5, 2, shape), Prior(0.2)),
        AreaEffects("survey", np.ones((1, categories, 1)), Prior(0.1), survey_only=True),
    ]
    if layers > 1:
        kept = 1 if categories == 2 else categories
        local.append(AreaEffects("walk", rng.uniform(0.5, 2, (1, kept, areas)), Prior(0.15), np.tri(layers)))
        local.append(AreaEffects("lasting", np.ones((1, kept, 1)), Prior(0.1), np.ones((layers, 1)), survey_only=True))
    offset = rng.normal(0, 0.5, shape)
    counts = rng.poisson(sampled * softmax(offset + rng.normal(0, 0.3, shape), axis=1)) * 1.0
    counts[..., 0] = 0
    return Model(MultinomialSample(counts, (rng.random(shape) > 0.1) * 1.0), offset, shared, local, Prior(1.3))


def with_places(model, effects=(3, 5), survey_variance=0.01):
    rng, (layers, categories, areas) = np.random.default_rng(1), model.offset.shape
    bases = [csr_array(rng.random((areas, count)) * (rng.random((areas, count)) < 0.5)) for count in effects]
    terms = [PlaceEffects(f"place {k}", basis, Prior(0.2 + 0.1 * k)) for k, basis in enumerate(bases)]
    relative = rng.uniform(0.5, 2, (1 if categories == 2 else categories, 1))
    return replace(model, places=PlaceStructure(terms, np.tri(layers)[:, :2], relative, survey_variance))


def place_columns(model):
    """Each term of place as a matrix (cell, effect): first for its change, and then for the survey's error."""
    places, found = model.places, []
    for term in places.terms if places else []:
        for variances in (places.relative * term.prior.median**2, places.survey_variance / len(places.terms)):
            scales = np.eye(model.offset.shape[1], len(places.relative)) * np.sqrt(np.ravel(variances))
            found.append(np.kron(places.paths, np.kron(scales, term.basis.toarray())))
    return found


def columns_of(model):
    """Each term as a matrix (cell, effect) that takes standard normals to cells."""
    shape, found = model.offset.shape, []
    for term in model.coefficients:
        features = np.broadcast_to(term.features, (*shape[:2], term.features.shape[2], shape[2]))
        mapping = np.broadcast_to(term.mapping, (*features.shape[:3], term.mapping.shape[-1]))
        found.append(np.einsum("lkfa,lkfp->lkap", features, mapping).reshape(-1, mapping.shape[-1]))
    for term in model.area_effects:
        paths, kept = np.eye(shape[0]) if term.paths is None else term.paths, term.relative.shape[1]
        roots = np.sqrt(np.broadcast_to(term.relative, (paths.shape[1], kept, shape[2]))).ravel()
        found.append(np.kron(paths, np.kron(np.eye(shape[1], kept), np.eye(shape[2]))) * roots)
    return [
        matrix * term.prior.median
        for matrix, term in zip(found, [*model.coefficients, *model.area_effects], strict=True)
    ]


def expected_and_curvature(model, linear):
    known = model.likelihood.weights
    probabilities = softmax(linear + np.log(known + 1e-300), axis=1)
    expected = probabilities * (model.likelihood.counts * known).sum(axis=1, keepdims=True)
    layers, categories, areas = linear.shape
    same = np.kron(np.eye(layers), np.kron(np.ones((categories, categories)), np.eye(areas)))
    return expected, np.diag(expected.ravel()) - same * np.outer(expected, probabilities)


def dense_posterior(model):
    """The mode and covariance of the true logs, by Newton's method on every effect at once."""
    columns, dispersion = columns_of(model), model.dispersion.median**2
    is_error = [term.survey_only for term in (*model.coefficients, *model.area_effects)] + [False, True] * 2 * bool(
        model.places
    )
    columns += place_columns(model)
    design = np.hstack(columns)
    change = np.hstack([matrix * (not error) for matrix, error in zip(columns, is_error, strict=True)])
    effects = np.zeros(design.shape[1])
    for _ in range(30):
        expected, curvature = expected_and_curvature(
            model, model.offset + (design @ effects).reshape(model.offset.shape)
        )
        information = design.T @ curvature @ design / dispersion + np.eye(len(effects))
        residuals = (model.likelihood.counts * model.likelihood.weights - expected).ravel()
        effects += np.linalg.solve(information, design.T @ residuals / dispersion - effects)
    return model.offset.ravel() + change @ effects, change @ np.linalg.solve(information, change.T)


@pytest.mark.parametrize("shape", [(1, 4, 7), (3, 3, 5), (4, 2, 6)], ids=["one table", "strata", "trend"])
@pytest.mark.parametrize("has_places", [False, True], ids=["islands", "places"])
def test_the_mode_and_the_draws_agree_with_dense_algebra(shape, has_places):
    model = small_model(*shape, sampled=40)
    model = with_places(model) if has_places else model
    mode, covariance = dense_posterior(model)
    posterior = fit_model(model)
    np.testing.assert_allclose(posterior.logs.ravel(), mode, atol=1e-6)
    draws = posterior.draw(np.random.default_rng(0), 40_000).reshape(40_000, -1)
    scale = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((draws.mean(axis=0) - mode) / scale, 0, atol=0.03)
    np.testing.assert_allclose((np.cov(draws.T) - covariance) / np.outer(scale, scale), 0, atol=0.035)


@pytest.mark.parametrize("has_places", [False, True], ids=["islands", "places"])
def test_a_refit_to_the_same_sample_finds_the_same_mode(has_places):
    model = small_model(3, 3, 30, sampled=40)
    model = with_places(model) if has_places else model
    np.testing.assert_allclose(
        fit_model(model).refit(replace(model.likelihood, counts=model.likelihood.counts[None]))[0].ravel(),
        dense_posterior(model)[0],
        atol=0.01,
    )


def test_estimated_variances_maximise_the_dense_restricted_likelihood():
    """With counts this large, log counts are normal, so the marginal likelihood has a closed form."""
    model = small_model(2, 3, 60, sampled=20_000)
    counts = np.maximum(model.likelihood.counts, 1e-9)
    model = replace(model, likelihood=MultinomialSample(counts, np.ones_like(counts)))
    columns = columns_of(model)
    estimated = {"slope": 1, "cell": 4, "walk": 6}
    contrasts = np.kron(np.eye(2), np.kron([[1, -1, 0], [0, 1, -1]], np.eye(60)[1:]))
    observed = contrasts @ (np.log(counts) - model.offset).ravel()
    parts = [contrasts @ matrix @ matrix.T @ contrasts.T for matrix in columns]
    noise = contrasts @ block_diag(*(1.3**2 / counts.ravel())) @ contrasts.T

    def loss(moves):
        factors = np.ones(len(parts))
        factors[list(estimated.values())] = np.exp(2 * moves)
        covariance = noise + np.tensordot(factors, parts, 1)
        return (
            np.linalg.slogdet(covariance)[1] + observed @ np.linalg.solve(covariance, observed) + moves @ moves / 0.25
        ) / 2

    def freed(terms):
        return [replace(term, prior=Prior(term.prior.median, 0.5 * (term.name in estimated))) for term in terms]

    posterior = fit_model(
        replace(model, coefficients=freed(model.coefficients), area_effects=freed(model.area_effects))
    )
    found = [np.log(values[0] / term.prior.median) for term, values, _ in posterior.deviations()]
    np.testing.assert_allclose(found, minimize(loss, np.zeros(3)).x, atol=0.03)


def test_simulated_gradients_find_the_dense_restricted_likelihoods_variances():
    rng, areas = np.random.default_rng(0), 300
    groups = [np.eye(count)[np.arange(areas) * count // areas] for count in (100, 20)]
    logits = groups[0] @ rng.normal(0, 0.2, 100) + groups[1] @ rng.normal(0, 0.3, 20) + rng.normal(0, 0.15, areas)
    offset = np.zeros((1, 2, areas))
    counts = 20_000 * softmax(np.stack([logits, 0 * logits])[None], axis=1)
    prior = Prior(0.1, 0.7)
    places = PlaceStructure(
        [PlaceEffects(str(k), csr_array(basis), prior) for k, basis in enumerate(groups)],
        np.ones((1, 1)),
        np.ones((1, 1)),
    )
    shared = [Coefficients("category", ONE, np.eye(2)[None, :, None], Prior(0.5))]
    area_effects = [AreaEffects("area", np.ones((1, 2, 1)) / 2, prior)]
    posterior = fit_model(
        Model(MultinomialSample(counts, np.ones_like(counts)), offset, shared, area_effects, Prior(1.0), places)
    )

    def loss(logs):
        covariance = np.tensordot(np.exp(2 * logs), [*(basis @ basis.T for basis in groups), np.eye(areas)], 1)
        covariance += 0.5 + np.diag((1 / counts).sum(axis=(0, 1)))
        penalty = np.sum((logs - np.log(0.1)) ** 2) / 0.7**2
        return (np.linalg.slogdet(covariance)[1] + logits @ np.linalg.solve(covariance, logits) + penalty) / 2

    found = np.log([values[0] for _, values, _ in posterior.deviations()])
    np.testing.assert_allclose(found, minimize(loss, np.log([0.2] * 3), method="Nelder-Mead").x, atol=0.08)


def drawn_from_the_prior(rng, sampled, layers=2, categories=3, areas=60):
    """A model, and the true logs behind its sample. Its variances and its dispersion are drawn too."""
    shape = (layers, categories, areas)
    pattern = rng.normal(0, 1, (1, categories, 1, areas))
    deviations = np.array([0.05, 0.15, 0.08]) * np.exp(0.5 * rng.standard_normal(3))
    offset = np.broadcast_to(pattern[:, :, 0] * 0.6, shape)
    truth = offset + rng.normal(0, 0.3, (categories, 1)) + rng.normal(0, deviations[0]) * pattern[:, :, 0]
    truth = truth + deviations[1] * rng.standard_t(5, shape[1:]) * 0.6**0.5 + rng.normal(0, deviations[2], shape)
    together = max(1.0, 1.5 * np.exp(0.5 * rng.standard_normal()))
    probabilities = softmax(truth + rng.normal(0, 0.02, shape), axis=1)
    counts = together * rng.multinomial(round(sampled / together), probabilities.swapaxes(1, 2)).swapaxes(1, 2)
    everywhere = np.ones((1, categories, 1))
    shared = [
        Coefficients("category", ONE, np.eye(categories)[None, :, None], Prior(0.3)),
        Coefficients("beta", pattern, ONE, Prior(0.05, 0.5)),
    ]
    local = [
        AreaEffects("area", everywhere, Prior(0.15, 0.5), np.ones((layers, 1)), heavy_tailed=True),
        AreaEffects("stratum", everywhere, Prior(0.08, 0.5)),
        AreaEffects("survey", everywhere, Prior(0.02), survey_only=True),
    ]
    return Model(
        MultinomialSample(counts, np.ones(shape)), offset, shared, local, of_dispersion(estimates_dispersion=True)
    ), truth


@pytest.mark.parametrize("sampled", [5, 60, 2000])
def test_intervals_are_calibrated_on_data_from_the_model_itself(sampled):
    rng, held = np.random.default_rng(sampled), []
    for _ in range(60):
        model, truth = drawn_from_the_prior(rng, sampled)
        posterior = fit_model(model)
        assert posterior.settled
        draws, true_shares = softmax(posterior.draw(rng, 400), axis=2), softmax(truth, axis=1)
        ranks = (draws < true_shares).mean(axis=0)
        held.append([np.mean(np.abs(ranks - 0.5) <= level / 2) for level in (0.5, 0.95)])
    assert np.mean(held, axis=0).tolist() == [pytest.approx(0.5, abs=0.05), pytest.approx(0.95, abs=0.02)]


def test_no_sample_leaves_the_offset():
    model = small_model(2, 3, 5, sampled=0)
    np.testing.assert_allclose(fit_model(model).logs, model.offset, atol=1e-9)


@dataclass(frozen=True)
class NormalSample:
    means: np.ndarray
    precisions: np.ndarray
    has_area_levels = False

    def linearised(self, linear):
        return self.means, self.precisions

    def point_for_variances(self, predicted, dispersion):
        return predicted, self.precisions

    def normality(self, information, halfway):
        return np.ones_like(information)

    def efficiency(self, information):
        return np.ones_like(information)


def test_a_normal_likelihood_gives_fay_and_herriots_estimates():
    """The solver knows nothing of the multinomial."""
    rng, areas = np.random.default_rng(0), 200
    x, noise = rng.normal(0, 1, areas), rng.uniform(0.01, 0.09, areas)
    direct = 0.3 * x + rng.normal(0, 0.2, areas) + rng.normal(0, noise**0.5)

    def fitted(prior):
        sample = NormalSample(direct[None, None], 1 / noise[None, None])
        slope, area = Coefficients("slope", x[None, None, None], ONE, Prior(2.0)), AreaEffects("area", ONE[0], prior)
        return fit_model(Model(sample, np.zeros((1, 1, areas)), [slope], [area], Prior(1.0)))

    def covariance(sd):
        return 4 * np.outer(x, x) + sd**2 * np.eye(areas)

    def loss(log_sd):
        total = covariance(np.exp(log_sd[0])) + np.diag(noise)
        return np.linalg.slogdet(total)[1] + direct @ np.linalg.solve(total, direct) + (log_sd[0] - np.log(0.1)) ** 2

    best = covariance(0.2) @ np.linalg.solve(covariance(0.2) + np.diag(noise), direct)
    np.testing.assert_allclose(fitted(Prior(0.2)).logs.ravel(), best, atol=1e-6)
    ((_, found, _),) = fitted(Prior(0.1, 1.0)).deviations()
    np.testing.assert_allclose(np.log(found), minimize(loss, [-2.0]).x, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_great_change_in_a_simple_random_sample_is_not_all_taken_for_dispersion(seed):
    """From the prior alone, the search often settles on a dispersion of 5 or more and an s.d. of 0.1."""
    rng, areas = np.random.default_rng(seed), 150
    census = rng.normal(-3, 1, areas)
    yes = rng.binomial(30, 1 / (1 + np.exp(-census - 0.7 - rng.standard_t(2.5, areas))))
    counts, offset = np.stack([yes, 30 - yes])[None] * 1.0, np.stack([census + 1.8, 0 * census])[None]
    level = Coefficients("level", np.ones((1, 1, 1, 1)), np.eye(2)[None, :, None], Prior(0.2, 0.7))
    area = AreaEffects("area", np.ones((1, 2, areas)), Prior(0.1, 0.5), heavy_tailed=True)
    sample = MultinomialSample(counts, np.ones_like(counts))
    posterior = fit_model(Model(sample, offset, [level], [area], Prior(1.5, 0.5).sqrt))
    assert posterior.dispersion[0] < 3
    assert posterior.area_variances("area").mean() > 0.4**2
