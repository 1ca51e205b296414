"""A scan as it came out of the channel, byte by byte."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import ERASED, ERROR_RATES, Bytes, Floats, Ints, Soft, hard
from testbed.core.kernels.jit import inline, kernel

_GAP_BITS = 4
"""A byte with this many erased bits is lost. Fewer are read as bits that may be wrong."""


class Received(NamedTuple):
    soft: Soft
    data: Bytes
    """The hard decisions, packed into bytes."""
    lost: Ints
    """How many bytes were lost before each, and before the end."""
    errors: Floats
    """The wrong bits to expect before each byte, and before the end, in bytes that arrived."""


@inline
def widen(value: int) -> int:
    """As a signed 64-bit integer, which `int` does not ensure in a kernel."""
    return np.int64(value)  # type: ignore[return-value]


def tally(soft: Soft) -> Received:
    """Return a scan's bytes, with running totals of its losses and expected errors."""
    return Received(soft, np.packbits(hard(soft)), *_running_totals(soft))


@kernel
def _running_totals(soft: Soft) -> tuple[Ints, Floats]:
    size = soft.size // 8
    lost, errors = np.zeros(size + 1, np.int64), np.zeros(size + 1)
    for at in range(size):
        erased, expected = 0, 0.0
        for bit in range(8):
            value = np.int64(soft[np.uint64(8 * at + bit)])
            erased += value == ERASED
            expected += ERROR_RATES[np.uint64(abs(value))]
        lost[at + 1] = lost[at] + (erased >= _GAP_BITS)
        errors[at + 1] = errors[at] + (0.0 if erased >= _GAP_BITS else expected)
    return lost, errors
