"""The inputs of a mean study, as arrays of (period, area)."""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, sum_by


@dataclass(frozen=True)
class Means:
    """A survey's `direct` means, with the census and the covariates.

    `precisions` are 1 over the means' variances, or with `on_logs` 1 over their squared coefficients of variation. They
    are 0 where there is no sample. `census` is by area, with NaN where it has no figure. `covariates` is (covariate,
    period, area).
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
        """Whether each direct mean can be put on the model's scale. A mean of zero has no log."""
        return self.sampled & (self.direct > 0) if self.on_logs else self.sampled

    @property
    def additive(self) -> Floats:
        """The precisions, and the precisions times the means. In this form, a survey is the sum of its folds."""
        return np.stack([self.precisions, self.precisions * self.direct])

    def with_survey(self, additive: Floats) -> "Means":
        """Return these inputs with another survey, which is given in the form of `additive`."""
        direct = ratio(additive[1], additive[0])
        # A fold of a skewed sample may have almost none of its sum, so on logs its mean is given a floor.
        return replace(
            self, direct=np.maximum(direct, self.direct / 100) if self.on_logs else direct, precisions=additive[0]
        )

    def scaled(self, values: Floats) -> Floats:
        """Put values on the model's scale, which is their log if `on_logs`."""
        return np.log(values) if self.on_logs else values

    @property
    def filled_census(self) -> Floats | None:
        """The census, with the mean of the other areas wherever it has no figure."""
        return None if self.census is None else np.where(np.isnan(self.census), np.nanmean(self.census), self.census)


@dataclass(frozen=True)
class Benchmarks:
    """Known means of groups of areas, which the estimates must meet.

    `means` and their standard `errors` are (period, group), and a mean is NaN where none is known. `groups` numbers
    each area's group. `by_ratio` says that estimates are moved by a factor, and not by a difference.
    """

    means: Floats
    errors: Floats
    groups: Integers
    populations: Floats
    by_ratio: bool

    def met(self, cells: Floats, means: Floats | None = None) -> Floats:
        """Move the cells (..., period, area) of each group alike, so that its mean is the benchmark.

        Other benchmarks may be given as `means`.
        """
        means = self.means if means is None else means
        size = self.means.shape[-1]
        people = sum_by(self.populations, self.groups, size)
        reached = ratio(sum_by(cells * self.populations, self.groups, size), people, np.nan)
        if self.by_ratio:
            return cells * np.nan_to_num(means / reached, nan=1.0).take(self.groups, -1)
        return cells + np.nan_to_num(means - reached).take(self.groups, -1)

    def drawn(self, rng: np.random.Generator, cells: Floats) -> Floats:
        """Move each replicate's cells to its own draw of the benchmarks."""
        noise = self.errors * rng.standard_normal((len(cells), *self.means.shape))
        means = self.means * np.exp(noise / self.means) if self.by_ratio else self.means + noise
        return self.met(cells, means[:, None])
