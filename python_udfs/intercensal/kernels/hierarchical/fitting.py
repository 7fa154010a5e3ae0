"""Fits a hierarchical model: first θ, the vector of the terms' log standard deviations, and then the effects given θ.

The working model is the normal mixed model that linearising the likelihood gives, and z is its response.

1. θ maximises log p(z | θ) + log p(θ), which is the working model's marginal likelihood times the prior. Each round
   linearises the likelihood again, solves the working model, and takes one Newton step in θ with the average
   information (Gilmour, Thompson and Cullis 1995, "Average information REML").
2. The effects then maximise the penalised quasi-likelihood (Breslow and Clayton 1993, "Approximate inference in
   generalized linear mixed models").

Arrays are (layer, category, area). Effects of place are the random effects of groups of areas and of the spatial field.
Area effects are those of single areas. They get heavy tails from scales, which multiply each effect's variance. The
dispersion multiplies the sampling variance, and the last entry of θ is the log of its root. A prior whose `log_sd` is 0
fixes its value. See "Fitting" in docs/methods/hierarchical.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, NotEstimableError, ratio, safe_step
from intercensal.kernels.hierarchical import tails
from intercensal.kernels.hierarchical.likelihood import LARGE_COUNT
from intercensal.kernels.hierarchical.model import AreaEffects, Model
from intercensal.kernels.hierarchical.monte_carlo import Simulated, simulate
from intercensal.kernels.hierarchical.posterior import Posterior
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS
from intercensal.kernels.hierarchical.working_model import ModelMatrices, Solution, WorkingModel, find_mode

_MOST_ROUNDS = 200
# The search has converged when the last step of θ, and then that of the linear predictor, is below these.
_SETTLED, _AT_MODE = 2e-3, 1e-6
_LONGEST_STEP = 0.7
# With effects of place the score has Monte Carlo error, so steps may end at this fraction of a standard error.
_NEAR_ENOUGH = 0.1
# In the search for the mode: the expected count at which a cell's tails are halfway to heavy, and the steps in which
# the tails adapt.
_TAIL_COUNT, _TAIL_STEPS = 3, range(2, 12)
# From this dispersion, intervals come from a second fit.
_SLIGHT_DISPERSION = 1.05
# From this dispersion, the search for θ is repeated from a second starting point.
_MARKED_DISPERSION = 1.3
# Intervals also come from a second fit if the survey's error in areas has this fraction of the variance of change.
_SLIGHT_GAP = 0.1
# The second starting point has this many times the prior's standard deviation of change.
_GREAT_CHANGE = 8.0
# Two searches disagree if the last entry of θ, the log of the dispersion's root, differs by this.
_APART = 0.1
# A smaller step is rounding error, whose sign depends on the processor and on the unit of the data.
_NO_STEP = 1e-10


@dataclass
class _Damping:
    """Damps a series of steps. An entry's step is halved when it reverses, and grows back while it keeps its sign."""

    factor: Floats | float = 1.0
    last: Floats | float = 0.0

    def __call__(self, step: Floats) -> Floats:
        direction = np.where(np.abs(step) < _NO_STEP, 0.0, step)
        self.factor = np.where(direction * self.last < 0, self.factor / 2, np.minimum(1.3 * self.factor, 1.0))
        self.last = direction
        return self.factor * step


def fit_model(model: Model) -> Posterior:
    """Fit the model to its sample, which may be empty. Raise NotEstimableError if the mode cannot be found.

    A search that starts from the prior may find much dispersion and little change, where one that starts from great
    change finds the reverse. So if the dispersion is marked, both are run. If they disagree, θ is put between the two
    results, and its covariance spans both.
    """
    search = _Search(ModelMatrices.of(model))
    if search.dispersion < _MARKED_DISPERSION or not model.dispersion.log_sd:
        return search.posterior()
    other = _Search(search.design, from_change=True)
    difference = other.log_sds - search.log_sds
    if abs(difference[-1]) < _APART or not other.settled:
        return search.posterior()
    # The corrected score has no likelihood to compare, so only the prior density of each dispersion weighs them.
    density, other_density = (
        np.exp(-0.5 * ((end.log_sds[-1] - end.design.prior.mean[-1]) / model.dispersion.log_sd) ** 2)
        for end in (search, other)
    )
    weight = float(ratio(other_density, density + other_density, 1.0))
    nearer = other if weight > 0.5 else search
    nearer.log_sds = search.log_sds + weight * difference
    return nearer.posterior(weight * (1 - weight) * np.outer(difference, difference))


def refit_for_intervals(posterior: Posterior) -> Posterior:
    """Return the fit that intervals come from, which takes the survey at face value.

    Where areas have samples of a like size, noise and change look the same. The estimate takes the excess variation for
    noise, which is the safer mistake, but intervals must hold if it was change. So this fit has a prior that favours no
    dispersion, and a wider prior on how far areas moved. If there is no excess, the given fit is returned.
    """
    model = posterior.model
    is_dispersed = posterior.dispersion[0] >= _SLIGHT_DISPERSION and model.dispersion.log_sd > 0
    change_terms = [term.name for term in model.area_effects if not term.survey_only]
    # The term `survey_gap` is the survey's error in areas, which grows with its error in the national shares.
    gap_variances = posterior.area_variances("survey_gap").mean(axis=(0, 2))
    change_variances = posterior.area_variances(*change_terms).mean(axis=(0, 2))
    if not is_dispersed and not (gap_variances > _SLIGHT_GAP * change_variances).any():
        return posterior
    # The standard deviations of the survey's other errors are fixed at their prior medians.
    widening = 2 if is_dispersed else 1
    terms = [
        replace(term, prior=replace(term.prior, log_sd=0.0 if term.survey_only else widening * term.prior.log_sd))
        for term in model.area_effects
        if term.name != "survey_gap"
    ]
    # A dispersion that was estimated gets a tighter prior around 1, and one that was fixed stays so.
    dispersion = SHARED_PRIORS["interval_dispersion"].sqrt if model.dispersion.log_sd else model.dispersion
    search = _Search(
        ModelMatrices.of(replace(model, area_effects=terms, dispersion=dispersion)), from_change=is_dispersed
    )
    return replace(search.posterior(), outliers=posterior.outliers)


class _Search:
    """One search for θ and for the scales that give area effects their heavy tails. Constructing it runs the search.

    It starts at the prior's mean. With `from_change`, it starts with no dispersion and with areas that moved far.
    """

    def __init__(self, design: ModelMatrices, *, from_change: bool = False) -> None:
        self.design, self.model, self.likelihood = design, design.model, design.model.likelihood
        self.log_sds = design.prior.mean.copy()
        if from_change:
            for term, span in zip(self.model.area_effects, design.prior.spans, strict=False):
                if term.heavy_tailed and not term.survey_only:
                    self.log_sds[span] += np.log(_GREAT_CHANGE)
            self.log_sds[design.prior.spans[-1]] = 0.0
        self.scales = [np.ones((1, 1, 1))] * (len(self.model.area_effects) + 1)
        self._dampings = [_Damping() for _ in self.scales]
        self._simulated: Simulated | None = None
        self._predicted, self._solution, self._information, self.settled = self._variances()

    def posterior(self, further_covariance: Floats | float = 0.0) -> Posterior:
        """Find the mode of the effects at the present θ. `further_covariance` is added to the covariance of θ."""
        linear, solution = self._mode(self._predicted, self._solution)
        covariance = self.design.prior.posterior(self._information) + further_covariance
        return Posterior(self._working(linear), covariance, linear, solution.effects, self.settled)

    def _variances(self) -> tuple[Floats, Solution, Floats, bool]:
        """Iterate θ to convergence.

        Return the linear predictor without the area effects, the last solution of the working model, the information
        about θ, and whether the search converged.
        """
        prior, predicted, damped = self.design.prior, self.model.offset, _Damping()
        factor, last_move, information = 1.0, np.zeros_like(predicted), np.zeros_like(prior.covariance)
        effects = np.zeros(self.design.z.shape if self.design.z else 0)
        for _ in range(_MOST_ROUNDS):
            linear, expected = self.likelihood.point_for_variances(predicted, self.dispersion)
            solution = self._working(linear).solve(effects)
            effects, move = solution.effects, self.model.offset + solution.shared - predicted
            # This is not quite Newton's method and may overshoot, so the steps are halved when they turn back.
            factor = factor / 2 if np.vdot(move, last_move) < 0 else min(1.5 * factor, 1.0)
            last_move = move
            # Cells with next to no information may move further.
            longest = np.abs(move * np.minimum(expected, 1.0) ** 0.1).max()
            predicted = predicted + safe_step(longest) * factor * move
            # θ waits until the linear predictor is near enough for the linearisation to hold.
            if longest > 1:
                continue
            gradient, information = self._derivatives(solution, expected / self.dispersion)
            step = prior.step(self.log_sds, gradient, information)
            tolerance = np.full(len(step), _SETTLED)
            if self.design.z:
                tolerance += _NEAR_ENOUGH * np.sqrt(np.abs(np.diag(prior.posterior(information))))
            if (np.abs(step) < tolerance).all() and longest / 10 < np.median(tolerance):
                return predicted, solution, information, True
            self.log_sds = self.log_sds + damped(step / max(1.0, np.abs(step).max() / _LONGEST_STEP))
        return predicted, solution, information, False

    def _mode(self, linear: Floats, start: Solution) -> tuple[Floats, Solution]:
        """Return the linear predictor and the solution at the mode of the effects, with θ held.

        The heavy tails adapt during the first steps. They move few areas, so most of those steps update only the area
        effects, which is cheap.
        """
        self._dampings = [_Damping() for _ in self.scales]

        def is_full(step: int) -> bool:
            return step not in _TAIL_STEPS or step % 3 == 0

        def solve(step: int, linear: Floats, last: Solution) -> Solution:
            if step - 1 in _TAIL_STEPS:
                for number, precisions in enumerate(last.working.precision.diagonals()):
                    self._adapt_tails(last, number, precisions, _TAIL_COUNT)
            working = self._working(linear)
            return working.solve(last.effects) if is_full(step) else working.with_shared_of(last)

        linear, solution, settled = find_mode(solve, linear, start, _AT_MODE, is_full, _MOST_ROUNDS)
        if not settled:
            raise NotEstimableError("the search for its mode did not converge")
        return linear, solution

    @property
    def dispersion(self) -> float:
        return float(np.exp(2 * self.log_sds[-1]) if self.model.dispersion.log_sd else self.model.dispersion.median**2)

    def _working(self, linear: Floats) -> WorkingModel:
        return WorkingModel(self.design, linear, self.log_sds, list(self.scales))

    def _adapt_tails(self, solution: Solution, number: int, precisions: Floats, halfway: float) -> Floats:
        """Update the scales of area term `number` if it has heavy tails.

        Return the score of each effect's log variance.

        `precisions` is the diagonal of Z' P Z for the term. An effect stays normal where its expected count is well
        below `halfway`, since such a count is too small to show a jump.
        """
        term, variances, old = solution.working.terms[number], solution.working.variances[number], self.scales[number]
        scores = term.from_cells(solution.residuals)
        gradient = variances * (scores**2 - precisions) / 2
        if not term.heavy_tailed:
            return gradient
        normality = self.likelihood.normality(term.from_cells(1 / solution.working.variances[-1]), halfway)
        new, with_tails = tails.matched_scales(variances / old, old, scores, precisions)
        step = np.clip(normality * np.log(new) - np.log(old), -2 * _LONGEST_STEP, 2 * _LONGEST_STEP)
        self.scales[number] = old * np.exp(self._dampings[number](step))
        return gradient + normality * (with_tails - gradient)

    def _derivatives(self, solution: Solution, expected: Floats) -> tuple[Floats, Floats]:
        """Return the score and the information of the marginal likelihood with respect to θ.

        `expected` is each cell's expected count over the dispersion. This also updates the heavy tails and the
        simulation.
        """
        working, x, prior = solution.working, self.design.x, self.design.prior
        gradient, information = np.zeros(len(self.log_sds)), np.zeros_like(prior.covariance)
        # The trace of a block of `hat` is the effective number of that block's coefficients.
        hat, score = working.covariance @ working.information, x.score(solution.residuals)
        # The degrees of freedom that each coefficient gives up to the effects of place.
        lost_to_places = np.zeros(x.size)
        if self.design.z:
            self._simulated = simulate(working, solution.effects, self._simulated)
            gradient[prior.places] = self._simulated.gradient
            information[prior.places, prior.places] = self._simulated.information
            lost_to_places = self._simulated.coefficient_variances / working.coefficient_sds(self.log_sds) ** 2
        # The terms of coefficients.
        for k, span in enumerate(x.spans):
            hat_block, coefficients = hat[span, span], solution.coefficients[span]
            gradient[k] = coefficients @ score[span] - max(np.trace(hat_block) - lost_to_places[span].sum(), 0.0)
            # With few coefficients, either the expected or the average information may be far too low.
            information[k, k] = 2 * np.maximum(np.sum(hat_block * hat_block.T), score[span] @ hat_block @ coefficients)
        # The score of the area effects and the dispersion.
        layers, categories, _ = expected.shape
        degrees_of_freedom = np.trace(hat) / (categories - self.likelihood.has_area_levels) / layers
        simulated = self._simulated
        estimated = []
        for number, precisions in enumerate(working.precision.diagonals()):
            term, span, variances = working.terms[number], prior.spans[number], working.variances[number]
            # A sparse cell's squared residual is noisier than a normal one, so `efficiency` weights it down.
            efficiency = self.likelihood.efficiency(term.from_cells(expected))
            leverage = _leverage(term, precisions, efficiency * variances, degrees_of_freedom, simulated)
            by_effect = self._adapt_tails(solution, number, precisions * (1 - leverage), LARGE_COUNT)
            if term.size:
                gradient[span] = 2 * term.by_parameter(efficiency * by_effect)
                estimated.append((term, span, np.sqrt(efficiency) * variances * term.from_cells(solution.residuals)))
        # Their average information, with each other and with the terms of place.
        for term, span, effects in estimated:
            for row, chosen in enumerate(np.eye(term.size), span.start):
                cells = term.to_cells(chosen[:, None] * effects, categories)
                weighted = working.precision.times(cells)
                for other, columns, other_effects in estimated:
                    information[row, columns] = 2 * other.by_parameter(other_effects * other.from_cells(weighted))
                if simulated:
                    crossed = 2 * np.tensordot(simulated.residuals, cells, 3)
                    information[row, prior.places] = information[prior.places, row] = crossed
        return gradient, _semidefinite((information + information.T) / 2)


def _leverage(
    term: AreaEffects, precisions: Floats, weights: Floats, degrees_of_freedom: float, simulated: Simulated | None
) -> Floats:
    """Return the fraction of each area effect's information that went into fitting the terms that areas share.

    It is spread over the areas in proportion to their `precisions`. Its total is the coefficients' degrees of freedom
    or, with effects of place, what the simulated surveys show.
    """
    if simulated is None:
        return np.minimum(degrees_of_freedom * precisions / precisions.sum(axis=-1, keepdims=True), 1.0)
    # By category: the simulated surveys' weighted sums of squares, before and after the shared terms are fitted.
    before, after = (
        (weights * term.from_cells(residuals) ** 2).sum(axis=(0, 1, 3))
        for residuals in (simulated.before, simulated.after)
    )
    # Each category's mean precision. Leverage averages the fraction of that sum which the fit took away.
    means = ratio((weights * precisions**2).sum(axis=(0, 2)), (weights * precisions).sum(axis=(0, 2)))
    return np.clip(precisions * ratio(1 - ratio(after, before, 1.0), means)[:, None], 0.0, 1.0)


def _semidefinite(matrix: Floats) -> Floats:
    """Set any negative eigenvalues to zero. The blocks of the information are approximated apart, and may not agree."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] > -1e-9 else (vectors * np.maximum(values, 0.0)) @ vectors.T
