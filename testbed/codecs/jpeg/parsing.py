"""Reads the MCUs between two markers (T.81, F.2.2), carrying on through errors and gaps.

A Huffman code soon falls back into step, so most of what follows an error is read rightly, though
perhaps as the wrong block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.jpeg.header import END_OF_BLOCK, LEVELS, LONGEST_CODE, Layout
from testbed.codecs.jpeg.received import Received, widen
from testbed.core.arrays import SOFT_PER_NAT, Bytes, Ints
from testbed.core.kernels.jit import inline, kernel, lean_kernel

READ, DOUBTFUL, ILLEGAL, MISSING = range(4)
"""An MCU's state: it broke no rule, is next to damage, broke a rule, or was not read."""
SLACK = 16
"""Bytes that a buffer needs after its data, for reading ahead."""
_NEARBY = 64
"""MCUs before a gap, by whose size its contents are estimated."""
_WEAK_BITS, _WEAK = 4, 3 * SOFT_PER_NAT
"""The number of an interval's weakest bits to try flipping, if they are below this reliability."""


class Mcus(NamedTuple):
    levels: NDArray[np.int16]
    """The levels in zigzag order; shape (MCUs, blocks, 64). DC is the coded difference."""
    bits: Ints
    states: Bytes


@kernel
def missing_mcus(count: int, layout: Layout) -> Mcus:
    levels = np.zeros((count, len(layout.planes), LEVELS), np.int16)
    return Mcus(levels, np.zeros(count, np.int64), np.full(count, MISSING, np.uint8))


@inline
def _peek(data: Bytes, bit: int) -> int:
    """The 32 bits from `bit` on."""
    word = 0
    for ahead in range(5):
        word = word << 8 | widen(data[np.uint64((bit >> 3) + ahead)])
    return word >> (8 - (bit & 7)) & 0xFFFFFFFF


@inline
def _level(word: int, length: int, size: int) -> int:
    """The level of `size` bits after a code of `length` bits, at the start of 32."""
    mask = (1 << size) - 1
    value = word >> (32 - length - size) & mask
    return value if 2 * value > mask else value - mask


@inline
def first_dc(data: Bytes, at: int, layout: Layout) -> int:
    """The luma DC level that is coded in the four bytes from `at`."""
    word = 0
    for ahead in range(4):
        word = word << 8 | widen(data[at + ahead])
    entry = widen(layout.codes[0, word >> LONGEST_CODE])
    return _level(word, entry >> 8, entry & 15)


@inline
def _read_block(
    data: Bytes, bit: int, end: int, layout: Layout, mcus: Mcus, mcu: int, block: int
) -> int:
    """Returns the bit after it, which is beyond `end` if the data ran out."""
    dc_table = 2 * layout.planes[block]
    for index in range(LEVELS):
        mcus.levels[mcu, block, index] = 0
    index = 0
    while index < LEVELS and bit <= end:
        word = _peek(data, bit)
        entry = widen(layout.codes[dc_table + (index > 0), np.uint64(word >> LONGEST_CODE)])
        length, run, size = entry >> 8, entry >> 4 & 15, entry & 15
        bit += max(length, 1) + size
        if not length or index + run >= LEVELS:
            mcus.states[mcu] = ILLEGAL
            break
        if index and entry & 255 == END_OF_BLOCK:
            break
        mcus.levels[mcu, block, np.uint64(index + run)] = _level(word, length, size)
        index += run + 1
    return bit


@lean_kernel
def _read_bytes(
    data: Bytes, start: int, end: int, layout: Layout, buffer: Bytes, mcus: Mcus, count: int
) -> tuple[int, bool]:
    """Add whole MCUs after the first `count`. Returns the new count, and whether all was legal."""
    size, legal = 0, True
    while start < end:
        buffer[size] = byte = data[start]
        size, start = size + 1, start + 1
        if byte == 0xFF:
            follower = widen(data[start]) if start < end else 0xFF
            legal &= follower == 0
            start += follower & (follower - 1) == 0  # the stuffed zero, perhaps with an error
    bit, last = 0, 8 * size
    while count < len(mcus.states):
        padding = (1 << min(last - bit, 8)) - 1
        if last - bit < 8 and buffer[max(size - 1, 0)] & padding == padding:
            return count, legal
        first, mcus.states[count] = bit, READ
        for block in range(len(layout.planes)):
            bit = _read_block(buffer, bit, last, layout, mcus, count, block)
        if bit > last:
            break
        mcus.bits[count] = bit - first
        legal &= mcus.states[count] == READ
        count += 1
    return count, False


@kernel
def read_stretch(
    scan: Received, start: int, end: int, due: int, layout: Layout, buffer: Bytes, mcus: Mcus
) -> tuple[int, bool]:
    """Fill `mcus` from these bytes, which should hold `due`; a gap gets its share as `MISSING`.
    Returns how many there are, and whether they are just what an encoder could have sent."""
    if scan.lost[end] == scan.lost[start]:
        count, legal = _read_bytes(scan.data, start, end, layout, buffer, mcus, 0)
        return count, legal and count == due
    count, guessed = _read_pieces(scan, start, end, due, 1.0, layout, buffer, mcus)
    if due > _NEARBY:
        stretching = max(due - (count - guessed), 0) / max(guessed, 1)
        count, _ = _read_pieces(scan, start, end, due, stretching, layout, buffer, mcus)
    return count, False


@kernel
def _read_pieces(
    scan: Received,
    start: int,
    end: int,
    due: int,
    stretching: float,
    layout: Layout,
    buffer: Bytes,
    mcus: Mcus,
) -> tuple[int, int]:
    """A gap is taken to hold MCUs like those before it, times `stretching`. Returns the count,
    and how many of those are such guesses."""
    count, guessed, at = 0, 0, start
    usual = 8 * (end - start) / due
    while at < end:
        first, lost = at, scan.lost[at + 1] - scan.lost[at]
        while at < end and scan.lost[at + 1] - scan.lost[at] == lost:
            at += 1
        before = count
        if lost:
            count = min(count + 1 + int(stretching * 8 * (at - first) / usual), len(mcus.states))
            mcus.states[before:count] = MISSING
            guessed += count - before
            continue
        halved_marker = at < end and scan.data[at - 1] == 0xFF
        count, _ = _read_bytes(scan.data, first, at - halved_marker, layout, buffer, mcus, count)
        if count - before >= _NEARBY:
            usual = mcus.bits[count - _NEARBY : count].sum() / _NEARBY
        if first > start:
            # It was entered in the middle of an MCU.
            mcus.states[before : min(before + 2, count)] = DOUBTFUL
            mcus.states[before : min(before + 1, count)] = MISSING
    return count, guessed


@kernel
def flip_weak_bit(
    scan: Received, start: int, end: int, due: int, layout: Layout, buffer: Bytes, mcus: Mcus
) -> None:
    """Change in `scan.data` the least reliable bit that makes these bytes legal, if one does."""
    sizes = np.abs(scan.soft[8 * start : 8 * end].astype(np.int16))
    if not sizes.size or scan.lost[end] > scan.lost[start]:
        return
    limit = min(_WEAK, sizes.max())  # hard decisions are all alike
    for _ in range(_WEAK_BITS):
        bit = sizes.argmin()
        if sizes[bit] >= limit:
            return
        sizes[bit] = limit
        scan.data[start + bit // 8] ^= 0x80 >> bit % 8
        if read_stretch(scan, start, end, due, layout, buffer, mcus)[1]:
            return
        scan.data[start + bit // 8] ^= 0x80 >> bit % 8
