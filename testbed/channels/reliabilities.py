"""Edits to reliabilities that several channels share."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import CERTAIN, ERASED, SOFT_PER_NAT, Ints, Soft, reliability
from testbed.core.kernels.jit import lean_kernel


@cache
def series_table() -> Soft:
    """Return the soft value after two channels in series, indexed by each one's as uint8."""
    values = np.maximum(np.arange(256, dtype=np.uint8).view(np.int8), -CERTAIN).astype(np.int64)
    wrong = np.where(abs(values) == CERTAIN, 0, 1 / (1 + np.exp(abs(values) / SOFT_PER_NAT)))
    either = np.maximum(np.outer(wrong, 1 - wrong) + np.outer(1 - wrong, wrong), 1e-30)
    magnitude = np.clip(np.rint(SOFT_PER_NAT * np.log((1 - either) / either)), 1, CERTAIN)
    return np.asarray(magnitude * np.sign(np.outer(values, values)), np.int8)


@lru_cache(maxsize=64)
def _after_flips(error_rate: float) -> Soft:
    return np.asarray(series_table()[reliability(error_rate)])


def weaken(soft: Soft, error_rate: float) -> None:
    """Lower each bit's reliability to allow for hard errors at this rate."""
    _weaken(soft, _after_flips(error_rate))


@lean_kernel
def _weaken(soft: Soft, table: Soft) -> None:
    ceiling = table[CERTAIN]
    floor = np.int8(-ceiling)
    for start in range(0, len(soft), 8192):
        block = soft[start : start + 8192]
        doubtful = False
        for i in range(len(block)):
            doubtful |= (block[i] != CERTAIN) & (block[i] != -CERTAIN)
        if doubtful:
            for i in range(len(block)):
                block[i] = table[np.uint8(block[i])]
        else:  # The usual case, in a form that compiles to vector instructions.
            for i in range(len(block)):
                block[i] = floor if block[i] < 0 else ceiling


def erase(soft: Soft, bounds: Ints, lost: NDArray[np.bool_]) -> None:
    """Erase the packets marked in `lost`."""
    padded = np.zeros(len(lost) + 2, np.bool_)
    padded[1:-1] = lost
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    for start, stop in bounds[edges].reshape(-1, 2).tolist():
        soft[start:stop] = ERASED
