"""Fits a hierarchical model: first the log standard deviations θ, and then the effects given θ.

θ maximises  log p(z | θ) + log p(θ),  the marginal likelihood of the working model times the prior. Each round
linearises the likelihood again, solves the working model, and takes one Newton step in θ with the average information
(Gilmour, Thompson and Cullis 1995). The effects then maximise the penalised quasi-likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio, safe_step
from intercensal.kernels.hierarchical import tails
from intercensal.kernels.hierarchical.likelihood import LARGE_COUNT
from intercensal.kernels.hierarchical.model import AreaEffects, Model
from intercensal.kernels.hierarchical.monte_carlo import Simulated, simulate
from intercensal.kernels.hierarchical.posterior import Posterior
from intercensal.kernels.hierarchical.priors import ALL
from intercensal.kernels.hierarchical.working_model import ModelMatrices, Solution, WorkingModel, find_mode

_MOST_ROUNDS = 200
# The last step of θ, and of the linear predictor.
_SETTLED, _AT_MODE = 2e-3, 1e-6
_LONGEST_STEP = 0.7
# With effects of place the gradient has Monte Carlo error, so steps may end at this part of a standard error.
_NEAR_ENOUGH = 0.1
# The count from which a cell's tails adapt in the final estimate, and the steps toward the mode in which they do.
_TAIL_COUNT, _TAIL_STEPS = 3, range(2, 12)
# From the first, intervals come from a second fit. From the second, θ is sought from both ends.
_SLIGHT_DISPERSION, _MARKED_DISPERSION = 1.05, 1.3
# The same for the variance of the error that a national gap implies, as a part of that of change.
_SLIGHT_GAP = 0.1
# The other end has so many times the usual change. Two searches have parted if their last entries differ by this.
_GREAT_CHANGE, _APART = 8.0, 0.1
# A smaller step is rounding error, whose sign depends on the processor and on the unit of the data.
_NO_STEP = 1e-10


@dataclass
class _Damping:
    """Halves the steps of any value that has just turned back, and lets them grow again while it keeps its way."""

    factor: Floats | float = 1.0
    last: Floats | float = 0.0

    def __call__(self, step: Floats) -> Floats:
        direction = np.where(np.abs(step) < _NO_STEP, 0.0, step)
        self.factor = np.where(direction * self.last < 0, self.factor / 2, np.minimum(1.3 * self.factor, 1.0))
        self.last = direction
        return self.factor * step


def fit_model(model: Model) -> Posterior:
    """Any sample will do, even an empty one. Raises NotEstimableError only if the mode cannot be found.

    A search from the prior may settle on much dispersion and little change, where one from the other end finds the
    reverse. If they part, θ is put between the two, and its covariance spans them.
    """
    search = _Search(ModelMatrices.of(model))
    if search.dispersion < _MARKED_DISPERSION or not model.dispersion.log_sd:
        return search.posterior()
    other = _Search(search.design, from_change=True)
    between = other.log_sds - search.log_sds
    if abs(between[-1]) < _APART or not other.settled:
        return search.posterior()
    # The corrected score has no likelihood to compare, so only the prior of the dispersion weighs them.
    odds = [
        np.exp(-0.5 * ((one.log_sds[-1] - one.design.prior.mean[-1]) / model.dispersion.log_sd) ** 2)
        for one in (search, other)
    ]
    weight = float(ratio(odds[1], odds[0] + odds[1], 1.0))
    nearer = other if weight > 0.5 else search
    nearer.log_sds = search.log_sds + weight * between
    return nearer.posterior(weight * (1 - weight) * np.outer(between, between))


def refit_for_intervals(posterior: Posterior) -> Posterior:
    """The same survey at face value: with as little noise as it allows, and a wider prior on how far areas moved.

    Where areas have like samples, noise and change look the same. The estimate then takes the excess for noise,
    which is the safer mistake. Intervals must hold if it was change. With no excess, the fit stands.
    """
    model = posterior.model
    is_dispersed = posterior.dispersion[0] >= _SLIGHT_DISPERSION and model.dispersion.log_sd > 0
    change = (term.name for term in model.area_effects if not term.survey_only)
    doubted, moved = (posterior.area_variances(*names).mean(axis=(0, 2)) for names in (["survey_gap"], change))
    if not is_dispersed and not (doubted > _SLIGHT_GAP * moved).any():
        return posterior
    terms = [
        replace(term, prior=replace(term.prior, log_sd=term.prior.log_sd * (1 + is_dispersed) * (not term.survey_only)))
        for term in model.area_effects
        if term.name != "survey_gap"
    ]
    dispersion = ALL["interval_dispersion"].root if model.dispersion.log_sd else model.dispersion
    search = _Search(
        ModelMatrices.of(replace(model, area_effects=terms, dispersion=dispersion)), from_change=is_dispersed
    )
    return replace(search.posterior(), outliers=posterior.outliers)


class _Search:
    """Settles θ, and the scales that give area effects their heavy tails.

    It starts at the prior's mean or, `from_change`, with no dispersion and areas that moved far.
    """

    def __init__(self, design: ModelMatrices, *, from_change: bool = False) -> None:
        self.design, self.model, self.likelihood = design, design.model, design.model.likelihood
        self.log_sds = design.prior.mean.copy()
        if from_change:
            for term, span in zip(self.model.area_effects, design.prior.spans, strict=False):
                self.log_sds[span] += np.log(_GREAT_CHANGE) * (term.heavy_tailed and not term.survey_only)
            self.log_sds[design.prior.spans[-1]] = 0.0
        self.scales = [np.ones((1, 1, 1))] * (len(self.model.area_effects) + 1)
        self._dampings = [_Damping() for _ in self.scales]
        self._simulated: Simulated | None = None
        self._predicted, self._found, self._information, self.settled = self._variances()

    def posterior(self, further_covariance: Floats | float = 0.0) -> Posterior:
        linear, found = self._mode(self._predicted, self._found)
        covariance = self.design.prior.posterior(self._information) + further_covariance
        return Posterior(self._working(linear), covariance, linear, found.effects, self.settled)

    def _variances(self) -> tuple[Floats, Solution, Floats, bool]:
        """Settle θ. Returns the predictor without area effects, the last solution, θ's information, and success."""
        prior, predicted, damped = self.design.prior, self.model.offset, _Damping()
        factor, last, information = 1.0, np.zeros_like(predicted), np.zeros_like(prior.covariance)
        effects = np.zeros(self.design.z.shape if self.design.z else 0)
        for _ in range(_MOST_ROUNDS):
            linear, expected = self.likelihood.point_for_variances(predicted, self.dispersion)
            found = self._working(linear).solve(effects)
            effects, move = found.effects, self.model.offset + found.shared - predicted
            # This is not quite Newton's method, and may overshoot.
            factor, last = factor / 2 if np.vdot(move, last) < 0 else min(1.5 * factor, 1.0), move
            # Cells with next to no information may move further.
            longest = np.abs(move * np.minimum(expected, 1.0) ** 0.1).max()
            predicted = predicted + safe_step(longest) * factor * move
            if longest > 1:
                continue
            gradient, information = self._derivatives(found, expected / self.dispersion)
            step = prior.step(self.log_sds, gradient, information)
            enough = np.full(len(step), _SETTLED)
            if self.design.z:
                enough += _NEAR_ENOUGH * np.sqrt(np.abs(np.diag(prior.posterior(information))))
            if (np.abs(step) < enough).all() and longest / 10 < np.median(enough):
                return predicted, found, information, True
            self.log_sds = self.log_sds + damped(step / max(1.0, np.abs(step).max() / _LONGEST_STEP))
        return predicted, found, information, False

    def _mode(self, linear: Floats, start: Solution) -> tuple[Floats, Solution]:
        """The heavy tails adapt during the first steps. They move few areas, so most of those steps are cheap ones."""
        self._dampings = [_Damping() for _ in self.scales]

        def is_full(step: int) -> bool:
            return step not in _TAIL_STEPS or step % 3 == 0

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            for number, precisions in enumerate(last.working.precision.diagonals() if step - 1 in _TAIL_STEPS else ()):
                self._adapt_tails(last, number, precisions, _TAIL_COUNT)
            working = self._working(linear)
            return working.solve(last.effects) if is_full(step) else working.with_shared_of(last)

        linear, found, settled = find_mode(solve, linear, start, _AT_MODE, is_full, _MOST_ROUNDS)
        if not settled:
            raise NotEstimableError("the search for its mode did not converge")
        return linear, found

    @property
    def dispersion(self) -> float:
        return float(np.exp(2 * self.log_sds[-1]) if self.model.dispersion.log_sd else self.model.dispersion.median**2)

    def _working(self, linear: Floats) -> WorkingModel:
        return WorkingModel(self.design, linear, self.log_sds, list(self.scales))

    def _adapt_tails(self, found: Solution, number: int, precisions: Floats, halfway: float) -> Floats:
        """Move a term's scales, where its counts are large enough to judge. Returns each log variance's gradient."""
        term, variances, old = found.working.terms[number], found.working.variances[number], self.scales[number]
        scores = term.from_cells(found.residuals)
        gradient = variances * (scores**2 - precisions) / 2
        if not term.heavy_tailed:
            return gradient
        large = self.likelihood.normality(term.from_cells(1 / found.working.variances[-1]), halfway)
        new, with_tails = tails.matched_scales(variances / old, old, scores, precisions)
        step = np.clip(large * np.log(new) - np.log(old), -2 * _LONGEST_STEP, 2 * _LONGEST_STEP)
        self.scales[number] = old * np.exp(self._dampings[number](step))
        return gradient + large * (with_tails - gradient)

    def _derivatives(self, found: Solution, expected: Floats) -> tuple[Floats, Floats]:
        """The gradient and information of the marginal likelihood by θ."""
        working, x, prior = found.working, self.design.x, self.design.prior
        gradient, information = np.zeros(len(self.log_sds)), np.zeros_like(prior.covariance)
        hat, score, uncertain = working.covariance @ working.information, x.score(found.residuals), np.zeros(x.size)
        if self.design.z:
            self._simulated = simulate(working, found.effects, self._simulated)
            gradient[prior.places] = self._simulated.gradient
            information[prior.places, prior.places] = self._simulated.information
            uncertain = self._simulated.coefficient_variances / working.coefficient_sds(self.log_sds) ** 2
        for k, span in enumerate(x.spans):
            own, coefficients = hat[span, span], found.coefficients[span]
            gradient[k] = coefficients @ score[span] - max(np.trace(own) - uncertain[span].sum(), 0.0)
            # With few coefficients, either the expected or the average information may be far too low.
            information[k, k] = 2 * np.maximum(np.sum(own * own.T), score[span] @ own @ coefficients)
        layers, categories, _ = expected.shape
        freedom, simulated = np.trace(hat) / (categories - self.likelihood.has_area_levels) / layers, self._simulated
        estimated = []
        for number, precisions in enumerate(working.precision.diagonals()):
            term, span, variances = working.terms[number], prior.spans[number], working.variances[number]
            efficiency = self.likelihood.efficiency(term.from_cells(expected))
            leverage = _leverage(term, precisions, efficiency * variances, freedom, simulated)
            by_effect = self._adapt_tails(found, number, precisions * (1 - leverage), LARGE_COUNT)
            if term.size:
                gradient[span] = 2 * term.by_parameter(efficiency * by_effect)
                estimated.append((term, span, np.sqrt(efficiency) * variances * term.from_cells(found.residuals)))
        for term, span, effects in estimated:
            for row, chosen in enumerate(np.eye(term.size), span.start):
                cells = term.to_cells(chosen[:, None] * effects, categories)
                weighted = working.precision.times(cells)
                for other, columns, theirs in estimated:
                    information[row, columns] = 2 * other.by_parameter(theirs * other.from_cells(weighted))
                if simulated:
                    crossed = 2 * np.tensordot(simulated.residuals, cells, 3)
                    information[row, prior.places] = information[prior.places, row] = crossed
        return gradient, _semidefinite((information + information.T) / 2)


def _leverage(term: AreaEffects, precisions: Floats, weights: Floats, freedom: float, by: Simulated | None) -> Floats:
    """The part of each area effect's information that went into the terms which areas share.

    It is laid on the areas by their `precisions`. Its sum is the degrees of `freedom`, or what simulation shows.
    """
    if by is None:
        return np.minimum(freedom * precisions / precisions.sum(axis=-1, keepdims=True), 1.0)
    before, after = ((weights * term.from_cells(one) ** 2).sum(axis=(0, 1, 3)) for one in (by.before, by.after))
    means = ratio(*((weights * precisions**power).sum(axis=(0, 2)) for power in (2, 1)))
    return np.clip(precisions * ratio(1 - ratio(after, before, 1.0), means)[:, None], 0.0, 1.0)


def _semidefinite(matrix: Floats) -> Floats:
    """Parts that were found in different ways need not quite fit together."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] > -1e-9 else (vectors * np.maximum(values, 0.0)) @ vectors.T
