"""Structural similarity, after Wang, Bovik, Sheikh and Simoncelli.

The moments are taken of the sum s and the difference d of the two pictures. That needs four
filtered maps instead of five, and keeps single precision accurate where the pictures are alike:

    SSIM = (1 − 2 μd² / (μs² + μd² + 2 C1)) · (1 − 2 σd² / (σs² + σd² + 2 C2))
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Plane, Singles, read_only
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.stages import Metric
from testbed.metrics.planes import check_planes

_WINDOW = 11
_SIGMA = 1.5
_TWO_C1 = 2 * (0.01 * 255) ** 2
_TWO_C2 = 2 * (0.03 * 255) ** 2

_LANES = 16  # windows scored at a time: a strip of them goes down the picture
_ROW = 4 * _LANES  # s, d, s² and d²
_RING = 16  # a power of two that holds a window
_STRIP_PIXELS = (1 << (_LANES + _WINDOW - 1)) - 1
"""A mask of the columns that a strip's windows cover."""
_MOST_PIXELS_KEPT = 1 << 23
_LANE_NUMBERS = np.arange(_LANES, dtype=np.int32)
_from_1, _from_2, _from_3, _from_4, _from_5, _from_6, _from_7, _from_8, _from_9, _from_10 = (
    simd.shuffler(list(range(first, first + _LANES))) for first in range(1, _WINDOW)
)


def _gaussian(taps: int) -> Floats:
    weights: Floats = np.exp(-0.5 * ((np.arange(taps) - (taps - 1) / 2) / _SIGMA) ** 2)
    return weights / float(weights.sum())


_RADIUS = _WINDOW // 2
_TAPS = tuple(_gaussian(_WINDOW).astype(np.float32)[: _RADIUS + 1])


class _Scored(NamedTuple):
    """A picture that was scored before. Windows whose pixels are the same need no scoring."""

    pixels: NDArray[Any]
    sums: Singles
    """The sum of SSIM over each strip's windows in each row; shape (strips, rows)."""


class Ssim(Metric):
    """Structural similarity, with an 11×11 Gaussian window; 1 is identical."""

    name = "ssim"
    higher_is_better = True
    incremental = any_depth = True

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        if min(reference.shape) < _WINDOW or reference.size > _MOST_PIXELS_KEPT:
            return partial(ssim, reference)
        first: list[_Scored] = []

        def score(received: Plane) -> float:
            check_planes(reference, received, any_depth=True)
            mean, sums = _score_strips(reference, received, True, *first[:1])
            if not first:
                first.append(_Scored(read_only(received.copy()), sums))
            return mean

        return score


def ssim(reference: Plane, received: Plane) -> float:
    """The mean over every window that lies wholly inside the picture.

    In a picture of under 11 rows or columns, the window is cut down to fit.
    """
    check_planes(reference, received, any_depth=True)
    return mean_over_windows(reference, received, luminance=True)


def mean_over_windows(reference: Any, received: Any, luminance: bool) -> float:
    """Return the mean SSIM of uint8 or float32 planes, with or without its luminance term."""
    if min(reference.shape) < _WINDOW:
        return _ssim_of_sliver(reference, received, luminance)
    return _score_strips(reference, received, luminance)[0]


def _score_strips(
    reference: Any, received: Any, luminance: bool, earlier: _Scored | None = None
) -> tuple[float, Singles]:
    down, across = (size - _WINDOW + 1 for size in reference.shape)
    first, second = read_only(reference), read_only(received)
    sums = earlier.sums.copy() if earlier else np.empty((-(-across // _LANES), down), np.float32)
    ring, edge = np.empty(_RING * _ROW + _LANES, np.float32), np.zeros(_LANES, reference.dtype)
    planes = first, second, earlier.pixels if earlier else second[:0]
    total = _sum_windows(*planes, reference.shape[1], luminance, ring, edge, sums)
    return total / (down * across), sums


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
def _blur_down(ring: Singles, start: int, top: int) -> simd.Vector:
    """The same of the 11 rows of the ring from `top` on."""
    total = simd.load(ring, start + (top + _RADIUS) % _RING * _ROW, _LANES) * _TAPS[_RADIUS]
    for tap in range(_RADIUS):
        near = simd.load(ring, start + (top + tap) % _RING * _ROW, _LANES)
        far = simd.load(ring, start + (top + _WINDOW - 1 - tap) % _RING * _ROW, _LANES)
        total += (near + far) * _TAPS[tap]
    return total


@inline
def _score(ring: Singles, start: int, top: int, luminance: bool) -> simd.Vector:
    """SSIM of the strip's windows whose first row is `top`."""
    sums, differences = _blur_down(ring, start, top), _blur_down(ring, start + _LANES, top)
    mean_d2 = differences * differences
    variance_s = _blur_down(ring, start + 2 * _LANES, top) - sums * sums
    variance_d = _blur_down(ring, start + 3 * _LANES, top) - mean_d2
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


@inline
def _filter_row(first: Any, second: Any, at: int, edge: Any, ring: Singles, row: int) -> None:
    sums, differences = _moments(first, second, at, edge)
    next_sums, next_differences = _moments(first, second, at + _LANES, edge)
    simd.store(ring, row, _blur_across(sums, next_sums))
    simd.store(ring, row + _LANES, _blur_across(differences, next_differences))
    simd.store(ring, row + 2 * _LANES, _blur_across(sums * sums, next_sums * next_sums))
    squares = _blur_across(differences * differences, next_differences * next_differences)
    simd.store(ring, row + 3 * _LANES, squares)


@inline
def _may_differ(pixels: Any, earlier: Any, at: int) -> bool:
    if at + 32 > len(earlier):
        return True
    unequal = simd.bitmask(simd.load(pixels, at, 32) != simd.load(earlier, at, 32))
    return bool(unequal & np.uint64(_STRIP_PIXELS))


@lean_kernel
def _sum_windows(
    first: Any,
    second: Any,
    earlier: Any,
    columns: int,
    luminance: bool,
    ring: Singles,
    edge: Any,
    sums: Singles,
) -> float:
    """The sum of SSIM over all windows of two flat planes, by a separable filter.

    `sums` is brought up to date where `second` differs from `earlier`, which may be empty. `ring`
    holds the moments of the last rows, filtered across.
    """
    lane, total = simd.load(_LANE_NUMBERS, 0, _LANES), 0.0
    start = int(-np.int64(ring.ctypes.data) // 4 % _LANES)  # on a cache line
    for strip in range(len(sums)):
        left, filtered, last_changed = strip * _LANES, 0, -_WINDOW
        inside = lane < columns - _WINDOW + 1 - left
        for top in range(1 - _WINDOW, sums.shape[1]):
            bottom = top + _WINDOW - 1
            if _may_differ(second, earlier, bottom * columns + left):
                last_changed = bottom
            if top < 0:
                continue
            if last_changed >= top:
                for y in range(max(filtered, top), bottom + 1):
                    _filter_row(
                        first, second, y * columns + left, edge, ring, start + y % _RING * _ROW
                    )
                filtered = bottom + 1
                scores = simd.select(inside, _score(ring, start, top, luminance), 0)
                sums[strip, top] = simd.total(scores)
            total += sums[strip, top]
    return total
