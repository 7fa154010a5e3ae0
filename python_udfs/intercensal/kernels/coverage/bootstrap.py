"""The rescaled bootstrap behind the intervals of the ratio methods (Rao and Wu 1988).

Clusters are resampled within each unit, which is one stratum of one area, and each replicate redoes the ratios and
their scaling. Cells are (stratum, category, area). See "Intervals" in docs/methods/coverage.md.

A ratio is the `estimated` people, by dual-system estimation, over the people that the census `counted` in the same
clusters. The survey's `sums` are those two for each cell. An estimation area is a group of areas that share synthetic
ratios. It is `uneven` if a test finds that its areas differ.
"""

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
    """Draw bootstrap weights (replicate, cluster), by resampling n - 1 of the n clusters in each unit.

    `corrections` is each cluster's finite-population correction, sqrt(1 - f). A cluster that is alone keeps weight 1.
    """
    sizes = frame.clusters_in.ravel().astype(np.int64)
    members = np.argsort(frame.cluster_units, kind="stable")
    # `members` lists the clusters unit by unit. `drawing` is the unit of each draw, and `drawn` (replicate, draw) is
    # the cluster that it picks.
    drawing = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 0))
    drawn = members[(np.cumsum(sizes) - sizes)[drawing] + rng.integers(sizes[drawing], size=(count, len(drawing)))]
    times_drawn = np.bincount(
        (drawn + len(members) * np.arange(count)[:, None]).ravel(), minlength=count * len(members)
    )
    unit_sizes = sizes[frame.cluster_units]
    return 1 + corrections * (unit_sizes > 1) * (times_drawn.reshape(count, -1) * ratio(unit_sizes, unit_sizes - 1) - 1)


def _chance_variances(survey: CoverageSurvey) -> Floats:
    """Return each cell's variance from two things that resampling cannot show.

    The first is chance in who was missed. A ratio that many cells share does not follow that in any one of them, even
    in its sampled part. The second is a lucky sample. One in which few or none were missed has almost no bootstrap
    variance, so it gets the square of its shortfall from the misses that the national rate predicts.
    """
    frame, census = survey.frame, survey.census
    estimated, counted = map(frame.by_estimation_area, survey.sums)
    extra, seen = (part.sum(axis=-1, keepdims=True) for part in (estimated - counted, counted))
    # A survey that found nobody missed does not show that nobody was, so it counts as having found half a person.
    of_stratum = ratio(np.maximum(extra.sum(axis=1, keepdims=True), 0.5), seen.sum(axis=1, keepdims=True))
    miss_rate = ratio(np.maximum(extra, 0.5), seen, of_stratum)
    shortfall = ratio(np.maximum(miss_rate * counted - (estimated - counted), 0.0), counted**2)
    everyone = census + 0.5 * census.any(axis=1, keepdims=True)
    unsampled = np.maximum(everyone - survey.sums[1], 0.0)
    return everyone * miss_rate * (1 + miss_rate) + unsampled**2 * shortfall.take(frame.estimation_areas, -1)


@dataclass(frozen=True)
class RaoWuBootstrap:
    """A job that makes bootstrap replicates of a ratio estimator, and scores them against draws of the true cells.

    - `weigher` turns cluster weights into each cell's sums of estimated and counted people.
    - `corrections` has each cluster's finite-population correction.
    - `lone` lists the clusters that are alone in their unit, and so cannot be resampled. Each borrows the standardised
      residuals, in `donors`, of a random cluster from its stratum's entry in `pools`.
    - The true cells are drawn around `centre`. `chance` is the s.d. from who happened to be missed, and `area_error` is
      the s.d. from area effects that the estimator leaves out.
    - `corrected` applies the corrections for overcount and dependence.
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
    ) -> "RaoWuBootstrap":
        """Set up the job. Raise NotEstimableError if no two clusters can be compared."""
        frame, census = survey.frame, survey.census
        sizes, units = frame.clusters_in.ravel()[frame.cluster_units], frame.cluster_units
        # The sampling fraction of each unit, as (stratum, area).
        fractions = np.minimum(ratio(survey.sums[1].sum(axis=1), census.sum(axis=1), 1.0), 1.0)
        residuals = cluster_residuals(survey)
        within = residuals - frame.at_clusters(frame.by_unit(residuals)) / sizes
        counted = survey.counted.sum(axis=0)
        can_donate = (sizes > 1) & (counted > 0)
        if not can_donate.any():
            # With no two clusters in any unit, differences between areas stand in, and overstate the variance.
            within = residuals
            sizes = frame.by_estimation_area(frame.clusters_in).take(frame.estimation_areas, -1).ravel()[units]
            can_donate = (sizes > 1) & (counted > 0)
        if not can_donate.any():
            raise NotEstimableError("no estimation area has two clusters in one stratum")
        strata = units // frame.areas
        pools = [
            np.flatnonzero(can_donate & (strata == k) if can_donate[strata == k].any() else can_donate)
            for k in range(frame.strata)
        ]
        has_local_ratio = (estimator.direct | estimator.local) & (frame.clusters_in > 0)
        # Where an estimation area's areas differ, synthetic estimates also miss the effects that were detected.
        variances = effects.unexplained_variance + np.nan_to_num(effects.effects * effects.uneven) ** 2
        # Synthetic totals then lean toward the most sampled areas, and scaling passes that bias on to every area.
        with_effects = replace(estimator, direct=False, local=effects.uneven)
        scaled, unscaled = (
            with_effects.estimate(census, *survey.sums, scaled=is_scaled).sum(axis=(0, 1))
            for is_scaled in (True, False)
        )
        relative_bias = ratio(frame.by_estimation_area(unscaled - scaled), frame.by_estimation_area(scaled))
        bias = published * relative_bias.take(frame.estimation_areas)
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
            area_error=census * np.where(has_local_ratio, 0.0, np.sqrt(variances))[:, None],
            corrected=corrected,
        )

    @property
    def cells(self) -> int:
        # Understating the size makes batches larger, and the sparse product is faster on several replicates at once.
        return max(1, self.centre.size // 8)

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Draw one batch of replicates, and sum the estimands' errors over it."""
        frame, census, count = self.survey.frame, self.survey.census, len(replicates)
        weights = rao_wu_weights(rng, frame, self.corrections, count)
        estimated, counted = (
            np.ascontiguousarray((self.weigher @ weights.T).T).reshape(count, 2, *census.shape).swapaxes(0, 1)
        )
        for stratum, pool in enumerate(self.pools):
            lone = self.lone[frame.cluster_units[self.lone] // frame.areas == stratum]
            # A wild bootstrap: residuals (replicate, category, lone cluster) with random signs.
            borrowed = self.donors[:, rng.choice(pool, (count, len(lone)))].swapaxes(0, 1)
            borrowed *= rng.choice([-1.0, 1.0], (count, 1, len(lone)))
            scale = self.corrections[lone] * np.sqrt(self.survey.counted[:, lone].sum(axis=0))
            estimated[:, stratum][..., frame.cluster_units[lone] % frame.areas] += borrowed * scale
        # The estimands use only the noise's variance, and uniform draws cost a third as much as normal ones.
        truths = rng.uniform(-np.sqrt(3), np.sqrt(3), estimated.shape) * self.chance
        truths += self.centre + self.area_error * rng.standard_normal((count, 1, 1, frame.areas))
        estimates = np.maximum(self.estimator.estimate(census, estimated, counted), 0.0)
        truths = self.corrected.drawn(rng, np.maximum(truths, 0.0), replicates)
        return tally_errors(self.estimands, self.corrected(estimates), truths, np.ones(count, dtype=bool))
