"""What a frame says of each macroblock, and the prediction of vectors and DC levels.

No prediction crosses the border of a packet.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.mpeg4.syntax import UNKNOWN, is_intra
from testbed.codecs.mpeg4.tables import DC_SCALERS
from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import inline

AC_PREDICTED, DC_IN_TEXTURE = 64, 128
"""Flags in a pattern, above the bits of its six blocks."""
NO_PATTERN, NO_TEXTURE, INTACT, FROM_FRONT, FROM_BACK = range(5)
"""How much of a macroblock is known: its first part; its second too; or its levels too, from a
packet in which no error showed, or from the forward or the backward pass over a damaged one."""

_GREY_DC = 1024
_OWN, _LEFT, _ABOVE, _ABOVE_LEFT, _ABOVE_RIGHT = range(5)
_STEPS = np.array([(0, 0), (0, -1), (-1, 0), (-1, -1), (-1, 1)])
_VECTOR_SOURCES = np.array(
    [
        [(_LEFT, 1), (_ABOVE, 2), (_ABOVE_RIGHT, 2)],
        [(_OWN, 0), (_ABOVE, 3), (_ABOVE_RIGHT, 2)],
        [(_LEFT, 3), (_OWN, 0), (_OWN, 1)],
        [(_OWN, 2), (_OWN, 0), (_OWN, 1)],
    ]
)
_DC_SOURCES = np.array(
    [
        [(_LEFT, 1), (_ABOVE_LEFT, 3), (_ABOVE, 2)],
        [(_OWN, 0), (_ABOVE, 2), (_ABOVE, 3)],
        [(_LEFT, 3), (_LEFT, 1), (_OWN, 0)],
        [(_OWN, 2), (_OWN, 0), (_OWN, 1)],
        *([(_LEFT, block), (_ABOVE_LEFT, block), (_ABOVE, block)] for block in (4, 5)),
    ]
)
"""For each block, the macroblock and the block to its left, above that, and above itself."""


class Macroblocks(NamedTuple):
    """In raster order. A block's number is 6 × its macroblock's + 0 to 3 for luma, 4 or 5."""

    kinds: Bytes
    patterns: Bytes
    quants: Bytes
    origins: Bytes
    firsts: NDArray[np.int32]
    """The first macroblock of each one's packet."""
    vectors: NDArray[np.int16]
    """(across, down) for each luma block, in half pixels; shape (macroblocks, 4, 2)."""
    dc: NDArray[np.int16]
    """By block, an intra DC level less its prediction."""
    levels: Levels
    """As sent, in the order of the block's scan. Only those of coded blocks mean anything."""
    columns: int


def unknown_macroblocks(rows: int, columns: int) -> Macroblocks:
    count = rows * columns
    kinds = np.empty(count, np.uint8)
    kinds.fill(UNKNOWN)
    return Macroblocks(
        kinds,
        np.zeros(count, np.uint8),
        np.zeros(count, np.uint8),
        np.zeros(count, np.uint8),
        np.zeros(count, np.int32),
        np.zeros((count, 4, 2), np.int16),
        np.zeros(6 * count, np.int16),
        np.empty((6 * count, 64), np.int16),
        columns,
    )


@inline
def _beside(frame: Macroblocks, number: int, column: int, where: int) -> int:
    """That neighbour's number, or -1 if it is outside the picture or the packet."""
    other = number + _STEPS[where, 0] * frame.columns + _STEPS[where, 1]
    inside = 0 <= column + _STEPS[where, 1] < frame.columns
    return other if inside and other >= frame.firsts[number] else -1


@inline
def _median(one: int, two: int, three: int, known: int) -> int:
    """One that is missing counts as 0; of two, as the third."""
    return one + two + three if known == 1 else max(min(one, two), min(max(one, two), three))


@inline
def _vector_source(
    frame: Macroblocks, number: int, column: int, block: int, source: int
) -> tuple[int, int, int]:
    other = _beside(frame, number, column, _VECTOR_SOURCES[block, source, 0])
    if other < 0:
        return 0, 0, 0
    vector = frame.vectors[np.uint64(other), np.uint64(_VECTOR_SOURCES[block, source, 1])]
    return np.int64(vector[0]), np.int64(vector[1]), 1  # type: ignore[return-value]


@inline
def predict_vector(frame: Macroblocks, number: int, block: int) -> tuple[int, int]:
    """The median of three neighbours, across and down."""
    column = int(np.int64(np.uint32(number) % np.uint32(frame.columns)))
    one = _vector_source(frame, number, column, block, 0)
    two = _vector_source(frame, number, column, block, 1)
    three = _vector_source(frame, number, column, block, 2)
    known = one[2] + two[2] + three[2]
    return _median(one[0], two[0], three[0], known), _median(one[1], two[1], three[1], known)


@inline
def wrapped(value: int, fcode: int) -> int:
    """A part of a vector, or a difference of two, brought within the frame's range."""
    reach = 16 << fcode
    return ((value + reach) & (2 * reach - 1)) - reach


@inline
def divide_rounded(value: int, divisor: int) -> int:
    magnitude = np.int64(np.uint32(abs(value) + (divisor >> 1)) // np.uint32(divisor))
    return -magnitude if value < 0 else magnitude  # type: ignore[return-value]


@inline
def dc_size(difference: int) -> int:
    size = 0
    while abs(difference) >> size:
        size += 1
    return size


@inline
def dc_scaler(quant: int, block: int) -> int:
    return DC_SCALERS[int(block >= 4), quant]  # type: ignore[no-any-return]


@inline
def _dc_source(
    frame: Macroblocks, means: NDArray[np.int16], number: int, column: int, block: int, source: int
) -> tuple[int, int]:
    other = _beside(frame, number, column, _DC_SOURCES[block, source, 0])
    if other < 0 or not is_intra(frame.kinds[other]):
        return -1, _GREY_DC
    found = 6 * other + _DC_SOURCES[block, source, 1]
    return found, np.int64(means[found])  # type: ignore[return-value]


@inline
def predict_dc(
    frame: Macroblocks, means: NDArray[np.int16], number: int, column: int, block: int
) -> tuple[int, int, bool]:
    """A block's predicted DC level; the block that it comes from, or -1; and whether that is above.

    `means` holds the DC coefficients of the intra blocks so far.
    """
    left, left_dc = _dc_source(frame, means, number, column, block, 0)
    corner_dc = _dc_source(frame, means, number, column, block, 1)[1]
    above, above_dc = _dc_source(frame, means, number, column, block, 2)
    from_above = abs(left_dc - corner_dc) < abs(corner_dc - above_dc)
    step = dc_scaler(frame.quants[number], block)
    level = divide_rounded(above_dc if from_above else left_dc, step)
    return level, above if from_above else left, from_above
