"""The errors that a study inherits with an input from an earlier study. Replicate r starts from that study's draw r."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intercensal.kernels.arrays import Floats, Integers, ratio, sum_by

# Each draw less the estimate, as (draw, ...).
Errors = NDArray[np.float32]
# Keeps a total that is drawn as zero from losing its shares.
_LEAST_GROWTH = 1e-9
_SWEEPS = 10


def errors_in(errors: Errors | None, replicates: range) -> Floats:
    """(replicate, ...), or zeros by replicate for an exact input. Replicates past the last draw start over."""
    if errors is None:
        return np.zeros(len(replicates))
    return errors.take(replicates, axis=0, mode="wrap").astype(float)


def growth_of(totals: Floats, errors: Floats) -> Floats:
    """The factors that take totals to their draws."""
    return np.maximum(1 + ratio(errors, totals), _LEAST_GROWTH)


def is_uncertain(totals: Floats, errors: Floats | Errors) -> bool:
    """Cells that err within an exact total leave it only the rounding of 32 bits."""
    return bool((np.abs(errors) > 1e-6 * totals).any())


def in_logs(counts: Floats, errors: Errors) -> Errors:
    """The errors of the counts' logs. Half a person keeps a zero on the scale."""
    return np.log1p(np.maximum(errors, -counts) / (counts + 0.5)).astype(np.float32)


@dataclass(frozen=True)
class Shift:
    """Errors in the logs of an input, of which these `weights` reach the logs of the cells."""

    errors: Errors
    weights: Floats | float = 1.0

    def of(self, replicates: range) -> Floats:
        return self.weights * errors_in(self.errors, replicates)


def draws_from_errors(
    rng: np.random.Generator, count: int, rmse: Floats, sums: Sequence[tuple[Integers, Floats]]
) -> Floats:
    """Normal errors (draw, cell) that have these root mean squares, for a study that kept no draws.

    Each of `sums` numbers the cells' groups, and gives the root mean square of each group's sum, or NaN. The errors are
    scaled to the cells and to the groups in turn, so that those of the last grouping are met exactly.
    """
    errors = rng.standard_normal((count, len(rmse)))
    for _ in range(_SWEEPS):
        errors *= ratio(rmse, np.sqrt(np.mean(errors**2, axis=0)))
        for groups, wanted in sums:
            found = sum_by(errors, groups, len(wanted))
            factors = np.nan_to_num(ratio(wanted, np.sqrt(np.mean(found**2, axis=0)), 1.0), nan=1.0)
            parts = ratio(rmse**2, sum_by(rmse**2, groups, len(wanted))[groups])
            errors += parts * (found * (factors - 1))[:, groups]
    return errors
