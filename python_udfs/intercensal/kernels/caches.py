"""Results that are worked out once, where several threads or processes may ask for them."""

import functools
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from threading import RLock
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):
    """Before Python 3.12, one lock serves all instances, so that two fits could not run side by side."""

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


class Memo(dict[Hashable, Any]):
    """Work that a study's methods share. A thread that asks while it is being done waits for it."""

    def __init__(self, *known: Any) -> None:
        super().__init__(*known)
        self._locks: dict[Hashable, RLock] = {}

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        with self._locks.setdefault(key, RLock()):
            if key not in self:
                self[key] = make()
            return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (dict(self),)
