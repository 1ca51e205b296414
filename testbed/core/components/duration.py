"""Lengths of time, which users write with a unit."""

import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated

from pydantic import PlainValidator

_TIME = re.compile(r"(\d{1,12}\.?\d{0,12}|\.\d{1,12})(e[-+]?\d{1,2})?\s*([a-zµμ]*)")
_IN_MILLISECONDS: dict[str, Decimal | int] = {
    "s": 1000,
    "ms": 1,
    **dict.fromkeys(("us", "µs", "μs"), Decimal("0.001")),
}
_LONGEST = 24 * 3600 * 1000


class Milliseconds(float):
    def __repr__(self) -> str:
        return f"{self:.12g}ms"


def milliseconds(time: object) -> Milliseconds:
    """Parse a time with a unit, or raise ValueError. A bare number is ambiguous, and refused.

    >>> milliseconds("0.02s")
    20ms
    """
    if isinstance(time, timedelta):
        time = f"{time.total_seconds():f}s"
    if not (found := _TIME.fullmatch(str(time).strip().lower())):
        raise ValueError("a time is a number from 0 with a unit, such as 20ms or 0.02s")
    number, unit = Decimal(found[1] + (found[2] or "")), found[3]
    if number and not unit:
        raise ValueError(f"a time needs a unit: write {number:f}ms or {number:f}s")
    if unit and unit not in _IN_MILLISECONDS:
        raise ValueError(f"the unit of a time is s, ms or us, not '{unit[:20]}'")
    if (length := number * _IN_MILLISECONDS.get(unit, 1)) > _LONGEST:
        raise ValueError("a time is at most a day")
    return Milliseconds(length)


Duration = Annotated[Milliseconds, PlainValidator(milliseconds)]
"""A key that is written `20ms` or `0.02s`, and holds milliseconds."""
