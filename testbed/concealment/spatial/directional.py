"""Edge-led interpolation.

The gradients round a block give the direction of its edges, and how well they agree. Distance is
then shrunk along that direction, and the block is kriged from the nearest good pixels, with a
variogram that is linear in this distance. A surviving mean, of the block or of a neighbour, is one
more observation: a blurred one at the block's centre.
"""

from typing import NamedTuple

import numpy as np

from testbed.concealment.blocks import COLUMNS, ROWS, load_floats
from testbed.concealment.spatial import canvas as windows
from testbed.concealment.spatial.canvas import (
    INSET,
    NO_MEAN,
    OUTSIDE,
    Canvas,
    Points,
    choose_points,
    new_points,
    store_estimate,
)
from testbed.concealment.spatial.kriging import LANES, System, new_system, solve
from testbed.concealment.spatial.rim import RimConcealer
from testbed.core.arrays import Bytes, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import BLOCK

_TENSOR_SIGMA = 5
"""The fitted σ, in pixels, of the Gaussian under which gradients are summed."""
_TENSOR_WINDOW = np.exp(-0.5 * (windows.RADII / _TENSOR_SIGMA) ** 2).astype(np.float32)
_TENSOR_FLOOR = 0.01
"""Added to the structure tensor's diagonal, so that a flat window has no direction."""
_ALONG = 0.02
"""The least squared distance of a step along an edge, where a step across it is 1."""
_BLUR = 3.5
"""The blur of a block's mean: below its variance of 5.25, as distance is a square root."""
_SILL = 64.0
"""Above any distance in a window, so that `_SILL` − distance serves as a covariance."""
_NUGGET = 0.02
_POINTS_ON_GRID, _POINTS_OFF_GRID = 32, 128
_CENTRE = (BLOCK - 1) / 2
_MEANS_USED = ((-1, 0), (0, -1), (0, 0), (0, 1), (1, 0))
"""The (down, across) offsets of the blocks whose means are used."""


class _Metric(NamedTuple):
    """Squared distance is yy·y² + yx·y·x + xx·x²."""

    yy: float
    yx: float
    xx: float


class Directional(RimConcealer):
    """Interpolates along the edges that run into the damage."""

    name = "directional"

    def estimate(self, canvas: Canvas, on_grid: bool) -> None:
        follow_edges(canvas, on_grid)


def follow_edges(canvas: Canvas, on_grid: bool) -> None:
    side = _POINTS_ON_GRID if on_grid else _POINTS_OFF_GRID
    _krige(canvas, new_points(side), np.zeros(side, np.float32), new_system(side))


@lean_kernel
def _metric(pixels: Plane, costs: Bytes, at: int) -> _Metric:
    """(T / λ)² + `_ALONG`·I, where the structure tensor T = [a b; b c] has the top eigenvalue λ."""
    width = pixels.shape[1]
    yy = yx = xx = simd.splat(np.float32(0), 32)
    for row in range(2, 29):
        top = at + (row - INSET) * width - INSET
        below = top + width
        worst = simd.maximum(simd.load(costs, top, 32), simd.load(costs, top + 1, 32))
        worst = simd.maximum(worst, simd.load(costs, below, 32))
        worst = simd.maximum(worst, simd.load(costs, below + 1, 32))
        weight = simd.select(worst < OUTSIDE, simd.load(_TENSOR_WINDOW, 32 * row, 32), 0)
        falling = load_floats(pixels, below + 1) - load_floats(pixels, top)
        rising = load_floats(pixels, below) - load_floats(pixels, top + 1)
        down, across = falling + rising, falling - rising
        yy += weight * down * down
        yx += weight * down * across
        xx += weight * across * across
    a, b, c = simd.total(yy) + _TENSOR_FLOOR, 1.0 * simd.total(yx), simd.total(xx) + _TENSOR_FLOOR
    # The tensor's square: it trusts a direction more than the gradients alone would.
    largest = (a + c) / 2 + np.sqrt((a - c) ** 2 / 4 + b * b)
    a, b, c = a / largest, b / largest, c / largest
    return _Metric(a * a + b * b + _ALONG, 2 * b * (a + c), c * c + b * b + _ALONG)


@inline
def _distance(y: simd.Vector, x: simd.Vector, blur: simd.Vector, metric: _Metric) -> simd.Vector:
    return simd.sqrt((y * metric.yy + x * metric.yx) * y + x * x * metric.xx + blur)


@lean_kernel
def _krige(canvas: Canvas, points: Points, blurs: Singles, system: System) -> None:
    """estimate(p) = mean + Σᵢ wᵢ·C(p, pᵢ), where C·w = values − mean and C = `_SILL` − distance.

    `blurs` is what each point adds to a squared distance: 0 for a pixel, more for a block's mean.
    """
    pixels, costs, means, side = canvas.pixels, canvas.costs, canvas.means, len(blurs)
    for at in canvas.blocks:
        row, column = at // pixels.shape[1] // BLOCK, at % pixels.shape[1] // BLOCK
        metric = _metric(pixels, costs, at)
        known_means = 0
        for down, across in _MEANS_USED:
            known_means += means[row + down, column + across] != NO_MEAN
        count = choose_points(pixels, costs, at, side - known_means, points)
        for index in range(count):
            blurs[index] = 0
        for down, across in _MEANS_USED:
            if means[row + down, column + across] != NO_MEAN:
                points.y[count], points.x[count] = BLOCK * down + _CENTRE, BLOCK * across + _CENTRE
                points.values[count] = means[row + down, column + across]
                blurs[count] = _BLUR * (metric.yy + metric.xx)
                count += 1
        mean = np.float32(0)
        for index in range(count):
            mean += points.values[index]
        mean /= np.float32(count)
        for index in range(count):
            points.values[index] -= mean
            for start in range(index & -LANES, count, LANES):
                y = simd.load(points.y, start, LANES) - points.y[index]
                x = simd.load(points.x, start, LANES) - points.x[index]
                blur = simd.load(blurs, start, LANES) + blurs[index]
                covariances = simd.splat(np.float32(_SILL), LANES) - _distance(y, x, blur, metric)
                simd.store(system.matrix, index * side + start, covariances)
            system.matrix[index, index] += _NUGGET
        solve(system, points.values, count)
        block = simd.splat(mean, 64)
        for index in range(count):
            y = simd.load(ROWS, 0, 64) - points.y[index]
            x = simd.load(COLUMNS, 0, 64) - points.x[index]
            distances = _distance(y, x, simd.splat(blurs[index], 64), metric)
            block -= (distances - _SILL) * system.weights[index]
        store_estimate(canvas, at, block)
