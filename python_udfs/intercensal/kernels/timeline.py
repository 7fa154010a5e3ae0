"""The periods of a series, counted from its census, and the paths that random effects follow through them.

A path gives the weight of one random effect in each period. Paths are the columns of a matrix (period, path). See
"Paths" in docs/methods/series.md.
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.caches import cached_property

# Priors describe the change from one census to the next, which is usually this many periods.
_USUAL_SPAN = 10


@dataclass(frozen=True)
class Timeline:
    """A number of periods, of which the first is the census.

    `closing` is the period of a second census, if there is one. Every path is zero at both censuses.
    """

    periods: int
    closing: int | None = None

    @cached_property
    def times(self) -> Floats:
        return np.arange(self.periods, dtype=float)

    @property
    def is_census(self) -> Flags:
        return (self.times == 0) | (self.times == self.closing)

    @property
    def toward_closing(self) -> Floats:
        """Each period's progress from 0 at the first census to 1 at the closing census and after.

        Without one it is 0.
        """
        return np.minimum(self.times / (self.closing or np.inf), 1.0)

    @property
    def horizon(self) -> float:
        """The number of periods over which the change that a prior describes comes about.

        It is longer than a short series, because such a series may have long periods.
        """
        span = max(self.periods - 1, 1)
        return max(span, (span * _USUAL_SPAN) ** 0.5)

    @property
    def steps(self) -> Floats:
        """The paths of a random walk that is zero at each census, as (period, step)."""
        steps = self.pinned((self.times[:, None] >= self.times[1:]).astype(float))
        # A single step from one census to the next is known.
        return steps[:, steps.any(axis=0)]

    @property
    def drift(self) -> Floats:
        """The path of a straight line from the latest census, as (period, 1). It rises by 1 over the horizon.

        If the series ends at its closing census there is no drift, and the matrix has no column.
        """
        since = np.maximum(self.times - (self.closing or 0), 0.0)[:, None] / self.horizon
        return since if since.any() else since[:, :0]

    @property
    def bridges(self) -> Floats:
        """The paths of a random walk less its drift, which is a Brownian bridge, as (period, step)."""
        steps, drift = self.steps, self.drift
        return (steps - drift / drift[-1] * steps[-1] if drift.size else steps) / self.horizon**0.5

    def pinned(self, values: Floats) -> Floats:
        """Make values (period, ...) zero at each census, by subtracting the line through their values there."""
        values = values - values[0]
        return values if self.closing is None else values - np.multiply.outer(self.toward_closing, values[self.closing])

    def carried(self, known: Flags) -> Floats:
        """Return weights (period, known period) that interpolate between the known periods, and are flat beyond."""
        return np.stack([np.interp(self.times, self.times[known], unit) for unit in np.eye(known.sum())], axis=1)


def principal_paths(paths: Floats, most: int) -> Floats:
    """Return the leading principal components of the paths, at most `most` of them.

    They give as nearly as possible the same covariance between periods as all the paths do.
    """
    if not paths.size:
        return paths
    vectors, singular_values, _ = np.linalg.svd(paths, full_matrices=False)
    kept = (vectors * singular_values)[:, singular_values > 1e-9][:, :most]
    # A path's sign is arbitrary, and random draws must not depend on it.
    return kept * np.where(np.exp(-np.arange(len(kept))) @ kept < 0, -1.0, 1.0)


def left_over(paths: Floats, kept: Floats) -> Floats:
    """Return the variance in each period that `paths` have and their `kept` components lack."""
    lacking = (paths**2).sum(axis=1) - (kept**2).sum(axis=1)
    return lacking * (lacking > 1e-9)
