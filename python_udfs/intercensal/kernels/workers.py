"""Runs tasks in parallel. Each task is a pure function of its item, so any workers give the same figures."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

# Work on smaller arrays holds the interpreter's lock nearly all the time, so threads would only wait for each other.
_LEAST_BYTES = 8 << 20
# The peak memory of one fit of a model.
BYTES_PER_FITTED_CELL = 600

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Workers(Protocol):
    """A pool of threads or processes."""

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], bytes_needed: float, ahead: int = 2
    ) -> Iterator[_Result]:
        """Apply `work` to each item, and yield the results in order.

        `bytes_needed` is the memory of one task, in bytes. Each worker may run `ahead` of the consumer by that many
        tasks.
        """

    def shared_among(self, pieces: int, bytes_needed: float) -> "Workers":
        """Return the workers that each of `pieces` parallel tasks may use for its subtasks.

        `bytes_needed` is the memory of one such task.
        """


@dataclass(frozen=True)
class Threads:
    """Workers that are threads: at most one for each core, and no more than fit in `spare_bytes` of memory."""

    cores: int = 1
    spare_bytes: float = np.inf

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], bytes_needed: float, ahead: int = 2
    ) -> Iterator[_Result]:
        if (count := self._count(bytes_needed)) == 1:
            yield from (without_numpy_warnings(work, item) for item in items)
            return
        with ThreadPoolExecutor(count) as pool:
            yield from in_order(
                lambda item: pool.submit(without_numpy_warnings, work, item).result, items, ahead * count
            )

    def shared_among(self, pieces: int, bytes_needed: float) -> "Threads":
        count = max(min(self._count(bytes_needed), pieces), 1)
        return Threads(self.cores // count, self.spare_bytes / count)

    def _count(self, bytes_needed: float) -> int:
        """Return how many threads to use for tasks that each need this many bytes."""
        return 1 if bytes_needed < _LEAST_BYTES else int(np.clip(self.spare_bytes / bytes_needed, 1, self.cores))


# A single worker, which runs the tasks one after another.
IN_TURN = Threads()


def without_numpy_warnings(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Run a task with numpy's floating-point warnings turned off. The kernels check their own results."""
    with np.errstate(all="ignore"):
        return work(item)


def in_order(start: Callable[[_Item], Callable[[], _Result]], items: Iterable[_Item], ahead: int) -> Iterator[_Result]:
    """Start a task for each item, and yield the results in order, with at most `ahead` tasks pending at once.

    `start` begins a task, and returns a function that waits for its result.
    """
    waiting: deque[Callable[[], _Result]] = deque()
    for item in items:
        waiting.append(start(item))
        if len(waiting) >= ahead:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
