"""Results of simulations, kept in memory and, if they were slow, in the user's cache folder."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from testbed.core.cache import LruCache
from testbed.core.errors import InputError
from testbed.core.text.files import cache_folder, write_text

_SLOW_SECONDS = 0.05

_remembered: LruCache[list[float]] = LruCache(4096)


def remember(key: str, length: int, compute: Callable[[], list[float]]) -> list[float]:
    """The `length` numbers that `compute` gives. The key must name all that they depend on."""

    def read_or_compute() -> list[float]:
        folder = cache_folder()
        path = folder and folder / f"{key}.json"
        return _read(path, length) or _compute_and_write(path, compute)

    return _remembered.get(key, read_or_compute)


def _read(path: Path | None, length: int) -> list[float] | None:
    """Read cached numbers, or return None if the file is missing, unreadable or damaged."""
    if path:
        with suppress(OSError, ValueError, TypeError, RecursionError):
            checksum, numbers = json.loads(path.read_bytes())
            if checksum == _checksum(path, numbers) and len(numbers) == length:
                return list(numbers)
    return None


def _checksum(path: Path, numbers: list[float]) -> str:
    """Return a checksum, since a file with one changed digit would still parse."""
    return hashlib.sha256(json.dumps([path.name, numbers]).encode()).hexdigest()


def _compute_and_write(path: Path | None, compute: Callable[[], list[float]]) -> list[float]:
    start = time.monotonic()
    numbers = compute()
    if path and time.monotonic() - start > _SLOW_SECONDS:
        with suppress(InputError, OSError):
            write_text(path, json.dumps([_checksum(path, numbers), numbers]))
    return numbers
