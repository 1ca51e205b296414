"""A golden-section bit interleaver.

Bit i on the air is bit i·s mod n of the code, with s/n near the golden section. Any run of
neighbours on the air, be it a short burst or a lost packet, then falls evenly over all codewords.
"""

import math
from itertools import count, islice, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import lean_kernel

_Byte = TypeVar("_Byte", np.int8, np.uint8)

SPAN = 1 << 19
"""Longer inputs are interleaved in equal parts of at most this many bits."""
_STRIDES_TRIED = 16


def part_bounds(size: int) -> list[int]:
    """Where each part that is interleaved alone starts, and the last one ends."""
    parts = -(-size // SPAN)
    return [size * part // max(parts, 1) for part in range(parts + 1)]


def interleave(bits: NDArray[_Byte], undo: bool = False) -> NDArray[_Byte]:
    source = np.require(bits, None, ["C", "W"]).view(np.uint8)
    result = np.empty_like(source)
    for start, end in pairwise(part_bounds(len(source))):
        stride = _stride(end - start)
        _gather(
            source[start:end], pow(stride, -1, end - start) if undo else stride, result[start:end]
        )
    return result.view(bits.dtype)


def _stride(size: int) -> int:
    """Return the stride near the golden section whose multiples spread most evenly."""
    golden = int(size * (math.sqrt(5) - 1) / 2)
    usable = (
        stride for stride in count(max(golden - _STRIDES_TRIED, 1)) if math.gcd(stride, size) == 1
    )
    tried = islice(usable, _STRIDES_TRIED)
    return min(tried, key=lambda stride: _largest_quotient(size, stride)) % size


def _largest_quotient(size: int, stride: int) -> int:
    """Return the continued fraction's largest term. If it is large, some multiples cluster."""
    largest = 0
    while stride:
        largest, size, stride = max(largest, size // stride), stride, size % stride
    return largest


@lean_kernel
def _gather(source: Bytes, stride: int, result: Bytes) -> None:
    at = 0
    for place in range(len(result)):
        result[place] = source[np.uint64(at)]
        at += stride
        at -= len(source) if at >= len(source) else 0
