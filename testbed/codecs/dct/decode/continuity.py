"""How well a block joins its neighbours, worked out from its levels without rendering it.

After an error, a pass goes on to give blocks that parse well but have the wrong amplitudes or
the wrong place. Their edges no longer resemble those of the blocks beside them.

`basis` is `Steps.edges`: what one level of each coefficient adds to a block's edges. The constants
were fitted for PSNR on Kodak and scikit-image pictures, some with added noise, and the optimum is
broad.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.blocks.transform import Levels, nonzero_mask
from testbed.codecs.dct.decode.state import EDGE_LANES, GIVEN_EDGES, NO_EDGES, OWN_EDGES, Blocks
from testbed.codecs.dct.geometry import Indices
from testbed.core.arrays import Floats, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

AC_EVIDENCE_WEIGHT, DC_EVIDENCE_WEIGHT = 5.5, 1.8
"""The powers that turn `ac_odds` and `dc_odds` into likelihood ratios."""

_MISMATCH_WEIGHT = 1.5
"""The odds are even when two edges' squared difference is their energy divided by this."""
_EDGE_NOISE = 11.5
"""The energy that quantisation adds to each edge coefficient, in squared first-AC steps."""
_FIRST_LEVEL_ODDS, _FURTHER_LEVEL_ODDS = 1.6, 1.03
"""The odds needed to keep part of a block, and the gain that each further level must bring."""
_ALLOWANCE_BLOCKS, _ALLOWANCE_STRIDE = 16, 5
"""The number of blocks that share a texture allowance, and the stride of its samples."""
_USUAL_LOG_ODDS, _SHORTFALL_ALLOWED = 1.3, 0.4
"""The log odds of a typical intact block, and the share of a shortfall that is forgiven."""
_WRONG_DC_WIDENING = 3.3
"""How much wider the step across an edge is spread if the DC level is wrong."""
_SMOOTH_SPREAD, _TEXTURE_SHARE, _BLIND_SPREAD = 30.0, 0.3, 1350.0
"""The squared scale of the DC step: when smooth, per unit of AC mismatch, and with AC unknown."""

_AC_LANES = np.array([0, 1, 1, 1, 1, 1, 1, 1], np.float32)
_DC_LANE = 1 - _AC_LANES
_widen = simd.shuffler(list(range(8)) * 4)
_shift_in = simd.shuffler(list(range(8, 40)))
_evens_32, _evens_16, _evens_8 = (simd.shuffler(list(range(0, 2 * n, 2))) for n in (32, 16, 8))
_odds_32, _odds_16, _odds_8 = (simd.shuffler(list(range(1, 2 * n, 2))) for n in (32, 16, 8))


@inline
def level_edges(basis: Singles, position: int, level: int) -> simd.Vector:
    """What a level at this zigzag position adds to a block's edges."""
    return simd.load(basis, np.int64(position) * EDGE_LANES, EDGE_LANES) * level


@inline
def find_edges(levels: Levels, row: int, basis: Singles) -> simd.Vector:
    """The edges of the AC levels in `levels[row]`."""
    total = simd.splat(np.float32(0), EDGE_LANES)
    remaining = nonzero_mask(levels, row)
    while remaining:
        position = trailing_zeros(remaining)
        remaining &= remaining - np.uint64(1)
        total += level_edges(basis, position, levels[np.uint64(row), position])
    return total


@inline
def set_edges(blocks: Blocks, block: int, edges: simd.Vector) -> None:
    simd.store(blocks.edges, block * EDGE_LANES, edges)
    blocks.has_edges[np.uint64(block)] = OWN_EDGES


@lean_kernel
def _work_out_edges(levels: Levels, basis: Singles, block: int, edges: Singles) -> None:
    simd.store(edges, block * EDGE_LANES, find_edges(levels, block, basis))


@inline
def _edge(blocks: Blocks, basis: Singles, block: int, side: int) -> simd.Vector:
    if blocks.has_edges[np.uint64(block)] == GIVEN_EDGES:
        return simd.load(blocks.given_edges, block * EDGE_LANES + side * 8, 8)
    if blocks.has_edges[np.uint64(block)] == NO_EDGES:
        _work_out_edges(blocks.levels, basis, block, blocks.edges)
        blocks.has_edges[np.uint64(block)] = OWN_EDGES
    return simd.load(blocks.edges, block * EDGE_LANES + side * 8, 8)


@inline
def neighbouring_edges(
    blocks: Blocks, basis: Singles, block: int
) -> tuple[simd.Vector, simd.Vector]:
    """The edges that face the block, less its own DC; and 1 in the lanes that are known."""
    theirs, known = simd.splat(np.float32(0), EDGE_LANES), simd.splat(np.float32(0), EDGE_LANES)
    dc, dc_origins, own = blocks.dc, blocks.dc_origins, np.uint64(block)
    for side in range(4):
        other, facing = blocks.neighbours[own, side], side ^ 1
        edge, lanes = simd.splat(np.float32(0), 8), simd.splat(np.float32(0), 8)
        if other >= 0 and blocks.level_origins[np.uint64(other)]:
            both_dc = (dc_origins[own] > 0) & (dc_origins[np.uint64(other)] > 0)
            step = np.float32(dc[np.uint64(other)] - dc[own]) * basis[0, 0, 0]
            edge = _edge(blocks, basis, other, facing) + simd.load(_DC_LANE, 0, 8) * step
            lanes = simd.load(_AC_LANES, 0, 8) + simd.load(_DC_LANE, 0, 8) * np.float32(both_dc)
        theirs = _shift_in(theirs, _widen(edge, edge))
        known = _shift_in(known, _widen(lanes, lanes))
    return theirs * known, known


@inline
def ac_odds(own: simd.Vector, theirs: simd.Vector, known: simd.Vector, basis: Singles) -> float:
    """How much likelier a block's edges are if its AC levels are right, to some power.

    Unrelated edges differ by the sum of their energies, so this is the product over the sides of
    (|own|² + |theirs|² + noise) / (`_MISMATCH_WEIGHT` × |own - theirs|² + noise).
    """
    own *= known
    energy = own * own + theirs * theirs
    mismatch = (own - theirs) * (own - theirs) * _MISMATCH_WEIGHT
    noise = np.float32(_EDGE_NOISE * 8) * basis[1, 0, 1] * basis[1, 0, 1]
    # Three rounds of pairwise sums leave the four sides' energies, and then their mismatches.
    twos = _evens_32(energy, mismatch) + _odds_32(energy, mismatch)
    fours = _evens_16(twos, twos) + _odds_16(twos, twos)
    sides = _evens_8(fours, fours) + _odds_8(fours, fours) + noise
    ratios = simd.part(sides, 0, 4) / simd.part(sides, 4, 4)
    pairs = simd.part(ratios, 0, 2) * simd.part(ratios, 2, 2)
    return float(simd.total(simd.part(pairs, 0, 1) * simd.part(pairs, 1, 1)))


@inline
def dc_odds(blocks: Blocks, basis: Singles, block: int) -> float:
    """How much likelier the steps across the block's edges are if its DC level is right.

    Each step is taken as Cauchy: this is the ratio of a narrow density to a wider one.
    """
    odds = 1.0
    for side in range(4):
        other, facing = blocks.neighbours[np.uint64(block), side], side ^ 1
        if other < 0 or not blocks.dc_origins[np.uint64(other)]:
            continue
        step = (blocks.dc[block] - blocks.dc[other]) * basis[0, 0, 0]
        spread = _BLIND_SPREAD
        if blocks.level_origins[block] and blocks.level_origins[other]:
            mismatch = _edge(blocks, basis, block, side) - _edge(blocks, basis, other, facing)
            step += simd.total(simd.part(mismatch, 0, 1))
            mismatch *= simd.load(_AC_LANES, 0, 8)
            spread = _SMOOTH_SPREAD + _TEXTURE_SHARE * simd.total(mismatch * mismatch)
        if_wrong = _WRONG_DC_WIDENING * spread + step * step / _WRONG_DC_WIDENING
        odds *= if_wrong / (spread + step * step)
    return odds


@lean_kernel
def keep_first_levels(blocks: Blocks, basis: Singles, block: int) -> bool:
    """Cut the block in which the error lies to the first levels that fit its neighbours best.

    Those before the error are right, and hold most of its energy. False if none fit well.
    """
    remaining, edges = nonzero_mask(blocks.levels, block), simd.splat(np.float32(0), EDGE_LANES)
    theirs, known = neighbouring_edges(blocks, basis, block)
    needed, kept = _FIRST_LEVEL_ODDS, 0
    while remaining:
        position = np.int64(trailing_zeros(remaining))
        remaining &= remaining - np.uint64(1)
        edges += level_edges(basis, position, blocks.levels[block, position])  # type: ignore[arg-type]
        odds = ac_odds(edges, theirs, known, basis)
        if odds > needed:
            needed, kept = odds, position + 1  # type: ignore[assignment]
        needed *= _FURTHER_LEVEL_ODDS
    for dropped in range(kept, 64):
        blocks.levels[block, dropped] = 0
    return kept > 0


@lean_kernel
def texture_allowances(blocks: Blocks, basis: Singles, slots: Indices, allowances: Floats) -> None:
    """For each of a segment's blocks, what to add to its log odds, by the known blocks nearby.

    In noise and fine texture no block joins its neighbours, and that must not count against it.
    """
    for start in range(0, len(slots), _ALLOWANCE_BLOCKS):
        end, total, samples = min(start + _ALLOWANCE_BLOCKS, len(slots)), 0.0, 0
        for item in range(start, end, _ALLOWANCE_STRIDE):
            block = slots[item, 0]
            above, below = blocks.neighbours[block, 0], blocks.neighbours[block, 1]
            sample = above if above >= 0 and blocks.level_origins[above] else below
            if sample >= 0 and blocks.level_origins[sample]:
                theirs, known = neighbouring_edges(blocks, basis, sample)
                if blocks.has_edges[sample] == GIVEN_EDGES:
                    edges = simd.load(blocks.given_edges, sample * EDGE_LANES, EDGE_LANES)
                else:
                    edges = find_edges(blocks.levels, sample, basis)
                total += math.log(ac_odds(edges, theirs, known, basis))
                samples += 1
        shortfall = max(0.0, _USUAL_LOG_ODDS - total / samples) if samples else 0.0
        for item in range(start, end):
            allowances[item] = shortfall * _SHORTFALL_ALLOWED
