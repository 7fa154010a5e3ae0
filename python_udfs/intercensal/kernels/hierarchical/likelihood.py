"""The likelihoods of the hierarchical model: what its solver needs from one, and the multinomial and normal cases.

Arrays are (..., layer, category, area), where a layer is a stratum, a period, or both. `linear` is the linear
predictor.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio, softmax

# Stands in for the expected count of a cell that the survey says nothing about.
_NO_INFORMATION = 1e-12
# The effective count at which a cell is halfway from sparse to nearly normal.
LARGE_COUNT = 20
# Steps are damped for a direct mean that is more than this many times its prediction.
_FAR_ABOVE = 6.0


class Likelihood(Protocol):
    """A survey's likelihood, as a function of the linear predictor.

    Information here is Fisher's information about each cell's linear predictor. The predictor must be on a scale on
    which a move of 1 is large, because the solver shortens longer steps.
    """

    # True if only the differences between an area's categories are observed, so each area and layer has a free level.
    has_area_levels: ClassVar[bool]

    def linearised(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return the working response of iteratively weighted least squares at `linear`, and its information."""

    def times(self, factors: Floats | float) -> "Likelihood":
        """Return the likelihood with each cell's sample size multiplied by a factor."""

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """Return the predictor at which to linearise while the variances are estimated, and the information.

        `predicted` is the linear predictor without the area effects. The information is taken there.
        """

    def normality(self, information: Floats, halfway: float) -> Floats:
        """Return how nearly normal a working response with this information is, from 0 to 1.

        It is one half at the information `halfway`, unless the response is exactly normal.
        """

    def efficiency(self, information: Floats) -> Floats:
        """Return 2 over the variance of a squared standardised residual, which is 1 for a normal response."""


@dataclass(frozen=True)
class MultinomialSample:
    """The multinomial likelihood of a survey's effective counts.

    A cell's `weights` multiply its information, and are 0 for a count that is unknown. `pooled` is 1 in the cells that
    are known only by their sum within the area, however `counts` splits that sum.
    """

    counts: Floats
    weights: Floats
    pooled: Floats | None = None
    has_area_levels: ClassVar[bool] = True

    def of(self, areas: Integers) -> "MultinomialSample":
        """Return the sample of some of the areas."""
        pooled = None if self.pooled is None else self.pooled.take(areas, -1)
        return MultinomialSample(self.counts.take(areas, -1), self.weights.take(areas, -1), pooled)

    def times(self, factors: Floats | float) -> "MultinomialSample":
        return replace(self, counts=self.counts * factors)

    def observed_and_expected(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return the weighted counts, and the counts that this linear predictor expects for the same sample sizes.

        The sum of the pooled cells is first split among them in proportion to their probabilities.
        """
        probabilities = softmax(linear)
        counts, weights = self.counts, self.weights
        if self.pooled is not None:
            pooled_shares = ratio(
                self.pooled * probabilities, (self.pooled * probabilities).sum(axis=-2, keepdims=True)
            )
            counts = counts * (1 - self.pooled) + pooled_shares * (self.pooled * counts).sum(axis=-2, keepdims=True)
            # A sum says most about its largest cell.
            weights = weights * (1 - self.pooled + pooled_shares)
        counts, probabilities = counts * weights, probabilities * weights
        expected = probabilities * ratio(counts.sum(axis=-2, keepdims=True), probabilities.sum(axis=-2, keepdims=True))
        return counts + _NO_INFORMATION, expected + _NO_INFORMATION

    def linearised(self, linear: Floats) -> tuple[Floats, Floats]:
        counts, expected = self.observed_and_expected(linear)
        return linear + counts / expected - 1, expected

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """Linearise a large cell near its own count, and a sparse cell at its prediction.

        A sparse cell's residual has the right moments at the prediction. At the cell's own mode, a household whose
        members answer alike would pass for an area that has changed.
        """
        counts, expected = self.observed_and_expected(predicted)
        normality = self.normality(np.maximum(counts, expected) / dispersion, LARGE_COUNT)
        return predicted + np.log1p(normality * (counts / expected - 1)), expected

    def normality(self, information: Floats, halfway: float) -> Floats:
        return _rising(information / halfway)

    def efficiency(self, information: Floats) -> Floats:
        return 1 / (1 + 0.5 / np.maximum(information, 1e-30))


@dataclass(frozen=True)
class NormalSample:
    """The normal likelihood of direct means. Their `precisions` are known, and are 0 where there is no sample.

    With `on_logs`, a mean's expectation is the exponential of its linear predictor, and its standard error is in
    proportion to that. This avoids taking the log of a noisy mean, which would be too low on average.
    """

    values: Floats
    precisions: Floats
    on_logs: bool
    has_area_levels: ClassVar[bool] = False

    def times(self, factors: Floats | float) -> "NormalSample":
        return replace(self, precisions=self.precisions * factors)

    def linearised(self, linear: Floats) -> tuple[Floats, Floats]:
        information = self.precisions + _NO_INFORMATION
        if not self.on_logs:
            return self.values + 0 * linear, information + 0 * linear
        excess = self._over_prediction(linear)
        # Far above its prediction, a mean would otherwise make the search overshoot.
        damping = np.maximum(excess / _FAR_ABOVE, 1.0)
        return linear + (excess - 1) / damping, information * damping

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """On logs, linearise a precise mean near its own value, and a noisy mean at its prediction."""
        information = self.precisions + _NO_INFORMATION
        if not self.on_logs:
            return predicted, information
        precise = self.normality(information / dispersion, LARGE_COUNT)
        return predicted + np.log1p(precise * (self._over_prediction(predicted) - 1)), information

    def normality(self, information: Floats, halfway: float) -> Floats:
        return _rising(information / halfway) if self.on_logs else np.ones_like(information)

    def efficiency(self, information: Floats) -> Floats:
        return 1 / (1 + (3 if self.on_logs else 0) / np.maximum(information, 1e-30))

    def _over_prediction(self, linear: Floats) -> Floats:
        """Return each mean over its expectation under the log link, or 1 where there is no sample."""
        return np.where(self.precisions > 0, self.values * np.exp(-linear), 1.0)


def _rising(values: Floats) -> Floats:
    """Return a smooth step from 0 to 1, which is one half where the value is 1."""
    powers = np.square(np.square(values))
    return powers / (1 + powers)
