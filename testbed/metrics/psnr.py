"""Mean squared error and peak signal-to-noise ratio."""

import math
from collections.abc import Callable

import numpy as np

from testbed.core import simd
from testbed.core.arrays import Bytes, Plane
from testbed.core.jit import lean_kernel
from testbed.core.stages import Metric
from testbed.metrics.planes import check_planes

PEAK = 255
IDENTICAL_DB = 100.0

_RUN = 1 << 15  # so many squared errors fit in an int32


class Psnr(Metric):
    """Peak signal-to-noise ratio in dB; the peak is 255 and identical frames score 100."""

    name = "psnr"

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        return lambda received: psnr_of(mse(reference, received))


def mse(reference: Plane, received: Plane) -> float:
    """The mean squared difference of two planes, from an exact sum."""
    check_planes(reference, received)
    return _squared_error(_flat(reference), _flat(received)) / reference.size


def psnr_of(mse: float) -> float:
    """10 log10(255² / mse), and at most 100 dB, so that no picture outscores a perfect one.

    >>> psnr_of(650.25), psnr_of(0)
    (20.0, 100.0)
    """
    return min(10 * math.log10(PEAK**2 / mse), IDENTICAL_DB) if mse else IDENTICAL_DB


def _flat(plane: Plane) -> Bytes:
    flat = plane.ravel()
    flat.setflags(write=False)  # or numba would compile once more for read-only planes
    return flat


@lean_kernel
def _squared_error(first: Bytes, second: Bytes) -> int:
    total = 0
    whole = first.size - first.size % 32
    for start in range(0, whole, _RUN):
        sums = simd.splat(np.int32(0), 32)
        for at in range(start, min(start + _RUN, whole), 32):
            error = simd.convert(simd.load(first, at, 32), np.int16)
            error -= simd.convert(simd.load(second, at, 32), np.int16)
            sums += simd.convert(simd.convert(error * error, np.uint16), np.int32)
        total += simd.total(sums)
    for at in range(whole, first.size):
        difference = np.int64(first[at]) - np.int64(second[at])
        total += int(difference * difference)
    return total
