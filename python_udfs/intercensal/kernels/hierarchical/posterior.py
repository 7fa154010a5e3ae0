"""A fitted hierarchical model: its estimate, averaged over the variances, and draws from its posterior.

Cells are (layer, category, area), where a layer is a stratum, a period, or both. θ is the vector of the terms' log
standard deviations. Effects of place are those of groups of areas and of the spatial field. Each term is either true
change since the census or the survey's error, and the estimate keeps only the change.

"Logs" are the true table's linear predictor. The working model is the normal mixed model that linearises the
likelihood, with the design `_x` for its regression terms, and a precision with the area effects integrated out.
"""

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
# A refit takes at least and at most this many steps. It has converged once no cell moves by more than the last.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 4, 30, 0.1
# How close a draw's effects of place come to their exact solution, in standard errors.
_DRAW_TOLERANCE = 0.07
# The draws of the effects of place that go into the standard errors of the coefficients.
_DRAWS_FOR_ERRORS = 12
# The fraction of draws that take the opposite view of an outlier. A 95% interval then just covers that view.
_DOUBT = 0.25


@dataclass(frozen=True)
class Outliers:
    """The samples that are far from their prediction.

    The `sampled` and `predicted` shares, and the `distances` between them in standard deviations, are (period,
    category, area) over all strata. A distance is 0 where the sample is not outlying. `is_left_out` is (period, area).
    `doubt` is what would be added to the logs under the opposite view: that a sample which was left out is right, or
    that one which was followed is wrong.
    """

    sampled: Floats
    predicted: Floats
    distances: Floats
    is_left_out: Flags
    doubt: Floats


@dataclass(frozen=True)
class Posterior:
    """The normal approximation to the posterior of a hierarchical model.

    `working` is the linearised model at the mode. There, the survey's linear predictor is `linear`, and the effects of
    place are `effects`. `log_sd_covariance` is the posterior covariance of θ. `settled` is false if θ was still moving
    when the search stopped.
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
        """The coefficients' mean and covariance given the effects of place, averaged over their variances."""
        score = self._x.score(self.working.precision.times(self.working.response - self._place_cells[0]))

        def moments(log_sds: Floats) -> Floats:
            covariance = self.working.covariance_at(log_sds)
            mean = covariance @ score
            return np.vstack([mean, covariance + np.outer(mean, mean)])

        # The first row is the mean, and the others are the second moments.
        averaged = self._averaged(moments, self.working.design.prior.coefficients)
        root = symmetric_root(averaged[1:] - np.outer(averaged[0], averaged[0]))
        return averaged[0], root @ root

    @cached_property
    def logs(self) -> Floats:
        """The true table's estimated linear predictor: the offset plus the change, without the survey's errors."""
        working, coefficients = self.working, self.coefficients[0]
        remainder = working.response - self._place_cells[0] - self._x.effect(coefficients)
        of_areas = self._averaged(
            lambda log_sds: self._area_change(working.variances_at(log_sds), remainder),
            working.design.prior.area_effects,
        )
        return self._regression_change(coefficients) + self._place_cells[1] + of_areas

    @property
    def shared(self) -> Floats:
        """The survey's linear predictor without the area effects."""
        return self.model.offset + self._x.effect(self.coefficients[0]) + self._place_cells[0]

    def shared_change(self) -> Floats:
        """Return the change in each cell that the regression terms predict."""
        return self._x.effect(self.coefficients[0] * self._x.is_change)

    def changes(self) -> Iterator[tuple[Term, Floats]]:
        """Yield each term that is true change, with what it adds to the cells."""
        working, mean = self.working, self.coefficients[0]
        for term, span in zip(self.model.coefficients, self._x.spans, strict=True):
            if not term.survey_only:
                term_only = np.zeros_like(mean)
                term_only[span] = mean[span]
                yield term, self._x.effect(term_only)
        if self.model.places:
            by_term = working.z.alone(working.parts_of_change() * self.effects)
            yield from zip(self.model.places.terms, working.place_cells(by_term), strict=True)
        residuals = working.precision.times(working.response - self._place_cells[0] - self._x.effect(mean))
        for effects, variance in zip(self.model.area_effects, working.variances, strict=False):
            if not effects.survey_only:
                yield effects, effects.to_cells(variance * effects.from_cells(residuals), self.linear.shape[1])

    @property
    def dispersion(self) -> tuple[float, float]:
        """The dispersion and its standard error, which is NaN if the dispersion was fixed."""
        if not self.model.dispersion.log_sd:
            return self.model.dispersion.median**2, np.nan
        value = float(np.exp(2 * self.working.log_sds[-1]))
        return value, 2 * value * float(np.sqrt(self.log_sd_covariance[-1, -1]))

    def deviations(self) -> list[tuple[Term, Floats, Floats]]:
        """Return each term with estimated standard deviations, with those and their logs' standard errors."""
        prior, model, errors = self.working.design.prior, self.model, np.sqrt(np.abs(np.diag(self.log_sd_covariance)))
        # θ has one entry for each regression term and term of place, and then a span for each term of area effects.
        spans = [*(slice(k, k + 1) for k in range(prior.places.stop)), *prior.spans]
        terms: list[Term] = [*model.coefficients, *(model.places.terms if model.places else []), *model.area_effects]
        return [
            (term, np.exp(self.working.log_sds[span]), errors[span])
            for term, span in zip(terms, spans, strict=False)
            if term.prior.log_sd
        ]

    def combined(self, weights: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return weighted sums of the coefficients, and their standard errors.

        `weights` maps a term's name to an array that broadcasts to (sum, that term's coefficient). Other terms add
        nothing.
        """
        rows = np.zeros((max(len(np.atleast_2d(term_weights)) for term_weights in weights.values()), self._x.size))
        for term, span in zip(self._x.terms, self._x.spans, strict=True):
            rows[:, span] = weights.get(term.name, 0.0)
        return self._with_errors(rows)

    def slopes_on(self, feature: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weighted slope of `shared_change` on a feature in each layer, and the slopes' standard errors.

        A feature with fewer layers than the model stands for the last ones. It is first centred by area and by
        category.
        """
        feature = centred(feature, weights)
        contrast = ratio(weights * feature, (weights * feature**2).sum(axis=(1, 2), keepdims=True))
        # A slope is the sum of `contrast` times the cells. Each of the `units` selects one layer.
        units = np.eye(len(self.linear))[-len(feature) :, :, None, None]
        rows = [self._x.score(unit * layer_contrast) for unit, layer_contrast in zip(units, contrast, strict=True)]
        return self._with_errors(np.array(rows) * self._x.is_change)

    def area_variances(self, *names: str) -> Floats:
        """Return the prior variance that the named terms of area effects give each cell, at the fitted θ."""
        cells, working = np.zeros_like(self.linear), self.working
        variances = working.in_full(working.variances_at(working.log_sds, heavy=False))
        for term, variance in zip(working.terms, variances, strict=True):
            if term.name in names:
                cells += variance if term.paths is None else along_paths(term.paths**2, variance, cells.shape[1])
        return cells

    def shrinkage_weights(self) -> Floats:
        """Return how far each cell's estimate follows the area's own sample, from 0 to 1."""
        working, weights = self.working, np.zeros_like(self.linear)
        # The shares, or zeros for a likelihood whose cells are not shares of an area's total.
        probabilities = softmax(self.linear) * self.model.likelihood.has_area_levels
        for category, unit in enumerate(np.eye(weights.shape[1])):
            # The response to one category being higher by 1 in all of an area's layers, against the others.
            residuals = working.precision.times(np.broadcast_to(unit[:, None], weights.shape))
            moved = working.area_cells(working.variances, residuals, change_only=True)
            # The share-weighted mean move of the other categories.
            rest = ratio(
                (probabilities * moved).sum(axis=1) - (probabilities * moved)[:, category],
                1 - probabilities[:, category],
            )
            weights[:, category] = moved[:, category] - rest
        return weights

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the true table's linear predictor from the posterior, as (replicate, layer, category, area).

        Each draw has its own θ. Effects of place and of area are drawn from their prior, and then corrected by a fit to
        what they leave of the survey (Matheron's rule).
        """
        working, (coefficient_root, log_sd_root) = self.working, self._roots
        coefficients = self.coefficients[0] + rng.standard_normal((count, self._x.size)) @ coefficient_root
        log_sds = working.log_sds + rng.standard_normal((count, len(log_sd_root))) @ log_sd_root
        of_places = place_change = np.zeros(1)
        if self.model.places:
            # Each effect of place is split at random into change and the survey's error, as its variance is.
            effects, fraction = self._draw_places(rng, log_sds), working.parts_of_change(log_sds)
            effect_change = fraction * effects + np.sqrt(fraction * (1 - fraction)) * rng.standard_normal(effects.shape)
            of_places, place_change = working.place_cells(np.stack([effects, effect_change]), log_sds)
            coefficients -= working.coefficients(of_places - self._place_cells[0])
        variances = working.variances_at(np.maximum(log_sds, working.design.prior.lowest))
        change, error = working.draw_areas(rng, count, variances)
        remainder = working.response - self._x.effect(coefficients) - of_places - change - error
        logs = self._regression_change(coefficients) + place_change + change + self._area_change(variances, remainder)
        if self.outliers:
            # A systematic sample (replicate, area) from a random start, so that the right fraction of draws is chosen.
            takes_other_view = (np.arange(count)[:, None] * _DOUBT + rng.random(logs.shape[-1])) % 1 < _DOUBT
            logs += self.outliers.doubt * takes_other_view[:, None, None]
        return logs

    def draw_place_prior(self, rng: np.random.Generator, count: int) -> Floats | float:
        """Draw the change that is due to the effects of place from its prior, as cells. It is 0 if there are none."""
        if not self.model.places:
            return 0.0
        drawn = rng.standard_normal((count, *self.effects.shape))
        return self.working.place_cells(np.sqrt(self.working.parts_of_change()) * drawn)

    def refit(self, samples: Likelihood) -> tuple[Floats, Flags]:
        """Refit to a batch of samples, with θ held and no heavy tails. Return their `logs`, and which converged."""
        fitted, start = self.working, self._start
        design = replace(fitted.design, model=replace(self.model, likelihood=samples))

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            normal_tails = [np.ones(1)] * len(fitted.scales)
            return WorkingModel(design, linear, fitted.log_sds, normal_tails).improved(last, fitted)

        linear = self.model.offset + start.shared
        _, solution, settled = find_mode(solve, linear, start, _SETTLED, lambda k: k + 1 >= _FEWEST_STEPS, _MOST_STEPS)
        return self._logs_at(solution), settled

    def with_sample_scaled(self, factor: float) -> Floats:
        """Return the `logs` if the sample were `factor` times as large, with θ and the heavy tails held."""
        fitted = self.working
        design = replace(fitted.design, model=replace(self.model, likelihood=self.model.likelihood.times(factor)))

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            return WorkingModel(design, linear, fitted.log_sds, fitted.scales).solve(last.effects)

        _, solution, settled = find_mode(solve, self.linear, self._start, _SETTLED, lambda _: True, _MOST_STEPS)
        if not settled:
            raise NotEstimableError("the search for its mode did not converge")
        return self._logs_at(solution)

    @property
    def _start(self) -> Solution:
        """The fitted solution, as a starting point for a refit."""
        mean, of_places = self.coefficients[0], self._place_cells[0]
        return Solution(self.working, mean, self.effects, of_places, self._x.effect(mean) + of_places, np.zeros(1))

    def _logs_at(self, solution: Solution) -> Floats:
        """Return the true table's linear predictor under a solution of the working model."""
        change = self.working.area_cells(solution.working.variances, solution.residuals, change_only=True)
        if self.model.places:
            change += self.working.place_cells(self.working.parts_of_change() * solution.effects)
        return self._regression_change(solution.coefficients) + change

    @property
    def _x(self) -> CoefficientDesign:
        return self.working.design.x

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """The square roots of the covariances of the coefficients and of θ."""
        return symmetric_root(self.coefficients[1]), symmetric_root(self.log_sd_covariance)

    @cached_property
    def _place_cells(self) -> Floats:
        """What the effects of place add to the cells, averaged over their variances: first in all, then as change."""
        if not self.model.places:
            return np.zeros((2, 1))
        working = self.working

        def cells(log_sds: Floats) -> Floats:
            effects = working.place_effects(working.response[None], self.effects, FROM_MODE_REDUCTION, log_sds)
            return working.place_cells(np.concatenate([effects, working.parts_of_change(log_sds) * effects]), log_sds)

        return self._averaged(cells, working.design.prior.places)

    @cached_property
    def _marginal_covariance(self) -> Floats:
        """The covariance of the coefficients, including what the uncertainty in the effects of place adds."""
        if not self.model.places:
            return self.coefficients[1]
        drawn = self._draw_places(np.random.default_rng(0), np.tile(self.working.log_sds, (_DRAWS_FOR_ERRORS, 1)))
        moves = self.working.coefficients(self.working.place_cells(drawn) - self._place_cells[0])
        return self.coefficients[1] + moves.T @ moves / len(moves)

    def _with_errors(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the linear combinations of the coefficients that the rows give, and their standard errors."""
        variances = np.einsum("ip,ip->i", rows @ self._marginal_covariance, rows)
        return rows @ self.coefficients[0], np.sqrt(np.abs(variances))

    def _draw_places(self, rng: np.random.Generator, log_sds: Floats) -> Floats:
        """Draw the effects of place from their posterior by Matheron's rule, once for each row of `log_sds`."""
        working, count = self.working, len(log_sds)
        drawn = rng.standard_normal((count, *self.effects.shape))
        noise = np.add(*working.draw_areas(rng, count, working.variances)) + working.draw_regression(rng, count)
        remainder = working.response - working.place_cells(drawn, log_sds) - noise
        return drawn + working.place_effects(remainder, np.zeros(1), _DRAW_TOLERANCE, log_sds)

    def _regression_change(self, coefficients: Floats) -> Floats:
        """Return the offset plus the regression terms that are change."""
        return self.model.offset + self._x.effect(coefficients * self._x.is_change)

    def _area_change(self, variances: list[Floats], response: Floats) -> Floats:
        """Return the change in the cells that area effects with these variances predict from a response."""
        residuals = self.working.precision_with(variances).times(response, once=True)
        return self.working.area_cells(variances, residuals, change_only=True)

    def _averaged(self, function: Callable[[Floats], Floats], span: slice) -> Floats:
        """Return the posterior mean of a function of θ, where only the entries in `span` vary.

        It is a sum of three-point Gauss-Hermite rules, one for each column of the root of their covariance.
        """
        centre = function(self.working.log_sds)
        mean = centre.copy()
        for direction in symmetric_root(self.log_sd_covariance[span, span]):
            if not direction.any():
                continue
            for sign in (-_NODE, _NODE):
                log_sds = self.working.log_sds.copy()
                log_sds[span] += sign * direction
                mean += (function(np.maximum(log_sds, self.working.design.prior.lowest)) - centre) / 6
        return mean
