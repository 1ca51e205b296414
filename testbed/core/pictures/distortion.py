"""Squared error and PSNR, for the metrics and for the stages that predict them."""

import math
from typing import overload

import numpy as np

from testbed.core.arrays import Bytes, Floats, Plane, read_only
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel

_PEAK = 255
EXACT_DB = 100
_LEAST_MSE = _PEAK**2 / 10 ** (EXACT_DB / 10)
_RUN = 1 << 15  # this many squared errors fit in an int32


def squared_error(first: Plane, second: Plane) -> int:
    """The exact sum over two uint8 planes of one shape."""
    if first.shape != second.shape:
        raise ValueError(f"cannot compare shapes {first.shape} and {second.shape}")
    return _squared_error(read_only(first), read_only(second))


@overload
def psnr_of(mse: float) -> float: ...
@overload
def psnr_of(mse: Floats) -> Floats: ...
def psnr_of(mse: float | Floats) -> float | Floats:
    """10 log10(255² / mse), and at most 100 dB, so that no picture outscores a perfect one.

    >>> psnr_of(650.25), psnr_of(0), psnr_of(np.array([650.25, 0])).tolist()
    (20.0, 100.0, [20.0, 100.0])
    """
    if isinstance(mse, np.ndarray) and mse.ndim:
        return 10 * np.log10(_PEAK**2 / np.maximum(mse, _LEAST_MSE))
    # Scores take the C library's logarithm: NumPy's last digit can depend on the processor.
    return 10 * math.log10(_PEAK**2 / max(mse, _LEAST_MSE))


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
