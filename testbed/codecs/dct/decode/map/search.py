"""The most probable symbols of each segment, given the bits' reliabilities and the picture.

A sequence must take exactly the unit's bits, give the right number of items, use exactly the raw
bits sent, and keep each block within 64 coefficients. The received bits are corrected to the best
one found, and the ordinary passes read them.

With hard bits, an error often has several repairs that are about as probable, and the wrong ones
shift every amplitude between them. The picture settles such cases: by how blocks join their
neighbours, and by which symbols are usual at each place in a block.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.decode.bit_reader import ERROR_RATES, Spans, span_of
from testbed.codecs.dct.decode.map.evidence import LANES, NO_SCENE, Scene, roughness
from testbed.codecs.dct.decode.map.paths import RAW_WINDOW, Effort, Goal, best_path
from testbed.codecs.dct.decode.map.tree import WIDEST, Paths, paths_for
from testbed.codecs.dct.decode.map.trellis import (
    GROUP,
    LENGTH,
    Trellis,
    Words,
    fill_trellis,
    trellis_for,
    words_of,
)
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.core import simd
from testbed.core.arrays import CERTAIN, ERASED, SOFT_PER_NAT, Bytes, Soft
from testbed.core.jit import inline, lean_kernel
from testbed.entropy.properties import block_distance

T = np.array([9, 13, 12, 8, 30, 3, 0, 4, 0.06, 6, 1e9])
_WORD_LIMIT = 10 * SOFT_PER_NAT
"""The reliability that one word may overrule, unless that leaves no path."""
_WEAK = 4 * SOFT_PER_NAT
"""A unit that parses is still searched if another may differ from it by this little."""
_RELIABLE, _WEAK_ERROR_SHARE = 3 * SOFT_PER_NAT, 0.3
"""An error in a bit this reliable is *hidden*. One in a weaker bit counts for a share of that."""
_MOST_ERASURES = 16
"""Past this, the search would invent symbols; the two passes do better."""
_LONGEST_UNIT = 1 << 18
"""The trellis takes 512 bytes for each bit."""


class MapSearch:
    def __init__(self, table: Table) -> None:
        self._words = words_of(table)
        self._distance = (block_distance(table.code.words) or 1) if table.code.reversible else 1

    def correct(
        self,
        received: Soft,
        soft: Soft,
        spans: Spans,
        walk: Walk,
        damaged: Bytes,
        scene: Scene = NO_SCENE,
    ) -> None:
        """Correct a partition in `soft`, a copy of `received`, and its blocks in `scene`.

        `damaged` flags the segments that do not parse.
        """
        lengths = spans.lengths[spans.rows, spans.column : spans.column + 2]
        bits, raw_bits = np.maximum(lengths.max(axis=0), 0).tolist()
        words, longest = self._words, min(bits, _LONGEST_UNIT)
        trellis, paths = trellis_for(words, longest), paths_for(words, longest, walk.bounds[1])
        scratch = trellis, paths, np.zeros(raw_bits + RAW_WINDOW, np.int8)
        _correct(received, soft, spans, walk, damaged, words, self._distance, scene, *scratch, T)


@inline
def _weakness(unit: Soft) -> tuple[int, int, int]:
    """The two least reliabilities, and how many bits are erased."""
    least, second, erased = CERTAIN, CERTAIN, 0
    for value in unit:
        reliability = abs(np.int64(value))
        least, second = min(least, reliability), min(second, max(least, reliability))
        erased += value == ERASED
    return least, second, erased


@inline
def _hidden_errors(unit: Soft) -> float:
    """How many to expect."""
    total = 0.0
    for value in unit:
        reliability = abs(np.int64(value))
        total += ERROR_RATES[reliability] * (1 if reliability >= _RELIABLE else _WEAK_ERROR_SHARE)
    return total


@inline
def _copy(source: Soft, target: Soft) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inline
def _overrule(words: Words, paths: Paths, path: int, unit: Soft, raws: Soft) -> int:
    """Set a path's bits. Returns how many hidden errors that mends."""
    at, mended = len(unit), 0
    while path > 0:
        node = paths.nodes[path]
        at -= words.facts[node.word, LENGTH]
        for offset in range(words.facts[node.word, LENGTH]):
            sign = -1 if words.overrules[node.word // GROUP, offset, 0, node.word % GROUP] else 1
            if sign * unit[at + offset] <= 0:
                mended += -sign * unit[at + offset] >= _RELIABLE
                unit[at + offset] = sign
        if node.flip:
            flip = paths.nodes[node.parent].raw_bits + trailing_zeros(node.flip)
            raws[flip] = 1 if raws[flip] < 0 else -1
        path = node.parent
    return mended


@inline
def _update_scene(
    differential: bool, slots: Indices, paths: Paths, path: int, scene: Scene
) -> None:
    while path > 0:
        node = paths.nodes[path]
        for lane in range(slots.shape[1] if node.items <= len(slots) else 0):
            block = slots[node.items - 1, lane]
            if differential:
                scene.dc[block], scene.has_dc[block] = node.values[lane], True
            else:
                simd.store(scene.edges, block * LANES, simd.load(paths.edges, path * LANES, LANES))
                scene.has_ac[block] = True
        path = node.last_item


@lean_kernel
def _correct(
    received: Soft,
    soft: Soft,
    spans: Spans,
    walk: Walk,
    damaged: Bytes,
    words: Words,
    distance: int,
    scene: Scene,
    trellis: Trellis,
    paths: Paths,
    padded: Soft,
    T,
) -> None:
    for segment in range(len(spans.rows)):
        start, end, raw_start, raw_end = span_of(spans, segment)
        if not 0 < end - start <= _LONGEST_UNIT or raw_end < raw_start:
            continue
        unit, raws = soft[start:end], soft[raw_start:raw_end]
        least, second, erased = _weakness(unit)
        if least == CERTAIN or erased > _MOST_ERASURES:
            continue
        slots = walk.slots[walk.bounds[segment] : walk.bounds[segment + 1]]
        seen = slots[: len(slots) if len(scene.items) else 0]
        detailed = seen[: 0 if words.differential else len(seen)]
        doubtful = damaged[segment] or least + (distance - 1) * second <= _WEAK
        if not doubtful and roughness(scene, detailed) <= T[4]:
            continue
        hidden = _hidden_errors(unit)
        if hidden > T[8] * len(unit) + erased:
            continue
        if _weakness(raws)[2]:
            seen = detailed = slots[:0]
        _copy(raws, padded)
        goal = Goal(len(unit), len(raws), padded, len(slots) + words.differential, seen)
        narrow = Effort(_WORD_LIMIT, int(T[0] * 8) if len(seen) else int(T[9] * 8), int(T[2]))
        wide = Effort(_WORD_LIMIT, max(int(T[1] * 8), least + 48), WIDEST)
        widest = Effort(CERTAIN - 1, wide.beam, WIDEST)
        effort, filled, path, rough = narrow if doubtful else wide, 0, np.int64(0), 0.0
        while True:
            if effort.limit != filled:
                fill_trellis(words, unit, len(raws), goal.items, effort.limit, trellis)
            path, filled = best_path(words, trellis, goal, scene, effort, paths), effort.limit
            _update_scene(words.differential, seen, paths, path, scene)
            rough = roughness(scene, detailed)
            if not path and effort.limit == _WORD_LIMIT and hidden <= max(T[7], 0.005 * len(unit)):
                effort = widest
            elif path and rough > T[3] and effort.width < WIDEST and hidden <= T[7]:
                effort = wide
            else:
                break
        mended = _overrule(words, paths, path, unit, raws)
        if len(detailed) and distance < 3 and ((mended > T[5] and rough >= T[6]) or mended > T[10]):
            _copy(received[start:end], unit)
            for item in range(len(slots)):
                scene.has_ac[slots[item, 0]] = False
