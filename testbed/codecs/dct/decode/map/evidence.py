"""Evidence about a block from the rest of its intra frame: expected edges and symbols.

A block's *edges* are the 8-point spectra of its top, bottom, left and right borders, as one
vector. Their mismatch with the neighbours' is taken as Student's t on each side, so that a real
contour along one border costs little. The constants were fitted for PSNR on Kodak 1 to 12 and
scikit-image's pictures.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels, nonzero_mask
from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.decode.map.trellis import Costs
from testbed.codecs.dct.decode.state import INTACT, Blocks
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.codecs.dct.quantiser import Steps
from testbed.codecs.dct.syntax import SIXTEEN_ZEROS, split_value
from testbed.core.arrays import SOFT_PER_NAT, Bytes, Ints, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

LANES = 32
"""The length of a block's edge vector."""
_AC_LANES = np.array([0, 1, 1, 1, 1, 1, 1, 1], np.float32)

_NOISE_STEPS = 2.8
"""The energy that quantisation alone puts in a seam, in squared steps of the low frequencies."""
_MISMATCH_WEIGHT, _ENERGY_WEIGHT, _DC_WEIGHT, _CONTEXT_WEIGHT = 1.6, 1.0, 1.5, 0.5
_DC_NOISE_SHARE, _DC_TEXTURE_SHARE, _BLIND_SPREAD = 0.35, 0.3, 1350.0
"""The terms of the squared scale of the step between two blocks' means.

They are the share of the noise, the share of the AC mismatch, and the value if AC is unknown.
"""
_HARMLESS_MISMATCH = 300.0
"""A mismatch up to this, summed over four sides and relative to the noise, is harmless."""
_ROUGHNESS_SAMPLES = 64

_BANDS, _SIZES, _LABELS = 9, 6, 256
_BAND_OF = np.repeat(np.arange(_BANDS), [1, 1, 3, 4, 5, 6, 7, 8, 29])
"""The context band for each count of AC coefficients: about one per diagonal, the last 7 merged."""
_PRIOR_SYMBOLS = 30
"""Each context is smoothed with this many symbols of the overall distribution."""
_UNSEEN_COUNT = 0.01


class Scene(NamedTuple):
    """What is known of one plane's blocks, or of both chroma planes'. It is kept up to date."""

    neighbours: Indices
    items: Indices
    """Each block's place in the flattened slots of its `Walk`."""
    edges: Singles
    """The edge vectors that the AC levels give; shape (blocks, `LANES`)."""
    has_ac: Bytes
    dc: NDArray[np.int16]
    has_dc: Bytes
    basis: Singles
    """What one level at each zigzag position adds to the edges."""
    noise: float
    """The energy in the mismatch of two edges that were smooth."""
    context: Costs
    """ln(P(label) / P(label | context)), by `context_of` and label."""


NO_SCENE = Scene(
    np.zeros((0, 4), np.int32),
    np.zeros(0, np.int32),
    np.zeros((0, LANES), np.float32),
    np.zeros(0, np.uint8),
    np.zeros(0, np.int16),
    np.zeros(0, np.uint8),
    np.zeros((0, LANES), np.float32),
    0.0,
    np.zeros((0, _LABELS), np.int32),
)


def survey(blocks: Blocks, walk: Walk, steps: Steps, table: Table) -> tuple[Scene, Ints]:
    """The scene of an AC partition's blocks, and how many raw bits each of its items takes."""
    count = len(blocks.neighbours)
    scene = Scene(
        blocks.neighbours,
        np.empty(count, np.int32),
        np.empty((count, LANES), np.float32),
        blocks.level_origins.copy(),
        blocks.dc.copy(),
        blocks.dc_origins.copy(),
        steps.edges.reshape(-1, LANES),
        _NOISE_STEPS * float(np.mean(steps.sizes[1:10] ** 2)),
        np.zeros((_BANDS * _SIZES, _LABELS), np.int32),
    )
    raw_bits = np.empty(len(walk.slots), np.int64)
    _survey(blocks.levels, walk.slots, table.writer.raw_lengths, scene, raw_bits)
    labels, counts = table.labels, scene.context[:, table.labels]
    overall = counts.sum(axis=0) + _UNSEEN_COUNT
    overall /= overall.sum()
    given = (counts + _PRIOR_SYMBOLS * overall) / (counts.sum(1, keepdims=True) + _PRIOR_SYMBOLS)
    scene.context[:, labels] = np.rint(_CONTEXT_WEIGHT * SOFT_PER_NAT * np.log(overall / given))
    return scene, raw_bits


@inline
def context_of(coefficients: int, last_size: int) -> int:
    """Of a symbol that follows so many AC coefficients, the last of them of this size."""
    return int(_BAND_OF[np.uint64(coefficients)]) * _SIZES + min(last_size, _SIZES - 1)


@inline
def lowest_bit(mask: np.uint64) -> int:
    return np.int64(trailing_zeros(mask))  # type: ignore[return-value]


@inline
def level_edges(scene: Scene, position: int, level: int) -> simd.Vector:
    return simd.load(scene.basis, position * LANES, LANES) * level


@lean_kernel
def _survey(levels: Levels, slots: Indices, raw_lengths: Ints, scene: Scene, raws: Ints) -> None:
    """Fill `scene.items` and `edges`, and count the intact blocks' symbols in `context`."""
    for item in range(len(slots)):
        block, edges = slots[item, 0], simd.splat(np.float32(0), LANES)
        remaining = nonzero_mask(levels, block) & ~np.uint64(1)
        intact, raw_bits = scene.has_ac[block] == INTACT, raw_lengths[0]
        done, size = 0, 0
        while remaining:
            position = lowest_bit(remaining)
            remaining &= remaining - np.uint64(1)
            while position - done > 16:
                scene.context[context_of(done, size), SIXTEEN_ZEROS] += intact
                done, size, raw_bits = done + 16, 0, raw_bits + raw_lengths[SIXTEEN_ZEROS]
            level, context = levels[np.uint64(block), np.uint64(position)], context_of(done, size)
            size = split_value(level)[0]
            label = np.uint64((position - done - 1) << 4 | size)
            scene.context[np.uint64(context), label] += intact
            done, raw_bits = position, raw_bits + raw_lengths[label]
            edges += level_edges(scene, position, level)
        scene.context[context_of(done, size), 0] += intact
        simd.store(scene.edges, block * LANES, edges)
        scene.items[block], raws[item] = item, raw_bits


@inline
def side_of(edges: Singles, row: int, side: int) -> simd.Vector:
    return simd.load(edges, row * LANES + side * 8, 8)


@inline
def facing(scene: Scene, block: int, other: int, edge: simd.Vector) -> tuple[simd.Vector, ...]:
    """A neighbour's `edge` less the block's own DC, and 1 in the lanes that can be compared."""
    own, theirs = np.uint64(block), np.uint64(other)
    ac = simd.load(_AC_LANES, 0, 8)
    mean = ac * -1 + 1
    known = ac + mean * np.float32((scene.has_dc[own] > 0) & (scene.has_dc[theirs] > 0))
    return edge + mean * ((scene.dc[theirs] - scene.dc[own]) * scene.basis[0, 0]), known


@inline
def seam_powers(
    scene: Scene, block: int, other: int, own: simd.Vector, edge: simd.Vector
) -> tuple[float, float, float]:
    """Over the noise, the energies of two edges' mismatch, of `own`, and of the other's `edge`."""
    theirs, known = facing(scene, block, other, edge)
    own, theirs = own * known, theirs * known
    gap, scale = own - theirs, 1 / scene.noise
    return (
        simd.total(gap * gap) * scale,
        simd.total(own * own) * scale,
        simd.total(theirs * theirs) * scale,
    )


@inline
def ac_misfit(mismatches: float, energies: float) -> float:
    """A block's cost in nats, from the products over its sides of 1 + their `seam_powers`.

    Edges that have much detail are allowed a larger mismatch.
    """
    return _MISMATCH_WEIGHT * math.log(mismatches) - _ENERGY_WEIGHT * math.log(energies)


@inline
def dc_misfit(scene: Scene, block: int, other: int, side: int, difference: int) -> float:
    """The cost in nats of the step to a neighbour, if its DC level is `difference` lower."""
    step, spread = difference * scene.basis[0, 0], _BLIND_SPREAD
    if scene.has_ac[block] and scene.has_ac[other]:
        gap = side_of(scene.edges, block, side) - side_of(scene.edges, other, side ^ 1)
        step += simd.total(simd.part(gap, 0, 1))
        texture = simd.total(gap * gap * simd.load(_AC_LANES, 0, 8))
        spread = _DC_NOISE_SHARE * scene.noise + _DC_TEXTURE_SHARE * texture
    return _DC_WEIGHT * math.log(1 + step * step / spread)


@lean_kernel
def roughness(scene: Scene, slots: Indices) -> float:
    """The largest factor by which one of these blocks joins worse than if it had no detail.

    It is well below 1 for most blocks as sent.
    """
    worst = 0.0
    for item in range(len(slots)):
        block, ratio, total = slots[item, 0], 1.0, 0.0
        for side in range(4):
            other = scene.neighbours[block, side]
            if other >= 0 and scene.has_ac[other]:
                own, edge = side_of(scene.edges, block, side), side_of(scene.edges, other, side ^ 1)
                mismatch, _, theirs = seam_powers(scene, block, other, own, edge)
                ratio, total = ratio * (1 + mismatch) / (1 + theirs), total + mismatch
        worst = max(worst, ratio if total > _HARMLESS_MISMATCH else 0.0)
    return worst


@inline
def usual_roughness(scene: Scene, slots: Indices) -> float:
    """A geometric mean over some intact blocks: about 1 in a photograph, and more in noise."""
    total, samples = 0.0, 0
    for item in range(0, len(slots), len(slots) // _ROUGHNESS_SAMPLES | 1):
        if scene.has_ac[slots[item, 0]] == INTACT:
            total += math.log(max(1.0, roughness(scene, slots[item : item + 1])))
            samples += 1
    return math.exp(total / max(samples, 1))
