"""A census and its coverage survey, and the sums of the survey from which ratios are made."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from intercensal.kernels.arrays import Flags, Floats, Integers, sum_by
from intercensal.kernels.caches import cached_property

# A variance is not estimated from fewer degrees of freedom than this.
FEW_DEGREES = 5


def dual_system(matched: Floats, census_only: Floats, survey_only: Floats, *, plain: bool) -> Floats:
    """Return the dual-system estimate of the population, in Chapman's form or the `plain` one.

    It serves simulated surveys. Real ones get it from the dbt model int_coverage__clusters, and a test compares the
    two.
    """
    unseen = census_only * survey_only / np.maximum(matched if plain else matched + 1, 1)
    return matched + census_only + survey_only + unseen


@dataclass(frozen=True)
class Frame:
    """How categories, areas and clusters are grouped.

    `category_groups` numbers each category's group, `estimation_areas` each area's estimation area, and `cluster_units`
    each cluster's unit. A unit is one stratum of one area, and its number is stratum x areas + area.
    """

    strata: int
    category_groups: Integers
    estimation_areas: Integers
    cluster_units: Integers

    @property
    def areas(self) -> int:
        return len(self.estimation_areas)

    @cached_property
    def clusters_in(self) -> Floats:
        """The number of clusters in each unit, as (stratum, area)."""
        return (
            np.bincount(self.cluster_units, minlength=self.strata * self.areas).reshape(self.strata, -1).astype(float)
        )

    def by_unit(self, values: Floats) -> Floats:
        """Add up values (..., category, cluster) to (..., stratum, category, area)."""
        sums = sum_by(values, self.cluster_units, self.strata * self.areas)
        return sums.reshape(*sums.shape[:-1], self.strata, self.areas).swapaxes(-2, -3)

    def at_clusters(self, cells: Floats) -> Floats:
        """Give each cluster the values of its unit, which turns (stratum, category, area) into (category, cluster)."""
        return cells.swapaxes(0, 1).reshape(cells.shape[1], -1)[:, self.cluster_units]

    def by_estimation_area(self, values: Floats) -> Floats:
        """Add up values (..., area) to (..., estimation area)."""
        return (values.reshape(-1, self.areas) @ self._membership).reshape(*values.shape[:-1], -1)

    def by_group(self, values: Floats) -> Floats:
        """Add up values (..., category, place) to (..., category group, place)."""
        return np.equal.outer(np.arange(self.category_groups.max() + 1), self.category_groups).astype(float) @ values

    def weigher(self, values: Floats) -> csr_array:
        """Return a sparse matrix that turns cluster weights into weighted sums of values (category, cluster).

        The sums are those of `by_unit`, flattened.
        """
        category, cluster = np.nonzero(values)
        stratum, area = np.divmod(self.cluster_units[cluster], self.areas)
        rows = (stratum * len(values) + category) * self.areas + area
        return csr_array(
            (values[category, cluster], (rows, cluster)),
            shape=(self.strata * len(values) * self.areas, values.shape[1]),
        )

    @cached_property
    def _membership(self) -> csr_array:
        """The incidence matrix (area, estimation area)."""
        return csr_array((np.ones(self.areas), (np.arange(self.areas), self.estimation_areas)))


@dataclass(frozen=True)
class CoverageSurvey:
    """The `census` (stratum, category, area), and the survey's counts (category, cluster).

    In each cluster, `counted` people were in the census, `surveyed` in the survey and `matched` in both. `estimated` is
    the dual-system estimate. `counted` and `estimated` are X and Y in Baffour and others (2018).
    """

    frame: Frame
    census: Floats
    counted: Floats
    estimated: Floats
    matched: Floats
    surveyed: Floats

    def of(self, clusters: Flags) -> "CoverageSurvey":
        """Return the survey with only the marked clusters."""
        frame = replace(self.frame, cluster_units=self.frame.cluster_units[clusters])
        arrays = (values[:, clusters] for values in (self.counted, self.estimated, self.matched, self.surveyed))
        return CoverageSurvey(frame, self.census, *arrays)

    @cached_property
    def sums(self) -> tuple[Floats, Floats]:
        """The estimated and the counted people in the sample of each cell, as (stratum, category, area)."""
        return self.frame.by_unit(self.estimated), self.frame.by_unit(self.counted)
