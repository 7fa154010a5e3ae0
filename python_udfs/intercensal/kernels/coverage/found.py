"""The people whom the coverage survey found in each cell, and how much their clustering inflates the variance.

A unit is one stratum of one area. The survey's arrays are (category, cluster): `counted` people were in the census,
`surveyed` in the survey and `matched` in both.
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.coverage.sample import FEW_DEGREES, CoverageSurvey


@dataclass(frozen=True)
class Found:
    """The survey's counts, weighted for response, as the logistic model needs them.

    - `people`, and those of them whom the census `missed`, are (stratum, category, area).
    - `concentration` is 1 over the effective number of clusters in each unit, as (stratum, area).
    - `cluster_variance` is the variance of the log odds of being missed between clusters. It is None if too few units
      have clusters to compare.
    - `dispersion` is the variance within a cluster and category over the binomial variance. It exceeds 1 when
      households are missed whole.
    """

    people: Floats
    missed: Floats
    concentration: Floats
    cluster_variance: float | None
    dispersion: float

    @classmethod
    def of(cls, survey: CoverageSurvey) -> "Found":
        frame = survey.frame
        for_matched, for_missed = _response_weights(survey)
        missed = (survey.surveyed - survey.matched) * for_missed
        people = survey.matched * for_matched + missed
        sizes = people.sum(axis=0, keepdims=True)
        concentration = ratio(frame.by_unit(sizes**2), frame.by_unit(sizes) ** 2)[:, 0]
        return cls(frame.by_unit(people), frame.by_unit(missed), concentration, *_clustering(survey))


def _response_weights(survey: CoverageSurvey) -> tuple[Floats, Floats]:
    """Return each cluster's weights for its matched people and for its missed people.

    A weight is the stratum's response rate over the cluster's, which is shrunk toward it. Without weights, clusters
    that avoid both the census and the survey would count too little. A matched person is left out of the rate that
    weights them, so that small clusters add no bias.
    """
    strata = survey.frame.cluster_units // survey.frame.areas
    matched, counted = survey.matched.sum(axis=0), survey.counted.sum(axis=0)
    rate = ratio(np.bincount(strata, matched), np.bincount(strata, counted))[strata]
    # The response rates are beta-binomial. Their intra-cluster correlation, by moments, sets the weight of the prior.
    binomial = counted * rate * (1 - rate)
    excess = ((matched - counted * rate) ** 2 - binomial).sum()
    correlation = float(np.clip(ratio(excess, (binomial * np.maximum(counted - 1, 0)).sum()), 1e-9, 0.3))
    prior_size = 1 / correlation - 1

    def weights(left_out: int) -> Floats:
        responses = np.maximum(matched - left_out, 0) + prior_size * rate + 1
        return ratio(rate * (np.maximum(counted - left_out, 0) + prior_size) + 1, responses)

    return weights(1), weights(0)


def _clustering(survey: CoverageSurvey) -> tuple[float | None, float]:
    """Return the variance between clusters, or None if it cannot be estimated, and the dispersion.

    Both come by the method of moments, from the differences between a unit's clusters and between a cluster's
    categories.
    """
    frame, people = survey.frame, survey.surveyed
    units, missed = frame.cluster_units, survey.surveyed - survey.matched
    # The expected misses and their binomial variance, at each category's miss rate scaled to the unit's total.
    rates = (missed.sum(axis=1, keepdims=True) + 0.5) / (people.sum(axis=1, keepdims=True) + 1)
    expected = people * rates
    scale = ratio(np.bincount(units, missed.sum(axis=0)), np.bincount(units, expected.sum(axis=0)))
    expected = expected * scale[units]
    binomial = expected * np.clip(1 - rates * scale[units], 0.05, 1.0)

    # Clusters are compared within each cell, so that real differences between cells are left out.
    cluster_shares = ratio(people, frame.at_clusters(frame.by_unit(people)))
    residuals, residual_variances = (
        missed - cluster_shares * frame.at_clusters(frame.by_unit(missed)),
        binomial * (1 - cluster_shares),
    )
    squares, noise, sizes = (residuals**2).sum(), residual_variances.sum(), binomial.sum(axis=0)
    if len(np.flatnonzero(sizes)) - len(np.unique(units[sizes > 0])) < FEW_DEGREES or noise <= 0:
        return None, 1.0
    shares = ratio(sizes, np.bincount(units, sizes)[units])
    # The fraction of a cluster effect's variance that is left once its unit's mean is taken out.
    freedom = 1 - 2 * shares + np.bincount(units, shares**2)[units]
    # The product of two categories' residuals has the cluster's variance as its mean, with no sampling noise.
    weights = ratio(1.0, 1 + 0.1 * sizes)
    squared_sizes = (binomial**2).sum(axis=0)
    products = residuals.sum(axis=0) ** 2 - (residuals**2).sum(axis=0)
    variance = max(float(ratio(weights @ products, weights @ ((sizes**2 - squared_sizes) * freedom))), 0.0)
    return variance, max(float((squares - variance * squared_sizes @ freedom) / noise), 1.0)
