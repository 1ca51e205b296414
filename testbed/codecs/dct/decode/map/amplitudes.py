"""Finds wrong amplitude bits by the edges of their blocks.

No code guards the raw bits of AC levels. But a wrong one adds a known multiple of one basis
function to its block, and so moves one lane of each of its four edges. The bit is overruled where
the channel, the sizes of levels and the neighbours' edges together make that the likelier case.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.codecs.blocks.transform import ZIGZAG, Levels, nonzero_mask
from testbed.codecs.dct.code_tables import Table, Writer
from testbed.codecs.dct.decode.bit_reader import Spans
from testbed.codecs.dct.decode.map.evidence import (
    LANES,
    Scene,
    facing,
    level_edges,
    lowest_bit,
    side_of,
    survey,
)
from testbed.codecs.dct.decode.state import INTACT, Blocks
from testbed.codecs.dct.geometry import Walk
from testbed.codecs.dct.quantiser import Steps
from testbed.codecs.dct.syntax import SIXTEEN_ZEROS, join_value, split_value
from testbed.core.arrays import CERTAIN, ERROR_RATES, SOFT_PER_NAT, Floats, Ints, Singles, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

_EDGE_WEIGHT = 1.66
"""The power that turns a ratio of misfits into a likelihood ratio. It and the next are fitted."""
_OTHER_LANES_SHARE = 0.5
_MOST_SIZE_ODDS = 1.5
"""The most by which one bit changes a level's prior odds, taken as inverse to its magnitude."""

_DOWN, _ACROSS = np.divmod(ZIGZAG, 8)
_LANES_OF = np.stack([_ACROSS, _ACROSS + 8, _DOWN + 16, _DOWN + 24], axis=1).astype(np.uint64)
"""For each zigzag position, the edge coefficient that it changes on each of the four sides."""


class _Seams(NamedTuple):
    """The mismatch between a block and its neighbours, for each coefficient of its four edges."""

    gaps: Singles
    """The block's edges minus its neighbours'."""
    weights: Singles
    """The inverse of the squared gap that the side's other coefficients predict; 0 if unknown."""
    misfits: Singles
    """1 + weight × gap²."""


def correct_amplitudes(
    soft: Soft, spans: Spans, walk: Walk, blocks: Blocks, steps: Steps, table: Table
) -> None:
    """Correct the AC partition's raw bits in `soft`, and their levels in `blocks`."""
    scene, raw_bits = survey(blocks, walk, steps, table)
    # For each reliability, the factor by which flipping a bit must improve the block's fit.
    needed = np.exp(np.arange(CERTAIN + 2) / (SOFT_PER_NAT * _EDGE_WEIGHT))
    needed[CERTAIN:] = np.inf
    before = np.cumsum(raw_bits) - raw_bits
    offsets = spans.starts[spans.rows, spans.column + 1] - before[walk.bounds[:-1]]
    starts = before + offsets.repeat(np.diff(walk.bounds))
    items = np.flatnonzero(blocks.level_origins[walk.slots[:, 0]] == INTACT)
    seams, odds = _Seams(*np.empty((3, LANES), np.float32)), np.empty(len(items))
    shared = soft, blocks.levels, table.writer, scene, needed, seams
    expected = _weigh(walk.slots[items, 0], starts[items], *shared, False, odds)
    suspects = np.flatnonzero(odds > 1)
    # Far more suspects than errors mean that this picture's edges are no guide.
    if len(suspects) > expected + 3 * math.sqrt(expected):
        return
    # Take the clearest cases first, since a wrong block makes its neighbours look wrong too.
    items = items[suspects[np.argsort(-odds[suspects], kind="stable")]]
    _weigh(walk.slots[items, 0], starts[items], *shared, True, odds)


@inline
def _measure_seams(scene: Scene, block: int, seams: _Seams) -> None:
    for side in range(4):
        other = scene.neighbours[block, side]
        gaps = weights = simd.splat(np.float32(0), 8)
        if other >= 0 and scene.has_ac[other]:
            edge, known = facing(scene, block, other, side_of(scene.edges, other, side ^ 1))
            gaps = (side_of(scene.edges, block, side) - edge) * known
            others = gaps * gaps * -1 + simd.total(gaps * gaps)
            weights = known / (others * _OTHER_LANES_SHARE + scene.noise)
        simd.store(seams.gaps, side * 8, gaps)
        simd.store(seams.weights, side * 8, weights)
        simd.store(seams.misfits, side * 8, weights * gaps * gaps + 1)


@inline
def _misfit_after(scene: Scene, seams: _Seams, position: int, change: int) -> float:
    misfit = 1.0
    for side in range(4):
        lane = _LANES_OF[np.uint64(position), side]
        gap = seams.gaps[lane] + change * scene.basis[np.uint64(position), lane]
        misfit *= 1 + seams.weights[lane] * gap * gap
    return misfit


@lean_kernel
def _weigh(
    blocks: Ints,
    starts: Ints,
    soft: Soft,
    levels: Levels,
    writer: Writer,
    scene: Scene,
    needed: Floats,
    seams: _Seams,
    overrule: bool,
    odds: Floats,
) -> float:
    """Find the odds against each block's most suspect raw bit, and if asked, overrule it.

    `starts` are the blocks' first raw bits. Returns how many of their bits should be wrong.
    """
    expected, index = 0.0, 0
    while index < len(blocks):
        block, at, done = blocks[index], starts[index], 0
        best, best_at, best_position, best_level = 1.0, 0, 0, 0
        _measure_seams(scene, block, seams)
        remaining = nonzero_mask(levels, block) & ~np.uint64(1)
        while remaining:
            position = lowest_bit(remaining)
            remaining &= remaining - np.uint64(1)
            level, run = levels[np.uint64(block), np.uint64(position)], position - done - 1
            size, raw = split_value(level)
            label, done = np.uint64((run & 15) << 4 | size), position
            at += (run >> 4) * writer.raw_lengths[SIXTEEN_ZEROS]
            misfit = np.float32(1)
            for side in range(4):
                misfit *= seams.misfits[_LANES_OF[np.uint64(position), side]]
            for bit in range(size):
                place = at + writer.raw_shifts[label] + bit
                reliability = np.uint64(abs(np.int64(soft[np.uint64(place)])))
                expected += ERROR_RATES[reliability]
                if misfit * _MOST_SIZE_ODDS > needed[reliability]:
                    other = join_value(size, raw ^ 1 << bit)
                    against = misfit * abs(level / other) / needed[reliability]
                    against /= _misfit_after(scene, seams, position, other - level)
                    if against > best:
                        best, best_at, best_position, best_level = against, place, done, other
            at += writer.raw_lengths[label]
        odds[index] = best
        if overrule and best > 1:
            change = level_edges(scene, best_position, best_level - levels[block, best_position])
            simd.store(
                scene.edges, block * LANES, simd.load(scene.edges, block * LANES, LANES) + change
            )
            levels[block, best_position] = best_level
            soft[best_at] = CERTAIN if soft[best_at] < 0 else -CERTAIN
        else:
            index += 1
    return expected
