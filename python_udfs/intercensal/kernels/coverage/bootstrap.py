"""The Rao-Wu bootstrap of clusters within area and stratum, with the scaling redone in each replicate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from intercensal.kernels.arrays import Floats, Integers, NotEstimableError, ratio
from intercensal.kernels.coverage.corrections import Corrections
from intercensal.kernels.coverage.estimators import CoverageEstimator
from intercensal.kernels.coverage.local_effects import LocalEffects, cluster_residuals
from intercensal.kernels.coverage.sample import CoverageSurvey, Frame
from intercensal.kernels.intervals import Estimand, tally_errors
from intercensal.kernels.replicates import Tally


def rao_wu_weights(rng: np.random.Generator, frame: Frame, corrections: Floats, count: int) -> Floats:
    """Weights (replicate, cluster) from n - 1 draws in each unit. `corrections` is each cluster's sqrt(1 - f)."""
    sizes = frame.clusters_in.ravel().astype(np.int64)
    members = np.argsort(frame.cluster_units, kind="stable")
    drawing = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
    drawn = members[(np.cumsum(sizes) - sizes)[drawing] + rng.integers(sizes[drawing], size=(count, len(drawing)))]
    times = np.bincount((drawn + len(members) * np.arange(count)[:, None]).ravel(), minlength=count * len(members))
    own = sizes[frame.cluster_units]
    return 1 + corrections * (own > 1) * (times.reshape(count, -1) * ratio(own, own - 1) - 1)


def _chance_variances(survey: CoverageSurvey) -> Floats:
    """What resampling cannot see in a cell: who happened to be missed, and a lucky sample.

    A ratio that many cells share does not follow the chance in any one of them, even in its sampled part.
    A small sample in which few or none were missed has next to no bootstrap variance. It gets that of the
    shortfall from the number that the national rate would lead one to expect.
    """
    frame, census = survey.frame, survey.census
    estimated, counted = map(frame.by_estimation_area, survey.sums)
    extra, seen = (part.sum(axis=-1, keepdims=True) for part in (estimated - counted, counted))
    # That the survey found nobody missed does not show that nobody was.
    of_stratum = ratio(np.maximum(extra.sum(axis=1, keepdims=True), 0.5), seen.sum(axis=1, keepdims=True))
    missed = ratio(np.maximum(extra, 0.5), seen, of_stratum)
    shortfall = ratio(np.maximum(missed * counted - (estimated - counted), 0.0), counted**2)
    everyone = census + 0.5 * census.any(axis=1, keepdims=True)
    unsampled = np.maximum(everyone - survey.sums[1], 0.0)
    return everyone * missed * (1 + missed) + unsampled**2 * shortfall.take(frame.estimation_areas, -1)


@dataclass(frozen=True)
class Resampled:
    """A cluster that is alone in its unit cannot be resampled. It borrows a `donor`'s residuals from its stratum.

    The true cells differ from their `centre` by who happened to be missed (`chance`), and
    by area effects too small to detect (`area_error`).
    """

    survey: CoverageSurvey
    estimator: CoverageEstimator
    centre: Floats
    estimands: Sequence[Estimand]
    weigher: csr_array
    corrections: Floats
    lone: Integers
    pools: list[Integers]
    donors: Floats
    chance: Floats
    area_error: Floats
    corrected: Corrections

    @classmethod
    def of(
        cls,
        survey: CoverageSurvey,
        estimator: CoverageEstimator,
        effects: LocalEffects,
        published: Floats,
        corrected: Corrections,
        estimands: Sequence[Estimand],
    ) -> "Resampled":
        frame, census = survey.frame, survey.census
        sizes, units = frame.clusters_in.ravel()[frame.cluster_units], frame.cluster_units
        fractions = np.minimum(ratio(survey.sums[1].sum(axis=1), census.sum(axis=1), 1.0), 1.0)
        residuals = cluster_residuals(survey)
        within = residuals - frame.at_clusters(frame.by_unit(residuals)) / sizes
        counted = survey.counted.sum(axis=0)
        can_give = (sizes > 1) & (counted > 0)
        if not can_give.any():
            # With no two clusters in any unit, differences between areas stand in, and overstate the variance.
            within = residuals
            sizes = frame.by_estimation_area(frame.clusters_in).take(frame.estimation_areas, -1).ravel()[units]
            can_give = (sizes > 1) & (counted > 0)
        if not can_give.any():
            raise NotEstimableError("no estimation area has two clusters in one stratum")
        strata = units // frame.areas
        pools = [
            np.flatnonzero(can_give & (strata == k) if can_give[strata == k].any() else can_give)
            for k in range(frame.strata)
        ]
        has_own = (estimator.direct | estimator.local) & (frame.clusters_in > 0)
        # Synthetic estimates of an uneven estimation area miss the effects that were detected, too.
        variances = effects.unexplained_variance + np.nan_to_num(effects.effects * effects.uneven) ** 2
        # Where areas differ, synthetic totals lean toward the most sampled, and scaling passes that on to them all.
        free = replace(estimator, direct=False, local=effects.uneven)
        scaled, unscaled = (free.estimate(census, *survey.sums, scaled=one).sum(axis=(0, 1)) for one in (True, False))
        lean = ratio(frame.by_estimation_area(unscaled - scaled), frame.by_estimation_area(scaled))
        bias = published * lean.take(frame.estimation_areas)
        return cls(
            survey=survey,
            estimator=replace(
                estimator, least=0.5 * min(1.0, survey.counted[survey.counted > 0].min()), tolerance=1e-5
            ),
            # Scaling can take an estimate below the census count, which the truth never is.
            centre=np.maximum(published + bias, census),
            estimands=estimands,
            weigher=vstack([frame.weigher(survey.estimated), frame.weigher(survey.counted)], format="csr"),
            corrections=np.sqrt(1 - fractions).ravel()[units],
            lone=np.flatnonzero(frame.clusters_in.ravel()[units] == 1),
            pools=pools,
            donors=within * np.sqrt(ratio(sizes, (sizes - 1) * counted)),
            chance=np.sqrt(_chance_variances(survey)),
            area_error=census * np.where(has_own, 0.0, np.sqrt(variances))[:, None],
            corrected=corrected,
        )

    @property
    def cells(self) -> int:
        # The sparse product wants several replicates at a time.
        return max(1, self.centre.size // 8)

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        frame, census, count = self.survey.frame, self.survey.census, len(replicates)
        weights = rao_wu_weights(rng, frame, self.corrections, count)
        estimated, counted = (
            np.ascontiguousarray((self.weigher @ weights.T).T).reshape(count, 2, *census.shape).swapaxes(0, 1)
        )
        for stratum, pool in enumerate(self.pools):
            lone = self.lone[frame.cluster_units[self.lone] // frame.areas == stratum]
            borrowed = self.donors[:, rng.choice(pool, (count, len(lone)))].swapaxes(0, 1)
            borrowed *= rng.choice([-1.0, 1.0], (count, 1, len(lone)))
            scale = self.corrections[lone] * np.sqrt(self.survey.counted[:, lone].sum(axis=0))
            estimated[:, stratum][..., frame.cluster_units[lone] % frame.areas] += borrowed * scale
        # Uniform noise has the variance, which is all that the estimands use, at a third of the cost of normal.
        truths = rng.uniform(-np.sqrt(3), np.sqrt(3), estimated.shape) * self.chance
        truths += self.centre + self.area_error * rng.standard_normal((count, 1, 1, frame.areas))
        estimates = np.maximum(self.estimator.estimate(census, estimated, counted), 0.0)
        truths = self.corrected.drawn(rng, np.maximum(truths, 0.0), replicates)
        return tally_errors(self.estimands, self.corrected(estimates), truths, np.ones(count, dtype=bool))
