"""Predicts lost macroblocks by multi-hypothesis, overlapped-block motion compensation.

Each 8×8 quarter of a lost macroblock weighs every candidate vector c into a reference frame by its
prior, and by how well it predicts the good pixels nearby:

    e(c) = (SSE(c) + κ·D) / (N + κ) + ε
    s(c) = prior(c) / (e(c) + σ²)²
    w(c) = trust(c) · s(c) / Σ s / min e

SSE is the squared error on the good pixels and N their number, both under a Gaussian window. D is
the MSE between the two frames, and σ² the quantiser's noise. Dividing by min e makes a frame count
by its best match, which leaves out the far side of a scene cut. A pixel is Σ w·prediction / Σ w
over all frames, candidates and quarters; in luma the quarters overlap, so motion changes smoothly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.concealment.blocks import load_floats, store_block, to_bytes
from testbed.concealment.temporal.candidates import MOST_CANDIDATES, QUARTERS, Candidates, propose
from testbed.concealment.temporal.fields import MotionField
from testbed.concealment.temporal.losses import Losses
from testbed.concealment.temporal.windows import (
    BORDER,
    PITCH,
    SIDE,
    Windows,
    cut_windows,
    predict_windows,
)
from testbed.core.arrays import Bytes, Ints, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.pictures.motion import chroma_block
from testbed.core.pictures.picture import BLOCK, LOST, LOST_MOTION, MACROBLOCK, Picture

_ROUNDING_MSE = 0.25
"""ε: what rounding alone may cause."""
_PRIOR_PIXELS = 0.1
"""κ, fitted: D counts as this many pixels, so that it decides only where there are no others."""
_NOISE_DIVISOR = 10
"""σ² = Qstep² / this; fitted. Vectors whose errors differ by less cannot be told apart."""
_MATCH_SIGMA, _OVERLAP_RADIUS = 7, 10
"""The fitted σ of a quarter's matching window and radius of its overlap triangle, in pixels."""
_FIRST_PAINTED = BORDER + BLOCK // 2 - _OVERLAP_RADIUS
"""This many rows at the top and bottom of a window lie outside every triangle."""

# Separable windows, shape (2, SIDE): along one axis, round the first and the second quarter.
_centres = BORDER + (BLOCK - 1) / 2 + np.array([[0], [BLOCK]])
_distances = abs(np.arange(SIDE) - _centres)
_MATCH_WINDOW = np.exp(-0.5 * (_distances / _MATCH_SIGMA) ** 2).astype(np.float32)
_OVERLAP_WINDOW = np.maximum(1 - _distances / _OVERLAP_RADIUS, 0).astype(np.float32)


class _Reference(NamedTuple):
    """A frame to predict from."""

    luma: Plane
    flags: Bytes
    """`LOST_*` for each 8×8 block."""
    frame_mse: float
    """D, the MSE between the two frames."""
    corner_trust: float
    """The factor on trust(c) for each corner of a quarter that c takes from a damaged block."""


class _Matches(NamedTuple):
    """How well each of one macroblock's candidate vectors matches."""

    vectors: Ints
    priors: Singles
    squared_errors: Singles
    """SSE; shape (candidates, quarters)."""
    good_pixels: Singles
    """N; shape (quarters,)."""


class _Sums(NamedTuple):
    """The running sums of the blend.

    For luma both have the shape (rows of macroblocks, 16, width with borders), and are set only in
    `Windows.rows`. For chroma they are (lost, blocks, 64) and (lost,).
    """

    pixels: Singles
    """Σ w·prediction."""
    weights: Singles
    """Σ w."""


class Blend:
    """Gathers predictions of a picture's lost macroblocks from one frame after another."""

    def __init__(self, picture: Picture, losses: Losses) -> None:
        self._picture, self._missing = picture, losses.missing
        self.grid = rows, columns = losses.macroblocks.shape
        self.windows = cut_windows(picture.planes[0], losses)
        count = len(self.windows.lost)
        self.match_mse = np.full(count, np.inf, np.float32)
        """For each lost macroblock, the least e of any frame; infinite with no good pixel near."""
        self.noise = 2 ** ((picture.qp - 4) / 3) / _NOISE_DIVISOR
        """σ², where Qstep = 2^((QP − 4) / 6)."""
        luma = np.empty((2, rows, MACROBLOCK, MACROBLOCK * columns + 2 * BORDER), np.float32)
        for row in self.windows.rows.nonzero()[0].tolist():
            luma[:, row].fill(0)
        self._luma_sums = _Sums(luma[0], luma[1])
        self._chroma_sums = [
            _Sums(np.zeros((count, QUARTERS, 64), np.float32), np.zeros(count, np.float32))
            for _ in picture.planes[1:]
        ]

    def add(
        self, frame: Picture, field: MotionField, guides: list[MotionField], damaged_trust: float
    ) -> None:
        """Blend in `frame`, weighting its damaged blocks by `damaged_trust`.

        `field` and `guides` point into it, and are as `propose` takes them.
        """
        windows, noise = self.windows, self.noise
        candidates = propose(field, guides, windows.lost)
        frame_mse = _frame_mse(self._picture.planes[0], self._missing, frame.planes[0])
        reference = _Reference(frame.planes[0], frame.damage[0], frame_mse, damaged_trust**0.25)
        weights = np.empty((len(windows.lost), MOST_CANDIDATES, QUARTERS), np.float32)
        _blend_luma(windows, reference, candidates, noise, weights, self.match_mse, self._luma_sums)
        for plane, sums in zip(frame.planes[1:], self._chroma_sums, strict=True):
            _blend_chroma(plane, self.grid, windows.lost, candidates, weights, sums)

    def planes(self) -> list[Plane]:
        """The picture's planes, with the blend in each lost macroblock."""
        planes = [plane.copy() for plane in self._picture.planes]
        _finish_luma(self._luma_sums, self.windows.lost, planes[0])
        for plane, sums in zip(planes[1:], self._chroma_sums, strict=True):
            _finish_chroma(sums, self.grid, self.windows.lost, plane)
        return planes


@lean_kernel
def _frame_mse(luma: Plane, missing: Bytes, reference: Plane) -> float:
    """D, from the good ones among one pixel near the centre of each block."""
    squares = count = 0
    for y in range(3, len(luma), BLOCK):
        for x in range(3, luma.shape[1], BLOCK):
            if not missing[y, x]:
                error = np.int64(luma[y, x]) - np.int64(reference[y, x])
                squares, count = squares + int(error * error), count + 1
    return squares / max(count, 1)


@lean_kernel
def _blend_luma(
    windows: Windows,
    reference: _Reference,
    candidates: Candidates,
    noise: float,
    weights: Singles,
    match_mse: Singles,
    sums: _Sums,
) -> None:
    """Put w in `weights` (lost, candidates, quarters), lower `match_mse`, and add to `sums`."""
    # Each candidate's window, for this macroblock and the one before by turns.
    predictions = local_array((2, MOST_CANDIDATES, SIDE, SIDE), np.uint8)
    errors = local_array((MOST_CANDIDATES, QUARTERS), np.float32)
    zeros, pixels = local_array((SIDE, SIDE), np.uint8), local_array((QUARTERS,), np.float32)
    for y in range(SIDE):
        simd.store(zeros, y * SIDE, simd.splat(np.uint8(0), SIDE))
    for index in range(len(windows.lost)):
        luma, good, own = windows.luma[index], windows.good[index], predictions[index & 1]
        top, left = MACROBLOCK * windows.lost[index, 0], MACROBLOCK * windows.lost[index, 1]
        vectors = candidates.vectors[index, : candidates.counts[index]]
        predict_windows(reference.luma, windows, candidates, index, predictions[~index & 1], own)
        # Against zeros, the mask has an error of 1 at each good pixel, so its SSE is N.
        _quarter_errors(good, good, zeros, pixels)
        for c in range(len(vectors)):
            _quarter_errors(luma, good, own[c], errors[c])
        matches = _Matches(vectors, candidates.priors[index], errors, pixels)
        mse = _weigh(reference, top, left, matches, noise, weights[index])
        match_mse[index] = min(match_mse[index], mse)
        _accumulate(sums, windows.rows, top, left, own, weights[index, : len(vectors)])


@lean_kernel
def _quarter_errors(luma: Plane, good: Bytes, prediction: Plane, out: Singles) -> None:
    """Each quarter's SSE in one window."""
    upper = lower = simd.splat(np.float32(0), SIDE)
    for row in range(SIDE):
        counted = simd.load(good, row * PITCH, SIDE) != 0
        if not simd.bitmask(counted):
            continue
        errors = simd.convert(simd.load(luma, row * PITCH, SIDE), np.int16)
        errors -= simd.convert(simd.load(prediction, row * SIDE, SIDE), np.int16)
        wrapped = simd.select(counted, errors * errors, 0)
        squares = simd.convert(simd.reinterpret(wrapped, np.uint16), np.float32)
        upper += squares * _MATCH_WINDOW[0, row]
        lower += squares * _MATCH_WINDOW[1, row]
    for column in range(2):
        across = simd.load(_MATCH_WINDOW, column * SIDE, SIDE)
        out[column], out[2 + column] = simd.total(upper * across), simd.total(lower * across)


@inline
def _weigh(
    reference: _Reference, top: int, left: int, matches: _Matches, noise: float, weights: Singles
) -> float:
    """Fill one macroblock's w. Returns its quarters' min e, averaged by their N, or infinity."""
    vectors, priors, squared_errors, good_pixels = matches
    error_sum = pixel_sum = 0.0
    for quarter in range(QUARTERS):
        pixels = good_pixels[quarter]
        total, least = 0.0, np.inf
        for c in range(len(vectors)):
            error = squared_errors[c, quarter] + _PRIOR_PIXELS * reference.frame_mse
            error = error / (pixels + _PRIOR_PIXELS) + _ROUNDING_MSE  # e(c)
            weights[c, quarter] = priors[c, quarter] / ((error + noise) * (error + noise))  # s(c)
            total += weights[c, quarter]
            least = min(least, error)
        error_sum, pixel_sum = error_sum + least * pixels, pixel_sum + pixels
        for c in range(len(vectors)):
            y = top + BLOCK * (quarter >> 1) + (vectors[c, 0] >> 2)
            x = left + BLOCK * (quarter & 1) + (vectors[c, 1] >> 2)
            weights[c, quarter] *= _trust(reference, y, x) / total / least
    return error_sum / pixel_sum if pixel_sum > 0 else np.inf


@inline
def _trust(reference: _Reference, y: int, x: int) -> float:
    """In the 8×8 square at the pixel (y, x): less for each of its corners in a damaged block."""
    flags, trust = reference.flags, 1.0
    for corner in range(4):
        row = min(max((y + (BLOCK - 1) * (corner >> 1)) >> 3, 0), flags.shape[0] - 1)
        column = min(max((x + (BLOCK - 1) * (corner & 1)) >> 3, 0), flags.shape[1] - 1)
        damaged = flags[np.uint64(row), np.uint64(column)] & (LOST | LOST_MOTION)
        trust *= reference.corner_trust if damaged else 1.0
    return trust


@inline
def _accumulate(
    sums: _Sums, rows: NDArray[np.bool_], top: int, left: int, predictions: Bytes, weights: Singles
) -> None:
    """Add each candidate's window, under its four quarters' triangles times their `weights`."""
    first, second = simd.load(_OVERLAP_WINDOW, 0, SIDE), simd.load(_OVERLAP_WINDOW, SIDE, SIDE)
    halves = local_array((MOST_CANDIDATES, 2, SIDE), np.float32)
    for half in range(2 * len(weights)):
        c, quarter = half >> 1, 2 * (half & 1)
        across = first * weights[c, quarter] + second * weights[c, quarter + 1]
        simd.store(halves, half * SIDE, across)
    row = top // MACROBLOCK
    start = _FIRST_PAINTED if row and rows[row - 1] else BORDER
    stop = SIDE - (_FIRST_PAINTED if row + 1 < len(rows) and rows[row + 1] else BORDER)
    for y in range(start, stop):
        at = (top + y - BORDER) * sums.pixels.shape[2] + left
        pixels, total = simd.load(sums.pixels, at, SIDE), simd.load(sums.weights, at, SIDE)
        for c in range(len(weights)):
            weight = simd.load(halves, 2 * c * SIDE, SIDE) * _OVERLAP_WINDOW[0, y]
            weight += simd.load(halves, (2 * c + 1) * SIDE, SIDE) * _OVERLAP_WINDOW[1, y]
            pixels += weight * load_floats(predictions, (c * SIDE + y) * SIDE)
            total += weight
        simd.store(sums.pixels, at, pixels)
        simd.store(sums.weights, at, total)


@lean_kernel
def _blend_chroma(
    reference: Plane,
    grid: tuple[int, int],
    lost: Ints,
    candidates: Candidates,
    weights: Singles,
    sums: _Sums,
) -> None:
    """Add each candidate under the sum of its quarters' luma weights. Nothing overlaps."""
    tall, wide = len(reference) // (BLOCK * grid[0]), reference.shape[1] // (BLOCK * grid[1])
    for index in range(len(lost)):
        for c in range(candidates.counts[index]):
            weight = simd.total(simd.load(weights[index], QUARTERS * c, QUARTERS))
            y8 = tall * (8 * BLOCK * lost[index, 0] + candidates.vectors[index, c, 0])
            x8 = wide * (8 * BLOCK * lost[index, 1] + candidates.vectors[index, c, 1])
            for block in range(tall * wide):
                down, across = block >> (wide - 1), block & (wide - 1)
                tile = chroma_block(reference, y8 + 8 * BLOCK * down, x8 + 8 * BLOCK * across)
                at, weighted = (
                    64 * (QUARTERS * index + block),
                    simd.convert(tile, np.float32) * weight,
                )
                simd.store(sums.pixels, at, simd.load(sums.pixels, at, 64) + weighted)
            sums.weights[index] += weight


@lean_kernel
def _finish_luma(sums: _Sums, lost: Ints, out: Plane) -> None:
    for index in range(len(lost)):
        top, left = MACROBLOCK * lost[index, 0], MACROBLOCK * lost[index, 1]
        for y in range(top, top + MACROBLOCK):
            at = y * sums.pixels.shape[2] + left + BORDER
            blend = simd.load(sums.pixels, at, MACROBLOCK) / simd.load(sums.weights, at, MACROBLOCK)
            simd.store(out, y * out.shape[1] + left, to_bytes(blend))


@lean_kernel
def _finish_chroma(sums: _Sums, grid: tuple[int, int], lost: Ints, out: Plane) -> None:
    width = out.shape[1]
    tall, wide = len(out) // (BLOCK * grid[0]), width // (BLOCK * grid[1])
    for index in range(len(lost)):
        for block in range(tall * wide):
            y, x = lost[index, 0] * tall + block // wide, lost[index, 1] * wide + block % wide
            blend = (
                simd.load(sums.pixels, 64 * (QUARTERS * index + block), 64) / sums.weights[index]
            )
            store_block(out, BLOCK * (y * width + x), blend)
