"""Runs replicates, which are posterior draws or bootstrap replicates, in batches.

A batch's result depends only on the job, the seed and the batch's number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from intercensal.kernels.arrays import Floats
from intercensal.kernels.workers import IN_TURN, Workers

# A batch has about this many cells. Smaller batches would leave threads waiting for the interpreter's lock.
_BATCH_CELLS = 1 << 17
_LARGEST_BATCH = 50
# The memory that a thread needs while it draws.
_BYTES_PER_CELL = 200


@dataclass(frozen=True)
class StoredDraws:
    """A batch of replicates that is stored with the estimates.

    `errors` is each cell's truth minus its estimate, as (replicate, ...). `growth` holds the factors by which the area
    totals are in error, or None if they are exact.
    """

    errors: NDArray[np.float32]
    growth: Floats | None


@dataclass(frozen=True)
class Tally:
    """The result of some replicates. Two tallies can be added.

    `sums` has an array of summed errors for each estimand. `used` and `failed` count the replicates that did and did
    not work, and `kept` holds the batches that are stored.
    """

    sums: list[Floats]
    used: int
    failed: int
    kept: tuple[StoredDraws, ...] = ()

    def __add__(self, other: "Tally") -> "Tally":
        sums = [mine + theirs for mine, theirs in zip(self.sums, other.sums, strict=True)]
        return Tally(sums, self.used + other.used, self.failed + other.failed, self.kept + other.kept)


class Job(Protocol):
    """A source of replicates."""

    @property
    def cells(self) -> int:
        """The number of cells in one replicate, which sets the size of a batch."""

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        """Draw the replicates with these numbers, and sum their errors."""


@dataclass(frozen=True)
class Amended:
    """A job in which some estimands' sums are replaced by those of an `other` job. `places` has their indices.

    The main job draws first, so its replicates are the same as they would be without the other.
    """

    job: Job
    other: Job
    places: Sequence[int]

    @property
    def cells(self) -> int:
        return self.job.cells

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        main, other = self.job.draw(rng, replicates), self.other.draw(rng, replicates)
        if not (main.used and other.used):
            return Tally([], 0, len(replicates))
        replacements = {
            place: sums * main.used / other.used for place, sums in zip(self.places, other.sums, strict=True)
        }
        return replace(main, sums=[replacements.get(place, sums) for place, sums in enumerate(main.sums)])


@dataclass(frozen=True)
class Batch:
    """The replicates of one batch, and the two numbers that seed its random generator."""

    seed: int
    number: int
    replicates: range


def _run_batch(job: Job, batch: Batch) -> Tally:
    """Draw one batch. If it meets a singular matrix, all its replicates count as failed."""
    try:
        return job.draw(np.random.default_rng([batch.seed, batch.number]), batch.replicates)
    except np.linalg.LinAlgError:
        return Tally([], 0, len(batch.replicates))


def replicate(
    job: Job, count: int, seed: int, workers: Workers = IN_TURN, progress: Callable[[int], None] = lambda done: None
) -> Tally:
    """Run `count` replicates of the job, and return their tally. `progress` is told how many are done.

    The batches depend on the job alone and are added in order, so the result is the same for any workers.
    """
    size = int(np.clip(_BATCH_CELLS // job.cells, 1, _LARGEST_BATCH))
    starts = range(0, count, size)
    batches = [Batch(seed, number, range(start, min(start + size, count))) for number, start in enumerate(starts)]
    total = Tally([], 0, 0)
    for tally in workers.map(partial(_run_batch, job), batches, _BYTES_PER_CELL * max(job.cells, _BATCH_CELLS)):
        # A tally in which no replicate worked has no sums to add, so only its failures are counted.
        if total.used and tally.used:
            total += tally
        else:
            total = replace(total if total.used else tally, failed=total.failed + tally.failed)
        progress(total.used + total.failed)
    return total
