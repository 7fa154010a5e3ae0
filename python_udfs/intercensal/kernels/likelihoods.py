"""The multinomial and binomial likelihoods of sample counts, as functions of the linear predictor.

Arrays are (..., stratum, cell, area). A cell is a category in a composition, and a period in a trend.
"""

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
    probabilities: Floats
    # A multinomial's sample sizes: v is their square root times the probabilities. A binomial has no v.
    sizes: Floats | None = None

    @cached_property
    def rank_one(self) -> Floats | None:
        """The vector v, or None for a binomial."""
        return None if self.sizes is None else np.sqrt(self.sizes) * self.probabilities

    def times(self, values: Floats) -> Floats:
        """Return W times the values."""
        product = self.diagonal * values
        if self.rank_one is not None:
            product -= self.rank_one * np.einsum("...ia,...ia->...a", self.rank_one, values)[..., None, :]
        return product


@dataclass(frozen=True)
class BinomialCells:
    """Each cell as a binomial count against the rest of its sample, with the posterior variance of its logit.

    `weights` keeps the contrast between two categories from counting twice in a sum over the cells.
    """

    sizes: Floats
    logits: Floats
    variances: Floats
    weights: Floats | float


class CountLikelihood(Protocol):
    """What the regression and the mixed models need from a likelihood."""

    def value(self, linear: Floats) -> float:
        """Return the log-likelihood of all the counts."""

    def derivatives(self, linear: Floats) -> tuple[Floats, Curvature]:
        """Return the score, which is the observed minus the expected counts, and the curvature W."""

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        """Return the gradient of -tr(P W) / 2, which says how the determinant in Laplace's approximation moves.

        The gradient is with respect to the linear predictor, whose posterior covariance is P. `variances` is the
        diagonal of P, and `with_mean` is P times the probabilities.
        """

    def as_binomials(self, linear: Floats, variances: Floats, with_mean: Floats) -> BinomialCells:
        """Return each cell as a binomial of its own. `variances` and `with_mean` are as in `skew`."""


@dataclass(frozen=True)
class Multinomial:
    """The likelihood of counts by category, given each area's sample size.

    It equals the Poisson likelihood with a fixed effect for each area profiled out.
    """

    counts: Floats

    @cached_property
    def sizes(self) -> Floats:
        return self.counts.sum(axis=-2, keepdims=True)

    @cached_property
    def _saturated(self) -> Floats:
        """The log-likelihood of the saturated model in each stratum."""
        return scipy.special.xlogy(self.counts, shares(self.counts)).sum(axis=(-2, -1))

    def deviances(self, linear: Floats) -> Floats:
        """Return the Poisson deviance of each stratum."""
        centred = linear - linear.max(axis=-2, keepdims=True)
        logs = centred - np.log(np.exp(centred).sum(axis=-2, keepdims=True))
        return 2 * (self._saturated - (self.counts * logs).sum(axis=(-2, -1)))

    def value(self, linear: Floats) -> float:
        """Return the log-likelihood minus the saturated model's, which is minus half the deviance."""
        return float(-self.deviances(linear).sum() / 2)

    def derivatives(self, linear: Floats) -> tuple[Floats, Curvature]:
        probabilities = softmax(linear)
        expected = self.sizes * probabilities
        return self.counts - expected, Curvature(expected, probabilities, self.sizes)

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        probabilities, slope = curvature.probabilities, variances - 2 * with_mean
        return -0.5 * curvature.diagonal * (slope - (probabilities * slope).sum(axis=-2, keepdims=True))

    def as_binomials(self, linear: Floats, variances: Floats, with_mean: Floats) -> BinomialCells:
        probabilities = np.clip(softmax(linear), 1e-12, 1 - 1e-6)
        # The variance of the share-weighted mean of the logs, and from it that of each logit by the delta method.
        of_mean = (probabilities * with_mean).sum(axis=-2, keepdims=True)
        variances = (variances - 2 * with_mean + of_mean) / (1 - probabilities) ** 2
        return BinomialCells(self.sizes, scipy.special.logit(probabilities), variances, 1 - probabilities)


@dataclass(frozen=True)
class Binomial:
    """The likelihood of `counts` successes out of `sizes` trials in each cell, with a logit link."""

    counts: Floats
    sizes: Floats

    @cached_property
    def _coefficients(self) -> float:
        """The sum of the logs of the binomial coefficients."""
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
        probabilities = scipy.special.expit(linear)
        expected = self.sizes * probabilities
        return self.counts - expected, Curvature(expected * (1 - probabilities), probabilities)

    def skew(self, curvature: Curvature, variances: Floats, with_mean: Floats) -> Floats:
        return curvature.diagonal * variances * (curvature.probabilities - 0.5)

    def as_binomials(self, linear: Floats, variances: Floats, with_mean: Floats) -> BinomialCells:
        return BinomialCells(self.sizes, linear, variances, 1.0)
