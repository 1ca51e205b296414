"""Motion fields for concealment: the vectors that were sent, and a search where there are none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.concealment.temporal.search import PITCH, RANGE, Template, search
from testbed.core.arrays import Bytes, Ints, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.pictures.motion import predict_luma
from testbed.core.pictures.picture import INTER, MACROBLOCK, Picture

_UNLIMITED = -RANGE, RANGE, -RANGE, RANGE
_FEWEST_PIXELS = 16
_MOST_SEARCHES = 4
"""How often a search whose best match lies at its edge moves there and starts again."""
_PIXELS_PER_PENALTY = 4
"""Fitted: each pixel of displacement adds 1 to the SSD per this many pixels matched."""
_CONFIRMING_NOISE = 2
"""Fitted: a vector is confirmed if its MSE is below this multiple of the quantiser's noise."""
_CHEQUERBOARD = MACROBLOCK * MACROBLOCK // 2


class MotionField(NamedTuple):
    """A vector for each macroblock."""

    vectors: Ints
    """(down, across) in quarter pixels; shape (rows, columns, 2)."""
    known: NDArray[np.bool_]
    """True for each macroblock whose vector is known; shape (rows, columns)."""

    def scaled(self, factor: float) -> "MotionField":
        """The same steady motion over `factor` times the interval; negative reverses it."""
        if factor == 1:
            return self
        return MotionField(np.rint(self.vectors * factor).astype(np.int64), self.known)


def empty_field(picture: Picture) -> MotionField:
    rows, columns = (side // MACROBLOCK for side in picture.planes[0].shape)
    return MotionField(np.zeros((rows, columns, 2), np.int64), np.zeros((rows, columns), np.bool_))


def sent_field(picture: Picture) -> MotionField:
    """The vectors of a P frame that arrived."""
    if picture.motion is None:
        return empty_field(picture)
    rows, columns = picture.planes[0].shape
    grid = rows // MACROBLOCK, columns // MACROBLOCK
    vectors = picture.motion.vectors.reshape(*grid, 2).astype(np.int64, order="C")
    return MotionField(vectors, np.equal(picture.motion.modes.reshape(grid), INTER, order="C"))


def confirmed_field(picture: Picture, wanted: Bytes, reference: Plane, noise: float) -> MotionField:
    """Return the vectors that arrived, checking any that may point to another frame.

    Such a vector is kept only if it is `wanted`, and predicts from `reference` about as well as the
    quantiser's `noise` allows.
    """
    field = sent_field(picture)
    if picture.motion is not None and picture.motion.any_reference:
        field.known[wanted == 0] = False
        luma, limit = picture.planes[0], _CONFIRMING_NOISE * noise * MACROBLOCK * MACROBLOCK
        _confirm(field, luma, np.zeros_like(luma), reference, limit)
    return field


@inline
def _gather(luma: Plane, missing: Bytes, top: int, left: int, template: Template) -> int:
    """The good pixels of a chequerboard, in a scattered order, so that bad matches show early."""
    count = 0
    for pixel in range(_CHEQUERBOARD):
        y = (pixel * 5 + (pixel >> 4)) & 15
        x = 2 * ((pixel * 3 + 2 * (pixel >> 4)) & 7) + (y & 1)
        if not missing[top + y, left + x]:
            template.offsets[count], template.values[count] = y * PITCH + x, luma[top + y, left + x]
            count += 1
    return count


@lean_kernel
def _ssd(luma: Plane, missing: Bytes, at: int, reference: Plane, y4: int, x4: int) -> int:
    """Of the block at (y4, x4) quarter pixels, against the good pixels of the macroblock at the
    flat index `at`."""
    block = local_array((MACROBLOCK, MACROBLOCK), np.uint8)
    predict_luma(reference, y4, x4, len(block), block, 0)
    errors = simd.splat(np.int32(0), 16)
    for row in range(MACROBLOCK):
        start = at + row * luma.shape[1]
        differences = simd.convert(simd.load(luma, start, 16), np.int16)
        differences -= simd.convert(simd.load(block, row * MACROBLOCK, 16), np.int16)
        squares = simd.select(simd.load(missing, start, 16) == 0, differences * differences, 0)
        errors += simd.convert(simd.reinterpret(squares, np.uint16), np.int32)
    return simd.total(errors)  # type: ignore[no-any-return]


@lean_kernel
def _confirm(
    field: MotionField, luma: Plane, missing: Bytes, reference: Plane, limit: float
) -> None:
    for cell in range(field.known.size):
        row, column = divmod(cell, field.known.shape[1])
        if field.known[row, column]:
            top, left = MACROBLOCK * row, MACROBLOCK * column
            y4 = 4 * top + field.vectors[row, column, 0]
            x4 = 4 * left + field.vectors[row, column, 1]
            error = _ssd(luma, missing, top * luma.shape[1] + left, reference, y4, x4)
            field.known[row, column] = error < limit


@lean_kernel
def complete(
    field: MotionField, wanted: Bytes, luma: Plane, missing: Bytes, reference: Plane
) -> None:
    """Search for each vector that is wanted and unknown, by its macroblock's good pixels: a full
    search in whole pixels, refined to a half and then a quarter.

    `wanted` marks macroblocks, and `missing` the pixels of `luma` that may not be matched.
    """
    offsets = local_array((_CHEQUERBOARD,), np.int16)
    template = Template(offsets, local_array((_CHEQUERBOARD,), np.int16))
    for cell in range(wanted.size):
        row, column = divmod(cell, wanted.shape[1])
        if not wanted[row, column] or field.known[row, column]:
            continue
        top, left = MACROBLOCK * row, MACROBLOCK * column
        count = _gather(luma, missing, top, left, template)
        if count < _FEWEST_PIXELS:
            continue
        y, x, penalty = top, left, count // _PIXELS_PER_PENALTY
        for _ in range(_MOST_SEARCHES):
            down, across, _ = search(reference, y, x, template, count, _UNLIMITED, penalty)
            y, x = y + down, x + across
            if max(abs(down), abs(across)) < RANGE - 1:
                break
        y4, x4, at = 4 * y, 4 * x, top * luma.shape[1] + left
        best = _ssd(luma, missing, at, reference, y4, x4)
        for step in (2, 1):
            centre_y, centre_x = y4, x4
            for near in range(9):
                y, x = centre_y + step * (near // 3 - 1), centre_x + step * (near % 3 - 1)
                if (y, x) != (centre_y, centre_x):
                    error = _ssd(luma, missing, at, reference, y, x)
                    if error < best:
                        best, y4, x4 = error, y, x
        field.vectors[row, column, 0] = y4 - 4 * top
        field.vectors[row, column, 1] = x4 - 4 * left
        field.known[row, column] = True
