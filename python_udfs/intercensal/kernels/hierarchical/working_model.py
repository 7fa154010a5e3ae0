"""The normal mixed model that stands in for the likelihood at one linear predictor, and Newton's method over it.

    z = offset + X b + Z u + area effects + sampling error

Area effects and sampling error are integrated into the precision P. The coefficients b are solved for directly, and the
effects of place u by conjugate gradients.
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

# How much closer to their solution the effects of place come: in each round of a fit, which goes on from the last,
# and where they start from the mode.
ROUND_REDUCTION, FROM_MODE_REDUCTION = 0.03, 0.05


def _sampling_error(model: Model, information: Floats) -> AreaEffects:
    """As one more term of each cell. The square of its standard deviation is the dispersion."""
    return AreaEffects("sampling", 1 / np.where(information > 0, information, 1.0), model.dispersion, survey_only=True)


@dataclass(frozen=True)
class ModelMatrices:
    """What stays the same throughout a fit."""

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
    """`shared` is X b + Z u, of which `of_places` is Z u, and `residuals` is P times what that leaves."""

    working: "WorkingModel"
    coefficients: Floats
    effects: Floats
    of_places: Floats
    shared: Floats
    residuals: Floats


class WorkingModel:
    """`log_sds` are θ, and `scales` multiply the variances of area effects to give them heavy tails.

    `response` is z less the offset. The last of the `terms` is the sampling error.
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
        """The mixed model equations. The effects of place go on from these."""
        of_places = np.zeros(1)
        if self.design.z:
            effects = self.place_effects(self.response[None], effects, ROUND_REDUCTION)[0]
            of_places = self.place_cells(effects)
        return self._solution(self.coefficients(self.response - of_places), effects, of_places)

    def with_shared_of(self, last: Solution) -> Solution:
        """Only the area effects move, which is far cheaper."""
        return replace(last, working=self, residuals=self.precision.times(self.response - last.shared))

    def improved(self, last: Solution, fitted: "WorkingModel") -> Solution:
        """For a batch of samples, one step from `last` with the curvature of the real sample's model."""
        x, coefficients, effects, of_places = self.design.x, last.coefficients, last.effects, last.of_places
        score = x.score(self.precision.times(self.response - last.shared))
        step = (score - coefficients / self.coefficient_sds(self.log_sds) ** 2) @ fitted.covariance
        coefficients = coefficients + step * safe_step(np.abs(x.effect(step)).max(axis=(1, 2, 3)))[:, None]
        if self.design.z:
            known = fitted.curvature, self.place_sds(), self.response - x.effect(coefficients)
            effects = self.z.solve(self.precision.times, *known, effects, FROM_MODE_REDUCTION)
            of_places = self.place_cells(effects)
        return self._solution(coefficients, effects, of_places)

    def _solution(self, coefficients: Floats, effects: Floats, of_places: Floats) -> Solution:
        shared = of_places + self.design.x.effect(coefficients)
        return Solution(self, coefficients, effects, of_places, shared, self.precision.times(self.response - shared))

    @cached_property
    def information(self) -> Floats:
        """X' P X."""
        return self.design.x.information(self.precision)

    @cached_property
    def covariance(self) -> Floats:
        """That of the coefficients, given the effects of place."""
        return self.covariance_at(self.log_sds)

    def precision_with(self, variances: list[Floats]) -> Precision:
        return Precision(self.terms, variances, has_area_levels=self.design.model.likelihood.has_area_levels)

    def variances_at(self, log_sds: Floats, *, heavy: bool = True) -> list[Floats]:
        """Of each term's area effects, for θ (..., parameter)."""
        found = [
            term.variances(log_sds[..., span]) * (scale if heavy else 1.0)
            for term, span, scale in zip(self.terms, self.design.prior.spans, self.scales, strict=True)
        ]
        return [*found[:-1], np.broadcast_to(found[-1], (*log_sds.shape[:-1], *self.response.shape))]

    def covariance_at(self, log_sds: Floats) -> Floats:
        both = np.outer(*[self.coefficient_sds(log_sds)] * 2)
        return both * np.linalg.inv(both * self.information + np.eye(len(both)))

    def coefficient_sds(self, log_sds: Floats) -> Floats:
        return self.design.x.by_coefficient(np.exp(log_sds[self.design.prior.coefficients]))

    def coefficients(self, response: Floats) -> Floats:
        return self.design.x.score(self.precision.times(response)) @ self.covariance

    def residuals(self, response: Floats) -> Floats:
        """P times what the coefficients leave of a response."""
        return self.precision.times(response - self.design.x.effect(self.coefficients(response)))

    def area_cells(self, variances: list[Floats], residuals: Floats, *, change_only: bool = False) -> Floats:
        """The sum of the area effects that these residuals predict."""
        cells = np.zeros_like(residuals)
        for term, variance in zip(self.terms[:-1], variances, strict=False):
            if not (change_only and term.survey_only):
                cells += term.to_cells(variance * term.from_cells(residuals), cells.shape[-2])
        return cells

    def in_full(self, variances: list[Floats]) -> list[Floats]:
        """With an entry for every effect, where a term gave one for all its paths or areas."""
        shapes = [term.from_cells(self.response).shape for term in self.terms]
        return [np.broadcast_to(one, (*one.shape[:-3], *shape)) for one, shape in zip(variances, shapes, strict=True)]

    def draw_areas(self, rng: np.random.Generator, count: int, variances: list[Floats]) -> tuple[Floats, Floats]:
        """From their priors: each area's change, and its survey's error, sampling included."""
        shape = self.response.shape
        parts = {False: np.zeros((count, *shape)), True: np.zeros((count, *shape))}
        of_cells = {False: np.zeros(1), True: np.zeros(1)}
        for term, variance in zip(self.terms, self.in_full(variances), strict=True):
            if term.paths is None:
                of_cells[term.survey_only] = of_cells[term.survey_only] + variance
            else:
                effects = np.sqrt(variance) * rng.standard_normal((count, *variance.shape[-3:]))
                parts[term.survey_only] += term.to_cells(effects, shape[1])
        change, error = (parts[k] + np.sqrt(of_cells[k]) * rng.standard_normal(parts[k].shape) for k in (False, True))
        return change, error

    def draw_regression(self, rng: np.random.Generator, count: int) -> Floats:
        """X b, from its prior."""
        sds = self.coefficient_sds(self.log_sds)
        return self.design.x.effect(sds * rng.standard_normal((count, len(sds))))

    def place_effects(self, response: Floats, start: Floats, reduction: float, log_sds: Floats | None = None) -> Floats:
        """Those that best fit a batch of responses, with the coefficients fitted alongside."""
        return self.z.solve(self.residuals, self.curvature, self.place_sds(log_sds), response, start, reduction)

    def place_cells(self, effects: Floats, log_sds: Floats | None = None) -> Floats:
        return self.z.effect(self.place_sds(log_sds) * effects)

    def place_sds(self, log_sds: Floats | None = None) -> Floats:
        return self.z.deviations(self._of_places(log_sds))

    def parts_of_change(self, log_sds: Floats | None = None) -> Floats:
        return self.z.parts_of_change(self._of_places(log_sds))

    def _of_places(self, log_sds: Floats | None) -> Floats:
        return (self.log_sds if log_sds is None else log_sds)[..., self.design.prior.places]

    @property
    def z(self) -> PlaceDesign:
        assert self.design.z is not None
        return self.design.z

    @cached_property
    def curvature(self) -> Floats:
        return self.z.curvature(self.precision)


def find_mode(
    solve: Callable[[int, Floats, Solution], Solution],
    linear: Floats,
    last: Solution,
    tolerance: float,
    may_end: Callable[[int], bool],
    most_steps: int,
) -> tuple[Floats, Solution, Flags]:
    """Penalised iteratively weighted least squares, for one sample or a batch (Breslow and Clayton 1993).

    `solve` is given the step's number, the linear predictor and the last solution. Each area's step is shortened so
    that it is sure to improve the fit. Returns the linear predictor, its solution, and which samples have settled.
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
