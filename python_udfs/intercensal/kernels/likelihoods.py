"""Likelihoods of sample counts on a linear scale. Arrays are (..., stratum, cell, area)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats, shares, softmax
from intercensal.kernels.caches import cached_property


@dataclass(frozen=True)
class Curvature:
    """Minus the second derivative of each area's log-likelihood: W = diag(diagonal) - v v'."""

    diagonal: Floats
    chances: Floats
    # The sample sizes of a multinomial, in which v is their root times the chances. A binomial has no v.
    sizes: Floats | None = None

    @cached_property
    def rank_one(self) -> Floats | None:
        return None if self.sizes is None else np.sqrt(self.sizes) * self.chances

    def times(self, values: Floats) -> Floats:
        product = self.diagonal * values
        if self.rank_one is not None:
            product -= self.rank_one * np.einsum("...ia,...ia->...a", self.rank_one, values)[..., None, :]
        return product


@dataclass(frozen=True)
class Cells:
    """Each cell as a binomial against the rest of its sample. `weights` keeps a comparison from counting twice."""

    sizes: Floats
    logits: Floats
    variances: Floats
    weights: Floats | float


class CountLikelihood(Protocol):
    def value(self, linear: Floats) -> float:
        """The log-likelihood of all the counts."""

    def derivatives(self, linear: Floats) -> tuple[Floats, Curvature]:
        """The gradient, which is observed minus expected, and the curvature."""

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        """The gradient of -tr(P W) / 2: how Laplace's determinant moves with the mode. See `Blocks.moments`."""

    def one_at_a_time(self, linear: Floats, variances: Floats, with_mean: Floats) -> Cells:
        """The cells, given those moments of the linear predictor."""


@dataclass(frozen=True)
class Multinomial:
    """Counts by category, given each area's sample size: the Poisson model with area effects profiled out."""

    counts: Floats

    @cached_property
    def sizes(self) -> Floats:
        return self.counts.sum(axis=-2, keepdims=True)

    @cached_property
    def _saturated(self) -> Floats:
        return scipy.special.xlogy(self.counts, shares(self.counts)).sum(axis=(-2, -1))

    def deviances(self, linear: Floats) -> Floats:
        """The Poisson deviance of each stratum."""
        centred = linear - linear.max(axis=-2, keepdims=True)
        logs = centred - np.log(np.exp(centred).sum(axis=-2, keepdims=True))
        return 2 * (self._saturated - (self.counts * logs).sum(axis=(-2, -1)))

    def value(self, linear: Floats) -> float:
        """Measured from the saturated model, so that it compares with a deviance."""
        return float(-self.deviances(linear).sum() / 2)

    def derivatives(self, linear: Floats) -> tuple[Floats, Curvature]:
        chances = softmax(linear)
        expected = self.sizes * chances
        return self.counts - expected, Curvature(expected, chances, self.sizes)

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        chances, slope = curvature.chances, variances - 2 * with_mean
        return -0.5 * curvature.diagonal * (slope - (chances * slope).sum(axis=-2, keepdims=True))

    def one_at_a_time(self, linear: Floats, variances: Floats, with_mean: Floats) -> Cells:
        chances = np.clip(softmax(linear), 1e-12, 1 - 1e-6)
        of_mean = (chances * with_mean).sum(axis=-2, keepdims=True)
        variances = (variances - 2 * with_mean + of_mean) / (1 - chances) ** 2
        return Cells(self.sizes, scipy.special.logit(chances), variances, 1 - chances)


@dataclass(frozen=True)
class Binomial:
    """Successes out of `sizes` in each cell, with a logit link."""

    counts: Floats
    sizes: Floats

    @cached_property
    def _coefficients(self) -> float:
        return float(
            (
                scipy.special.gammaln(self.sizes + 1)
                - scipy.special.gammaln(self.counts + 1)
                - scipy.special.gammaln(self.sizes - self.counts + 1)
            ).sum()
        )

    def value(self, linear: Floats) -> float:
        return float((self.counts * linear - self.sizes * np.logaddexp(0.0, linear)).sum()) + self._coefficients

    def derivatives(self, linear: Floats) -> tuple[Floats, Curvature]:
        chances = scipy.special.expit(linear)
        expected = self.sizes * chances
        return self.counts - expected, Curvature(expected * (1 - chances), chances)

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        return curvature.diagonal * variances * (curvature.chances - 0.5)

    def one_at_a_time(self, linear: Floats, variances: Floats, with_mean: Floats) -> Cells:
        return Cells(self.sizes, linear, variances, 1.0)
