"""The people whom the coverage survey found, by cell, and how much less their clusters say than as many strangers."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats, ratio
from intercensal.kernels.coverage.sample import FEW_DEGREES, CoverageSurvey


@dataclass(frozen=True)
class Found:
    """`people` and those of them that the census `missed` are (stratum, category, area).

    The odds of being missed vary between clusters with `cluster_variance`, which is None if no unit has clusters to
    compare. `concentration` is one over the effective number of clusters in each (stratum, area). `dispersion` is the
    variance within a cluster and category over the binomial one, as when households are missed whole.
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
    """Each cluster's weight for its matched people, and for its missed ones: one over its response rate, shrunk.

    Without them, clusters that avoid both counts would be heard too little. A matched person is left out of the rate
    that weights them, so that small clusters add no bias.
    """
    strata = survey.frame.cluster_units // survey.frame.areas
    matched, counted = survey.matched.sum(axis=0), survey.counted.sum(axis=0)
    rate = ratio(np.bincount(strata, matched), np.bincount(strata, counted))[strata]
    binomial = counted * rate * (1 - rate)
    excess = ((matched - counted * rate) ** 2 - binomial).sum()
    correlation = float(np.clip(ratio(excess, (binomial * np.maximum(counted - 1, 0)).sum()), 1e-9, 0.3))
    prior = 1 / correlation - 1

    def weights(left_out: int) -> Floats:
        heard = np.maximum(matched - left_out, 0) + prior * rate + 1
        return ratio(rate * (np.maximum(counted - left_out, 0) + prior) + 1, heard)

    return weights(1), weights(0)


def _clustering(survey: CoverageSurvey) -> tuple[float | None, float]:
    """By the moments of the differences between the clusters of a unit, and between the categories of a cluster."""
    frame, people = survey.frame, survey.surveyed
    units, missed = frame.cluster_units, survey.surveyed - survey.matched
    rates = (missed.sum(axis=1, keepdims=True) + 0.5) / (people.sum(axis=1, keepdims=True) + 1)
    expected = people * rates
    scale = ratio(np.bincount(units, missed.sum(axis=0)), np.bincount(units, expected.sum(axis=0)))
    expected = expected * scale[units]
    binomial = expected * np.clip(1 - rates * scale[units], 0.05, 1.0)

    # Each cell's clusters against each other, so that real differences between cells are left out.
    parts = ratio(people, frame.at_clusters(frame.by_unit(people)))
    residuals, left = missed - parts * frame.at_clusters(frame.by_unit(missed)), binomial * (1 - parts)
    squares, noise, sizes = (residuals**2).sum(), left.sum(), binomial.sum(axis=0)
    if len(np.flatnonzero(sizes)) - len(np.unique(units[sizes > 0])) < FEW_DEGREES or noise <= 0:
        return None, 1.0
    shares = ratio(sizes, np.bincount(units, sizes)[units])
    spread = 1 - 2 * shares + np.bincount(units, shares**2)[units]
    # Products of different categories hold the cluster's effect and no sampling noise.
    weights = ratio(1.0, 1 + 0.1 * sizes)
    own = (binomial**2).sum(axis=0)
    products = residuals.sum(axis=0) ** 2 - (residuals**2).sum(axis=0)
    variance = max(float(ratio(weights @ products, weights @ ((sizes**2 - own) * spread))), 0.0)
    return variance, max(float((squares - variance * own @ spread) / noise), 1.0)
