"""Bounds that several keys and arguments share, and the check of a whole number."""

import os
from contextlib import suppress
from numbers import Real

from testbed.core.errors import InputError, excerpt

MAX_COUNT = 2**63 - 1
"""The bound for a count in which any large number means "all" or "never"."""
MAX_TRIALS = 10_000_000
MAX_WATTS = 1e6
MAX_SEED = 2**1024
"""The bound on seeds, which is large enough for any digest to serve as one."""


def whole(name: str, value: object, least: int = 0, most: int = MAX_COUNT) -> int:
    """Return `value` as an int if it is a whole number within the bounds. 3.0 counts as 3."""
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):  # NaN and infinity
            number = int(value)  # type: ignore[call-overload]
            if number == value and least <= number <= most:
                return int(number)
    raise InputError(
        f"{name} is a whole number, at least {_text(least)} and at most {_text(most)}, not "
        f"{excerpt(value)}."
    )


def _text(bound: int) -> str:
    size = abs(bound)
    if size < 2**40:
        return f"{bound:,}"
    power = (size + 1).bit_length() - 1
    return f"{'-' * (bound < 0)}2^{power}{' - 1' * (size < 2**power)}"


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def count_workers(asked: int | None) -> int:
    """Return the number of workers that the user asked for, or else one per core."""
    return cores() if asked is None else whole("workers", asked, 1, 1024)
