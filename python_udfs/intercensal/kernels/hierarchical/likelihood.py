"""What the solver needs to know of a survey's likelihood, and the multinomial and normal ones."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from intercensal.kernels.arrays import Floats, Integers, ratio, softmax

# Stands in for the expected count of a cell that the survey says nothing about.
_NO_INFORMATION = 1e-12
# The effective count at which a cell is halfway from sparse to nearly normal.
LARGE_COUNT = 20
# A mean that is so many times its prediction.
_FAR_ABOVE = 6.0


class Likelihood(Protocol):
    """Information is Fisher's, of each cell's linear predictor. To the solver, a move of 1 in that is large."""

    # Only differences between an area's categories are observed, so each area and layer has a free level.
    has_area_levels: ClassVar[bool]

    def linearised(self, linear: Floats) -> tuple[Floats, Floats]:
        """The working response of iteratively weighted least squares, and its information."""

    def times(self, factors: Floats | float) -> "Likelihood":
        """With each cell's sample so many times as large."""

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """Where to linearise while the variances are estimated, and the information at the `predicted` values."""

    def normality(self, information: Floats, halfway: float) -> Floats:
        """From 0 to 1: how nearly normal a working response with this information is."""

    def efficiency(self, information: Floats) -> Floats:
        """2 over the variance of its standardised square, which is 1 for a normal response."""


@dataclass(frozen=True)
class MultinomialSample:
    """Effective counts. A cell's `weights` multiply its information: 0 for a count that is unknown.

    Cells that are `pooled` are known only by their sum within the area, however `counts` splits it.
    """

    counts: Floats
    weights: Floats
    pooled: Floats | None = None
    has_area_levels: ClassVar[bool] = True

    def of(self, areas: Integers) -> "MultinomialSample":
        pooled = None if self.pooled is None else self.pooled.take(areas, -1)
        return MultinomialSample(self.counts.take(areas, -1), self.weights.take(areas, -1), pooled)

    def times(self, factors: Floats | float) -> "MultinomialSample":
        return replace(self, counts=self.counts * factors)

    def observed_and_expected(self, linear: Floats) -> tuple[Floats, Floats]:
        chances = softmax(linear)
        counts, weights = self.counts, self.weights
        if self.pooled is not None:
            part = ratio(self.pooled * chances, (self.pooled * chances).sum(axis=-2, keepdims=True))
            counts = counts * (1 - self.pooled) + part * (self.pooled * counts).sum(axis=-2, keepdims=True)
            # A sum says most about its largest part.
            weights = weights * (1 - self.pooled + part)
        counts, chances = counts * weights, chances * weights
        expected = chances * ratio(counts.sum(axis=-2, keepdims=True), chances.sum(axis=-2, keepdims=True))
        return counts + _NO_INFORMATION, expected + _NO_INFORMATION

    def linearised(self, linear: Floats) -> tuple[Floats, Floats]:
        counts, expected = self.observed_and_expected(linear)
        return linear + counts / expected - 1, expected

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        """A large cell is linearised near its count, and a sparse one at its prediction.

        There its residual has the right moments. At its own mode, a household that answers alike would pass for an
        area that has changed.
        """
        counts, expected = self.observed_and_expected(predicted)
        large = self.normality(np.maximum(counts, expected) / dispersion, LARGE_COUNT)
        return predicted + np.log1p(large * (counts / expected - 1)), expected

    def normality(self, information: Floats, halfway: float) -> Floats:
        return _rising(information / halfway)

    def efficiency(self, information: Floats) -> Floats:
        return 1 / (1 + 0.5 / np.maximum(information, 1e-30))


@dataclass(frozen=True)
class NormalSample:
    """Direct means with known `precisions`, which are 0 where there is no sample.

    `on_logs`, a mean's expectation is the exponential of its linear predictor, and its standard error is in proportion
    to that. No log of a noisy mean is taken, which would be too low on average.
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
        excess = self._over(linear)
        # Far above its prediction, a mean would otherwise make the search overshoot.
        damping = np.maximum(excess / _FAR_ABOVE, 1.0)
        return linear + (excess - 1) / damping, information * damping

    def point_for_variances(self, predicted: Floats, dispersion: float) -> tuple[Floats, Floats]:
        information = self.precisions + _NO_INFORMATION
        if not self.on_logs:
            return predicted, information
        precise = self.normality(information / dispersion, LARGE_COUNT)
        return predicted + np.log1p(precise * (self._over(predicted) - 1)), information

    def normality(self, information: Floats, halfway: float) -> Floats:
        return _rising(information / halfway) if self.on_logs else np.ones_like(information)

    def efficiency(self, information: Floats) -> Floats:
        return 1 / (1 + 3 * self.on_logs / np.maximum(information, 1e-30))

    def _over(self, linear: Floats) -> Floats:
        return np.where(self.precisions > 0, self.values * np.exp(-linear), 1.0)


def _rising(values: Floats) -> Floats:
    powers = np.square(np.square(values))
    return powers / (1 + powers)
