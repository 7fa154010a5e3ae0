"""A fitted hierarchical model: its estimate, averaged over the variances, and draws from its posterior."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, NotEstimableError, centred, ratio, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.hierarchical.coefficients import CoefficientDesign
from intercensal.kernels.hierarchical.likelihood import Likelihood
from intercensal.kernels.hierarchical.model import Model, Term, along_paths
from intercensal.kernels.hierarchical.variances import symmetric_root
from intercensal.kernels.hierarchical.working_model import FROM_MODE_REDUCTION, Solution, WorkingModel, find_mode

# The outer points of the three-point Gauss-Hermite rule, each of weight 1/6.
_NODE = 3**0.5
# A refit takes at least and at most this many steps. It has settled once no cell moves by more than this.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 4, 30, 0.1
# How close a draw's effects of place come to their solution, in standard errors.
_DRAWN = 0.07
# Draws of the effects of place behind the standard errors of the coefficients.
_DRAWS_FOR_ERRORS = 12
# The part of replicates that take the other reading of an outlier. A 95% interval then just reaches it.
_DOUBT = 0.25


@dataclass(frozen=True)
class Outliers:
    """The first three are (period, category, area), over all strata. `distances` are 0 where a sample is not outlying.

    `is_left_out` is (period, area). `doubt` is what the other reading of each outlier would add to the logs.
    """

    sampled: Floats
    predicted: Floats
    distances: Floats
    is_left_out: Flags
    doubt: Floats


@dataclass(frozen=True)
class Posterior:
    """`working` is the model at the mode, where the survey's predictor is `linear` and places have these `effects`.

    `settled` is false if θ was still moving when the search stopped.
    """

    working: WorkingModel
    log_sd_covariance: Floats
    linear: Floats
    effects: Floats
    settled: bool
    outliers: Outliers | None = None

    @property
    def model(self) -> Model:
        return self.working.design.model

    @cached_property
    def coefficients(self) -> tuple[Floats, Floats]:
        """Their mean and covariance given the effects of place, over the uncertainty in their variances."""
        score = self._x.score(self.working.precision.times(self.working.response - self._of_places[0]))

        def moments(log_sds: Floats) -> Floats:
            covariance = self.working.covariance_at(log_sds)
            mean = covariance @ score
            return np.vstack([mean, covariance + np.outer(mean, mean)])

        averaged = self._averaged(moments, self.working.design.prior.coefficients)
        root = symmetric_root(averaged[1:] - np.outer(averaged[0], averaged[0]))
        return averaged[0], root @ root

    @cached_property
    def logs(self) -> Floats:
        """The true table's linear predictor: the offset and the change, without the survey's own error."""
        working, coefficients = self.working, self.coefficients[0]
        left = working.response - self._of_places[0] - self._x.effect(coefficients)
        of_areas = self._averaged(
            lambda log_sds: self._area_change(working.variances_at(log_sds), left), working.design.prior.area_effects
        )
        return self._regression_change(coefficients) + self._of_places[1] + of_areas

    @property
    def shared(self) -> Floats:
        """The survey's linear predictor without each area's own effects."""
        return self.model.offset + self._x.effect(self.coefficients[0]) + self._of_places[0]

    def shared_change(self) -> Floats:
        return self._x.effect(self.coefficients[0] * self._x.is_change)

    def changes(self) -> Iterator[tuple[Term, Floats]]:
        """Each term that is change, and its cells."""
        working, mean = self.working, self.coefficients[0]
        for term, span in zip(self.model.coefficients, self._x.spans, strict=True):
            if not term.survey_only:
                own = np.zeros_like(mean)
                own[span] = mean[span]
                yield term, self._x.effect(own)
        if self.model.places:
            alone = working.z.alone(working.parts_of_change() * self.effects)
            yield from zip(self.model.places.terms, working.place_cells(alone), strict=True)
        residuals = working.precision.times(working.response - self._of_places[0] - self._x.effect(mean))
        for effects, variance in zip(self.model.area_effects, working.variances, strict=False):
            if not effects.survey_only:
                yield effects, effects.to_cells(variance * effects.from_cells(residuals), self.linear.shape[1])

    @property
    def dispersion(self) -> tuple[float, float]:
        """Its value, and its standard error if it was estimated."""
        if not self.model.dispersion.log_sd:
            return self.model.dispersion.median**2, np.nan
        value = float(np.exp(2 * self.working.log_sds[-1]))
        return value, 2 * value * float(np.sqrt(self.log_sd_covariance[-1, -1]))

    def deviations(self) -> list[tuple[Term, Floats, Floats]]:
        """Each term whose standard deviation was estimated, with its values and the standard errors of their logs."""
        prior, model, errors = self.working.design.prior, self.model, np.sqrt(np.abs(np.diag(self.log_sd_covariance)))
        spans = [*(slice(k, k + 1) for k in range(prior.places.stop)), *prior.spans]
        terms: list[Term] = [*model.coefficients, *(model.places.terms if model.places else []), *model.area_effects]
        return [
            (term, np.exp(self.working.log_sds[span]), errors[span])
            for term, span in zip(terms, spans, strict=False)
            if term.prior.log_sd
        ]

    def combined(self, weights: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Weighted sums of coefficients, and their standard errors.

        `weights` maps a term's name to an array that broadcasts to (sum, its coefficient). Absent terms add nothing.
        """
        rows = np.zeros((max(len(np.atleast_2d(one)) for one in weights.values()), self._x.size))
        for term, span in zip(self._x.terms, self._x.spans, strict=True):
            rows[:, span] = weights.get(term.name, 0.0)
        return self._with_errors(rows)

    def slopes_on(self, feature: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """In each of the last layers, the weighted regression of the coefficients' change on a feature, with errors.

        Levels of areas and of categories are taken out of the feature first.
        """
        feature = centred(feature, weights)
        contrast = ratio(weights * feature, (weights * feature**2).sum(axis=(1, 2), keepdims=True))
        units = np.eye(len(self.linear))[-len(feature) :, :, None, None]
        rows = [self._x.score(unit * own) for unit, own in zip(units, contrast, strict=True)]
        return self._with_errors(np.array(rows) * self._x.is_change)

    def area_variances(self, *names: str) -> Floats:
        """The variance that the named area effects give each cell before its own sample is seen."""
        cells, working = np.zeros_like(self.linear), self.working
        variances = working.in_full(working.variances_at(working.log_sds, heavy=False))
        for term, variance in zip(working.terms, variances, strict=True):
            if term.name in names:
                cells += variance if term.paths is None else along_paths(term.paths**2, variance, cells.shape[1])
        return cells

    def shrinkage_weights(self) -> Floats:
        """How far each cell's estimate follows the area's own sample, from 0 to 1."""
        working, weights = self.working, np.zeros_like(self.linear)
        chances = softmax(self.linear) * self.model.likelihood.has_area_levels
        for category, unit in enumerate(np.eye(weights.shape[1])):
            # The response to one category being higher by 1 in all of an area's layers, against the others.
            residuals = working.precision.times(np.broadcast_to(unit[:, None], weights.shape))
            moved = working.area_cells(working.variances, residuals, change_only=True)
            rest = ratio((chances * moved).sum(axis=1) - (chances * moved)[:, category], 1 - chances[:, category])
            weights[:, category] = moved[:, category] - rest
        return weights

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Linear predictors of the true table (replicate, layer, category, area), each with its own θ.

        Effects of place and of area are drawn from their prior, and corrected by the survey (Matheron's rule).
        """
        working, (of_coefficients, of_log_sds) = self.working, self._roots
        coefficients = self.coefficients[0] + rng.standard_normal((count, self._x.size)) @ of_coefficients
        log_sds = working.log_sds + rng.standard_normal((count, len(of_log_sds))) @ of_log_sds
        of_places = place_change = np.zeros(1)
        if self.model.places:
            effects, part = self._draw_places(rng, log_sds), working.parts_of_change(log_sds)
            split = part * effects + np.sqrt(part * (1 - part)) * rng.standard_normal(effects.shape)
            of_places, place_change = working.place_cells(np.stack([effects, split]), log_sds)
            coefficients -= working.coefficients(of_places - self._of_places[0])
        variances = working.variances_at(np.maximum(log_sds, working.design.prior.lowest))
        change, error = working.draw_areas(rng, count, variances)
        left = working.response - self._x.effect(coefficients) - of_places - change - error
        logs = self._regression_change(coefficients) + place_change + change + self._area_change(variances, left)
        if self.outliers:
            # Evenly spaced from a random start, so that just so many replicates take the other reading.
            turns = (np.arange(count)[:, None] * _DOUBT + rng.random(logs.shape[-1])) % 1 < _DOUBT
            logs += self.outliers.doubt * turns[:, None, None]
        return logs

    def draw_place_prior(self, rng: np.random.Generator, count: int) -> Floats | float:
        """The change by place, as it could be had no survey been seen."""
        if not self.model.places:
            return 0.0
        drawn = rng.standard_normal((count, *self.effects.shape))
        return self.working.place_cells(np.sqrt(self.working.parts_of_change()) * drawn)

    def refit(self, samples: Likelihood) -> tuple[Floats, Flags]:
        """The `logs` for each of a batch of samples, with θ held and no heavy tails, and which of them settled."""
        fitted, start = self.working, self._start
        design = replace(fitted.design, model=replace(self.model, likelihood=samples))

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            return WorkingModel(design, linear, fitted.log_sds, [np.ones(1)] * len(fitted.scales)).improved(
                last, fitted
            )

        linear = self.model.offset + start.shared
        _, found, settled = find_mode(solve, linear, start, _SETTLED, lambda k: k + 1 >= _FEWEST_STEPS, _MOST_STEPS)
        return self._logs_at(found), settled

    def trusting(self, factor: float) -> Floats:
        """The logs if the survey said so many times as much, with θ and the heavy tails held."""
        fitted = self.working
        design = replace(fitted.design, model=replace(self.model, likelihood=self.model.likelihood.times(factor)))

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            return WorkingModel(design, linear, fitted.log_sds, fitted.scales).solve(last.effects)

        _, found, settled = find_mode(solve, self.linear, self._start, _SETTLED, lambda _: True, _MOST_STEPS)
        if not settled:
            raise NotEstimableError("the search for its mode did not converge")
        return self._logs_at(found)

    @property
    def _start(self) -> Solution:
        mean, of_places = self.coefficients[0], self._of_places[0]
        return Solution(self.working, mean, self.effects, of_places, self._x.effect(mean) + of_places, np.zeros(1))

    def _logs_at(self, found: Solution) -> Floats:
        change = self.working.area_cells(found.working.variances, found.residuals, change_only=True)
        if self.model.places:
            change += self.working.place_cells(self.working.parts_of_change() * found.effects)
        return self._regression_change(found.coefficients) + change

    @property
    def _x(self) -> CoefficientDesign:
        return self.working.design.x

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        return symmetric_root(self.coefficients[1]), symmetric_root(self.log_sd_covariance)

    @cached_property
    def _of_places(self) -> Floats:
        """Z u, and the part of it that is change, averaged over their variances."""
        if not self.model.places:
            return np.zeros((2, 1))
        working = self.working

        def cells(log_sds: Floats) -> Floats:
            effects = working.place_effects(working.response[None], self.effects, FROM_MODE_REDUCTION, log_sds)
            return working.place_cells(np.concatenate([effects, working.parts_of_change(log_sds) * effects]), log_sds)

        return self._averaged(cells, working.design.prior.places)

    @cached_property
    def _marginal_covariance(self) -> Floats:
        """That of the coefficients, with what the uncertainty in the effects of place adds."""
        if not self.model.places:
            return self.coefficients[1]
        drawn = self._draw_places(np.random.default_rng(0), np.tile(self.working.log_sds, (_DRAWS_FOR_ERRORS, 1)))
        moves = self.working.coefficients(self.working.place_cells(drawn) - self._of_places[0])
        return self.coefficients[1] + moves.T @ moves / len(moves)

    def _with_errors(self, rows: Floats) -> tuple[Floats, Floats]:
        variances = np.einsum("ip,ip->i", rows @ self._marginal_covariance, rows)
        return rows @ self.coefficients[0], np.sqrt(np.abs(variances))

    def _draw_places(self, rng: np.random.Generator, log_sds: Floats) -> Floats:
        working, count = self.working, len(log_sds)
        drawn = rng.standard_normal((count, *self.effects.shape))
        noise = np.add(*working.draw_areas(rng, count, working.variances)) + working.draw_regression(rng, count)
        left = working.response - working.place_cells(drawn, log_sds) - noise
        return drawn + working.place_effects(left, np.zeros(1), _DRAWN, log_sds)

    def _regression_change(self, coefficients: Floats) -> Floats:
        return self.model.offset + self._x.effect(coefficients * self._x.is_change)

    def _area_change(self, variances: list[Floats], response: Floats) -> Floats:
        residuals = self.working.precision_with(variances).times(response, once=True)
        return self.working.area_cells(variances, residuals, change_only=True)

    def _averaged(self, function: Callable[[Floats], Floats], span: slice) -> Floats:
        """The mean over a part of θ, as a sum of one-dimensional Gauss-Hermite rules."""
        centre = function(self.working.log_sds)
        mean = centre.copy()
        for direction in symmetric_root(self.log_sd_covariance[span, span]):
            for sign in (-_NODE, _NODE) if direction.any() else ():
                log_sds = self.working.log_sds.copy()
                log_sds[span] += sign * direction
                mean += (function(np.maximum(log_sds, self.working.design.prior.lowest)) - centre) / 6
        return mean
