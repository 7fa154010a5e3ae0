"""The errors that a study inherits when one of its inputs is the result of an earlier study.

Replicate r of the later study starts from draw r of the earlier one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intercensal.kernels.arrays import Floats, Integers, ratio, sum_by

# Each of the earlier study's draws minus its estimate, as (draw, ...).
Errors = NDArray[np.float32]
# Keeps a total that is drawn as zero from losing its shares.
_LEAST_GROWTH = 1e-9
_SWEEPS = 10


def errors_in(errors: Errors | None, replicates: range) -> Floats:
    """Return an input's errors in these replicates, as (replicate, ...). An exact input gets one zero per replicate.

    If there are more replicates than draws, the draws are used again from the first.
    """
    if errors is None:
        return np.zeros(len(replicates))
    return errors.take(replicates, axis=0, mode="wrap").astype(float)


def growth_of(totals: Floats, errors: Floats) -> Floats:
    """Return the factors by which the totals must be multiplied to add these errors to them."""
    return np.maximum(1 + ratio(errors, totals), _LEAST_GROWTH)


def is_uncertain(totals: Floats, errors: Floats | Errors) -> bool:
    """Return whether the totals have real errors.

    If cells vary within an exact total, the sum of their errors is not quite zero, because they are 32-bit floats.
    """
    return bool((np.abs(errors) > 1e-6 * totals).any())


def in_logs(counts: Floats, errors: Errors) -> Errors:
    """Turn errors in counts into errors in their logs. Half a person is added, so that a zero has a log."""
    return np.log1p(np.maximum(errors, -counts) / (counts + 0.5)).astype(np.float32)


@dataclass(frozen=True)
class Shift:
    """The inherited errors in an input's logs, and the `weights` with which they pass into the logs of the cells."""

    errors: Errors
    weights: Floats | float = 1.0

    def of(self, replicates: range) -> Floats:
        """Return what the errors add to the logs of the cells in these replicates."""
        return self.weights * errors_in(self.errors, replicates)


def draws_from_errors(
    rng: np.random.Generator, count: int, rmse: Floats, sums: Sequence[tuple[Integers, Floats]]
) -> Floats:
    """Simulate normal errors (draw, cell) with the given root mean squares, for an earlier study that kept no draws.

    Each entry of `sums` is a pair: each cell's group, and the root mean square error of each group's sum, or NaN if it
    is unknown. The errors are scaled to the cells and to each grouping in turn, so the last grouping is met exactly.
    """
    errors = rng.standard_normal((count, len(rmse)))
    for _ in range(_SWEEPS):
        errors *= ratio(rmse, np.sqrt(np.mean(errors**2, axis=0)))
        for groups, group_rmse in sums:
            group_errors = sum_by(errors, groups, len(group_rmse))
            factors = np.nan_to_num(ratio(group_rmse, np.sqrt(np.mean(group_errors**2, axis=0)), 1.0), nan=1.0)
            cell_weights = ratio(rmse**2, sum_by(rmse**2, groups, len(group_rmse))[groups])
            errors += cell_weights * (group_errors * (factors - 1))[:, groups]
    return errors
