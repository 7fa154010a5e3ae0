"""Runs replicates in batches. A batch is a pure function of the job, the seed and its own number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from intercensal.kernels.arrays import Floats
from intercensal.kernels.workers import IN_TURN, Workers

# Smaller batches leave threads waiting for the interpreter.
_BATCH_CELLS = 1 << 17
_LARGEST_BATCH = 50
# What a thread holds while it draws.
_BYTES_PER_CELL = 200


@dataclass(frozen=True)
class Kept:
    """A batch of populations: each cell's `errors` from the estimate, and any factors by which the totals are off."""

    errors: NDArray[np.float32]
    growth: Floats | None


@dataclass(frozen=True)
class Tally:
    """Sums over the replicates that worked, how many did and did not, and any that are kept."""

    sums: list[Floats]
    used: int
    failed: int
    kept: tuple[Kept, ...] = ()

    def __add__(self, other: "Tally") -> "Tally":
        sums = [mine + theirs for mine, theirs in zip(self.sums, other.sums, strict=True)]
        return Tally(sums, self.used + other.used, self.failed + other.failed, self.kept + other.kept)


class Job(Protocol):
    @property
    def cells(self) -> int:
        """The size of one replicate, which sets how many make a batch."""

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally: ...


@dataclass(frozen=True)
class Amended:
    """A job whose sums at `places` are those of another job. Its own draws are as they would be without the other."""

    job: Job
    other: Job
    places: Sequence[int]

    @property
    def cells(self) -> int:
        return self.job.cells

    def draw(self, rng: np.random.Generator, replicates: range) -> Tally:
        own, other = self.job.draw(rng, replicates), self.other.draw(rng, replicates)
        if not (own.used and other.used):
            return Tally([], 0, len(replicates))
        taken = {place: sums * own.used / other.used for place, sums in zip(self.places, other.sums, strict=True)}
        return replace(own, sums=[taken.get(place, sums) for place, sums in enumerate(own.sums)])


@dataclass(frozen=True)
class Batch:
    seed: int
    number: int
    replicates: range


def _run_batch(job: Job, batch: Batch) -> Tally:
    try:
        return job.draw(np.random.default_rng([batch.seed, batch.number]), batch.replicates)
    except np.linalg.LinAlgError:
        return Tally([], 0, len(batch.replicates))


def replicate(
    job: Job, count: int, seed: int, workers: Workers = IN_TURN, progress: Callable[[int], None] = lambda done: None
) -> Tally:
    """Add up `count` replicates. Batches depend on the job alone and are added in order, so any workers agree."""
    size = int(np.clip(_BATCH_CELLS // job.cells, 1, _LARGEST_BATCH))
    starts = range(0, count, size)
    batches = [Batch(seed, number, range(start, min(start + size, count))) for number, start in enumerate(starts)]
    total = Tally([], 0, 0)
    for tally in workers.map(partial(_run_batch, job), batches, _BYTES_PER_CELL * max(job.cells, _BATCH_CELLS)):
        if total.used and tally.used:
            total += tally
        else:
            total = replace(total if total.used else tally, failed=total.failed + tally.failed)
        progress(total.used + total.failed)
    return total
