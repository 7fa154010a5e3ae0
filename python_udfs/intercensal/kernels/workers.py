"""Does pieces of work side by side. Each is a pure function of its item, so any workers give the same figures."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

# Work on smaller arrays holds the interpreter nearly all the time, and threads would only wait for each other.
_LEAST_BYTES = 8 << 20
# What one fit of a model holds at its peak.
BYTES_PER_FITTED_CELL = 600

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Workers(Protocol):
    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], needs: float, ahead: int = 2
    ) -> Iterator[_Result]:
        """Results in order. A piece `needs` so many bytes, and each worker may be `ahead` by so many pieces."""

    def for_each_of(self, pieces: int, needs: float) -> "Workers":
        """What each of so many pieces has for work of its own."""


@dataclass(frozen=True)
class Threads:
    cores: int = 1
    spare_bytes: float = np.inf

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], needs: float, ahead: int = 2
    ) -> Iterator[_Result]:
        if (count := self._count(needs)) == 1:
            yield from (quietly(work, item) for item in items)
            return
        with ThreadPoolExecutor(count) as pool:
            yield from in_order(lambda item: pool.submit(quietly, work, item).result, items, ahead * count)

    def for_each_of(self, pieces: int, needs: float) -> "Threads":
        count = max(min(self._count(needs), pieces), 1)
        return Threads(self.cores // count, self.spare_bytes / count)

    def _count(self, needs: float) -> int:
        return 1 if needs < _LEAST_BYTES else int(np.clip(self.spare_bytes / needs, 1, self.cores))


IN_TURN = Threads()


def quietly(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    """The kernels check their own results, so numpy's warnings say nothing."""
    with np.errstate(all="ignore"):
        return work(item)


def in_order(start: Callable[[_Item], Callable[[], _Result]], items: Iterable[_Item], ahead: int) -> Iterator[_Result]:
    """`start` returns what waits for a piece's result. At most `ahead` of them are in memory."""
    waiting: deque[Callable[[], _Result]] = deque()
    for item in items:
        waiting.append(start(item))
        if len(waiting) >= ahead:
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()
