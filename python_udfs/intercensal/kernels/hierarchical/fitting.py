"""Finds the posterior mode of the variances, and then of the effects.

Each round linearises the multinomial, and solves that normal model exactly (Breslow and Clayton 1993). The variances
move by steps of average information (Gilmour, Thompson and Cullis 1995).
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, safe_step
from intercensal.kernels.hierarchical import tails
from intercensal.kernels.hierarchical.areas import Precision
from intercensal.kernels.hierarchical.posterior import Posterior, coefficient_covariance, sampling_error
from intercensal.kernels.hierarchical.shared import SharedDesign
from intercensal.kernels.hierarchical.terms import Local, Model, Spread
from intercensal.kernels.hierarchical.variances import Parameters

_MOST_ROUNDS = 200
# The last step of the log standard deviations, and of the cells' logs.
_SETTLED, _AT_MODE = 2e-3, 1e-6
_LONGEST_STEP = 0.7
# The effective count at which a cell is halfway from sparse to nearly normal.
_LARGE_COUNT = 20
# The same for the heavy tails of the final estimate, and the steps toward the mode in which they adapt.
_TAIL_COUNT, _TAIL_ROUNDS = 3, range(2, 12)
_SLIGHT_DISPERSION, _LITTLE_DISPERSION = 1.05, Spread(1.0, 0.1)


@dataclass
class _Pace:
    """Halves the steps of any value that has just turned back, and lets them grow again while it keeps its way."""

    part: Floats | float = 1.0
    last: Floats | float = 0.0

    def shortened(self, step: Floats) -> Floats:
        self.part = np.where(step * self.last < 0, self.part / 2, np.minimum(1.3 * self.part, 1.0))
        self.last = step
        return self.part * step


@dataclass(frozen=True)
class _Solution:
    """The normal model at one linearisation. `residuals` is V times what the shared terms leave."""

    terms: list[Local]
    variances: list[Floats]
    precision: Precision
    information: Floats
    covariance: Floats
    coefficients: Floats
    fixed: Floats
    residuals: Floats

    @property
    def linear(self) -> Floats:
        pairs = zip(self.terms[:-1], self.variances, strict=False)
        categories = self.fixed.shape[1]
        return self.fixed + sum(term.to_cells(one * term.from_cells(self.residuals), categories) for term, one in pairs)


def fit_model(model: Model) -> Posterior:
    """Any sample will do, even an empty one. Raises NotEstimableError only if the mode cannot be found."""
    search = _Search(model)
    fixed, information, settled = search.variances()
    linear, found = search.mode(fixed)
    uncertainty = search.parameters.posterior(information)
    return Posterior(
        model,
        search.design,
        search.parameters,
        search.values,
        uncertainty,
        search.multiples,
        linear,
        found.information,
        settled,
    )


def at_face_value(posterior: Posterior) -> Posterior:
    """The same model with as little dispersion as the survey allows, and a freer prior on how far areas moved.

    Where areas have like samples, noise and change look the same. The estimate then takes the excess for noise,
    which is the safer mistake. Intervals must hold if it was change, so they are drawn from this fit.
    """
    model = posterior.model
    if posterior.dispersion[0] < _SLIGHT_DISPERSION or not model.dispersion.width:
        return posterior
    local = [replace(term, spread=Spread(term.spread.median, 2 * term.spread.width)) for term in model.local]
    return fit_model(replace(model, local=local, dispersion=_LITTLE_DISPERSION))


class _Search:
    """The present log standard deviations, and the heavy tails' multiples of each local term's variances."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.design = SharedDesign(model.shared, model.offset.shape)
        self.parameters = Parameters.of(model.shared, [*model.local, sampling_error(model, model.offset)])
        self.values = self.parameters.mean
        self.multiples = [np.ones((1, 1, 1))] * (len(model.local) + 1)
        self._paces = [_Pace() for _ in self.multiples]

    def variances(self) -> tuple[Floats, Floats, bool]:
        """Settle the variances. Returns the logs of the shared terms, the variances' information, and success.

        A sparse cell is linearised at what the shared terms expect, where its residual has the right moments. At its
        own mode, a household that answers alike would pass for an area that has changed. A large cell is linearised
        near its count.
        """
        fixed, pace, information = self.model.offset, _Pace(), np.zeros_like(self.parameters.covariance)
        part, last = 1.0, np.zeros_like(fixed)
        for _ in range(_MOST_ROUNDS):
            counts, expected = self.model.sample.compared(fixed)
            large = _nearly_normal(np.maximum(counts, expected) / self._dispersion, _LARGE_COUNT)
            found = self._solve(fixed + np.log1p(large * (counts / expected - 1)))
            move = found.fixed - fixed
            # This is not quite Newton's method, and may overshoot.
            part, last = part / 2 if np.vdot(move, last) < 0 else min(1.5 * part, 1.0), move
            # Cells that expect next to nobody may move further.
            longest = np.abs(move * np.minimum(expected, 1.0) ** 0.1).max()
            fixed = fixed + safe_step(longest) * part * move
            if longest > 1:
                continue
            gradient, information = self._derivatives(found, expected / self._dispersion)
            step = self.parameters.step(self.values, gradient, information)
            if max(np.abs(step).max(), longest / 10) < _SETTLED:
                return fixed, information, True
            self.values = self.values + pace.shortened(step / max(1.0, np.abs(step).max() / _LONGEST_STEP))
        return fixed, information, False

    def mode(self, linear: Floats) -> tuple[Floats, _Solution]:
        """The effects' mode by Newton's method. The heavy tails adapt during the first steps near it."""
        self._paces = [_Pace() for _ in self.multiples]
        for done in range(_MOST_ROUNDS):
            found = self._solve(linear)
            move = found.linear - linear
            longest = np.abs(move).max(axis=(0, 1))
            linear = linear + safe_step(longest) * move
            if longest.max() < _AT_MODE:
                return linear, found
            if done in _TAIL_ROUNDS:
                for number, precisions in enumerate(found.precision.diagonals()):
                    self._adapt_tails(found, number, precisions, _TAIL_COUNT)
        raise NotEstimableError("the search for its mode did not converge")

    @property
    def _dispersion(self) -> float:
        return float(np.exp(2 * self.values[-1]) if self.model.dispersion.width else self.model.dispersion.median**2)

    def _solve(self, linear: Floats) -> _Solution:
        model, design = self.model, self.design
        working, expected = model.sample.linearised(linear)
        terms = [*model.local, sampling_error(model, expected)]
        variances = [
            term.variances(self.values[span]) * multiple
            for term, span, multiple in zip(terms, self.parameters.spans, self.multiples, strict=True)
        ]
        precision = Precision(terms, variances)
        information = design.information(precision)
        covariance = coefficient_covariance(design, information, self.values[: self.parameters.shared])
        coefficients = covariance @ design.score(precision.times(working - model.offset))
        fixed = model.offset + design.effect(coefficients)
        residuals = precision.times(working - fixed)
        return _Solution(terms, variances, precision, information, covariance, coefficients, fixed, residuals)

    def _adapt_tails(self, found: _Solution, number: int, precisions: Floats, halfway: float) -> Floats:
        """Move a term's multiples, where its counts are large enough to judge. Returns each log variance's gradient."""
        term, variances, old = found.terms[number], found.variances[number], self.multiples[number]
        scores = term.from_cells(found.residuals)
        gradient = variances * (scores**2 - precisions) / 2
        if not term.heavy_tailed:
            return gradient
        large = _nearly_normal(term.from_cells(1 / found.variances[-1]), halfway)
        new, with_tails = tails.reweigh(variances / old, old, scores, precisions)
        step = np.clip(large * np.log(new) - np.log(old), -2 * _LONGEST_STEP, 2 * _LONGEST_STEP)
        self.multiples[number] = old * np.exp(self._paces[number].shortened(step))
        return gradient + large * (with_tails - gradient)

    def _derivatives(self, found: _Solution, expected: Floats) -> tuple[Floats, Floats]:
        """The gradient and information of the restricted likelihood."""
        gradient, information = np.zeros(len(self.values)), np.zeros_like(self.parameters.covariance)
        learnt, pull = found.covariance @ found.information, self.design.score(found.residuals)
        for k, span in enumerate(self.design.spans):
            own, coefficients = learnt[span, span], found.coefficients[span]
            gradient[k] = coefficients @ pull[span] - np.trace(own)
            # With few coefficients, either the expected or the average information may be far too low.
            information[k, k] = 2 * np.maximum(np.sum(own * own.T), pull[span] @ own @ coefficients)
        layers, categories, _ = expected.shape
        spent = np.trace(learnt) / (categories - 1) / layers
        learning = []
        for number, precisions in enumerate(found.precision.diagonals()):
            term, span = found.terms[number], self.parameters.spans[number]
            # The degrees of freedom that the shared terms spend are laid on the areas by their weight.
            leverage = np.minimum(spent * precisions / precisions.sum(axis=-1, keepdims=True), 1.0)
            by_effect = self._adapt_tails(found, number, precisions * (1 - leverage), _LARGE_COUNT)
            if term.size:
                # The square of a count that is seldom above zero is far noisier than a normal's.
                trust = 1 / (1 + 0.5 / np.maximum(term.from_cells(expected), 1e-30))
                gradient[span] = 2 * term.by_parameter(trust * by_effect)
                learning.append(
                    (term, span, np.sqrt(trust) * found.variances[number] * term.from_cells(found.residuals))
                )
        for term, span, effects in learning:
            for row, chosen in enumerate(np.eye(term.size), span.start):
                pushed = found.precision.times(term.to_cells(chosen[:, None] * effects, categories))
                for other, place, theirs in learning:
                    information[row, place] = 2 * other.by_parameter(theirs * other.from_cells(pushed))
        return gradient, (information + information.T) / 2


def _nearly_normal(counts: Floats, halfway: float) -> Floats:
    powers = np.square(np.square(counts / halfway))
    return powers / (1 + powers)
