"""Conversions between soft bits and packed bits, users' bits or float LLRs."""

import numpy as np

from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Bytes, Floats, Soft, certain, read_only
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel

LLR_RULE = "bits (0 or 1, as integers or bools) or LLRs (floats, none of them NaN)"
_BIT_OF_LANE = np.tile(128 >> np.arange(8), 8).astype(np.uint8)
_spread = simd.shuffler([lane // 8 for lane in range(64)])


def unpack_certain(packed: Bytes, count: int) -> Soft:
    """`certain(np.unpackbits(packed, count=count))`, in one pass."""
    soft = np.empty(8 * len(packed), np.int8)
    _unpack(read_only(packed), soft)
    return soft[:count]


@lean_kernel
def _unpack(packed: Bytes, soft: Soft) -> None:
    bits, one = simd.load(_BIT_OF_LANE, 0, 64), simd.splat(np.int8(-CERTAIN), 64)
    whole = len(packed) // 8 * 8
    for at in range(0, whole, 8):
        eight = simd.load(packed, at, 8)
        simd.store(soft, 8 * at, simd.select(_spread(eight, eight) & bits != 0, one, CERTAIN))
    for at in range(8 * whole, len(soft)):
        soft[at] = -CERTAIN if packed[at >> 3] & _BIT_OF_LANE[at & 7] else CERTAIN


def to_llrs(soft: Soft) -> Floats:
    """ln(P(0) / P(1)) of each bit."""
    return soft / np.float64(SOFT_PER_NAT)


def from_llrs(llrs: Floats) -> Soft:
    """Quantise LLRs to soft bits. Only an LLR of exactly 0 becomes an erasure."""
    sizes = np.rint(np.minimum(np.abs(llrs), CERTAIN) * SOFT_PER_NAT).clip(1, CERTAIN)
    return np.asarray(np.sign(llrs) * sizes).astype(np.int8)


def bits_or_llrs(returned: object, shape: tuple[int, ...]) -> tuple[Soft, bool] | None:
    """Return soft bits and whether they came from LLRs, or None if `LLR_RULE` is broken."""
    if not isinstance(returned, np.ndarray) or returned.shape != shape:
        return None
    if returned.dtype.kind == "f":
        return None if np.isnan(returned).any() else (from_llrs(returned), True)
    if (
        returned.dtype.kind in "biu"
        and returned.min(initial=0) >= 0
        and returned.max(initial=0) <= 1
    ):
        return certain(returned.astype(np.uint8)), False
    return None
