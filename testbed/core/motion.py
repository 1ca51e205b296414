"""Motion-compensated prediction, in integers, for the codec and for concealment.

Vectors are (down, across) in quarter luma pixels. Past its edges, a picture repeats its last pixel.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from testbed.core import simd
from testbed.core.arrays import Plane
from testbed.core.jit import inline, lean_kernel
from testbed.core.picture import BLOCK, INTER, MACROBLOCK, Motion

# H.264's half-pixel filter, and its averages with the two nearest pixels; each sums to 64.
_TAPS = np.array(
    [[0, 0, 64, 0, 0, 0], [1, -5, 52, 20, -5, 1], [2, -10, 40, 40, -10, 2], [1, -5, 20, 52, -5, 1]],
    np.int16,
)
_PATCH = MACROBLOCK + 5


def scratch() -> tuple[Plane, NDArray[np.int16]]:
    """The `patch` and `rows` that the kernels work in."""
    return np.empty((_PATCH, _PATCH), np.uint8), np.empty((_PATCH, MACROBLOCK), np.int16)


def compensate(reference: Sequence[Plane], motion: Motion) -> list[Plane]:
    """New planes with each inter macroblock predicted from `reference`, and the rest 128."""
    patch, rows = scratch()
    planes = [np.empty_like(plane) for plane in reference]
    _compensate_luma(reference[0], motion.modes, motion.vectors, planes[0], patch, rows)
    for source, plane in zip(reference[1:], planes[1:], strict=True):
        _compensate_chroma(source, motion.modes, motion.vectors, plane, patch)
    return planes


@inline
def _locate(reference: Plane, y: int, x: int, size: int, patch: Plane) -> tuple[Plane, int]:
    """The array and flat index of the square at (y, x), copied to `patch` if it sticks out."""
    height, width = reference.shape
    if 0 <= y <= height - size and 0 <= x <= width - size:
        return reference, y * width + x
    for row in range(size):
        line = reference[min(max(y + row, 0), height - 1)]
        for column in range(size):
            patch[row, column] = line[np.uint64(min(max(x + column, 0), width - 1))]
    return patch, 0


@lean_kernel
def predict_luma(
    reference: Plane, y4: int, x4: int, out: Plane, at: int, patch: Plane, rows: NDArray[np.int16]
) -> None:
    """Write the 16×16 block at (y4, x4) quarter pixels into `out`, from its flat index `at`."""
    stride = out.shape[1]
    if (y4 | x4) & 3 == 0:
        source, start = _locate(reference, y4 >> 2, x4 >> 2, 16, patch)
        for row in range(16):
            simd.store(out, at + row * stride, simd.load(source, start + row * source.shape[1], 16))
        return
    source, start = _locate(reference, (y4 >> 2) - 2, (x4 >> 2) - 2, _PATCH, patch)
    across, down = _TAPS[x4 & 3], _TAPS[y4 & 3]
    for row in range(_PATCH):
        line = simd.splat(np.int16(0), 16)
        for tap in range(6):
            pixels = simd.load(source, start + row * source.shape[1] + tap, 16)
            line += simd.convert(pixels, np.int16) * across[tap]
        simd.store(rows, row * 16, line)
    for row in range(16):
        wide = simd.splat(np.int32(2048), 16)
        for tap in range(6):
            wide += simd.convert(simd.load(rows, (row + tap) * 16, 16), np.int32) * down[tap]
        clipped = simd.minimum(simd.maximum(wide >> 12, 0), 255)
        simd.store(out, at + row * stride, simd.convert(clipped, np.uint8))


@lean_kernel
def predict_chroma(reference: Plane, y8: int, x8: int, out: Plane, at: int, patch: Plane) -> None:
    """Write the bilinear 8×8 block at (y8, x8) eighth pixels into `out`, from flat index `at`."""
    source, start = _locate(reference, y8 >> 3, x8 >> 3, 9, patch)
    right, below = x8 & 7, y8 & 7
    above = simd.splat(np.int16(0), 8)
    for row in range(9):
        line = simd.convert(simd.load(source, start, 8), np.int16) * (8 - right)
        line += simd.convert(simd.load(source, start + 1, 8), np.int16) * right
        if row:
            blend = (above * (8 - below) + line * below + 32) >> 6
            simd.store(out, at + (row - 1) * out.shape[1], simd.convert(blend, np.uint8))
        above = line
        start += source.shape[1]


@lean_kernel
def _compensate_luma(
    reference: Plane,
    modes: Plane,
    vectors: NDArray[np.int16],
    out: Plane,
    patch: Plane,
    rows: NDArray[np.int16],
) -> None:
    width = out.shape[1]
    for row in range(modes.shape[0]):
        for column in range(modes.shape[1]):
            y, x = row * MACROBLOCK, column * MACROBLOCK
            if modes[row, column] == INTER:
                y4, x4 = 4 * y + vectors[row, column, 0], 4 * x + vectors[row, column, 1]
                predict_luma(reference, y4, x4, out, y * width + x, patch, rows)
            else:
                for line in range(y, y + MACROBLOCK):
                    simd.store(out, line * width + x, simd.splat(np.uint8(128), 16))


@lean_kernel
def _compensate_chroma(
    reference: Plane, modes: Plane, vectors: NDArray[np.int16], out: Plane, patch: Plane
) -> None:
    height, width = out.shape
    tall, wide = height // (BLOCK * modes.shape[0]), width // (BLOCK * modes.shape[1])
    for y in range(0, height, BLOCK):
        for x in range(0, width, BLOCK):
            row, column = y // BLOCK >> (tall - 1), x // BLOCK >> (wide - 1)
            if modes[row, column] == INTER:
                y8 = 8 * y + vectors[row, column, 0] * tall
                x8 = 8 * x + vectors[row, column, 1] * wide
                predict_chroma(reference, y8, x8, out, y * width + x, patch)
            else:
                for line in range(y, y + BLOCK):
                    simd.store(out, line * width + x, simd.splat(np.uint8(128), 8))
