"""The 32×32 pixels round each lost macroblock, on which predictions of it are judged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.concealment.temporal.candidates import Candidates
from testbed.concealment.temporal.losses import Losses
from testbed.core.arrays import Bytes, Ints, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.motion import predict_luma
from testbed.core.pictures.picture import BLOCK, MACROBLOCK

BORDER = 8
SIDE = MACROBLOCK + 2 * BORDER
"""One row of a window is one `load_floats`."""
PITCH = SIDE + BLOCK
"""A row is kept with a block more on its right, so that it can be read from a later pixel."""


class Windows(NamedTuple):
    """The windows of the damaged frame."""

    luma: Plane
    """Each window's pixels; shape (lost, `SIDE`, `PITCH`)."""
    good: Bytes
    """1 at each pixel that may be matched, in the shape of `luma`."""
    lost: Ints
    """The (row, column) of each lost macroblock, in raster order; shape (lost, 2)."""
    rows: NDArray[np.bool_]
    """Whether each row of macroblocks has a lost one."""


def cut_windows(luma: Plane, losses: Losses) -> Windows:
    count = np.count_nonzero(losses.macroblocks)
    pixels = np.zeros((2, count, SIDE, PITCH), np.uint8)
    lost, rows = np.empty((count, 2), np.int64), np.zeros(len(losses.macroblocks), np.bool_)
    windows = Windows(pixels[0], pixels[1], lost, rows)
    _cut(luma, losses.missing, losses.macroblocks, windows)
    return windows


@lean_kernel
def _cut(luma: Plane, missing: Bytes, macroblocks: Bytes, out: Windows) -> None:
    (height, width), index = luma.shape, 0
    for cell in range(macroblocks.size):
        row, column = divmod(cell, macroblocks.shape[1])
        if not macroblocks[row, column]:
            continue
        out.lost[index, 0], out.lost[index, 1], out.rows[row] = row, column, True
        top, left = MACROBLOCK * row - BORDER, MACROBLOCK * column - BORDER
        for y in range(max(top, 0), min(top + SIDE, height)):
            for x in range(max(left, 0), min(left + PITCH, width), BLOCK):
                at = (index * SIDE + y - top) * PITCH + x - left
                good = simd.load(missing, y * width + x, BLOCK) == 0
                simd.store(out.good, at, simd.convert(good, np.uint8))
                simd.store(out.luma, at, simd.load(luma, y * width + x, BLOCK))
        index += 1


@inline
def predict_windows(
    reference: Plane, windows: Windows, candidates: Candidates, index: int, last: Bytes, out: Bytes
) -> None:
    """Each candidate's window, shape (candidates, `SIDE`, `SIDE`), for one lost macroblock.

    `last` holds those of the one before it. Windows side by side overlap by half, so under a vector
    that they share, that half is copied.
    """
    lost, vectors = windows.lost, candidates.vectors
    row, column = lost[index, 0], lost[index, 1]
    beside = index > 0 and lost[index - 1, 0] == row and lost[index - 1, 1] == column - 1
    for c in range(candidates.counts[index]):
        down, across, first_half = vectors[index, c, 0], vectors[index, c, 1], 0
        for other in range(candidates.counts[index - 1] if beside else 0):
            if vectors[index - 1, other, 0] == down and vectors[index - 1, other, 1] == across:
                for at in range(0, SIDE * SIDE, SIDE):
                    pixels = simd.load(last, other * SIDE * SIDE + at + MACROBLOCK, MACROBLOCK)
                    simd.store(out, c * SIDE * SIDE + at, pixels)
                first_half = 1
        for x in range(MACROBLOCK * first_half, SIDE, MACROBLOCK):
            y4 = 4 * (MACROBLOCK * row - BORDER) + down
            x4 = 4 * (MACROBLOCK * column - BORDER + x) + across
            predict_luma(reference, y4, x4, out.shape[1], out[c], x)
