"""The normal prior of θ, the vector that holds the log standard deviations of all a hierarchical model's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.model import AreaEffects, Coefficients, PlaceEffects
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS


@dataclass(frozen=True)
class VariancePrior:
    """The prior `mean` and `covariance` of θ, and where each term lies in it.

    The slices `coefficients` and `places` have one entry for each such term. `spans` has a slice for each term of area
    effects, the last of which is the sampling error. `lowest` bounds θ below, which keeps the dispersion at 1 or more.
    """

    mean: Floats
    covariance: Floats
    lowest: Floats
    coefficients: slice
    places: slice
    spans: list[slice]

    @classmethod
    def of(
        cls, coefficients: Sequence[Coefficients], places: Sequence[PlaceEffects], area_effects: Sequence[AreaEffects]
    ) -> "VariancePrior":
        """Gather the terms' priors. The entries are independent, except within a term or a family of terms."""
        area_priors = [term.log_sd_prior() for term in area_effects]
        area_means = [mean for mean, _ in area_priors]
        area_covariances = [covariance for _, covariance in area_priors if covariance.size]
        shared_priors = [term.prior for term in coefficients] + [term.prior for term in places]
        mean = np.concatenate([np.log([prior.median for prior in shared_priors]), *area_means])
        shared_covariance = np.diag([prior.log_sd**2 for prior in shared_priors])
        # In a family, such as the covariates, the terms' log s.d. vary by this much around a common value.
        spread_in_family = SHARED_PRIORS["between_covariates"].median
        for family in {term.family for term in coefficients} - {""}:
            members = [number for number, term in enumerate(coefficients) if term.family == family]
            common = coefficients[members[0]].prior.log_sd ** 2
            between = spread_in_family**2 * np.eye(len(members))
            shared_covariance[np.ix_(members, members)] = common + between
        covariance = scipy.linalg.block_diag(shared_covariance, *area_covariances)
        ends = np.cumsum([0, len(coefficients), len(places), *map(len, area_means)]).tolist()
        lowest = np.full(len(mean), -np.inf)
        lowest[ends[-2] :] = 0.0
        coefficient_span, place_span, *spans = (slice(*pair) for pair in pairwise(ends))
        return cls(mean, covariance, lowest, coefficient_span, place_span, spans)

    @property
    def area_effects(self) -> slice:
        """The slice of θ for all the area effects and the dispersion."""
        return slice(self.places.stop, None)

    def posterior(self, information: Floats) -> Floats:
        """Return the posterior covariance of θ, given the data's information. An entry that is fixed has variance 0."""
        return np.linalg.solve(np.eye(len(self.mean)) + self.covariance @ information, self.covariance).astype(float)

    def step(self, log_sds: Floats, gradient: Floats, information: Floats) -> Floats:
        """Return Newton's step from `log_sds` to the posterior mode, within the bound on the dispersion.

        `gradient` and `information` are those of the likelihood alone.
        """
        covariance = self.posterior(information)
        goal = self.mean + covariance @ (gradient + information @ (log_sds - self.mean))
        for low in np.flatnonzero(goal < self.lowest):
            goal += covariance[low] * (self.lowest[low] - goal[low]) / covariance[low, low]
        return goal - log_sds


def symmetric_root(covariance: Floats) -> Floats:
    """Return the symmetric square root of a covariance matrix.

    This root is unique, so nothing depends on the order of the categories or on the signs of the eigenvectors.
    """
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.where(values > 1e-14 * values.max(initial=0), values, 0.0))) @ vectors.T
