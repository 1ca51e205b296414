"""The shortened BCH code that guards a segment's header: it corrects three errors.

A header is valid when its remainder by the generator equals a fixed non-zero `target`, so that
neither padding nor a shifted header passes for one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Ints
from testbed.core.kernels.jit import inline

CORRECTS = 3

# Generators of the triple-error-correcting BCH codes of length 2^m - 1, by m.
_GENERATORS = {6: 0o1701317, 7: 0o11554743, 8: 0o156720665, 9: 0o1530225571}
MOST_DATA_BITS = (1 << max(_GENERATORS)) - 1 - CORRECTS * max(_GENERATORS)
_TARGET = 0x5A3C96E
"""The remainder of a valid header, before it is cut to the number of check bits."""
_POSITION_BITS = 10
"""Enough for a position in the longest of those codes, or for its size."""
_POSITION_MASK, _SYNDROME_SHIFT = (1 << _POSITION_BITS) - 1, 2 * _POSITION_BITS


class HeaderCode(NamedTuple):
    size: int
    """Bits in a header, check bits included."""
    check_bits: int
    generator: int
    target: int
    remainders: Ints
    """The syndrome of an error at each position, and then of the bit that left the window."""
    byte_remainders: NDArray[np.int32]
    """The remainder of each value of each byte, in a header padded to whole 64-bit words."""
    patterns: Ints
    """All pairs of errors, packed as (syndrome, first, second) and sorted. `size` means none."""


@cache
def header_code(data_bits: int) -> HeaderCode:
    """The shortest of the codes that holds this many bits."""
    degree = next(m for m in _GENERATORS if data_bits + CORRECTS * m < 1 << m)
    check_bits, generator = CORRECTS * degree, _GENERATORS[degree]
    size = data_bits + check_bits
    powers = [1]
    for _ in range(size):
        shifted = powers[-1] << 1
        powers.append(shifted ^ generator if shifted >> check_bits else shifted)
    by_position = np.array(powers[-2::-1], np.int64)
    or_none = np.append(by_position, 0)
    first, second = (np.append(side, size) for side in np.triu_indices(size + 1, k=1))
    syndromes = or_none[first] ^ or_none[second]
    patterns = np.sort(syndromes << _SYNDROME_SHIFT | first << _POSITION_BITS | second)
    target = _TARGET & ((1 << check_bits) - 1)
    remainders = np.append(by_position, powers[-1])
    padded = np.append(by_position, np.zeros(-size % 64, np.int64)).reshape(-1, 1, 8)
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    by_byte = np.bitwise_xor.reduce(padded * bits, axis=2).astype(np.int32)
    return HeaderCode(size, check_bits, generator, target, remainders, by_byte, patterns)


@inline
def find_errors(code: HeaderCode, syndrome: int) -> tuple[int, int, int]:
    """Three positions to flip, with `code.size` for none; all -1 if there are more errors."""
    for third in range(code.size, -1, -1):
        wanted = syndrome if third == code.size else syndrome ^ code.remainders[third]
        low, high = 0, len(code.patterns) - 1
        while low < high:
            middle = (low + high) >> 1
            if code.patterns[middle] >> _SYNDROME_SHIFT < wanted:
                low = middle + 1
            else:
                high = middle
        pattern = code.patterns[low]
        if pattern >> _SYNDROME_SHIFT == wanted:
            return (pattern >> _POSITION_BITS) & _POSITION_MASK, pattern & _POSITION_MASK, third
    return -1, -1, -1
