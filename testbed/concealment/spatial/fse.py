"""Frequency-selective extrapolation.

The pixels round a block, weighted by their nearness, are fitted with a few waves, and the waves
run on through the block. Low frequencies are preferred, and the fits of neighbouring blocks are
blended.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from testbed.concealment.spatial.canvas import (
    MISSING,
    NO_MEAN,
    OUTSIDE,
    Canvas,
    known_mean,
    store_estimate,
)
from testbed.concealment.spatial.directional import follow_edges
from testbed.concealment.spatial.fourier import SIZE, pursue, transform, twiddle_factors, unfold
from testbed.concealment.spatial.rim import RimConcealer, interpolate_beyond_rim
from testbed.concealment.spatial.wiener import refine
from testbed.core.arrays import Bytes, Floats, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import kernel, lean_kernel
from testbed.core.pictures.picture import BLOCK

_SUPPORT, _MODEL = 48, 16
"""The sides of the window that is fitted, and of the part of the fit that is kept."""
_OVERLAP = (_MODEL - BLOCK) // 2
_ESTIMATE_WEIGHT, _ESTIMATE_WEIGHT_WITH_MEAN = 0.01, 0.1
"""The fitted weight of a pixel that is itself an estimate, without and with a known mean."""
_PRIOR_CORNER = 0.02
"""The fitted frequency, in cycles per pixel, above which a wave's prior falls as 1 / f."""
_TAPER_SIGMA = 3.5
"""The fitted σ, in pixels, of the Gaussian under which neighbouring fits are blended."""


class _Tables(NamedTuple):
    decay: Singles
    """The weight of each pixel of the support."""
    prior: Singles
    """The prior of each frequency in half a spectrum."""
    taper: Singles
    """The weight of each pixel of the model."""
    twiddles: Singles


class Fse(RimConcealer):
    """Frequency-selective extrapolation: continues edges and textures as sums of waves."""

    name = "fse"

    iterations: int = Field(100, ge=1, le=2000, description="the most waves fitted to a block")
    decay: float = Field(
        0.72,
        ge=0.4,
        le=1,
        description="the factor by which a pixel's weight falls with each step away",
    )
    refine: bool = Field(
        True, description="finish with a Wiener estimate from the extrapolation's local spectrum"
    )

    def estimate(self, canvas: Canvas, on_grid: bool) -> None:
        follow_edges(canvas, on_grid)
        interpolate_beyond_rim(canvas)
        frequencies = np.fft.fftfreq(SIZE)
        radii = np.hypot(frequencies[: SIZE // 2 + 1, None], frequencies)
        prior = 1 / np.hypot(radii, _PRIOR_CORNER)
        taper = np.exp(-0.5 * (_radii(_MODEL) / _TAPER_SIGMA) ** 2)
        tables = (self.decay ** _radii(_SUPPORT), prior, taper)
        decay, prior, taper = (table.astype(np.float32) for table in tables)
        _extrapolate(canvas, _Tables(decay, prior, taper, twiddle_factors()), self.iterations)
        if self.refine:
            refine(canvas)


def _radii(side: int) -> Floats:
    offsets = np.arange(side) - (side - 1) / 2
    return np.hypot(offsets[:, None], offsets)  # type: ignore[no-any-return]


@kernel
def _extrapolate(canvas: Canvas, tables: _Tables, iterations: int) -> None:
    pixels, costs, blocks = canvas.pixels, canvas.costs, canvas.blocks
    decay, prior, taper, twiddles = tables
    width, inset = pixels.shape[1], (_SUPPORT - BLOCK) // 2
    window, weights = np.empty(decay.shape, np.float32), np.empty(decay.shape, np.float32)
    line, model = np.empty((2, _SUPPORT), np.float32), np.empty((_MODEL, _MODEL), np.float32)
    spectrum = np.empty((2, SIZE // 2 + 1, SIZE), np.float32)
    unfolded = np.empty((2, SIZE, 2 * SIZE), np.float32)
    sums, shares = np.zeros(pixels.shape, np.float32), np.zeros(pixels.shape, np.float32)
    for at in blocks:
        has_mean = known_mean(canvas, at) != NO_MEAN
        estimate_weight = _ESTIMATE_WEIGHT_WITH_MEAN if has_mean else _ESTIMATE_WEIGHT
        mean = _weigh(
            pixels, costs, at - inset * (width + 1), decay, estimate_weight, window, weights
        )
        transform(weights, twiddles, line, spectrum)
        unfold(spectrum, unfolded)
        transform(window, twiddles, line, spectrum)
        pursue(spectrum, unfolded, prior, twiddles, iterations, inset - _OVERLAP, model)
        for row in range(_MODEL):
            start = at + (row - _OVERLAP) * width - _OVERLAP
            share = simd.load(taper, _MODEL * row, _MODEL)
            fit = simd.minimum(simd.maximum(simd.load(model, _MODEL * row, _MODEL) + mean, 0), 255)
            simd.store(sums, start, simd.load(sums, start, _MODEL) + fit * share)
            simd.store(shares, start, simd.load(shares, start, _MODEL) + share)
    for at in blocks:
        for row in range(BLOCK):
            start = at + row * width
            simd.store(model, BLOCK * row, simd.load(sums, start, 8) / simd.load(shares, start, 8))
        store_estimate(canvas, at, simd.load(model, 0, 64))


@lean_kernel
def _weigh(
    pixels: Plane,
    costs: Bytes,
    corner: int,
    decay: Singles,
    estimate_weight: float,
    window: Singles,
    weights: Singles,
) -> float:
    """Fill `weights`, and `window` with the weighted pixels less their mean, which is returned."""
    total = weight = simd.splat(np.float32(0), 16)
    for at in range(0, window.size, 16):
        source = corner + at // _SUPPORT * pixels.shape[1] + at % _SUPPORT
        cost, nearness = simd.load(costs, source, 16), simd.load(decay, at, 16)
        trust = simd.select(cost == MISSING, nearness * estimate_weight, nearness)
        trust = simd.select(cost != OUTSIDE, trust, 0)
        values = simd.convert(simd.load(pixels, source, 16), np.float32)
        simd.store(weights, at, trust)
        simd.store(window, at, values)
        total += values * trust
        weight += trust
    mean: float = simd.total(total) / simd.total(weight)
    for at in range(0, window.size, 16):
        simd.store(window, at, (simd.load(window, at, 16) - mean) * simd.load(weights, at, 16))
    return mean
