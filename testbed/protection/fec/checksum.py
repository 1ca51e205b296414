"""Cyclic redundancy checks on rows of bits, first bit highest.

The register starts at all ones, so that a packet of zeros does not pass.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bits
from testbed.core.kernels.jit import lean_kernel

Remainders = NDArray[np.uint32]

_POLYNOMIALS = {0: 1, 8: 0x107, 16: 0x11021, 24: 0x1864CFB, 32: 0x104C11DB7}
# Sherwood and Zeger's polynomial has distance 5 in place of 4, but only within its period.
_SHORT_POLYNOMIAL, _SHORT_PERIOD = 0x15935, 257


@dataclass(frozen=True, eq=False)
class Checksum:
    """A CRC for words of one length. A word passes if its 1 bits' `remainders` sum to `target`."""

    width: int
    remainders: Remainders
    target: int

    def append(self, messages: Bits) -> Bits:
        """Each row followed by its CRC."""
        values = self._sums(messages, len(self.remainders) - self.width) ^ np.uint32(self.target)
        check = values[:, None] >> np.arange(self.width, dtype=np.uint32)[::-1] & 1
        return np.hstack([messages, check.astype(np.uint8)])

    def passes(self, words: Bits) -> NDArray[np.bool_]:
        return np.equal(self._sums(words, len(self.remainders)), self.target)

    def _sums(self, rows: Bits, length: int) -> Remainders:
        if rows.shape[1:] != (length,):
            raise ValueError(f"rows must have {length} bits, not the shape {rows.shape}")
        sums = np.empty(len(rows), np.uint32)
        _sum_remainders(np.require(rows, None, ["C", "W"]), self.remainders, sums)
        return sums


@lru_cache(maxsize=256)
def checksum(width: int, message_bits: int) -> Checksum:
    """Return the CRC of `width` bits (0, 8, 16, 24 or 32) for messages of this length."""
    length = message_bits + width
    short = width == 16 and length <= _SHORT_PERIOD
    powers = _powers(_SHORT_POLYNOMIAL if short else _POLYNOMIALS[width], length.bit_length())
    target = int(np.bitwise_xor.reduce(powers[message_bits:length]))
    return Checksum(width, powers[:length][::-1].copy(), target)


@lru_cache(maxsize=64)
def _powers(polynomial: int, log_count: int) -> Remainders:
    """1, x, x², … modulo the polynomial."""
    powers, power = [], 1
    for _ in range(1 << log_count):
        power = min(power, power ^ polynomial)
        powers.append(power)
        power <<= 1
    return np.array(powers, np.uint32)


@lean_kernel
def _sum_remainders(rows: Bits, remainders: Remainders, sums: Remainders) -> None:
    for row in range(len(rows)):
        total = np.uint32(0)
        for place in range(rows.shape[1]):
            total = np.uint32(total ^ (remainders[place] & -np.int32(rows[row, place])))
        sums[row] = total
