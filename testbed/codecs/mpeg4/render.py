"""From macroblocks to pixels. The encoder and the decoder share it, so they cannot differ."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import ZIGZAG, Levels, draw, matrices, nonzero_mask
from testbed.codecs.mpeg4.macroblocks import (
    AC_PREDICTED,
    DC_IN_TEXTURE,
    INTACT,
    Macroblocks,
    dc_scaler,
    divide_rounded,
    predict_dc,
)
from testbed.codecs.mpeg4.syntax import FIRST_CODED, INTER_4V, UNKNOWN, is_coded, is_intra
from testbed.codecs.mpeg4.tables import SCANS
from testbed.core.arrays import Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.kernels.tiles import load_tile, store_tile
from testbed.core.pictures.motion import predict_half_pixels

Planes: TypeAlias = tuple[Plane, Plane, Plane]

ANALYSIS, _SYNTHESIS = matrices(np.ones(64))
_FROM_RASTER = np.argsort(ZIGZAG)
_FROM_SCANS = _FROM_RASTER[SCANS]
_BORDERS = _FROM_RASTER[[np.arange(0, 64, 8), np.arange(8)]]
"""The zigzag positions of a block's first column, and of its first row."""
_CHROMA_ROUNDING = np.array([0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2])
"""From the sixteenths of a pixel in the sum of four luma vectors, to halves."""
_LARGEST_COEFFICIENT = 2047
_SATURATING_LEVELS = 1024 // np.maximum(np.arange(32), 1) + 1
"""By quantiser, a level that gives more than that."""
_JUST_UNDER_HALF = 0.499
"""A flat block often lies exactly between two grey levels. FFmpeg then takes the lower."""


class Canvas(NamedTuple):
    planes: Planes
    reference: Planes
    rounding: int
    means: NDArray[np.int16]
    """The DC coefficient of each intra block."""
    borders: NDArray[np.int16]
    """The levels of its first column and row, for AC prediction; shape (blocks, 2, 8)."""
    synthesis: Singles


def grey_planes(rows: int, columns: int) -> Planes:
    """For so many macroblocks."""
    luma, cb, cr = (np.full((side * rows, side * columns), 128, np.uint8) for side in (16, 8, 8))
    return luma, cb, cr


def canvas_for(reference: Sequence[Plane], rounding: int) -> Canvas:
    luma, cb, cr = reference
    planes = (
        np.empty(luma.shape, np.uint8),
        np.empty(cb.shape, np.uint8),
        np.empty(cb.shape, np.uint8),
    )
    blocks = 6 * cb.size // 64
    scratch = np.empty(blocks, np.int16), np.empty((blocks, 2, 8), np.int16)
    return Canvas(planes, (luma, cb, cr), rounding, *scratch, _SYNTHESIS)


@inline
def place_of(row: int, column: int, block: int) -> tuple[int, int, int]:
    """The plane of a macroblock's block, and its top and left there."""
    if block < 4:
        return 0, 16 * row + 8 * (block >> 1), 16 * column + 8 * (block & 1)
    return block - 3, 8 * row, 8 * column


@inline
def chroma_part(total: int) -> int:
    """One part of the chroma vector, from its sum over the four luma blocks."""
    return 2 * (total >> 4) + _CHROMA_ROUNDING[total & 15]  # type: ignore[no-any-return]


@inline
def _dequantised(levels: simd.Vector, quant: int) -> simd.Vector:
    """H.263's rule: odd multiples of the quantiser, less 1 if that is even."""
    most = _SATURATING_LEVELS[np.uint64(quant)]  # so that the product fits 16 bits
    held = simd.minimum(simd.maximum(levels, -most), most)
    values = held * (2 * quant) + simd.minimum(simd.maximum(held, -1), 1) * ((quant - 1) | 1)
    return simd.minimum(simd.maximum(values, -_LARGEST_COEFFICIENT - 1), _LARGEST_COEFFICIENT)


@inline
def _intra_levels(
    frame: Macroblocks, canvas: Canvas, number: int, column: int, block: int, out: Levels
) -> int:
    """Put a block's levels in `out[0]`, in zigzag order. Returns its DC coefficient."""
    index, pattern, quant = 6 * number + block, frame.patterns[number], frame.quants[number]
    dc, source, from_above = predict_dc(frame, canvas.means, number, column, block)
    side, arrived = int(from_above), frame.origins[number] >= INTACT
    predicts_ac = arrived and pattern & AC_PREDICTED != 0
    simd.store(out, 0, simd.splat(np.int16(0), 64))
    if arrived and is_coded(pattern, block):
        scan, remaining = 2 - side if predicts_ac else 0, nonzero_mask(frame.levels, index)
        while remaining:
            position = trailing_zeros(remaining)
            remaining &= remaining - np.uint64(1)
            out[0, _FROM_SCANS[scan, position]] = frame.levels[index, position]
    if predicts_ac and source >= 0:
        theirs = frame.quants[source // 6]
        for step in range(1, 8):
            level = canvas.borders[source, side, step]
            out[0, _BORDERS[side, step]] += divide_rounded(level * theirs, quant)
    for step in range(1, 8):
        canvas.borders[index, 0, step] = out[0, _BORDERS[0, step]]
        canvas.borders[index, 1, step] = out[0, _BORDERS[1, step]]
    dc += out[0, 0] if pattern & DC_IN_TEXTURE else frame.dc[index]
    canvas.means[index] = min(max(dc * dc_scaler(quant, block), 0), _LARGEST_COEFFICIENT)
    return canvas.means[index]  # type: ignore[no-any-return]


@inline
def _copy_macroblock(source: Planes, target: Planes, row: int, column: int) -> None:
    width = source[1].shape[1]
    for at in range(32 * row * width + 16 * column, 32 * (row + 1) * width, 2 * width):
        simd.store(target[0], at, simd.load(source[0], at, 16))
    for at in range(8 * row * width + 8 * column, 8 * (row + 1) * width, width):
        simd.store(target[1], at, simd.load(source[1], at, 8))
        simd.store(target[2], at, simd.load(source[2], at, 8))


@lean_kernel
def copy_pixels(source: Planes, target: Planes, columns: int, first: int, end: int) -> None:
    """Those of the macroblocks from `first` to `end`."""
    for number in range(first, end):
        row, column = divmod(number, columns)
        _copy_macroblock(source, target, row, column)


@inline
def _predict(frame: Macroblocks, canvas: Canvas, number: int, row: int, column: int) -> None:
    (luma, cb, cr), (from_luma, from_cb, from_cr) = canvas.planes, canvas.reference
    vectors, rounding, width = frame.vectors[np.uint64(number)], canvas.rounding, cb.shape[1]
    across, down = 4 * vectors[0, 0], 4 * vectors[0, 1]
    if frame.kinds[np.uint64(number)] == INTER_4V:
        across, down = 0, 0
        for block in range(4):
            _, top, left = place_of(row, column, block)
            y2, x2 = 2 * top + vectors[block, 1], 2 * left + vectors[block, 0]
            predict_half_pixels(from_luma, y2, x2, rounding, 8, luma, 2 * top * width + left)
            across, down = across + vectors[block, 0], down + vectors[block, 1]
    elif across or down:
        y2, x2 = 32 * row + vectors[0, 1], 32 * column + vectors[0, 0]
        predict_half_pixels(from_luma, y2, x2, rounding, 16, luma, 32 * row * width + 16 * column)
    else:
        _copy_macroblock(canvas.reference, canvas.planes, row, column)
        return
    y2, x2 = 16 * row + chroma_part(down), 16 * column + chroma_part(across)
    predict_half_pixels(from_cb, y2, x2, rounding, 8, cb, 8 * (row * width + column))
    predict_half_pixels(from_cr, y2, x2, rounding, 8, cr, 8 * (row * width + column))


@lean_kernel
def render(frame: Macroblocks, canvas: Canvas, first: int, end: int) -> None:
    """Draw these macroblocks, with as much of each as is known. An unknown one is grey."""
    values = local_array((1, 64), np.int16)
    row, column = divmod(first, frame.columns)
    for number in range(first, end):
        own, remaining = np.uint64(number), 63
        kind, quant = frame.kinds[own], int(np.int64(frame.quants[own]))
        if kind != UNKNOWN and not is_intra(kind):
            _predict(frame, canvas, number, row, column)
            remaining = frame.patterns[own] & 63 if frame.origins[own] >= INTACT else 0
        while remaining:
            block = FIRST_CODED[np.uint64(remaining)]
            remaining ^= 32 >> block
            index, top, left = place_of(row, column, block)
            plane = canvas.planes[index]
            at, width = top * plane.shape[1] + left, plane.shape[1]
            if kind == UNKNOWN:
                store_tile(plane, at, width, simd.splat(np.uint8(128), 64))
                continue
            if is_intra(kind):
                dc = _intra_levels(frame, canvas, number, column, block, values)
                simd.store(values, 0, _dequantised(simd.load(values, 0, 64), quant))
                values[0, 0] = dc
                start = simd.splat(np.float32(_JUST_UNDER_HALF), 64)
            else:
                levels = simd.load(frame.levels, 64 * (6 * number + block), 64)
                simd.store(values, 0, _dequantised(levels, quant))
                start = simd.convert(load_tile(plane, at, width), np.float32) + 0.5
            draw(values, 0, canvas.synthesis, start, plane, at)
        row, column = (row + 1, 0) if column + 1 == frame.columns else (row, column + 1)


def copy_of(planes: Planes) -> Planes:
    return planes[0].copy(), planes[1].copy(), planes[2].copy()
