"""The bounded cache, for results whose arguments cannot serve as a key of `functools.lru_cache`."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class LruCache(Generic[_Value]):
    """Keeps the `size` values that were used last. A key must name all that its value depends on.

    >>> lengths = LruCache(size=1)
    >>> lengths.get("a", lambda: 1), lengths.get("a", lambda: 2)
    (1, 1)
    >>> lengths.get("b", lambda: 3), lengths.get("a", lambda: 4)
    (3, 4)
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, _Value] = {}

    def get(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Return the cached value, or compute it. Two threads that miss a key both compute it."""
        with _lock:
            if key in self._values:
                value = self._values[key] = self._values.pop(key)
                return value
        value = compute()
        with _lock:
            self._values[key] = value
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
        return value

    def clear(self) -> None:
        self._values.clear()

    def __len__(self) -> int:
        return len(self._values)


_lock = threading.Lock()
"""One lock for all caches, so that a cache can be copied and pickled."""
