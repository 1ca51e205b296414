"""What the rest of an intra frame says of a block: how its edges should run, and its symbols.

A block's *edges* are the 8-point spectra of its top, bottom, left and right borders, as one
vector. Their mismatch with the neighbours' is taken as Student's t on each side, so that a real
contour along one border costs little. The constants were fitted for PSNR on Kodak 1 to 12 and
scikit-image's pictures.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.decode.map.trellis import Costs
from testbed.codecs.dct.decode.state import INTACT, Blocks
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.codecs.dct.quantiser import ZIGZAG, Steps
from testbed.codecs.dct.syntax import SIXTEEN_ZEROS, split_value
from testbed.codecs.dct.transform import Levels, nonzero_mask
from testbed.core import simd
from testbed.core.arrays import SOFT_PER_NAT, Bytes, Ints, Singles
from testbed.core.jit import inline, lean_kernel

T = np.zeros(30)
T[:28] = [1.6, 1.0, 1.5, 3.0, 6.0, 0.5, 10, 4, 10, 6, 99, 1.5, 1.66, 2.7, 0.5, 0.3, 20, 3, 200, 16, 99, 99, 0, 32, 1e9, 15.7, 12, 0]
LANES = 32
"""Of a block's edges."""
AC_LANES = np.tile(np.array([0, 1, 1, 1, 1, 1, 1, 1], np.float32), 4)

_BLIND_NOISE = 1350.0
"""The squared step between two blocks' means where the detail of either is not known."""

_BANDS, _SIZES, _LABELS = 9, 6, 256
_BAND_OF = np.repeat(np.arange(_BANDS), [1, 1, 3, 4, 5, 6, 7, 8, 29])
"""By the AC coefficients so far: about the zigzag's diagonal, with the last seven as one."""
_PRIOR_SYMBOLS = 30
"""A context starts from so many symbols of the overall distribution."""
_UNSEEN_COUNT = 0.01


class Scene(NamedTuple):
    """What is known of one plane's blocks, or of both chroma planes'. It is kept up to date."""

    neighbours: Indices
    items: Indices
    """Each block's place in the flattened slots of its `Walk`."""
    edges: Singles
    """Those of the AC levels; shape (blocks, `LANES`)."""
    has_ac: Bytes
    dc: NDArray[np.int16]
    has_dc: Bytes
    basis: Singles
    """What one level at each zigzag position adds to the edges."""
    step: float
    """The quantiser's mean squared step at low frequencies, which sets the noise in edges."""
    context: Costs
    """ln(P(label) / P(label | context)), by `context_of` and label."""
    T: np.ndarray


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
    T,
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
        _basis(steps, T[15]),
        float(np.mean(steps.sizes[1:10] ** 2)),
        np.zeros((_BANDS * _SIZES, _LABELS), np.int32),
        T,
    )
    raw_bits = np.empty(len(walk.slots), np.int64)
    _survey(blocks.levels, walk.slots, table.writer.raw_lengths, scene, raw_bits)
    labels, counts = table.labels, scene.context[:, table.labels]
    overall = counts.sum(axis=0) + _UNSEEN_COUNT
    overall /= overall.sum()
    given = (counts + _PRIOR_SYMBOLS * overall) / (counts.sum(1, keepdims=True) + _PRIOR_SYMBOLS)
    scene.context[:, labels] = np.rint(T[5] * SOFT_PER_NAT * np.log(overall / given))
    return scene, raw_bits


@lru_cache(maxsize=64)
def _basis(steps: Steps, reach: float) -> Singles:
    down, across = np.divmod(ZIGZAG, 8)
    pixels = np.cos(np.outer(np.arange(8), np.arange(1, 16, 2)) * np.pi / 16) / 2
    pixels[0] = 8**-0.5
    basis = np.zeros((64, 4, 8), np.float32)
    for side, (along, through) in enumerate([(across, down)] * 2 + [(down, across)] * 2):
        outer, inner = pixels[through, 7 * (side % 2)], pixels[through, 1 + 5 * (side % 2)]
        basis[np.arange(64), side, along] = (outer + reach * (outer - inner)) * steps.sizes
    return basis.reshape(64, LANES)


@inline
def context_of(coefficients: int, last_size: int) -> int:
    """Of a symbol that follows so many AC coefficients, the last of them of this size."""
    return _BAND_OF[np.uint64(coefficients)] * _SIZES + min(last_size, _SIZES - 1)  # type: ignore[no-any-return]


@inline
def level_edges(scene: Scene, position: int, level: int) -> simd.Vector:
    return simd.load(scene.basis, position * LANES, LANES) * level


@lean_kernel
def _survey(levels: Levels, slots: Indices, raw_lengths: Ints, scene: Scene, raws: Ints) -> None:
    """Fill `scene.items` and `edges`, and count the intact blocks' symbols in `context`."""
    for item in range(len(slots)):
        block, edges = slots[item, 0], simd.splat(np.float32(0), LANES)
        remaining = nonzero_mask(levels, block) & ~np.uint64(1)
        intact, done, size, raw_bits = scene.has_ac[block] == INTACT, 0, 0, raw_lengths[0]
        while remaining:
            position = np.int64(trailing_zeros(remaining))
            remaining &= remaining - np.uint64(1)
            while position - done > 16:
                scene.context[context_of(done, size), SIXTEEN_ZEROS] += intact
                done, size, raw_bits = done + 16, 0, raw_bits + raw_lengths[SIXTEEN_ZEROS]
            level, context = levels[np.uint64(block), np.uint64(position)], context_of(done, size)
            size = split_value(level)[0]
            label = np.uint64((position - done - 1) << 4 | size)
            scene.context[np.uint64(context), label] += intact
            done, raw_bits = position, raw_bits + raw_lengths[label]  # type: ignore[assignment]
            edges += level_edges(scene, position, level)  # type: ignore[arg-type]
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
    ac = simd.load(AC_LANES, 0, 8)
    mean = ac * -1 + 1
    known = ac + mean * np.float32((scene.has_dc[own] > 0) & (scene.has_dc[theirs] > 0))
    return edge + mean * ((scene.dc[theirs] - scene.dc[own]) * scene.basis[0, 0]), known


@inline
def power(scene: Scene, edge: simd.Vector, known: simd.Vector, weight: float) -> float:
    """1 + the energy of an edge's known lanes, over that of quantisation noise."""
    return 1 + weight * simd.total(edge * edge * known) / (scene.T[3] * scene.step)


@lean_kernel
def roughest(scene: Scene, slots: Indices) -> float:
    """The most by which one of these blocks makes its seams worse than if it had no detail.

    It is well below 1 for most blocks as sent. Faint mismatches, which do no harm, count as 0.
    """
    worst = 0.0
    for item in range(len(slots)):
        block, ratio, total = slots[item, 0], 1.0, 0.0
        for side in range(4):
            other = scene.neighbours[block, side]
            if other >= 0 and scene.has_ac[other]:
                edge, known = facing(scene, block, other, side_of(scene.edges, other, side ^ 1))
                mismatch = power(scene, side_of(scene.edges, block, side) - edge, known, 1.0)
                ratio, total = ratio * mismatch / power(scene, edge, known, 1.0), total + mismatch
        worst = max(worst, ratio if total > scene.T[18] else 0.0)
    return worst


@inline
def dc_misfit(scene: Scene, block: int, other: int, side: int, difference: int) -> float:
    """The cost in nats of the step to a neighbour, if its DC level is `difference` lower."""
    step, spread = difference * scene.basis[0, 0], _BLIND_NOISE
    if scene.has_ac[block] and scene.has_ac[other]:
        gap = side_of(scene.edges, block, side) - side_of(scene.edges, other, side ^ 1)
        step += simd.total(simd.part(gap, 0, 1))
        spread = scene.step + 0.3 * simd.total(gap * gap * simd.load(AC_LANES, 0, 8))
    return scene.T[11] * math.log(1 + step * step / spread)
