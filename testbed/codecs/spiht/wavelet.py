"""The CDF 9/7 wavelet by lifting, for any size, mirrored at the edges.

It is scaled to be nearly orthonormal, so an error costs about the same in every band.
"""

from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from testbed.core.kernels.jit import inline, lean_kernel

Samples: TypeAlias = NDArray[np.float32]

_MAX_LEVELS = 8
_SMALLEST_SPLIT = 5
_LIFTS = np.array([-1.586134342, -0.05298011857, 0.8829110755, 0.4435068520], np.float32)
"""The four lifting steps: predict, update, predict, update."""
_LOW_GAIN = np.float32(1.149604399)
_HIGH_GAIN = np.float32(1 / 1.149604399)
_ONE = cast(int, np.int64(1))
"""A typed 1, since a literal would make numba compile the callee again."""


def pyramid(rows: int, columns: int) -> list[tuple[int, int]]:
    """The shape of a plane, then of its low band after each level."""
    shapes = [(rows, columns)]
    while len(shapes) <= _MAX_LEVELS and min(shapes[-1]) > 1 and max(shapes[-1]) >= _SMALLEST_SPLIT:
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
        shapes.append((rows, columns))
    return shapes


def analyse(samples: Samples) -> Samples:
    """The coefficients of a plane, with each level's low band at its top left."""
    coefficients = samples.copy()
    for rows, columns in pyramid(*samples.shape)[:-1]:
        bands = np.empty((rows, columns), np.float32)
        _split(np.ascontiguousarray(coefficients[:rows, :columns]), bands.ravel())
        coefficients[:rows, :columns] = bands
    return coefficients


def synthesise(coefficients: Samples) -> Samples:
    """The inverse of `analyse`."""
    *finer, (rows, columns) = pyramid(*coefficients.shape)
    low = coefficients[:rows, :columns].copy()
    for rows, columns in reversed(finer):
        bands = coefficients[:rows, :columns].copy()
        bands[: low.shape[0], : low.shape[1]] = low
        low = np.empty_like(bands)
        _merge(bands.ravel(), low)
    return low


@inline
def _add_pairs(x: Samples, to: int, first: int, second: int, count: int, weight: float) -> None:
    for i in range(count):
        x[np.uint64(to + i)] += weight * (x[np.uint64(first + i)] + x[np.uint64(second + i)])


@lean_kernel
def _lift(x: Samples, length: int, size: int, sign: int) -> None:
    """Lift (or with sign -1, undo it) a line of items of `size` samples, even items first."""
    odd, end = (length + 1) // 2 * size, length * size
    for turn in range(4):
        step = turn if sign > 0 else 3 - turn
        weight = np.float32(sign) * _LIFTS[step]
        # The short runs are the ends of the line, where one neighbour stands for both.
        if step % 2 == 0:  # odd[i] += weight · (even[i] + even[i + 1])
            _add_pairs(x, odd, 0, size, odd - size, weight)
            _add_pairs(x, end - size, odd - size, odd - size, size * (1 - length % 2), weight)
        else:  # even[i] += weight · (odd[i − 1] + odd[i])
            _add_pairs(x, 0, odd, odd, size, weight)
            _add_pairs(x, size, odd, odd + size, end - odd - size, weight)
            _add_pairs(x, odd - size, end - size, end - size, size * (length % 2), weight)


@lean_kernel
def _split(samples: Samples, bands: Samples) -> None:
    rows, columns = samples.shape
    for row in range(rows):
        start = (row // 2 + row % 2 * ((rows + 1) // 2)) * columns
        line, source = bands[start : start + columns], samples[row]
        high = line[(columns + 1) // 2 :]
        line[(columns - 1) // 2] = source[columns - 1]
        for i in range(len(high)):
            line[i], high[i] = source[2 * i], source[2 * i + 1]
        _lift(line, columns, _ONE, _ONE)
    _lift(bands, rows, columns, _ONE)
    _scale(bands, rows, columns, _LOW_GAIN, _HIGH_GAIN)


@lean_kernel
def _merge(bands: Samples, samples: Samples) -> None:
    rows, columns = samples.shape
    _scale(bands, rows, columns, _HIGH_GAIN, _LOW_GAIN)
    _lift(bands, rows, columns, -_ONE)
    for row in range(rows):
        start = (row // 2 + row % 2 * ((rows + 1) // 2)) * columns
        line, target = bands[start : start + columns], samples[row]
        high = line[(columns + 1) // 2 :]
        _lift(line, columns, _ONE, -_ONE)
        target[columns - 1] = line[(columns - 1) // 2]
        for i in range(len(high)):
            target[2 * i], target[2 * i + 1] = line[i], high[i]


@lean_kernel
def _scale(bands: Samples, rows: int, columns: int, low: np.float32, high: np.float32) -> None:
    """The two gains are each other's inverse, so the bands that mix them stay as they are."""
    half = (columns + 1) // 2
    for row in range(rows):
        line = bands[row * columns : (row + 1) * columns]
        part, gain = (line[:half], low * low) if 2 * row < rows else (line[half:], high * high)
        for i in range(len(part)):
            part[i] *= gain
