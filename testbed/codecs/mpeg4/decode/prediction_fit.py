"""How well a predicted macroblock's vectors and residual suit the frame before. It uses luma alone.

The right vector also predicts the pixels just outside its macroblock. The right residual lies
where the prediction has its contours, and much of it is what a slight shift or blur would give.
"""

import math

import numpy as np

from testbed.codecs.mpeg4.decode.seams import alignment, noise_of, slopes
from testbed.codecs.mpeg4.macroblocks import Macroblocks
from testbed.codecs.mpeg4.render import Canvas, place_of
from testbed.codecs.mpeg4.syntax import is_coded, is_intra
from testbed.core.arrays import Floats, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.tiles import load_tile
from testbed.core.pictures.motion import half_pixel_block

SEAMS, OUTSIDE, ALIGNMENT, ENERGY, EXPLAINED = range(5)
"""The terms of a misfit. `SEAMS` is that of `seams.misfit`, and the others are measured here."""

_SIDES = np.array([(-8, 0), (8, 0), (0, -8), (0, 8)])
_ROWS, _COLUMNS = np.divmod(np.arange(64), 8)
_NEAREST = np.array([_ROWS >= 6, _ROWS < 2, _COLUMNS >= 6, _COLUMNS < 2], np.float32) / 16
"""For the block on each side, the weights of a mean over its two nearest lines."""


@inline
def _drawn(luma: Plane, top: int, left: int) -> simd.Vector:
    return simd.convert(load_tile(luma, top * luma.shape[1] + left, luma.shape[1]), np.float32)


@inline
def _predicted(canvas: Canvas, top: int, left: int, down: int, across: int) -> simd.Vector:
    tile = half_pixel_block(canvas.reference[0], 2 * top + down, 2 * left + across, canvas.rounding)
    return simd.convert(tile, np.float32)


@inline
def _along(residual: simd.Vector, slope: simd.Vector, noise: float) -> float:
    """The residual's energy that this slope explains."""
    product = simd.total(residual * slope)
    return product * product / (simd.total(slope * slope) + 64 * noise)  # type: ignore[no-any-return]


@inline
def _residual_misfit(base: simd.Vector, own: simd.Vector, noise: float, weights: Floats) -> float:
    (down, on, curvature), residual = slopes(base), own - base
    energy, aligned = alignment(residual, down, on, noise)
    explained = _along(residual, down, noise) + _along(residual, on, noise)
    explained += _along(residual, curvature, noise)
    total = weights[ALIGNMENT] * math.log(aligned) + weights[ENERGY] * math.log(1 + energy / noise)
    return total + weights[EXPLAINED] * explained / (64 * energy)  # type: ignore[no-any-return]


@lean_kernel
def prediction_misfit(
    frame: Macroblocks, canvas: Canvas, luma: Plane, first: int, end: int, weights: Floats
) -> float:
    """The weighted sum of the terms for these macroblocks, which `luma` holds as drawn."""
    total = 0.0
    for number in range(first, end):
        (row, column), noise = divmod(number, frame.columns), noise_of(frame.quants[number])
        for block in range(4):
            _, top, left = place_of(row, column, block)
            across, down = frame.vectors[number, block, 0], frame.vectors[number, block, 1]
            for side in (block >> 1, 2 + (block & 1)):
                y, x = top + _SIDES[side, 0], left + _SIDES[side, 1]
                if 0 <= y < luma.shape[0] and 0 <= x < luma.shape[1]:
                    errors = _drawn(luma, y, x) - _predicted(canvas, y, x, down, across)
                    error = simd.total(errors * errors * simd.load(_NEAREST, 64 * side, 64))
                    total += weights[OUTSIDE] * math.log(1 + error / noise)
            if is_coded(frame.patterns[number], block) and not is_intra(frame.kinds[number]):
                base = _predicted(canvas, top, left, down, across)
                total += _residual_misfit(base, _drawn(luma, top, left), noise, weights)
    return total
