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
from testbed.codecs.dct.decode.map.evidence import LANES, NO_SCENE, Scene, roughest
from testbed.codecs.dct.decode.map.paths import RAW_WINDOW, Goal, Paths, best_path, paths_for
from testbed.codecs.dct.decode.map.trellis import (
    COST,
    GROUP,
    LENGTH,
    Trellis,
    Words,
    fill_trellis,
    trellis_for,
    words_of,
)
from testbed.codecs.dct.geometry import Walk
from testbed.core import simd
from testbed.core.arrays import CERTAIN, ERASED, SOFT_PER_NAT, Bytes, Soft
from testbed.core.jit import inline, lean_kernel
from testbed.entropy.properties import block_distance

_RELIABLE = 3 * SOFT_PER_NAT
"""An error in a bit this reliable gives no hint of where it is."""
_MOST_ERASURES = 16
"""Past this, the search would invent symbols; the two passes do better."""
_LONGEST_UNIT = 1 << 18
"""The trellis takes 256 bytes for each bit."""


class MapSearch:
    def __init__(self, table: Table) -> None:
        self._words = words_of(table)
        self._distance = (block_distance(table.code.words) or 1) if table.code.reversible else 1

    def correct(
        self, soft: Soft, spans: Spans, walk: Walk, damaged: Bytes, scene: Scene = NO_SCENE
    ) -> int:
        """Correct a partition's bits in `soft`, and its blocks in `scene`.

        `damaged` flags the segments that do not parse. Returns how many segments were changed.
        """
        longest = int(np.clip(spans.lengths[spans.rows, spans.column].max(), 0, _LONGEST_UNIT))
        scratch = trellis_for(self._words, longest), paths_for(self._words, longest, int(walk.bounds[1]))
        raws = np.zeros(max(0, spans.lengths[spans.rows, spans.column + 1].max()) + RAW_WINDOW, np.int8)
        return _correct(soft, spans, walk, damaged, self._words, self._distance, scene, *scratch, raws)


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
def _overrule(words: Words, paths: Paths, path: int, unit: Soft, raws: Soft, write: bool) -> tuple[int, int]:
    """How many bits a path overrules, and how many `_RELIABLE` ones. `write` sets them."""
    at, changed, reliable, cost = len(unit), 0, 0, 0
    while path > 0:
        node = paths.nodes[path]
        at, cost = at - words.facts[node.word, LENGTH], cost + words.facts[node.word, COST]
        for offset in range(words.facts[node.word, LENGTH]):
            sign = -1 if words.overrules[node.word // GROUP, offset, 0, node.word % GROUP] else 1
            if sign * unit[at + offset] <= 0:
                changed, reliable = changed + 1, reliable + (-sign * unit[at + offset] >= _RELIABLE)
                cost -= sign * unit[at + offset]
                if write:
                    unit[at + offset] = sign
        if node.flip:
            flip = paths.nodes[node.parent].raw_bits + trailing_zeros(node.flip)
            changed, reliable = changed + 1, reliable + (abs(raws[flip]) >= _RELIABLE)
            if write:
                raws[flip] = 1 if raws[flip] < 0 else -1
        path = node.parent
    return changed, reliable, cost


@inline
def _update_scene(words: Words, goal: Goal, paths: Paths, path: int, scene: Scene) -> None:
    while path > 0:
        node = paths.nodes[path]
        for lane in range(goal.slots.shape[1] if node.items <= len(goal.slots) else 0):
            block = goal.slots[node.items - 1, lane]
            if words.differential:
                scene.dc[block], scene.has_dc[block] = node.values[lane], True
            else:
                simd.store(scene.edges, block * LANES, simd.load(paths.edges, path * LANES, LANES))
                scene.has_ac[block] = True
        path = node.last_item


@lean_kernel
def _correct(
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
) -> int:
    corrected, T = 0, scene.T
    for segment in range(len(spans.rows)):
        start, end, raw_start, raw_end = span_of(spans, segment)
        if not 0 < end - start <= _LONGEST_UNIT or raw_end < raw_start:
            continue
        unit, raws = soft[start:end], soft[raw_start:raw_end]
        least, second, erased = _weakness(unit)
        slots = walk.slots[walk.bounds[segment] : walk.bounds[segment + 1]]
        doubtful = damaged[segment] or least + (distance - 1) * second <= T[9] * SOFT_PER_NAT
        judged = len(scene.items) > 0 and not words.differential
        attempt = 0
        if not doubtful and judged and least < CERTAIN and roughest(scene, slots) > T[17] * T[26]:
            doubtful, attempt = True, 1
        if not doubtful or erased > _MOST_ERASURES:
            continue
        hidden = 0.0
        for value in unit:
            hidden += ERROR_RATES[abs(np.int64(value))] * (1 if abs(value) >= _RELIABLE else 0.3)
        if hidden > T[20]:
            continue
        pictured = len(scene.items) > 0 and _weakness(raws)[2] == 0
        for at in range(len(raws)):
            padded[at] = raws[at]
        goal = Goal(len(unit), len(raws), padded, len(slots) + words.differential, slots[: len(slots) * pictured])
        path, changed, reliable = 0, 0, 0
        rough = 0.0
        while attempt < 2:
            limit = int(T[25 if attempt else 8] * 8)
            beam = int((T[16] if attempt else T[6 if pictured else 7]) * 8)
            fill_trellis(words, unit, len(raws), goal.items, limit, trellis)
            path = best_path(words, trellis, goal, scene, limit, beam, int(T[23 if attempt else 19]), paths)
            _update_scene(words, goal, paths, path, scene)
            T[22] += attempt * len(unit) * judged
            T[27] += attempt * len(unit) * (not judged)
            rough = roughest(scene, slots) if judged else 0.0
            if hidden > T[21] or (path and rough <= T[17]):
                break
            attempt += 1
        changed, reliable, cost = _overrule(words, paths, path, unit, raws, False)
        if changed and reliable <= (T[10] if pictured and distance < 3 else 1e9) and rough <= T[24]:
            _overrule(words, paths, path, unit, raws, True)
            corrected += 1
        elif changed and judged:
            for item in range(len(slots)):
                scene.has_ac[slots[item, 0]] = False
    return corrected
