"""A last pass over an estimate: the best linear guess of each block, given its local spectrum.

A sparse model keeps a few waves and takes them as exact. Here the whole spectrum round the block,
first estimate included, gives a covariance, and so each wave goes on as far as it is coherent:

    estimate = mean + C(block, points) · C(points, points)⁻¹ · (values − mean)
"""

import numpy as np

from testbed.concealment.blocks import load_block, load_floats
from testbed.concealment.spatial.canvas import (
    INSET,
    MISSING,
    NO_MEAN,
    OUTSIDE,
    RADII,
    WINDOW,
    Canvas,
    Points,
    choose_points,
    known_mean,
    new_points,
    store_estimate,
)
from testbed.concealment.spatial.fourier import COS, SIN, SIZE, transform, twiddle_factors
from testbed.concealment.spatial.kriging import LANES, System, new_system, solve
from testbed.core.arrays import Bytes, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import kernel, lean_kernel
from testbed.core.pictures.picture import BLOCK

_POINTS = 160
_ANALYSIS_SIGMA, _LAG_SCALE = 8.5, 80
"""The fitted scales, in pixels, of the Gaussian on gradients and the exponential on lags."""
_ANALYSIS_WINDOW = np.exp(-0.5 * (RADII / _ANALYSIS_SIGMA) ** 2).astype(np.float32)
_ESTIMATE_WEIGHT = 0.55
"""The weight of a gradient that rests on the first estimate; fitted."""
_RESPONSE_FLOOR, _POWER_FLOOR = 0.02, 1e-2
"""Floors that avoid dividing by zero: the gradient's response at DC, and a flat window's power."""
_MEAN_VARIANCE = 20
"""Added to every covariance, which leaves the local mean free."""
_NUGGET = 0.05
_SHARE, _SHARE_WITH_MEAN = 0.8, 0.4
"""This pass's share of the result. It is less if the first estimate could use known means."""
_ZERO_LAG = SIZE // 2 * (SIZE + 1)


def refine(canvas: Canvas) -> None:
    """Estimate `canvas.blocks` again. Every missing pixel must hold a first estimate."""
    # Gradients have a flatter spectrum than pixels, which a short window smears less.
    response = 4 * np.sin(np.pi * np.arange(SIZE) / SIZE) ** 2
    recolouring = 1 / (response[: SIZE // 2 + 1, None] + response + _RESPONSE_FLOOR)
    recolouring[1:-1] *= 2  # these rows stand for their mirror images too
    lags = np.arange(SIZE) - SIZE // 2
    lag_window = np.exp(-np.hypot(lags[:, None], lags) / _LAG_SCALE)
    tables = recolouring.astype(np.float32), lag_window.astype(np.float32), twiddle_factors()
    _refine(canvas, canvas.pixels.copy(), new_points(_POINTS), new_system(_POINTS), *tables)


@lean_kernel
def _gradients(pixels: Plane, costs: Bytes, corner: int, slant: int, window: Singles) -> None:
    """Weighted differences along one diagonal; `slant` is 0 or 1."""
    width = pixels.shape[1]
    for row in range(WINDOW):
        top, below = corner + row * width + slant, corner + (row + 1) * width + 1 - slant
        first, second = simd.load(costs, top, 32), simd.load(costs, below, 32)
        gradients = (load_floats(pixels, below) - load_floats(pixels, top)) * simd.load(
            _ANALYSIS_WINDOW, 32 * row, 32
        )
        gradients = simd.select(
            simd.maximum(first, second) == MISSING, gradients * _ESTIMATE_WEIGHT, gradients
        )
        simd.store(
            window, 32 * row, simd.select((first != OUTSIDE) & (second != OUTSIDE), gradients, 0)
        )


@lean_kernel
def _covariances(
    power: Singles, lag_window: Singles, twiddles: Singles, sums: Singles, out: Singles
) -> None:
    """The inverse transform of half a power spectrum, with lag 0 at the centre of `out`, scaled
    so that neighbouring pixels differ by about 1."""
    rows = SIZE // 2 + 1
    for down in range(rows):
        even = odd = simd.splat(np.float32(0), SIZE)
        for across in range(SIZE):
            # Changing the sign of odd frequencies moves lag 0 to the centre.
            value = power[down, across] * np.float32(1 - 2 * ((down + across) & 1))
            even += simd.load(twiddles, across * SIZE, SIZE) * value
            odd += simd.load(twiddles, (SIZE + across) * SIZE, SIZE) * value
        simd.store(sums, down * SIZE, even)
        simd.store(sums, (rows + down) * SIZE, odd)
    for lag in range(SIZE):
        line = simd.splat(np.float32(0), SIZE)
        for down in range(rows):
            line += simd.load(sums, down * SIZE, SIZE) * twiddles[COS, down, lag]
            line -= simd.load(sums, (rows + down) * SIZE, SIZE) * twiddles[SIN, down, lag]
        simd.store(out, lag * SIZE, line * simd.load(lag_window, lag * SIZE, SIZE))
    centre = SIZE // 2
    step = out[centre, centre] - (out[centre, centre + 1] + out[centre + 1, centre]) / 2
    for lag in range(SIZE):
        simd.store(out, lag * SIZE, simd.load(out, lag * SIZE, SIZE) * (1 / step) + _MEAN_VARIANCE)


@kernel
def _refine(
    canvas: Canvas,
    draft: Plane,
    points: Points,
    system: System,
    recolouring: Singles,
    lag_window: Singles,
    twiddles: Singles,
) -> None:
    """`draft` keeps the first estimate. `recolouring` turns gradients' power into pixels'."""
    pixels, costs, matrix = canvas.pixels, canvas.costs, system.matrix
    window, line = np.empty((WINDOW, WINDOW), np.float32), np.empty((2, WINDOW), np.float32)
    spectrum = np.empty((2, SIZE // 2 + 1, SIZE), np.float32)
    power, autocovariance = (
        np.empty(recolouring.shape, np.float32),
        np.empty((SIZE, SIZE), np.float32),
    )
    lags = np.empty(_POINTS, np.int64)
    cross = np.empty((_POINTS, BLOCK * BLOCK), np.float32)  # of each observation with the block
    width, flat = pixels.shape[1], autocovariance.reshape(-1)
    for at in canvas.blocks:
        power.fill(_POWER_FLOOR)
        for slant in range(2):
            _gradients(draft, costs, at - INSET * (width + 1), slant, window)
            transform(window, twiddles, line, spectrum)
            for row in range(len(power)):
                real = simd.load(spectrum, row * SIZE, SIZE)
                imaginary = simd.load(spectrum, (len(power) + row) * SIZE, SIZE)
                both = simd.load(power, row * SIZE, SIZE) + real * real + imaginary * imaginary
                simd.store(
                    power,
                    row * SIZE,
                    both * simd.load(recolouring, row * SIZE, SIZE) if slant else both,
                )
        _covariances(power, lag_window, twiddles, spectrum, autocovariance)

        count = choose_points(pixels, costs, at, _POINTS - 1, points)
        mean = np.float32(0)
        for index in range(count):
            lags[index] = int(points.y[index]) * SIZE + int(points.x[index])
            mean += points.values[index] / np.float32(count)
        for index in range(count):
            origin = _ZERO_LAG - lags[index]
            points.values[index] -= mean
            for other in range(np.uint64(index & -LANES), np.uint64(count)):
                matrix[np.uint64(index), other] = flat[np.uint64(origin + lags[other])]
            matrix[index, index] += _NUGGET
            for row in range(BLOCK):
                simd.store(cross, 64 * index + BLOCK * row, simd.load(flat, origin + row * SIZE, 8))
        block_mean = known_mean(canvas, at)
        if block_mean != NO_MEAN:  # one more observation
            for row in range(BLOCK):
                total = simd.splat(np.float32(0), 8)
                for pixel in range(64):
                    total += simd.load(flat, _ZERO_LAG + (row - pixel // 8) * SIZE - pixel % 8, 8)
                simd.store(cross, 64 * count + BLOCK * row, total / 64)
            for index in range(count + 1):
                matrix[index, count] = simd.total(simd.load(cross, 64 * index, 64)) / 64
                matrix[count, index] = matrix[index, count]
            points.values[count] = block_mean - mean
            count += 1
        solve(system, points.values, count)
        block = simd.splat(mean, 64)
        for index in range(count):
            block += simd.load(cross, 64 * index, 64) * system.weights[index]
        first = load_block(draft, at)
        share = _SHARE if block_mean == NO_MEAN else _SHARE_WITH_MEAN
        store_estimate(canvas, at, first + (block - first) * share)
