"""Caches for results that are computed once, but that several threads or processes may ask for."""

import functools
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from threading import RLock
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):
    """`functools.cached_property` without its lock.

    Before Python 3.12, all instances of a class share that lock, so two fits could not run side by side.
    """

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


class Memo(dict[Hashable, Any]):
    """A cache of the work that a study's methods share. It is safe for threads, and can be pickled."""

    def __init__(self, *known: Any) -> None:
        super().__init__(*known)
        self._locks: dict[Hashable, RLock] = {}

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Return the value for `key`, and call `make` if there is none yet. Other threads wait for that call."""
        with self._locks.setdefault(key, RLock()):
            if key not in self:
                self[key] = make()
            return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the values without the locks."""
        return Memo, (dict(self),)
