"""The periods of a series, counted from its census, and paths over them. Periods are the first axis."""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.caches import cached_property

# Priors describe the change from one census to the next, which is usually this many periods.
_USUAL_SPAN = 10


@dataclass(frozen=True)
class Timeline:
    """`closing` is the period of a second census, at which every path is back at zero."""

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
        """From 0 at the first census to 1 at the second, and after it."""
        return np.minimum(self.times / (self.closing or np.inf), 1.0)

    @property
    def horizon(self) -> float:
        """The periods over which a prior's whole change comes about. A short series may have long periods."""
        span = max(self.periods - 1, 1)
        return max(span, (span * _USUAL_SPAN) ** 0.5)

    @property
    def steps(self) -> Floats:
        """(period, step): a random walk that starts from zero."""
        steps = self.pinned((self.times[:, None] >= self.times[1:]).astype(float))
        # A single step from one census to the next is known.
        return steps[:, steps.any(axis=0)]

    @property
    def drift(self) -> Floats:
        """(period, 1), or no path where the series ends at its closing census."""
        since = np.maximum(self.times - (self.closing or 0), 0.0)[:, None] / self.horizon
        return since if since.any() else since[:, :0]

    @property
    def bridges(self) -> Floats:
        """What a walk does apart from its drift, so that it ends where it began."""
        steps, drift = self.steps, self.drift
        return (steps - drift / drift[-1] * steps[-1] if drift.size else steps) / self.horizon**0.5

    def pinned(self, values: Floats) -> Floats:
        """Less their value at the first census, and less the part of the way to that at the second."""
        values = values - values[0]
        return values if self.closing is None else values - np.multiply.outer(self.toward_closing, values[self.closing])

    def carried(self, known: Flags) -> Floats:
        """(period, known period) weights that interpolate, and hold the first and the last."""
        return np.stack([np.interp(self.times, self.times[known], unit) for unit in np.eye(known.sum())], axis=1)


def principal_paths(paths: Floats, most: int) -> Floats:
    """At most so many paths, which give as nearly as can be the same covariance between periods."""
    if not paths.size:
        return paths
    vectors, lengths, _ = np.linalg.svd(paths, full_matrices=False)
    kept = (vectors * lengths)[:, lengths > 1e-9][:, :most]
    # A path's sign is arbitrary, and random draws must not depend on it.
    return kept * np.where(np.exp(-np.arange(len(kept))) @ kept < 0, -1.0, 1.0)


def left_over(paths: Floats, kept: Floats) -> Floats:
    """The variance in each period that the `kept` paths lack."""
    lacking = (paths**2).sum(axis=1) - (kept**2).sum(axis=1)
    return lacking * (lacking > 1e-9)
