"""The method `logistic`: a hierarchical model of the probability that the census missed someone whom the survey found.

Cells are (stratum, category, area). The solver sees each pair of stratum and category as a layer.
"""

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

# Caps on the odds of being missed, and on what a draw adds to their log.
_LARGEST_ODDS, _LARGEST_ERROR = 99.0, 5.0


@dataclass(frozen=True)
class Logistic:
    """The fitted model. `layers` and `areas` give the order in which the `posterior` holds them."""

    survey: CoverageSurvey
    found: Found
    posterior: Posterior
    layers: Integers
    areas: Integers

    @cached_property
    def odds(self) -> Floats:
        """The estimated odds of being missed in each cell."""
        return self._odds_at(self.posterior.logs)

    @property
    def cells(self) -> Floats:
        """The estimated true population of each cell."""
        return self.survey.census * (1 + self.odds)

    def cells_at(self, logs: Floats) -> Floats:
        """Return the population of each cell under another linear predictor."""
        return self.survey.census * (1 + self._odds_at(logs))

    def refit(self, surveys: Sequence[CoverageSurvey]) -> Floats:
        """Refit to other surveys, with the variances held, and return their cells.

        A fit that does not converge is NaN.
        """
        samples = [Found.of(survey) for survey in surveys]
        counts = np.stack([counts_of(found, self.layers, self.areas) for found in samples])
        refitted, settled = self.posterior.refit(MultinomialSample(counts, np.ones(1)))
        cells = np.stack(
            [replace(self, found=found).cells_at(logs) for found, logs in zip(samples, refitted, strict=True)]
        )
        return np.where(settled[:, None, None, None], cells, np.nan)

    def _odds_at(self, logs: Floats) -> Floats:
        """Return the odds of being missed, scaled so that they predict the number of misses that the survey found.

        The scaling is needed because the logits leave out the clusters' effects, and the mean over clusters is higher
        than the typical cluster's.
        """
        odds = np.exp(self._as_cells(logs))
        expected = self.found.people * odds / (1 + odds)
        return np.minimum(odds * self.found.missed.sum() / expected.sum(), _LARGEST_ODDS)

    @property
    def variances(self) -> dict[str, float]:
        """The variance between clusters, and that of each term whose variance was estimated, by name."""
        known = {} if self.found.cluster_variance is None else {"cluster": self.found.cluster_variance}
        return known | {term.name: float(sds[0] ** 2) for term, sds, _ in self.posterior.deviations()}

    def truths(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the true cells from their posterior, as (replicate, stratum, category, area).

        Each is the census count plus an overdispersed Poisson number of people missed.
        """
        census, errors = self.survey.census, self._as_cells(self.posterior.draw(rng, count) - self.posterior.logs)
        # An area and stratum has a finite number of clusters, so the mean of their effects is not quite zero.
        # That number is its census count over the size-weighted mean size of a sampled cluster.
        sizes = self.survey.counted.sum(axis=0)
        clusters = np.maximum(census.sum(axis=1, keepdims=True) * sizes.sum() / (sizes @ sizes), 1.0)
        errors += np.sqrt(self.variances["cluster"] / clusters) * rng.standard_normal((count, *clusters.shape))
        odds = self.odds * np.exp(np.minimum(errors, _LARGEST_ERROR))
        # People are missed at these odds however few were counted, so a cell with none may still have some.
        expected = (census + 0.5 * census.any(axis=1, keepdims=True)) * odds
        clump_size = self.found.dispersion * (1 + self.odds)
        return census + clump_size * rng.poisson(expected / clump_size)

    def _as_cells(self, logs: Floats) -> Floats:
        """Rearrange a linear predictor into logits (..., stratum, category, area), in the study's order."""
        logits = logs[..., 0, :].take(np.argsort(self.layers), -2).take(np.argsort(self.areas), -1)
        return logits.reshape(*logs.shape[:-3], *self.survey.census.shape)


@dataclass(frozen=True)
class LogisticDraws:
    """A job that makes posterior draws of the true cells, and scores the published estimate against them."""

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
    """Fit the model. Raise NotEstimableError if the survey found nobody who was missed, or nobody who was counted."""
    found = Found.of(survey)
    if not 0 < found.missed.sum() < found.people.sum():
        raise NotEstimableError("the survey found nobody whom the census missed, or nobody whom it counted")
    # The fit gives fixed random numbers to the layers and areas in order. Ordering them by size means that renaming one
    # moves no figure.
    sizes = np.sqrt(survey.census + found.people).reshape(-1, survey.frame.areas)
    layers, areas = (np.argsort(sizes.sum(axis=axis), kind="stable") for axis in (1, 0))
    return Logistic(survey, found, fit_model(model_of(found, survey.frame, layers, areas)), layers, areas)
