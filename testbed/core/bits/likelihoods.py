"""Conversions between LLRs and the likelihoods that BCJR decoders multiply.

The exponential and the logarithm are polynomials on vectors. They are good to about 1e-11, and
unlike the C library's they give the same bits on every machine.
"""

import math

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.simd import Vector

MOST_LLR = 30.0
"""LLRs are clipped to this on input and output, so that products fit in a float."""
LANES = 16

_LN_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a float to a whole number, which its low bits then hold."""
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(9, -1, -1))
_LOG_SERIES = tuple(2 / power for power in range(11, 0, -2))
_TINY = 1e-300


@inline
def clipped(llrs: Vector) -> Vector:
    return simd.minimum(simd.maximum(llrs, -MOST_LLR), MOST_LLR)


@inline
def odds_of_one(llrs: Vector) -> Vector:
    """P(1) / P(0), which is exp(−LLR)."""
    exponent = clipped(llrs) * -1.0
    rounded = exponent * (1 / _LN_2) + _ROUNDER
    rest, total = exponent - (rounded - _ROUNDER) * _LN_2, simd.splat(0.0, LANES)
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    doublings = simd.reinterpret(rounded, np.int64) << 52
    return simd.reinterpret(simd.reinterpret(total, np.int64) + doublings, np.float64)


@inline
def log_ratio(zero: Vector, one: Vector) -> Vector:
    """ln(zero / one), and 0 where both are 0. It is not clipped, but always finite."""
    ratio = simd.minimum(simd.maximum((zero + _TINY) / (one + _TINY), _TINY), 1 / _TINY)
    bits = simd.reinterpret(ratio, np.int64)
    doublings = (bits - _ROOT_HALF_BITS) >> 52
    near_one = simd.reinterpret(bits - (doublings << 52), np.float64)
    step, total = (near_one - 1.0) / (near_one + 1.0), simd.splat(0.0, LANES)
    for coefficient in _LOG_SERIES:
        total = total * (step * step) + coefficient
    whole = simd.reinterpret(doublings + _ROUNDER_BITS, np.float64) - _ROUNDER
    return total * step + whole * _LN_2


def padded(llrs: Floats, spare: int = 0) -> Floats:
    """A copy in whole vectors, with at least `spare` zeros after it."""
    copy = np.zeros(-(-(len(llrs) + spare) // LANES) * LANES)
    copy[: len(llrs)] = llrs
    return copy


def information(llrs: Floats, signs: Floats) -> float:
    """The bits of information that each LLR gives about its bit, on average.

    `signs` is +1 for a 0 and −1 for a 1. The estimate is 1 − mean(log₂(1 + exp(−sign × LLR))),
    which is the mutual information if the LLRs are true, and less if they are not.
    """
    losses = padded(llrs * signs)
    _losses(losses)
    return 1 - float(losses[: len(llrs)].mean()) / _LN_2


@lean_kernel
def _losses(llrs: Floats) -> None:
    for at in range(0, len(llrs), LANES):
        total = odds_of_one(simd.load(llrs, at, LANES)) + 1.0
        simd.store(llrs, at, log_ratio(total, simd.splat(1.0, LANES)))
