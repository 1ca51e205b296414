"""Finds the lost mean of blocks whose detail survived, from continuity across their edges.

Each edge of such a block i measures a step s to its neighbour j, with a weight w. The DC offsets x
minimise Σ w·(xᵢ − xⱼ − s)² over all the blocks at once, by Gauss–Seidel iteration.
"""

from typing import NamedTuple

import numpy as np

from testbed.concealment.blocks import load_block, load_column, load_row, store_block
from testbed.concealment.spatial.survey import Survey, grid_pitch
from testbed.core.arrays import Bytes, Ints, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import LOST_AC, LOST_DC

_NOISE = 8.0
"""The variance of a step between two pixels of a smooth area."""
_FLAT_NOISE = 400.0
"""The variance of a step between a pixel and the mean of a neighbouring block."""
_MOST_SWEEPS = 40
_SETTLED = 0.1
"""A change of fewer grey levels than this does not update a block's neighbours again."""
_SLOPE_SHARE, _SPREAD_OFFSET = 0.125, 4
"""Fitted: how much of the two slopes carries on across an edge, and what bounds its weight."""
_NO_NEIGHBOURS = -1.0


class _Edges(NamedTuple):
    """Measurements of each block's top, bottom, left and right edge; shape (blocks, 4)."""

    steps: Singles
    """s, in grey levels."""
    weights: Singles


@inline
def _edge(
    own: simd.Vector, inner: simd.Vector, other: simd.Vector, outer: simd.Vector, noise: float
) -> tuple[float, float]:
    """The step that joins two blocks, and its weight. Pixels count most where both are smooth.

    The lines of pixels lie in the order `inner`, `own` | `other`, `outer`.
    """
    own_slope, other_slope = own - inner, outer - other
    steps = other - own - (own_slope + other_slope) * _SLOPE_SHARE
    one = simd.splat(np.float32(1), 8)
    weights = one / (own_slope * own_slope + other_slope * other_slope + noise)
    weight = simd.total(weights)
    step = simd.total(weights * steps) / weight
    spread = simd.total(weights * (steps - step) * (steps - step))
    return step, weight / (np.float32(_SPREAD_OFFSET) + spread)


@lean_kernel
def _measure(plane: Plane, states: Bytes, cells: Ints, corners: Ints, edges: _Edges) -> None:
    width, pitch = plane.shape[1], grid_pitch(plane)
    for index in range(len(cells)):
        cell, at = cells[index], corners[index]
        for side in range(4):
            sign = 2 * (side & 1) - 1
            state = states[_beside(cell, side, pitch)]
            edges.steps[index, side] = edges.weights[index, side] = 0
            if state > LOST_AC:
                continue
            out = sign * (width if side < 2 else 1)
            edge = at + 7 * max(out, 0)
            if side < 2:
                own, inner = load_row(plane, edge), load_row(plane, edge - out)
                other, outer = load_row(plane, edge + out), load_row(plane, edge + 2 * out)
            else:
                own, inner = load_column(plane, edge), load_column(plane, edge - out)
                other, outer = load_column(plane, edge + out), load_column(plane, edge + 2 * out)
            noise = _FLAT_NOISE if state == LOST_AC else _NOISE
            step, weight = _edge(own, inner, other, outer, noise)
            edges.steps[index, side], edges.weights[index, side] = step, weight


@inline
def _beside(cell: int, side: int, pitch: int) -> int:
    return cell + (2 * (side & 1) - 1) * (pitch if side < 2 else 1)


@inline
def _relax(
    edges: _Edges, states: Bytes, offsets: Singles, index: int, cell: int, pitch: int
) -> float:
    """xᵢ = Σ w·(xⱼ + s) / Σ w over the neighbours whose mean is set. Returns how far it moved."""
    weighted = total = np.float32(0)
    for side in range(4):
        other = np.uint64(_beside(cell, side, pitch))
        weight = edges.weights[index, side] if states[other] != LOST_DC else np.float32(0)
        weighted += weight * (offsets[other] + edges.steps[index, side])
        total += weight
    if not total:
        return _NO_NEIGHBOURS
    before, offsets[np.uint64(cell)] = offsets[np.uint64(cell)], weighted / total
    return float(abs(weighted / total - before))


class _Scratch(NamedTuple):
    cells: Ints
    """The cells of the `LOST_DC` blocks. This and the next two have room for all damaged ones."""
    corners: Ints
    queue: Ints
    index_of: Ints
    """Each cell's place in `cells`. This and the next two have an entry for every cell."""
    offsets: Singles
    pending: Bytes


def restore_means(plane: Plane, damage: Survey) -> None:
    """Move each `LOST_DC` block to its likeliest mean, and mark it intact."""
    blocks, cells = len(damage.cells), len(damage.states)
    by_cell = np.empty(cells, np.int64), np.zeros(cells, np.float32), np.empty(cells, np.uint8)
    own_cells, corners, queue = np.empty((3, blocks), np.int64)
    scratch = _Scratch(own_cells, corners, queue, *by_cell)
    _restore_means(plane, damage, _Edges(*np.empty((2, blocks, 4), np.float32)), scratch)


@lean_kernel
def _restore_means(plane: Plane, damage: Survey, edges: _Edges, scratch: _Scratch) -> None:
    states, count = damage.states, 0
    cells, corners, queue, index_of, offsets, pending = scratch
    for index in range(len(cells)):
        cells[count], corners[count] = damage.cells[index], damage.corners[index]
        count += states[cells[count]] == LOST_DC
    _measure(plane, states, cells[:count], corners, edges)
    pitch = grid_pitch(plane)
    for index in range(count):
        index_of[cells[index]], pending[cells[index]] = index, True
    # A first guess spreads from the blocks that touch a known mean. Islands that touch none
    # follow, each moved as a whole so that it averages mid-grey.
    head, tail = 0, 0
    for index in range(count):
        if _relax(edges, states, offsets, index, cells[index], pitch) != _NO_NEIGHBOURS:
            states[cells[index]], queue[tail], tail = 0, index, tail + 1
    for seed in range(-1, count):
        start = tail
        if seed >= 0 and states[cells[seed]] == LOST_DC:
            states[cells[seed]], queue[tail], tail = 0, seed, tail + 1
        offset_sum = 0.0
        while head < tail:
            cell, head = cells[queue[head]], head + 1
            offset_sum += offsets[cell]
            for side in range(4):
                other = _beside(cell, side, pitch)
                if states[other] == LOST_DC:
                    _relax(edges, states, offsets, index_of[other], other, pitch)
                    states[other], queue[tail], tail = 0, index_of[other], tail + 1
        for turn in range(start, tail if seed >= 0 else 0):
            offsets[cells[queue[turn]]] -= offset_sum / (tail - start)
    # Then each block is revisited until its neighbours have stopped moving.
    for sweep in range(_MOST_SWEEPS):
        settled = True
        for turn in range(count):
            index = turn if sweep & 1 else count - 1 - turn
            cell = cells[index]
            if pending[cell]:
                pending[cell] = False
                if _relax(edges, states, offsets, index, cell, pitch) > _SETTLED:
                    settled = False
                    for side in range(4):
                        pending[_beside(cell, side, pitch)] = True
        if settled:
            break
    for index in range(count):
        at = corners[index]
        store_block(plane, at, load_block(plane, at) + offsets[cells[index]])
