"""Structural similarity, after Wang, Bovik, Sheikh and Simoncelli.

The moments are taken of the sum s and the difference d of the two pictures. That needs four
filtered maps instead of five, and keeps single precision accurate where the pictures are alike:

    SSIM = (1 − 2 μd² / (μs² + μd² + 2 C1)) · (1 − 2 σd² / (σs² + σd² + 2 C2))
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.core import simd
from testbed.core.arrays import Floats, Plane, read_only
from testbed.core.jit import inline, lean_kernel
from testbed.core.stages import Metric
from testbed.metrics.planes import check_planes

_WINDOW = 11
_SIGMA = 1.5
_TWO_C1 = 2 * (0.01 * 255) ** 2
_TWO_C2 = 2 * (0.03 * 255) ** 2

_LANES = 16
_STRIP = 64  # columns scored at a time, so that a window's rows stay in the first-level cache
_MOMENTS = 4  # s, d, s² and d²
_ROW = _MOMENTS * _STRIP
_RING = 28  # rows; more would leave that cache, and fewer would be moved more often
_LANE_NUMBERS = np.arange(_LANES, dtype=np.int32)
_from_1, _from_2, _from_3, _from_4, _from_5, _from_6, _from_7, _from_8, _from_9, _from_10 = (
    simd.shuffler(list(range(first, first + _LANES))) for first in range(1, _WINDOW)
)


def _gaussian(taps: int) -> Floats:
    weights: Floats = np.exp(-0.5 * ((np.arange(taps) - (taps - 1) / 2) / _SIGMA) ** 2)
    return weights / float(weights.sum())


_RADIUS = _WINDOW // 2
_TAPS = tuple(_gaussian(_WINDOW).astype(np.float32)[: _RADIUS + 1])


class Ssim(Metric):
    """Structural similarity, with an 11×11 Gaussian window; 1 is identical."""

    name = "ssim"
    higher_is_better = True

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        return partial(ssim, reference)


def ssim(reference: Plane, received: Plane) -> float:
    """The mean over every window that lies wholly inside the picture.

    In a picture of under 11 rows or columns, the window is cut down to fit.
    """
    check_planes(reference, received)
    return mean_over_windows(reference, received, luminance=True)


def mean_over_windows(reference: Any, received: Any, luminance: bool) -> float:
    """Of planes of uint8 or float32. Without `luminance`, of contrast and structure alone."""
    rows, columns = reference.shape
    if min(rows, columns) < _WINDOW:
        return _ssim_of_sliver(reference, received, luminance)
    ring, edge = np.empty(_RING * _ROW + _LANES, np.float32), np.zeros(_LANES, reference.dtype)
    total = _sum_windows(read_only(reference), read_only(received), columns, luminance, ring, edge)
    return total / int((rows - _WINDOW + 1) * (columns - _WINDOW + 1))


def _ssim_of_sliver(reference: Plane, received: Plane, luminance: bool) -> float:
    def mean(values: Floats) -> Floats:
        for axis, size in enumerate(values.shape):
            taps = min(size, _WINDOW)
            values = sliding_window_view(values, taps, axis) @ _gaussian(taps)
        return values

    sums, differences = reference + received.astype(float), reference - received.astype(float)
    mean_s2, mean_d2 = mean(sums) ** 2, mean(differences) ** 2
    variance_s, variance_d = mean(sums**2) - mean_s2, mean(differences**2) - mean_d2
    brightness = 1 - 2 * mean_d2 / (mean_s2 + mean_d2 + _TWO_C1)
    structure = 1 - 2 * variance_d / (variance_s + variance_d + _TWO_C2)
    return float(np.mean(brightness * structure if luminance else structure))


@inline
def _pixels(plane: Any, at: int, edge: Any) -> simd.Vector:
    """From a flat index. Those past the plane's end are of no use, and come from `edge`."""
    if at + _LANES <= len(plane):
        return simd.convert(simd.load(plane, at, _LANES), np.float32)
    for lane in range(len(plane) - at):
        edge[lane] = plane[at + lane]
    return simd.convert(simd.load(edge, 0, _LANES), np.float32)


@inline
def _blur_across(left: simd.Vector, right: simd.Vector) -> simd.Vector:
    """The Gaussian mean of 11 lanes from each of `left`, which `right` continues."""
    total = _from_5(left, right) * _TAPS[5]
    total += (left + _from_10(left, right)) * _TAPS[0]
    total += (_from_1(left, right) + _from_9(left, right)) * _TAPS[1]
    total += (_from_2(left, right) + _from_8(left, right)) * _TAPS[2]
    total += (_from_3(left, right) + _from_7(left, right)) * _TAPS[3]
    return total + (_from_4(left, right) + _from_6(left, right)) * _TAPS[4]


@inline
def _blur_down(ring: Any, at: int) -> simd.Vector:
    """The same of the 11 rows of the ring from the one at `at`."""
    total = simd.load(ring, at + _RADIUS * _ROW, _LANES) * _TAPS[_RADIUS]
    for tap in range(_RADIUS):
        near = simd.load(ring, at + tap * _ROW, _LANES)
        far = simd.load(ring, at + (_WINDOW - 1 - tap) * _ROW, _LANES)
        total += (near + far) * _TAPS[tap]
    return total


@inline
def _score(ring: Any, at: int, luminance: bool) -> simd.Vector:
    """SSIM of the windows whose first row and column are at `at`."""
    sums, differences = _blur_down(ring, at), _blur_down(ring, at + _STRIP)
    mean_d2 = differences * differences
    variance_s = _blur_down(ring, at + 2 * _STRIP) - sums * sums
    variance_d = _blur_down(ring, at + 3 * _STRIP) - mean_d2
    structure_base = variance_s + _TWO_C2
    if not luminance:
        return (structure_base - variance_d) / (structure_base + variance_d)
    sums += 255  # undoes the centring
    luminance_base = sums * sums + _TWO_C1
    numerator = (luminance_base - mean_d2) * (structure_base - variance_d)
    return numerator / ((luminance_base + mean_d2) * (structure_base + variance_d))


@inline
def _moments(first: Any, second: Any, at: int, edge: Any) -> tuple[simd.Vector, simd.Vector]:
    a, b = _pixels(first, at, edge), _pixels(second, at, edge)
    return a + b - 255, a - b  # centred, to lose less in the variance


@lean_kernel
def _sum_windows(
    first: Any, second: Any, columns: int, luminance: bool, ring: Any, edge: Any
) -> float:
    """The sum of SSIM over all windows of two flat planes, by a separable filter.

    `ring` holds the moments of the last rows, filtered across. When it is full, the rows that are
    still needed move to its start.
    """
    lane = simd.load(_LANE_NUMBERS, 0, _LANES)
    totals = simd.splat(np.float64(0), _LANES)
    start = -np.int64(ring.ctypes.data) // 4 % _LANES  # on a cache line
    behind = (_WINDOW - 1) * _ROW
    for left in range(0, columns - _WINDOW + 1, _STRIP):
        width, row = min(_STRIP, columns - _WINDOW + 1 - left), start
        for at in range(left, len(first), columns):
            if row == start + _RING * _ROW:
                for x in range(0, behind, _LANES):
                    simd.store(ring, start + x, simd.load(ring, row - behind + x, _LANES))
                row = start + behind
            sums, differences = _moments(first, second, at, edge)
            scores = simd.splat(np.float32(0), _LANES)
            for x in range(0, width, _LANES):
                next_sums, next_differences = _moments(first, second, at + x + _LANES, edge)
                simd.store(ring, row + x, _blur_across(sums, next_sums))
                simd.store(ring, row + x + _STRIP, _blur_across(differences, next_differences))
                squares = _blur_across(sums * sums, next_sums * next_sums)
                simd.store(ring, row + x + 2 * _STRIP, squares)
                squares = _blur_across(
                    differences * differences, next_differences * next_differences
                )
                simd.store(ring, row + x + 3 * _STRIP, squares)
                sums, differences = next_sums, next_differences
                if row >= start + behind:
                    score = _score(ring, row - behind + x, luminance)
                    scores += simd.select(lane < width - x, score, 0)
            totals += simd.convert(scores, np.float64)
            row += _ROW
    return float(simd.total(totals))
