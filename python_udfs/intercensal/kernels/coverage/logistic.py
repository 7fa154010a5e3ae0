"""The method `logistic`: a hierarchical model of the chance that the census missed someone whom the survey found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, NotEstimableError
from intercensal.kernels.caches import cached_property
from intercensal.kernels.coverage.corrections import Corrections
from intercensal.kernels.coverage.found import Found
from intercensal.kernels.coverage.sample import CoverageSurvey
from intercensal.kernels.coverage.terms import counts_of, model_of
from intercensal.kernels.hierarchical import MultinomialSample, Posterior, fit_model
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.replicates import Tally

# The most people missed for each one counted, and the most that a draw adds to the log of that.
_LARGEST_ODDS, _LARGEST_ERROR = 99.0, 5.0


@dataclass(frozen=True)
class Logistic:
    """A fitted model. `layers` and `areas` give the order in which the `posterior` has them."""

    survey: CoverageSurvey
    found: Found
    posterior: Posterior
    layers: Integers
    areas: Integers

    @cached_property
    def odds(self) -> Floats:
        return self._odds_at(self.posterior.logs)

    @property
    def cells(self) -> Floats:
        return self.survey.census * (1 + self.odds)

    def cells_at(self, logs: Floats) -> Floats:
        return self.survey.census * (1 + self._odds_at(logs))

    def refit(self, surveys: Sequence[CoverageSurvey]) -> Floats:
        """The cells from each of some other surveys, with the variances held. They are NaN if they did not settle."""
        each = [Found.of(one) for one in surveys]
        counts = np.stack([counts_of(one, self.layers, self.areas) for one in each])
        logs, settled = self.posterior.refit(MultinomialSample(counts, np.ones(1)))
        cells = np.stack([replace(self, found=one).cells_at(own) for one, own in zip(each, logs, strict=True)])
        return np.where(settled[:, None, None, None], cells, np.nan)

    def _odds_at(self, logs: Floats) -> Floats:
        """Of being missed, at the level that gives the survey the number missed that it found.

        The posterior's logits leave out the effects of clusters, and a mean over clusters is higher than that.
        """
        odds = np.exp(self._as_cells(logs))
        expected = self.found.people * odds / (1 + odds)
        return np.minimum(odds * self.found.missed.sum() / expected.sum(), _LARGEST_ODDS)

    @property
    def variances(self) -> dict[str, float]:
        known = {} if self.found.cluster_variance is None else {"cluster": self.found.cluster_variance}
        return known | {term.name: float(sds[0] ** 2) for term, sds, _ in self.posterior.deviations()}

    def truths(self, rng: np.random.Generator, count: int) -> Floats:
        """Populations that could be the true one, given the survey."""
        census, errors = self.survey.census, self._as_cells(self.posterior.draw(rng, count) - self.posterior.logs)
        # The clusters of an area and stratum are a finite number too.
        sizes = self.survey.counted.sum(axis=0)
        clusters = np.maximum(census.sum(axis=1, keepdims=True) * sizes.sum() / (sizes @ sizes), 1.0)
        errors += np.sqrt(self.variances["cluster"] / clusters) * rng.standard_normal((count, *clusters.shape))
        odds = self.odds * np.exp(np.minimum(errors, _LARGEST_ERROR))
        # People are missed at these odds however few were counted, so a cell with none may still have some.
        expected = (census + 0.5 * census.any(axis=1, keepdims=True)) * odds
        together = self.found.dispersion * (1 + self.odds)
        return census + together * rng.poisson(expected / together)

    def _as_cells(self, logs: Floats) -> Floats:
        """The logits of a linear predictor, as (..., stratum, category, area)."""
        logits = logs[..., 0, :].take(np.argsort(self.layers), -2).take(np.argsort(self.areas), -1)
        return logits.reshape(*logs.shape[:-3], *self.survey.census.shape)


@dataclass(frozen=True)
class LogisticDraws:
    """Replicates of the true population, against the one published estimate."""

    model: Logistic
    corrected: Corrections
    estimands: Sequence[Estimand]

    @property
    def cells(self) -> int:
        return self.model.posterior.linear.size

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        count = len(replicates)
        truths = self.corrected.drawn(rng, self.model.truths(rng, count), replicates)
        return tally_errors(self.estimands, self.corrected(self.model.cells)[None], truths, np.ones(count, dtype=bool))


def fit_logistic(survey: CoverageSurvey) -> Logistic:
    found = Found.of(survey)
    if not 0 < found.missed.sum() < found.people.sum():
        raise NotEstimableError("the survey found nobody whom the census missed, or nobody whom it counted")
    # The fit deals fixed random numbers to layers and areas. They go by size, so that renaming one moves no figure.
    sizes = np.sqrt(survey.census + found.people).reshape(-1, survey.frame.areas)
    layers, areas = (np.argsort(sizes.sum(axis=axis), kind="stable") for axis in (1, 0))
    return Logistic(survey, found, fit_model(model_of(found, survey.frame, layers, areas)), layers, areas)
