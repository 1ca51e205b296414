"""Results of simulations, kept in memory and, if they were slow, in the user's cache folder."""

import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from testbed.core.errors import InputError
from testbed.core.files import write_text

_SLOW_SECONDS = 0.05

_remembered: dict[str, list[float]] = {}


def remember(key: str, length: int, compute: Callable[[], list[float]]) -> list[float]:
    """The `length` numbers that `compute` gives. The key must name all that they depend on."""
    if key not in _remembered:
        _remembered[key] = _read(key, length) or _compute_and_write(key, compute)
    return _remembered[key]


def _path(key: str) -> Path:
    if chosen := os.environ.get("TESTBED_CACHE"):
        return Path(chosen, f"{key}.json")
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache", "media-testbed", f"{key}.json")


def _read(key: str, length: int) -> list[float] | None:
    """A file that is missing, unreadable or damaged only means that the work is done again."""
    with suppress(OSError, RuntimeError, ValueError, TypeError):
        numbers = [float(number) for number in json.loads(_path(key).read_bytes())]
        if len(numbers) == length and all(0 <= number < 2**53 for number in numbers):
            return numbers
    return None


def _compute_and_write(key: str, compute: Callable[[], list[float]]) -> list[float]:
    start = time.monotonic()
    numbers = compute()
    if time.monotonic() - start > _SLOW_SECONDS:
        with suppress(InputError, RuntimeError):
            write_text(_path(key), json.dumps(numbers))
    return numbers
