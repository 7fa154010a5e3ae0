"""What a mean study knows."""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, sum_by


@dataclass(frozen=True)
class Means:
    """`precisions` are 1 over the variances of the `direct` means, and 0 where there is no sample.

    `on_logs` they are 1 over the squared coefficients of variation. `census` is NaN in an area that it lacks, and
    `covariates` is (covariate, period, area).
    """

    direct: Floats
    precisions: Floats
    census: Floats | None
    covariates: Floats
    on_logs: bool

    @property
    def sampled(self) -> Flags:
        return self.precisions > 0

    @property
    def usable(self) -> Flags:
        """The direct means that can stand alone on the model's scale. A mean of zero has no log."""
        return self.sampled & (self.direct > 0) if self.on_logs else self.sampled

    @property
    def additive(self) -> Floats:
        """The survey in a form that adds up over its parts."""
        return np.stack([self.precisions, self.precisions * self.direct])

    def seeing(self, additive: Floats) -> "Means":
        direct = ratio(additive[1], additive[0])
        # A part of a skewed sample may have next to none of its sum.
        return replace(
            self, direct=np.maximum(direct, self.direct / 100) if self.on_logs else direct, precisions=additive[0]
        )

    def scaled(self, values: Floats) -> Floats:
        return np.log(values) if self.on_logs else values

    @property
    def filled_census(self) -> Floats | None:
        return None if self.census is None else np.where(np.isnan(self.census), np.nanmean(self.census), self.census)


@dataclass(frozen=True)
class Benchmarks:
    """`means` and their `errors` are (period, group), with NaN where there is none. `groups` numbers each area's."""

    means: Floats
    errors: Floats
    groups: Integers
    populations: Floats
    by_ratio: bool

    def met(self, cells: Floats, means: Floats | None = None) -> Floats:
        """Cells (..., period, area) moved alike within each group, until its mean is the benchmark."""
        means = self.means if means is None else means
        size = self.means.shape[-1]
        people = sum_by(self.populations, self.groups, size)
        reached = ratio(sum_by(cells * self.populations, self.groups, size), people, np.nan)
        if self.by_ratio:
            return cells * np.nan_to_num(means / reached, nan=1.0).take(self.groups, -1)
        return cells + np.nan_to_num(means - reached).take(self.groups, -1)

    def drawn(self, rng: np.random.Generator, cells: Floats) -> Floats:
        noise = self.errors * rng.standard_normal((len(cells), *self.means.shape))
        means = self.means * np.exp(noise / self.means) if self.by_ratio else self.means + noise
        return self.met(cells, means[:, None])
