"""Names for the arrays that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]

Bytes: TypeAlias = NDArray[np.uint8]

Plane: TypeAlias = NDArray[np.uint8]
"""8-bit samples, shape (rows, columns)."""

Bits: TypeAlias = NDArray[np.uint8]
"""One 0 or 1 per element."""

Soft: TypeAlias = NDArray[np.int8]
"""A reliability per bit: `SOFT_PER_NAT` × ln(P(0) / P(1)), within ±`CERTAIN`. Zero is erased."""

SOFT_PER_NAT = 8
CERTAIN = 127
ERASED = 0
ERROR_RATES = 1 / (1 + np.exp(np.arange(CERTAIN + 2) / SOFT_PER_NAT))
"""The chance that a bit is wrong, indexed by the magnitude of its reliability."""


def certain(bits: Bits) -> Soft:
    """Return `bits` as soft values of full reliability."""
    soft = bits.view(np.int8) * np.int8(2)  # 0 or 2; 127 + 2 wraps round to -127
    soft += np.int8(CERTAIN)
    return soft


def hard(soft: Soft) -> Bits:
    """The likelier value of each bit. An erased bit reads 0, so look for `ERASED` separately."""
    return (soft < 0).view(np.uint8)


def reliability(error_rate: float) -> int:
    """The soft magnitude of a bit that is wrong with this probability; never `ERASED`."""
    if error_rate <= 0:
        return CERTAIN
    if error_rate >= 0.5:
        return 1
    return int(np.clip(round(SOFT_PER_NAT * np.log((1 - error_rate) / error_rate)), 1, CERTAIN))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a flat read-only array, so that a kernel that reads it is compiled only once."""
    flat = array.ravel()
    flat.setflags(write=False)
    return flat
