"""How well a block joins its neighbours, worked out from its levels without rendering it.

After an error, a pass goes on to give blocks that parse well but have the wrong amplitudes or
the wrong place. Their edges no longer resemble those of the blocks beside them.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.dct.geometry import Indices
from testbed.codecs.dct.quantiser import Singles
from testbed.codecs.dct.transform import Levels, nonzero_mask
from testbed.core import simd
from testbed.core.arrays import Bytes
from testbed.core.jit import inline, lean_kernel

# Fitted for PSNR on eleven Kodak and scikit-image photographs; the optimum is broad.
DETAIL_POWER, MEAN_POWER = 6.0, 1.8
"""The weight of `detail_odds` and of `mean_odds` as evidence, in the log domain."""
_NEUTRAL_MISMATCH = 1.5
_EDGE_NOISE = 11.5
_WRONG_MEAN_SPREAD = 3.3
_SMOOTH_SPREAD, _TEXTURE_SHARE, _BLIND_SPREAD = 30.0, 0.3, 1350.0

_WITHOUT_MEAN = np.array([0, 1, 1, 1, 1, 1, 1, 1], np.float32)
_ONLY_MEAN = 1 - _WITHOUT_MEAN


class Scene(NamedTuple):
    """What is known so far of an intra frame's blocks."""

    levels: Levels
    means: np.ndarray
    """DC levels."""
    has_detail: Bytes
    has_mean: Bytes
    neighbours: Indices
    edges: Singles
    """Each block's four edge spectra, shape (blocks, 32); valid where `has_edges`."""
    has_edges: Bytes


def empty_scene(neighbours: Indices, values: int, judged: bool) -> Scene:
    """Nothing known of so many blocks and means. Only a `judged` scene has room for edges."""
    blocks = len(neighbours)
    has_detail, has_edges = np.zeros((2, blocks), np.uint8)
    edges = np.empty((blocks * judged, 32), np.float32)
    levels, means = np.zeros((blocks, 64), np.int16), np.zeros(values, np.int16)
    has_mean = np.zeros(values, np.uint8)
    return Scene(levels, means, has_detail, has_mean, neighbours, edges, has_edges)


@lean_kernel
def find_edges(levels: Levels, row: int, basis: Singles, scene: Scene, block: int) -> None:
    """Set the edges of `block` to those of the AC levels in `levels[row]`."""
    total = simd.splat(np.float32(0), 32)
    remaining = nonzero_mask(levels, row)
    while remaining:
        position = trailing_zeros(remaining)
        remaining &= remaining - np.uint64(1)
        total += simd.load(basis, np.int64(position) * 32, 32) * levels[np.uint64(row), position]
    simd.store(scene.edges, block * 32, total)
    scene.has_edges[np.uint64(block)] = 1


@inline
def _edge(scene: Scene, basis: Singles, block: int, side: int) -> simd.Vector:
    if not scene.has_edges[np.uint64(block)]:
        find_edges(scene.levels, block, basis, scene, block)
    return simd.load(scene.edges, block * 32 + side * 8, 8)


@inline
def detail_odds(scene: Scene, basis: Singles, block: int) -> float:
    """How much likelier the block's edges are if its detail is right, to some power."""
    floor = _EDGE_NOISE * 8 * basis[1, 0, 1] ** 2
    above, below = 1.0, 1.0
    for side in range(4):
        other = scene.neighbours[np.uint64(block), side]
        if other < 0 or not scene.has_detail[np.uint64(other)]:
            continue
        own, theirs = _edge(scene, basis, block, side), _edge(scene, basis, other, side ^ 1)
        if scene.has_mean[np.uint64(block)] and scene.has_mean[np.uint64(other)]:
            step = scene.means[np.uint64(other)] - scene.means[np.uint64(block)]
            theirs += simd.load(_ONLY_MEAN, 0, 8) * (step * basis[0, 0, 0])
        else:
            own *= simd.load(_WITHOUT_MEAN, 0, 8)
            theirs *= simd.load(_WITHOUT_MEAN, 0, 8)
        above *= simd.total(own * own + theirs * theirs) + floor
        below *= _NEUTRAL_MISMATCH * simd.total((own - theirs) * (own - theirs)) + floor
    return above / below


@inline
def mean_odds(scene: Scene, basis: Singles, block: int) -> float:
    """How much likelier the steps across the block's edges are if its mean is right."""
    odds = 1.0
    for side in range(4):
        other = scene.neighbours[np.uint64(block), side]
        if other < 0 or not scene.has_mean[np.uint64(other)]:
            continue
        step = (scene.means[block] - scene.means[other]) * basis[0, 0, 0]
        spread = _BLIND_SPREAD
        if scene.has_detail[block] and scene.has_detail[other]:
            mismatch = _edge(scene, basis, block, side) - _edge(scene, basis, other, side ^ 1)
            step += simd.total(simd.part(mismatch, 0, 1))
            mismatch *= simd.load(_WITHOUT_MEAN, 0, 8)
            spread = _SMOOTH_SPREAD + _TEXTURE_SHARE * simd.total(mismatch * mismatch)
        odds *= (_WRONG_MEAN_SPREAD * spread + step * step / _WRONG_MEAN_SPREAD) / (
            spread + step * step
        )
    return odds
