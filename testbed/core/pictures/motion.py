"""Motion-compensated prediction, in integers, for the codec and for concealment.

Vectors are (down, across) in quarter luma pixels. Past its edges, a picture repeats its last pixel.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.kernels.tiles import load_tile, store_tile
from testbed.core.pictures.picture import BLOCK, INTER, MACROBLOCK, Motion

# H.264's half-pixel filter, and its averages with the two nearest pixels; each sums to 64.
_TAPS = np.array(
    [[0, 0, 64, 0, 0, 0], [1, -5, 52, 20, -5, 1], [2, -10, 40, 40, -10, 2], [1, -5, 20, 52, -5, 1]],
    np.int16,
)
_TAP_PAIRS = np.tile(_TAPS.reshape(4, 3, 2), 16)
"""The first, second and third pair of each filter's taps, repeated for 16 pixels."""
_PATCH_ROWS, PATCH_COLUMNS = 2 * MACROBLOCK + 5, 32
"""The size of a patch that holds every pixel that the filter reads."""
_COLUMNS = np.arange(PATCH_COLUMNS, dtype=np.int8)

_interleave = simd.shuffler([lane // 2 + 16 * (lane % 2) for lane in range(32)])
_even, _odd = (simd.shuffler(list(range(first, 32, 2))) for first in (0, 1))


def compensate(reference: Sequence[Plane], motion: Motion) -> list[Plane]:
    """New planes with each inter macroblock predicted from `reference`, and the rest 128."""
    planes = [np.empty(plane.shape, np.uint8) for plane in reference]
    _compensate_luma(reference[0], motion.modes, motion.vectors, planes[0])
    for source, plane in zip(reference[1:], planes[1:], strict=True):
        _compensate_chroma(source, motion.modes, motion.vectors, plane)
    return planes


@lean_kernel
def extend_edges(reference: Plane, y: int, x: int, rows: int, patch: Plane) -> None:
    """Fill so many rows of `patch` with the pixels from (y, x), which may be outside."""
    height, width = reference.shape
    x = min(max(x, -PATCH_COLUMNS), width)
    columns = simd.load(_COLUMNS, 0, PATCH_COLUMNS)
    before, inside = columns < max(-x, 0), columns < min(width - x, PATCH_COLUMNS)
    for row in range(rows):
        line = min(max(y + row, 0), height - 1)
        if 0 <= line * width + x <= reference.size - PATCH_COLUMNS:
            pixels = simd.load(reference, line * width + x, PATCH_COLUMNS)
            pixels = simd.select(inside, pixels, reference[line, width - 1])
            pixels = simd.select(before, simd.splat(reference[line, 0], PATCH_COLUMNS), pixels)
            simd.store(patch, row * PATCH_COLUMNS, pixels)
        else:
            for column in range(PATCH_COLUMNS):
                patch[row, column] = reference[line, min(max(x + column, 0), width - 1)]


@inline
def _six_taps(source: Plane, at: int, step: int, taps: tuple[int, int, int]) -> simd.Vector:
    """16 pixels filtered along `step`, times 64. `taps` are the first and the middle two: the
    others are −5, −5 and 1 times the first."""
    outer = _pixels(source, at) + _pixels(source, at + 5 * step)
    outer -= (_pixels(source, at + step) + _pixels(source, at + 4 * step)) * 5
    inner = _pixels(source, at + 2 * step) * taps[1] + _pixels(source, at + 3 * step) * taps[2]
    return outer * taps[0] + inner


@inline
def _pixels(source: Plane, at: int) -> simd.Vector:
    return simd.convert(simd.load(source, at, 16), np.int16)


@inline
def _clipped(values: simd.Vector) -> simd.Vector:
    return simd.convert(simd.minimum(simd.maximum(values, 0), 255), np.uint8)


@lean_kernel
def predict_luma(reference: Plane, y4: int, x4: int, height: int, out: Plane, at: int) -> None:
    """Write the block at (y4, x4) quarter pixels into `out`, from its flat index `at`.

    It is 16 pixels wide, and its `height` is at most 32.
    """
    y, x, down, across = (y4 >> 2) - 2, (x4 >> 2) - 2, y4 & 3, x4 & 3
    source, start = reference, y * reference.shape[1] + x
    if not (0 <= y <= len(reference) - height - 5 and 0 <= x <= reference.shape[1] - 16 - 5):
        source, start = local_array((_PATCH_ROWS, PATCH_COLUMNS), np.uint8), 0
        extend_edges(reference, y, x, height + 5, source)
    pitch, stride, fraction = source.shape[1], out.shape[1], across or down
    taps = _TAPS[fraction, 0], _TAPS[fraction, 2], _TAPS[fraction, 3]
    if not fraction:
        for row in range(height):
            simd.store(out, at + row * stride, simd.load(source, start + (row + 2) * pitch + 2, 16))
    elif not (down and across):
        start, step = (start + 2 * pitch, 1) if across else (start + 2, pitch)
        for row in range(height):
            line = _six_taps(source, start + row * pitch, step, taps)
            simd.store(out, at + row * stride, _clipped((line + 32) >> 6))
    else:
        # Each filtered row is paired with the one above: processors multiply and add in pairs.
        pairs, above = local_array((_PATCH_ROWS, 32), np.int16), simd.splat(np.int16(0), 16)
        for row in range(height + 5):
            line = _six_taps(source, start + row * pitch, 1, taps)
            simd.store(pairs, 32 * row, _interleave(above, line))
            above = line
        for row in range(height):
            total = simd.splat(np.int32(2048), 16)
            for pair in range(3):
                terms = simd.convert(simd.load(pairs, 32 * (row + 1 + 2 * pair), 32), np.int32)
                terms *= simd.convert(simd.load(_TAP_PAIRS, 32 * (3 * down + pair), 32), np.int32)
                total += _even(terms, terms) + _odd(terms, terms)
            simd.store(out, at + row * stride, _clipped(total >> 12))


@inline
def chroma_block(reference: Plane, y8: int, x8: int) -> simd.Vector:
    """The bilinear 8×8 block at (y8, x8) eighth pixels, as a tile."""
    return _bilinear(reference, y8, x8, 32)


@inline
def half_pixel_block(reference: Plane, y2: int, x2: int, rounding: int) -> simd.Vector:
    """MPEG-4's 8×8 block at (y2, x2) half pixels. With a `rounding` of 1, halves round down."""
    y, x, (height, width) = y2 >> 1, x2 >> 1, reference.shape
    if not (y2 | x2) & 1 and 0 <= y <= height - BLOCK and 0 <= x <= width - BLOCK:
        return load_tile(reference, y * width + x, width)
    return _bilinear(reference, 4 * y2, 4 * x2, 32 >> rounding)


@inline
def predict_half_pixels(
    reference: Plane, y2: int, x2: int, rounding: int, side: int, out: Plane, at: int
) -> None:
    """As `half_pixel_block`, for a square of 8 or 16 that is drawn at the flat index `at`."""
    y, x, (height, width) = y2 >> 1, x2 >> 1, reference.shape
    source, start = reference, y * width + x
    inside = 0 <= y <= height - side - (y2 & 1) and 0 <= x <= width - side - (x2 & 1)
    if not inside or start + (side - 1 + (y2 & 1)) * width + (x2 & 1) + 16 > reference.size:
        source, start = local_array((17, PATCH_COLUMNS), np.uint8), 0
        extend_edges(reference, y, x, side + 1, source)
    right, below = x2 & 1, (y2 & 1) * source.shape[1]
    for _ in range(side):
        total = _pixels(source, start) + _pixels(source, start + right) + (2 - rounding)
        total += _pixels(source, start + below) + _pixels(source, start + below + right)
        row = simd.convert(total >> 2, np.uint8)
        if side == MACROBLOCK:
            simd.store(out, at, row)
        else:
            simd.store(out, at, simd.part(row, 0, BLOCK))
        start, at = start + source.shape[1], at + width


@inline
def _bilinear(reference: Plane, y8: int, x8: int, offset: int) -> simd.Vector:
    y, x, down, across = y8 >> 3, x8 >> 3, y8 & 7, x8 & 7
    source, start = reference, y * reference.shape[1] + x
    if not (0 <= y < len(reference) - BLOCK and 0 <= x < reference.shape[1] - BLOCK):
        source, start = local_array((9, PATCH_COLUMNS), np.uint8), 0
        extend_edges(reference, y, x, len(source), source)
    pitch, total = source.shape[1], simd.splat(np.int16(offset), 64)
    for corner in range(4):
        below, right = corner >> 1, corner & 1
        weight = (down if below else 8 - down) * (across if right else 8 - across)
        tile = load_tile(source, start + below * pitch + right, pitch)
        total += simd.convert(tile, np.int16) * weight
    return simd.convert(total >> 6, np.uint8)


@lean_kernel
def _compensate_luma(
    reference: Plane, modes: Plane, vectors: NDArray[np.int16], out: Plane
) -> None:
    width = out.shape[1]
    for row in range(modes.shape[0]):
        for column in range(modes.shape[1]):
            y, x = row * MACROBLOCK, column * MACROBLOCK
            if modes[row, column] == INTER:
                y4, x4 = 4 * y + vectors[row, column, 0], 4 * x + vectors[row, column, 1]
                predict_luma(reference, y4, x4, MACROBLOCK, out, y * width + x)
            else:
                for line in range(y, y + MACROBLOCK):
                    simd.store(out, line * width + x, simd.splat(np.uint8(128), 16))


@lean_kernel
def _compensate_chroma(
    reference: Plane, modes: Plane, vectors: NDArray[np.int16], out: Plane
) -> None:
    height, width = out.shape
    tall, wide = height // (BLOCK * modes.shape[0]), width // (BLOCK * modes.shape[1])
    for y in range(0, height, BLOCK):
        for x in range(0, width, BLOCK):
            row, column = y // BLOCK >> (tall - 1), x // BLOCK >> (wide - 1)
            block = simd.splat(np.uint8(128), 64)
            if modes[row, column] == INTER:
                y8 = 8 * y + vectors[row, column, 0] * tall
                x8 = 8 * x + vectors[row, column, 1] * wide
                block = chroma_block(reference, y8, x8)
            store_tile(out, y * width + x, width, block)
