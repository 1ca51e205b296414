"""The fast path for BPSK and QPSK: modem, noise and demodulator in one table.

A log-likelihood ratio is rounded to one of 254 values. So where bits are independent, the rounded
value is drawn straight from its exact distribution, by Walker's alias method.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.channels.draws import STEP, Counter, scramble
from testbed.channels.reliabilities import series_table
from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Soft
from testbed.core.kernels.jit import lean_kernel

_FRACTION_BITS, _ALIAS_BITS = 48, 8
"""A cell of an alias table is the chance of keeping it, above the value to take otherwise."""


def gaussian_below(llr: float, snr: float) -> float:
    """P(log-likelihood ratio < `llr`) for a 0 sent. It is normal; its variance is 2 × mean."""
    mean = 4 * 10 ** (snr / 10)
    return math.erfc((mean - llr) / (2 * math.sqrt(mean))) / 2


def rayleigh_below(llr: float, snr: float) -> float:
    """P(LLR < `llr`) for a 0 sent in known Rayleigh fading. Both tails are exponential."""
    inverse = 10 ** (-snr / 10)
    root = math.sqrt(1 + inverse)
    excess = inverse / (root + 1)  # root - 1, without the cancellation
    wrong = excess / (2 * root)
    if llr <= 0:
        return wrong * math.exp(llr * (root + 1) / 2)
    return wrong - (1 - wrong) * math.expm1(-llr * excess / 2)


def add_noise(
    soft: Soft, below: Callable[[float, float], float], snr: float, counter: Counter
) -> None:
    """Send each bit's likelier value through the channel whose ratios follow `below`."""
    _draw(soft, _alias_table(below, snr), series_table(), counter)


@lru_cache(maxsize=4096)
def _alias_table(below: Callable[[float, float], float], snr: float) -> NDArray[np.uint64]:
    """For each reliability read as uint8: the chance of keeping it, then a byte for its alias."""
    # Zero means erased, so the ratios nearest to it round outwards, to ±1.
    steps = np.arange(1, CERTAIN) + 0.5
    edges = np.concatenate([-steps[::-1], [0], steps]) / SOFT_PER_NAT
    values = np.concatenate([np.arange(-CERTAIN, 0), np.arange(1, CERTAIN + 1)])
    full = 1 << _FRACTION_BITS
    cumulative = np.rint([0, *(256 * full * below(edge, snr) for edge in edges), 256 * full])
    shares = np.zeros(256, np.int64)
    shares[values] = np.diff(np.maximum.accumulate(cumulative).astype(np.int64))
    keep, alias = shares.tolist(), list(range(256))
    underfull = [cell for cell in alias if keep[cell] < full]
    overfull = [cell for cell in alias if keep[cell] > full]
    while underfull:
        cell, donor = underfull.pop(), overfull[-1]
        alias[cell] = donor
        keep[donor] -= full - keep[cell]
        if keep[donor] <= full:
            overfull.pop()
        if keep[donor] < full:
            underfull.append(donor)
    return np.array(np.array(keep) << _ALIAS_BITS | alias, np.uint64)


@lean_kernel
def _draw(soft: Soft, cells: NDArray[np.uint64], series: Soft, counter: Counter) -> None:
    """One random word a bit: its low byte picks a cell, and its top bits keep it or its alias."""
    count = counter[0]
    for i in range(len(soft)):
        count += STEP
        word = scramble(count)
        cell = cells[np.uint8(word)]
        keeps = word >> np.uint64(64 - _FRACTION_BITS) < cell >> np.uint64(_ALIAS_BITS)
        soft[i] = series[np.uint8(soft[i]), np.uint8(word if keeps else cell)]
    counter[0] = count
