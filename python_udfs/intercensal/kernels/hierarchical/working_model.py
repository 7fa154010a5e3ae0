"""The working model, a normal mixed model that linearises the likelihood, and the search for the mode.

    z = offset + X b + Z u + area effects + sampling error

z is the working response, as (layer, category, area). b holds the regression coefficients, and u the effects of place,
which are those of groups of areas and of the spatial field. θ holds every term's log standard deviation.

The area effects and the sampling error are integrated out, which gives z the precision P. Then b is solved for
directly, and u by conjugate gradients. See "The working model" in docs/methods/hierarchical.md.

A layer is a stratum, a period, or both. Each term is either true change since the census or, if it is `survey_only`,
the survey's error. A term of area effects with no `paths` has an effect for each cell, and one with paths has effects
that run through the layers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, safe_step
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.coefficients import CoefficientDesign
from intercensal.kernels.hierarchical.model import AreaEffects, Model
from intercensal.kernels.hierarchical.place_effects import PlaceDesign
from intercensal.kernels.hierarchical.precision import Precision
from intercensal.kernels.hierarchical.variances import VariancePrior

# The factors by which conjugate gradients reduce the error in the effects of place: in a round of a fit, which starts
# from the round before, and in a solve that starts from the mode.
ROUND_REDUCTION, FROM_MODE_REDUCTION = 0.03, 0.05


def _sampling_error(model: Model, information: Floats) -> AreaEffects:
    """Return the sampling error as one more term of area effects, whose variance parameter is the dispersion."""
    return AreaEffects("sampling", 1 / np.where(information > 0, information, 1.0), model.dispersion, survey_only=True)


@dataclass(frozen=True)
class ModelMatrices:
    """What stays the same throughout a fit: the model, the designs X and Z, and the prior of θ."""

    model: Model
    x: CoefficientDesign
    z: PlaceDesign | None
    prior: VariancePrior

    @classmethod
    def of(cls, model: Model) -> "ModelMatrices":
        shape, places = model.offset.shape, model.places
        area_effects = [*model.area_effects, _sampling_error(model, model.offset)]
        prior = VariancePrior.of(model.coefficients, places.terms if places else [], area_effects)
        z = PlaceDesign(places, shape) if places else None
        return cls(model, CoefficientDesign(model.coefficients, shape), z, prior)


@dataclass(frozen=True)
class Solution:
    """A solution of the mixed model equations.

    `coefficients` is b, and `effects` is u in units of its standard deviations. `of_places` is Z u, and `shared` is X b
    + Z u. `residuals` is P times what `shared` leaves of the response, from which the area effects follow.
    """

    working: "WorkingModel"
    coefficients: Floats
    effects: Floats
    of_places: Floats
    shared: Floats
    residuals: Floats


class WorkingModel:
    """The working model at the linear predictor `linear`, with θ at `log_sds`.

    `response` is z less the offset. `terms` are the area effects, the last of which is the sampling error. `scales`
    multiply their variances, which gives them heavy tails.
    """

    def __init__(self, design: ModelMatrices, linear: Floats, log_sds: Floats, scales: list[Floats]) -> None:
        self.design, self.log_sds, self.scales = design, log_sds, scales
        model = design.model
        response, information = model.likelihood.linearised(linear)
        self.response = response - model.offset
        self.terms = [*model.area_effects, _sampling_error(model, information)]
        self.variances = self.variances_at(log_sds)
        self.precision = self.precision_with(self.variances)

    def solve(self, effects: Floats) -> Solution:
        """Solve the mixed model equations. The search for the effects of place starts from `effects`."""
        of_places = np.zeros(1)
        if self.design.z:
            effects = self.place_effects(self.response[None], effects, ROUND_REDUCTION)[0]
            of_places = self.place_cells(effects)
        return self._solution(self.coefficients(self.response - of_places), effects, of_places)

    def with_shared_of(self, last: Solution) -> Solution:
        """Keep b and u from the last solution and update only the area effects, which is far cheaper than `solve`."""
        return replace(last, working=self, residuals=self.precision.times(self.response - last.shared))

    def improved(self, last: Solution, fitted: "WorkingModel") -> Solution:
        """Take one Newton step from `last` for a batch of samples, with the information of the real sample's model."""
        x, coefficients, effects, of_places = self.design.x, last.coefficients, last.effects, last.of_places
        score = x.score(self.precision.times(self.response - last.shared))
        step = (score - coefficients / self.coefficient_sds(self.log_sds) ** 2) @ fitted.covariance
        coefficients = coefficients + step * safe_step(np.abs(x.effect(step)).max(axis=(1, 2, 3)))[:, None]
        if self.design.z:
            remainder = self.response - x.effect(coefficients)
            effects = self.z.solve(
                self.precision.times, fitted.curvature, self.place_sds(), remainder, effects, FROM_MODE_REDUCTION
            )
            of_places = self.place_cells(effects)
        return self._solution(coefficients, effects, of_places)

    def _solution(self, coefficients: Floats, effects: Floats, of_places: Floats) -> Solution:
        shared = of_places + self.design.x.effect(coefficients)
        return Solution(self, coefficients, effects, of_places, shared, self.precision.times(self.response - shared))

    @cached_property
    def information(self) -> Floats:
        """The information about the coefficients, X' P X."""
        return self.design.x.information(self.precision)

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of the coefficients, given the effects of place."""
        return self.covariance_at(self.log_sds)

    def precision_with(self, variances: list[Floats]) -> Precision:
        """Return P under other variances of the area effects."""
        return Precision(self.terms, variances, has_area_levels=self.design.model.likelihood.has_area_levels)

    def variances_at(self, log_sds: Floats, *, heavy: bool = True) -> list[Floats]:
        """Return the variances of each term's area effects at θ (..., parameter), with their scales if `heavy`."""
        variances = [
            term.variances(log_sds[..., span]) * (scale if heavy else 1.0)
            for term, span, scale in zip(self.terms, self.design.prior.spans, self.scales, strict=True)
        ]
        return [*variances[:-1], np.broadcast_to(variances[-1], (*log_sds.shape[:-1], *self.response.shape))]

    def covariance_at(self, log_sds: Floats) -> Floats:
        """Return the coefficients' posterior covariance under the prior that θ gives them. P is held as it is."""
        sds = self.coefficient_sds(log_sds)
        outer_sds = np.outer(sds, sds)
        return outer_sds * np.linalg.inv(outer_sds * self.information + np.eye(len(sds)))

    def coefficient_sds(self, log_sds: Floats) -> Floats:
        """Return each coefficient's prior standard deviation at θ."""
        return self.design.x.by_coefficient(np.exp(log_sds[self.design.prior.coefficients]))

    def coefficients(self, response: Floats) -> Floats:
        """Return the coefficients that best fit a response."""
        return self.design.x.score(self.precision.times(response)) @ self.covariance

    def residuals(self, response: Floats) -> Floats:
        """Fit the coefficients to a response, and return P times what they leave of it."""
        return self.precision.times(response - self.design.x.effect(self.coefficients(response)))

    def area_cells(self, variances: list[Floats], residuals: Floats, *, change_only: bool = False) -> Floats:
        """Return the cells' area effects, as these residuals predict them. `change_only` omits the survey's errors."""
        cells = np.zeros_like(residuals)
        for term, variance in zip(self.terms[:-1], variances, strict=False):
            if not (change_only and term.survey_only):
                cells += term.to_cells(variance * term.from_cells(residuals), cells.shape[-2])
        return cells

    def in_full(self, variances: list[Floats]) -> list[Floats]:
        """Broadcast each term's variances, so that they have an entry for every effect."""
        shapes = [term.from_cells(self.response).shape for term in self.terms]
        return [
            np.broadcast_to(variance, (*variance.shape[:-3], *shape))
            for variance, shape in zip(variances, shapes, strict=True)
        ]

    def draw_areas(self, rng: np.random.Generator, count: int, variances: list[Floats]) -> tuple[Floats, Floats]:
        """Draw area effects from their priors, as cells.

        Return the change, and the survey's error with sampling error.
        """
        shape = self.response.shape
        change, error = np.zeros((count, *shape)), np.zeros((count, *shape))
        # Effects of single cells are drawn together, from the sum of their variances.
        change_variance, error_variance = np.zeros(1), np.zeros(1)
        for term, variance in zip(self.terms, self.in_full(variances), strict=True):
            if term.paths is not None:
                effects = np.sqrt(variance) * rng.standard_normal((count, *variance.shape[-3:]))
                cells = error if term.survey_only else change
                cells += term.to_cells(effects, shape[1])
            elif term.survey_only:
                error_variance = error_variance + variance
            else:
                change_variance = change_variance + variance
        change += np.sqrt(change_variance) * rng.standard_normal(change.shape)
        error += np.sqrt(error_variance) * rng.standard_normal(error.shape)
        return change, error

    def draw_regression(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw X b from its prior."""
        sds = self.coefficient_sds(self.log_sds)
        return self.design.x.effect(sds * rng.standard_normal((count, len(sds))))

    def place_effects(self, response: Floats, start: Floats, reduction: float, log_sds: Floats | None = None) -> Floats:
        """Return the effects of place that best fit a batch of responses, with the coefficients fitted alongside."""
        return self.z.solve(self.residuals, self.curvature, self.place_sds(log_sds), response, start, reduction)

    def place_cells(self, effects: Floats, log_sds: Floats | None = None) -> Floats:
        """Return Z u, for effects in units of their standard deviations."""
        return self.z.effect(self.place_sds(log_sds) * effects)

    def place_sds(self, log_sds: Floats | None = None) -> Floats:
        """Return the prior standard deviation of each effect of place, by default at the model's θ."""
        return self.z.deviations(self._place_log_sds(log_sds))

    def parts_of_change(self, log_sds: Floats | None = None) -> Floats:
        """Return the fraction of each effect of place's variance that is change, and not the survey's error."""
        return self.z.parts_of_change(self._place_log_sds(log_sds))

    def _place_log_sds(self, log_sds: Floats | None) -> Floats:
        return (self.log_sds if log_sds is None else log_sds)[..., self.design.prior.places]

    @property
    def z(self) -> PlaceDesign:
        assert self.design.z is not None
        return self.design.z

    @cached_property
    def curvature(self) -> Floats:
        """The diagonal of Z' P Z."""
        return self.z.curvature(self.precision)


def find_mode(
    solve: Callable[[int, Floats, Solution], Solution],
    linear: Floats,
    last: Solution,
    tolerance: float,
    may_end: Callable[[int], bool],
    most_steps: int,
) -> tuple[Floats, Solution, Flags]:
    """Maximise the penalised quasi-likelihood by iteratively weighted least squares, for one sample or a batch.

    The method is that of Breslow and Clayton (1993), "Approximate inference in generalized linear mixed models". Each
    step calls `solve` with its number, the linear predictor and the last solution, to linearise and solve again. Each
    area's move is then shortened so that it is sure to improve the fit. A sample has converged when no cell moves by
    `tolerance`, in a step whose number `may_end` accepts.

    Return the linear predictor, its solution, and which samples converged.
    """
    for step in range(most_steps):
        last = solve(step, linear, last)
        working = last.working
        move = (
            working.design.model.offset + last.shared + working.area_cells(working.variances, last.residuals) - linear
        )
        longest = np.abs(move).max(axis=(-3, -2), keepdims=True)
        linear = linear + safe_step(longest) * move
        settled = np.asarray(longest.max(axis=(-3, -2, -1)) < tolerance) & may_end(step)
        if settled.all():
            break
    return linear, last, settled
