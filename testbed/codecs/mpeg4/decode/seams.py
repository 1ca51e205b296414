"""How badly a macroblock's blocks join their neighbours, in the pixels as drawn.

Wrong levels, vectors and means leave steps along the grid. The step across an edge, less the slope
on either side of it, is taken as Student's t, so that a real contour along one edge costs little.
"""

import math

import numpy as np

from testbed.codecs.mpeg4.macroblocks import Macroblocks
from testbed.codecs.mpeg4.render import Planes, place_of
from testbed.codecs.mpeg4.syntax import UNKNOWN, is_coded
from testbed.core.arrays import Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.tiles import load_tile, store_tile

_NOISE, _NOISE_PER_QUANT = 4.0, 0.15
"""The mean squared step that counts as none: a floor, and a share of the squared quantiser."""
_COLUMNS = [simd.shuffler([8 * row + column for row in range(8)]) for column in range(2, 6)]
_FAR_LEFT, _NEAR_LEFT, _NEAR_RIGHT, _FAR_RIGHT = _COLUMNS
_ABOVE, _BELOW, _BEFORE, _AFTER = (
    simd.shuffler(
        [8 * min(max(y + down, 0), 7) + min(max(x + on, 0), 7) for y, x in np.ndindex(8, 8)]
    )
    for down, on in ((-1, 0), (1, 0), (0, -1), (0, 1))
)
# A logistic regression of true residuals against the next block's, on Foreman and Carphone.
_PER_NEW_SEAM, _PER_OLD_SEAM, _PER_ENERGY, _PER_ALIGNMENT, _CONSTANT = -0.65, -0.2, 0.6, 2.5, 1.6


@inline
def noise_of(quant: int) -> float:
    return _NOISE + _NOISE_PER_QUANT * quant * quant


@inline
def _energy(far: simd.Vector, near: simd.Vector, own: simd.Vector, inner: simd.Vector) -> float:
    step = (own - near) * 1.25 - (inner - far) * 0.25
    return simd.total(step * step) / 8  # type: ignore[no-any-return]


@inline
def _row(plane: Plane, at: int) -> simd.Vector:
    return simd.convert(simd.load(plane, at, 8), np.float32)


@inline
def _across_top(plane: Plane, top: int, left: int) -> float:
    at, width = top * plane.shape[1] + left, plane.shape[1]
    above = _row(plane, at - 2 * width), _row(plane, at - width)
    return _energy(above[0], above[1], _row(plane, at), _row(plane, at + width))


@inline
def _across_left(plane: Plane, top: int, left: int) -> float:
    tile = load_tile(plane, top * plane.shape[1] + left - 4, plane.shape[1])
    return _energy(
        simd.convert(_FAR_LEFT(tile, tile), np.float32),
        simd.convert(_NEAR_LEFT(tile, tile), np.float32),
        simd.convert(_NEAR_RIGHT(tile, tile), np.float32),
        simd.convert(_FAR_RIGHT(tile, tile), np.float32),
    )


@inline
def _seams(frame: Macroblocks, planes: Planes, number: int, quant: int) -> tuple[float, ...]:
    (row, column), kinds, columns = divmod(number, frame.columns), frame.kinds, frame.columns
    above = row > 0 and kinds[number - columns] != UNKNOWN
    below = number + columns < len(kinds) and kinds[number + columns] != UNKNOWN
    before = column > 0 and kinds[number - 1] != UNKNOWN
    after = column + 1 < columns and kinds[number + 1] != UNKNOWN
    scale, own, bottom, side = 1 / noise_of(quant), 1.0, 1.0, 1.0
    for block in range(6):
        index, top, left = place_of(row, column, block)
        plane, lower, right = planes[index], block == 2 or block == 3, block == 1 or block == 3
        if lower or above:
            own *= 1 + scale * _across_top(plane, top, left)
        if right or before:
            own *= 1 + scale * _across_left(plane, top, left)
        if below and block >= 2:
            bottom *= 1 + scale * _across_top(plane, top + 8, left)
        if after and (right or block >= 4):
            side *= 1 + scale * _across_left(plane, top, left + 8)
    return own, bottom, side


@lean_kernel
def misfit(frame: Macroblocks, planes: Planes, first: int, end: int, quant: int) -> float:
    """The sum of ln(1 + step² / noise) over the edges in and around these macroblocks, but for
    those beside unknown ones."""
    total = 0.0
    for number in range(first, end):
        own, bottom, side = _seams(frame, planes, number, quant)
        own *= bottom if number + frame.columns >= end else 1.0
        total += math.log(own * side if number + 1 == end else own)
    return total


@lean_kernel
def _around(plane: Plane, top: int, left: int, noise: float) -> float:
    """As `misfit`, for one block's four edges."""
    product = 1.0
    for far in range(2):
        y, x = top + 8 * far, left + 8 * far
        product *= 1 + _across_top(plane, y, left) / noise if 0 < y < plane.shape[0] else 1.0
        product *= 1 + _across_left(plane, top, x) / noise if 0 < x < plane.shape[1] else 1.0
    return math.log(product)


@inline
def slopes(block: simd.Vector) -> tuple[simd.Vector, simd.Vector, simd.Vector]:
    """At each pixel: the differences down and across, and the Laplacian."""
    above, below = _ABOVE(block, block), _BELOW(block, block)
    before, after = _BEFORE(block, block), _AFTER(block, block)
    return below - above, after - before, above + below + before + after - block * 4


@inline
def alignment(
    residual: simd.Vector, down: simd.Vector, on: simd.Vector, noise: float
) -> tuple[float, float]:
    """A residual's mean square, and how many times steeper than usual the slopes are under it."""
    contours, squares = simd.sqrt(down * down + on * on + 4 * noise), residual * residual + 0.01
    energy = simd.total(squares) / 64
    return energy, simd.total(squares * contours) / (energy * simd.total(contours))


@lean_kernel
def texture_evidence(frame: Macroblocks, bare: Planes, textured: Planes, number: int) -> float:
    """The log likelihood ratio that a macroblock's levels are its own, and not another block's.

    Its own add less of a seam than their energy would lead one to expect, and they lie where the
    prediction has its contours. `bare` was drawn without them.
    """
    (row, column), noise, total = divmod(number, frame.columns), noise_of(frame.quants[number]), 0.0
    for block in range(6):
        if not is_coded(frame.patterns[number], block):
            continue
        index, top, left = place_of(row, column, block)
        plane, width = textured[index], textured[index].shape[1]
        at = top * width + left
        with_levels, without = load_tile(plane, at, width), load_tile(bare[index], at, width)
        new = _around(plane, top, left, noise)
        store_tile(plane, at, width, without)
        old = _around(plane, top, left, noise)
        store_tile(plane, at, width, with_levels)
        base = simd.convert(without, np.float32)
        down, on, _ = slopes(base)
        residual = simd.convert(with_levels, np.float32) - base
        energy, aligned = alignment(residual, down, on, noise)
        total += _PER_NEW_SEAM * (new - old) + _PER_OLD_SEAM * old + _CONSTANT
        total += _PER_ENERGY * math.log(energy / noise) + _PER_ALIGNMENT * math.log(aligned)
    return total
