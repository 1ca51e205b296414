"""Writes repaired levels as a JPEG file, for libjpeg to decode.

The sender's optimised tables may lack a symbol that a repair needs. In these, every symbol has a
code of 8 bits: its place in `_SYMBOLS`.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.jpeg.header import (
    AC_SIZES,
    DC_SIZES,
    END_OF_BLOCK,
    END_OF_IMAGE,
    HUFFMAN,
    LEVELS,
    LONGEST_CODE,
    RESTART_INTERVAL,
    SIXTEEN_ZEROS,
    START_OF_IMAGE,
    Layout,
    huffman_tables,
    segment,
    segments,
)
from testbed.codecs.jpeg.received import widen
from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import inline, kernel

_CODE_BITS = 8
_SYMBOLS = (
    list(DC_SIZES),
    [END_OF_BLOCK, SIXTEEN_ZEROS, *(16 * run + size for run in range(16) for size in AC_SIZES)],
)
_AC_CODES = np.zeros(256, np.int64)
_AC_CODES[_SYMBOLS[1]] = range(len(_SYMBOLS[1]))
_SIZES = np.array([value.bit_length() for value in range(1 << DC_SIZES[-1])], np.uint8)
_BYTES_PER_SYMBOL = 5
"""The most bytes for a symbol: 19 bits, and as many again of stuffing."""


def rewrite(header: bytes, levels: NDArray[np.int16], layout: Layout) -> bytes:
    """A whole file without restart markers. `levels` has the shape (blocks, 64)."""
    parts = [START_OF_IMAGE]
    for kind, place in segments(header):
        body = header[place]
        if kind == HUFFMAN:
            body = b"".join(_flat_table(name) for name, _, _ in huffman_tables(body))
        if kind != RESTART_INTERVAL:
            parts.append(segment(kind, body))
    # A block adds at most a DC of zero, three runs of sixteen zeros, and its end.
    out = np.empty(_BYTES_PER_SYMBOL * (np.count_nonzero(levels) + 5 * len(levels)), np.uint8)
    return b"".join([*parts, out[: _write_scan(levels, layout, out)].tobytes(), END_OF_IMAGE])


def _flat_table(name: int) -> bytes:
    symbols = _SYMBOLS[name >> 4 & 1]
    counts = [len(symbols) * (n == _CODE_BITS) for n in range(1, LONGEST_CODE + 1)]
    return bytes([name, *counts, *symbols])


@inline
def _put(out: Bytes, state: tuple[int, int, int], code: int, level: int) -> tuple[int, int, int]:
    """`state` is the bytes written, the bits that wait, and how many do."""
    at, word, bits = state
    size = widen(_SIZES[abs(level)])
    word = ((word & 0xFF) << _CODE_BITS | code) << size | (level - (level < 0)) & ((1 << size) - 1)
    bits += _CODE_BITS + size
    while bits >= 8:
        bits -= 8
        byte = word >> bits & 0xFF
        out[at], out[at + 1] = byte, 0
        at += 1 + (byte == 0xFF)
    return at, word, bits


@kernel
def _write_scan(levels: NDArray[np.int16], layout: Layout, out: Bytes) -> int:
    state, last = (0, 0, 0), np.zeros(len(layout.steps), np.int64)
    for block in range(len(levels)):
        plane = layout.planes[block % len(layout.planes)]
        difference = levels[block, 0] - last[plane]
        last[plane] = levels[block, 0]
        state = _put(out, state, widen(_SIZES[abs(difference)]), difference)
        run = 0
        for index in range(1, LEVELS):
            level = widen(levels[block, index])
            if not level:
                run += 1
                continue
            for _ in range(run >> 4):
                state = _put(out, state, _AC_CODES[SIXTEEN_ZEROS], 0)
            state = _put(out, state, _AC_CODES[16 * (run & 15) + _SIZES[abs(level)]], level)
            run = 0
        if run:
            state = _put(out, state, _AC_CODES[END_OF_BLOCK], 0)
    return _put(out, state, 0xFF, 0)[0] if state[2] else state[0]  # padded with ones
