"""Choosing each macroblock's mode, vector and levels, for the least squared error + λ × bits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels, coefficients, nonzero_mask
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.codebook import LENGTH, Codebook
from testbed.codecs.mpeg4.encode.levels import choose_levels
from testbed.codecs.mpeg4.macroblocks import (
    INTACT,
    Macroblocks,
    dc_scaler,
    dc_size,
    predict_dc,
    predict_vector,
    wrapped,
)
from testbed.codecs.mpeg4.render import Canvas, Planes, chroma_part, place_of
from testbed.codecs.mpeg4.syntax import Coding
from testbed.core.arrays import Bytes, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.kernels.tiles import load_tile, store_tile
from testbed.core.pictures.motion import half_pixel_block
from testbed.core.pictures.picture import INTRA

_NEAR = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_COSTLY_BITS = 150
"""A macroblock whose cost is that of so many bits is tried as intra, whatever the search said."""


class Job(NamedTuple):
    """A frame that is being encoded."""

    source: Planes
    book: Codebook
    coding: Coding
    frame: Macroblocks
    canvas: Canvas
    analysis: Singles
    per_bit: float
    """λ."""
    modes: Bytes
    """As the motion search chose them, in raster order; `vectors` likewise."""
    vectors: NDArray[np.int16]
    refreshed: Bytes


@inline
def vector_symbol(difference: int, fcode: int) -> tuple[int, int]:
    """The symbol of `MVD`, and the residual."""
    if not difference:
        return 32, 0
    size = ((abs(difference) - 1) >> (fcode - 1)) + 1
    return 32 - size if difference < 0 else 32 + size, (abs(difference) - 1) % (1 << (fcode - 1))


@inline
def _vector_bits(job: Job, difference: int) -> int:
    fcode = job.coding.fcode
    symbol = vector_symbol(wrapped(difference, fcode), fcode)[0]
    return job.book.words[syntax.MVD, symbol, LENGTH] + (fcode - 1) * (symbol != 32)  # type: ignore[no-any-return]


@inline
def _mode_bits(job: Job, kind: int, pattern: int) -> int:
    words, luma = job.book.words, pattern >> 2 if kind == syntax.INTRA else 15 - (pattern >> 2)
    mode = words[job.coding.predicted, 4 * kind + (pattern & 3), LENGTH]
    return mode + words[syntax.CBPY, luma, LENGTH] + (kind == syntax.INTRA)  # type: ignore[no-any-return]


@lean_kernel
def _squared_error(job: Job, number: int, across: int, down: int) -> float:
    """Draw the macroblock's prediction on the canvas."""
    (row, column), canvas, total = divmod(number, job.frame.columns), job.canvas, 0.0
    for block in range(6):
        if block == 4:
            across, down = chroma_part(4 * across), chroma_part(4 * down)
        index, top, left = place_of(row, column, block)
        reference, width = canvas.reference[index], canvas.planes[index].shape[1]
        tile = half_pixel_block(reference, 2 * top + down, 2 * left + across, canvas.rounding)
        store_tile(canvas.planes[index], top * width + left, width, tile)
        own = load_tile(job.source[index], top * width + left, width)
        errors = simd.convert(own, np.int32) - simd.convert(tile, np.int32)
        total += simd.total(errors * errors)
    return total


@lean_kernel
def _code_blocks(job: Job, number: int, kind: int, levels: Levels) -> tuple[float, int]:
    """The cost and the pattern of what the canvas lacks. An intra macroblock's DCs are set."""
    frame, canvas, quant, intra = job.frame, job.canvas, job.coding.quant, int(kind == syntax.INTRA)
    (row, column), values = divmod(number, frame.columns), local_array((64,), np.float32)
    gains, frame.kinds[number] = local_array((6,), np.float64), kind
    cost, pattern = 0.0, 0
    for block in range(6):
        index, top, left = place_of(row, column, block)
        plane, width = canvas.planes[index], canvas.planes[index].shape[1]
        if intra:
            store_tile(plane, top * width + left, width, simd.splat(np.uint8(0), 64))
        spectrum = coefficients(job.source[index], plane, top, left, job.analysis)
        simd.store(values, 0, spectrum)
        own = choose_levels(values, intra, quant, job.per_bit, job.book, levels, block)
        cost, pattern = cost + own, pattern << 1 | (nonzero_mask(levels, block) != 0)
        gains[block] = simd.total(spectrum * spectrum) - own
        if intra:
            step = dc_scaler(quant, block)
            level = min(int(values[0] / step + 0.5), 2047 // step)
            difference = level - predict_dc(frame, canvas.means, number, column, block)[0]
            frame.dc[6 * number + block], size = difference, dc_size(difference)
            canvas.means[6 * number + block] = level * step
            bits = job.book.words[syntax.DC_LUMA + (block >= 4), size, LENGTH] + size
            cost += (values[0] - level * step) ** 2 + job.per_bit * bits
    # A block may not be worth what it adds to the words of the pattern.
    best, best_pattern, fewer = np.inf, pattern, pattern
    while True:
        total = cost + job.per_bit * _mode_bits(job, kind, fewer)
        for block in range(6):
            total += gains[block] * syntax.is_coded(pattern ^ fewer, block)
        if total < best:
            best, best_pattern = total, fewer
        if intra or not fewer:
            return best, best_pattern
        fewer = (fewer - 1) & pattern


@inline
def _take(job: Job, number: int, pattern: int, across: int, down: int, levels: Levels) -> None:
    job.frame.patterns[number] = pattern
    for block in range(6):
        simd.store(job.frame.levels, 64 * (6 * number + block), simd.load(levels, 64 * block, 64))
    for block in range(4):
        job.frame.vectors[number, block, 0], job.frame.vectors[number, block, 1] = across, down


@lean_kernel
def choose(job: Job, number: int) -> None:
    """Fill in a macroblock, whose packet's first is set."""
    frame, levels, per_bit = job.frame, local_array((6, 64), np.int16), job.per_bit
    frame.quants[number], frame.origins[number] = job.coding.quant, INTACT
    best, kind, reach = np.inf, syntax.INTRA, 16 << job.coding.fcode
    if job.coding.predicted and not job.refreshed[number]:
        best, kind = _squared_error(job, number, 0, 0) + per_bit, syntax.SKIPPED
        _take(job, number, 0, 0, 0, levels)
        usual = predict_vector(frame, number, 0)
        found = np.int64(job.vectors[number, 1] >> 1), np.int64(job.vectors[number, 0] >> 1)
        least = np.inf
        for trial in range(2 + len(_NEAR)):
            across, down = (0, 0) if trial == 1 else usual
            if trial > 1:
                across, down = found[0] + _NEAR[trial - 2, 0], found[1] + _NEAR[trial - 2, 1]
            repeated = (trial > 0 and (across, down) == usual) or (trial > 1 and not across | down)
            if repeated or not -reach <= min(across, down) <= max(across, down) < reach:
                continue
            bits = _vector_bits(job, across - usual[0]) + _vector_bits(job, down - usual[1])
            rough = _squared_error(job, number, across, down) + per_bit * bits
            least = min(least, rough)
            if rough > 1.3 * least or per_bit * (bits + 4) > best:
                continue
            cost, pattern = _code_blocks(job, number, syntax.INTER, levels)
            if cost + per_bit * bits < best:
                best, kind = cost + per_bit * bits, syntax.INTER
                _take(job, number, pattern, across, down, levels)
    if job.modes[number] == INTRA or best > per_bit * _COSTLY_BITS:
        cost, pattern = _code_blocks(job, number, syntax.INTRA, levels)
        if cost < best:
            kind = syntax.INTRA
            _take(job, number, pattern, 0, 0, levels)
    frame.kinds[number] = kind
