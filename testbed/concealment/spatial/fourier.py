"""The sparse Fourier model of frequency-selective extrapolation, for one window of pixels.

The model is built greedily: each step takes the pair of conjugate waves that most lowers the
weighted error on the known pixels. All of it happens on the weighted residual's spectrum, where
taking a wave away is subtracting a shifted copy of the weights' spectrum. Spectra have the shape
(2, rows, SIZE): real parts, then imaginary ones.
"""

from functools import cache

import numpy as np

from testbed.core.arrays import Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel

SIZE = 64
"""The side of the transform. Windows are smaller, which makes the frequencies finer."""

COS, SIN = 0, 1
"""Indices on the first axis of `twiddle_factors`."""

_REAL, _IMAGINARY = 0, 1
_DAMPING = 0.3
"""The share of a wave that a step takes: waves are not orthogonal on the known pixels."""
_LEAST_AMPLITUDE = 0.05
"""The amplitude, in grey levels, at which the fit ends."""
_LANES = np.arange(16, dtype=np.int32)
_INDEX_MASK = 0xFFF
"""Enough for a flat index into half a spectrum."""


@cache
def twiddle_factors() -> Singles:
    """Cosines and sines of 2π · frequency · position / SIZE; shape (2, SIZE, SIZE)."""
    phases = 2 * np.pi / SIZE * (np.outer(np.arange(SIZE), np.arange(SIZE)) % SIZE)
    return np.stack([np.cos(phases), np.sin(phases)]).round(12).astype(np.float32)


@lean_kernel
def transform(window: Singles, twiddles: Singles, line: Singles, spectrum: Singles) -> None:
    """Rows 0 … SIZE/2 of a real window's DFT. `line` is scratch of the shape (2, window side)."""
    side = len(window)
    for down in range(SIZE // 2 + 1):
        for x in range(0, side, 16):
            real = imaginary = simd.splat(np.float32(0), 16)
            for y in range(side):
                row = simd.load(window, y * side + x, 16)
                real += row * twiddles[COS, np.uint64(down), np.uint64(y)]
                imaginary -= row * twiddles[SIN, np.uint64(down), np.uint64(y)]
            simd.store(line, x, real)
            simd.store(line, side + x, imaginary)
        wide_real = wide_imaginary = simd.splat(np.float32(0), SIZE)
        for x in range(side):
            cosine = simd.load(twiddles, x * SIZE, SIZE)
            sine = simd.load(twiddles, (SIZE + x) * SIZE, SIZE)
            wide_real += cosine * line[_REAL, np.uint64(x)] + sine * line[_IMAGINARY, np.uint64(x)]
            wide_imaginary += (
                cosine * line[_IMAGINARY, np.uint64(x)] - sine * line[_REAL, np.uint64(x)]
            )
        simd.store(spectrum, down * SIZE, wide_real)
        simd.store(spectrum, (spectrum.shape[1] + down) * SIZE, wide_imaginary)


@lean_kernel
def unfold(half: Singles, whole: Singles) -> None:
    """Write out all rows of a real signal's spectrum, each twice over, so that any cyclic shift
    of a row is a plain run. `whole` has the shape (2, SIZE, 2 · SIZE)."""
    for part in range(2):
        for down in range(SIZE // 2 + 1):
            for across in range(SIZE):
                value = half[part, down, across]
                whole[part, down, across] = whole[part, down, SIZE + across] = value
            if 0 < down < SIZE // 2:
                for across in range(SIZE):
                    value = whole[part, down, np.uint64(SIZE - across)] * np.float32(1 - 2 * part)
                    whole[part, SIZE - down, across] = value
                    whole[part, SIZE - down, SIZE + across] = value


@lean_kernel
def pursue(
    residual: Singles,
    weights: Singles,
    prior: Singles,
    twiddles: Singles,
    steps: int,
    offset: int,
    model: Singles,
) -> None:
    """Fit up to `steps` waves, and add them to `model`: 16×16 pixels from (`offset`, `offset`).

    `residual` is R, half a spectrum, and `weights` is W, unfolded. Each step is

        u = argmax |R[k]|² · prior[k]
        c = damping · R[u] / W[0]
        R[k] −= c · W[k − u] + c* · W[k + u]

    with the update done in the same sweep as the next step's search.
    """
    rows = SIZE // 2 + 1
    imaginary_at, weights_imaginary_at = rows * SIZE, 2 * SIZE * SIZE
    total = weights[_REAL, 0, 0]
    down = across = 0
    model.fill(0)
    real = imaginary = np.float32(0)
    for _ in range(steps):
        keys = simd.splat(np.int32(0), 16)
        for row in range(rows):
            below = (row - down + (SIZE if row < down else 0)) * 2 * SIZE + SIZE - across
            above = (row + down - (SIZE if row + down >= SIZE else 0)) * 2 * SIZE + across
            for column in range(0, SIZE, 16):
                at = row * SIZE + column
                low_real = simd.load(weights, below + column, 16)
                low_imaginary = simd.load(weights, weights_imaginary_at + below + column, 16)
                high_real = simd.load(weights, above + column, 16)
                high_imaginary = simd.load(weights, weights_imaginary_at + above + column, 16)
                rest_real = simd.load(residual, at, 16) - (
                    (low_real + high_real) * real + (high_imaginary - low_imaginary) * imaginary
                )
                rest_imaginary = simd.load(residual, imaginary_at + at, 16) - (
                    (low_imaginary + high_imaginary) * real + (low_real - high_real) * imaginary
                )
                simd.store(residual, at, rest_real)
                simd.store(residual, imaginary_at + at, rest_imaginary)
                power = rest_real * rest_real + rest_imaginary * rest_imaginary
                # Positive floats sort as integers, so the lowest bits can carry the index.
                key = simd.reinterpret(power * simd.load(prior, at, 16), np.int32) & ~_INDEX_MASK
                keys = simd.maximum(keys, key | (simd.load(_LANES, 0, 16) + at))
        down, across = divmod(simd.greatest(keys) & _INDEX_MASK, SIZE)
        real, imaginary = (
            residual[_REAL, down, across] / total,
            residual[_IMAGINARY, down, across] / total,
        )
        if real * real + imaginary * imaginary < _LEAST_AMPLITUDE**2:
            break
        own_conjugate = (2 * down) % SIZE == 0 and (2 * across) % SIZE == 0
        share = np.float32(_DAMPING / 2 if own_conjugate else _DAMPING)
        real, imaginary = real * share, imaginary * share
        cosine = simd.load(twiddles, across * SIZE + offset, 16)
        sine = simd.load(twiddles, (SIZE + across) * SIZE + offset, 16)
        even, odd = (cosine * real - sine * imaginary) * 2, (sine * real + cosine * imaginary) * 2
        for y in range(16):
            at_y = np.uint64(offset + y)
            wave = (
                even * twiddles[COS, np.uint64(down), at_y]
                - odd * twiddles[SIN, np.uint64(down), at_y]
            )
            simd.store(model, 16 * y, simd.load(model, 16 * y, 16) + wave)
