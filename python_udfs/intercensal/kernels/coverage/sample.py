"""A census and its coverage survey, and the sums of the survey that ratios are made from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from intercensal.kernels.arrays import Flags, Floats, Integers, sum_by
from intercensal.kernels.caches import cached_property

# Degrees of freedom that are too few to estimate a variance from.
FEW_DEGREES = 5


def dual_system(matched: Floats, census_only: Floats, survey_only: Floats, *, plain: bool) -> Floats:
    """For simulated surveys. Real ones get the same from int_coverage__clusters, and a test holds the two together."""
    unseen = census_only * survey_only / np.maximum(matched + (not plain), 1)
    return matched + census_only + survey_only + unseen


@dataclass(frozen=True)
class Frame:
    """Where everything belongs. A unit is one stratum of one area, numbered stratum x areas + area."""

    strata: int
    category_groups: Integers
    estimation_areas: Integers
    cluster_units: Integers

    @property
    def areas(self) -> int:
        return len(self.estimation_areas)

    @cached_property
    def clusters_in(self) -> Floats:
        """(stratum, area)."""
        return (
            np.bincount(self.cluster_units, minlength=self.strata * self.areas).reshape(self.strata, -1).astype(float)
        )

    def by_unit(self, values: Floats) -> Floats:
        """(..., category, cluster) added up to (..., stratum, category, area)."""
        sums = sum_by(values, self.cluster_units, self.strata * self.areas)
        return sums.reshape(*sums.shape[:-1], self.strata, self.areas).swapaxes(-2, -3)

    def at_clusters(self, cells: Floats) -> Floats:
        """(stratum, category, area) as (category, cluster): each cluster has the values of its unit."""
        return cells.swapaxes(0, 1).reshape(cells.shape[1], -1)[:, self.cluster_units]

    def by_estimation_area(self, values: Floats) -> Floats:
        return (values.reshape(-1, self.areas) @ self._membership).reshape(*values.shape[:-1], -1)

    def by_group(self, values: Floats) -> Floats:
        """(..., category, place) added up to (..., group, place)."""
        return np.equal.outer(np.arange(self.category_groups.max() + 1), self.category_groups).astype(float) @ values

    def weigher(self, values: Floats) -> csr_array:
        """A matrix that takes cluster weights to the weighted `by_unit` of (category, cluster) values, flattened."""
        category, cluster = np.nonzero(values)
        stratum, area = np.divmod(self.cluster_units[cluster], self.areas)
        rows = (stratum * len(values) + category) * self.areas + area
        return csr_array(
            (values[category, cluster], (rows, cluster)),
            shape=(self.strata * len(values) * self.areas, values.shape[1]),
        )

    @cached_property
    def _membership(self) -> csr_array:
        return csr_array((np.ones(self.areas), (np.arange(self.areas), self.estimation_areas)))


@dataclass(frozen=True)
class CoverageSurvey:
    """census is (stratum, category, area). The rest, such as the paper's X and Y, are (category, cluster)."""

    frame: Frame
    census: Floats
    counted: Floats
    estimated: Floats
    matched: Floats
    surveyed: Floats

    def of(self, clusters: Flags) -> "CoverageSurvey":
        frame = replace(self.frame, cluster_units=self.frame.cluster_units[clusters])
        arrays = (one[:, clusters] for one in (self.counted, self.estimated, self.matched, self.surveyed))
        return CoverageSurvey(frame, self.census, *arrays)

    @cached_property
    def sums(self) -> tuple[Floats, Floats]:
        """Estimated and counted people in the sample of each cell."""
        return self.frame.by_unit(self.estimated), self.frame.by_unit(self.counted)
