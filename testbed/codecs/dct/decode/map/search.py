"""The most probable symbols of each segment, given the bits' reliabilities and the picture.

A sequence must take exactly the unit's bits, give the right number of items, use exactly the raw
bits sent, and keep each block within 64 coefficients. The received bits are corrected to the best
one found, and the ordinary passes read them.

With hard bits, an error often has several repairs that are about as probable, and the wrong ones
shift every amplitude between them. The picture settles such cases: by how blocks join their
neighbours, and by which symbols are usual at each place in a block. A repair of levels that is
probably wrong is given up, and the passes make what they can of the unit as it came.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.decode.bit_reader import Spans, span_of
from testbed.codecs.dct.decode.map.evidence import (
    LANES,
    NO_SCENE,
    Scene,
    roughness,
    usual_roughness,
)
from testbed.codecs.dct.decode.map.paths import RAW_WINDOW, Effort, Goal, best_path
from testbed.codecs.dct.decode.map.tree import WIDEST, Paths, paths_for
from testbed.codecs.dct.decode.map.trellis import (
    GROUP,
    LENGTH,
    Trellis,
    Words,
    fill_trellis,
    magnitude,
    trellis_for,
    words_of,
)
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.core.arrays import CERTAIN, ERASED, ERROR_RATES, SOFT_PER_NAT, Bytes, Soft
from testbed.core.bits.distances import block_distance
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

# These constants were fitted for PSNR and speed, on Kodak 1 to 12 and scikit-image's pictures.
_WORD_LIMIT, _CORRECTING_LIMIT = 10 * SOFT_PER_NAT, 14 * SOFT_PER_NAT
"""The reliability that one word may overrule in the first search.

The second limit, for an error-correcting code, allows two errors at a BER of 1e-3.
"""
_CORRECTING = 3
"""The distance from which a code corrects errors: a single error has one nearest repair."""
_BLIND_BEAM, _NARROW_BEAM, _WIDE_BEAM = 6 * SOFT_PER_NAT, 9 * SOFT_PER_NAT, 13 * SOFT_PER_NAT
"""The beam widths of the first search, without and with the picture, and of a second search."""
_NARROW_WIDTH = 12
_WEAK = 4 * SOFT_PER_NAT
"""A unit that parses is still searched if a rival may differ by this little reliability."""
_RELIABLE, _WEAK_ERROR_SHARE = 3 * SOFT_PER_NAT, 0.3
"""An error in a bit this reliable is *hidden*. One in a weaker bit counts for a share of that."""
_FEW_ERRORS, _LOW_RATE, _HOPELESS_RATE = 4, 0.005, 0.04
"""Limits on the hidden errors expected per unit and per bit. A second search needs few."""
_SPARE_ERRORS = 3
"""A repair of this many errors more than twice those expected has probably met a burst."""
_ROUGH, _SUSPECT, _IMPLAUSIBLE = 8.0, 30.0, 100.0
"""The `roughness` at which a repair is searched again; at which a unit that parses is searched;
and at which a repair is given up. The last two are multiples of the usual."""
_MOST_ERASURES = 16
"""With more erasures than this the search would invent symbols, and two-way decoding is better."""
_LONGEST_UNIT = 1 << 18
"""The most bits in a unit that is searched, since the trellis takes 512 bytes per bit."""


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
        code = words, self._distance, first_effort(self._distance, len(scene.items) > 0)
        _correct(received, soft, spans, walk, damaged, *code, scene, *scratch)


def first_effort(distance: int, pictured: bool) -> Effort:
    limit = _CORRECTING_LIMIT if distance >= _CORRECTING else _WORD_LIMIT
    return Effort(limit, _NARROW_BEAM if pictured else _BLIND_BEAM, _NARROW_WIDTH)


@inline
def _weakness(unit: Soft) -> tuple[int, int, int]:
    """The two least reliabilities, and how many bits are erased."""
    least, second, erased = CERTAIN, CERTAIN, 0
    for value in unit:
        reliability = magnitude(value)
        least, second = min(least, reliability), min(second, max(least, reliability))
        erased += value == ERASED
    return least, second, erased


@inline
def _is_hard(unit: Soft) -> bool:
    """Whether all bits are equally reliable, so that none hints at where an error is."""
    differs = False
    for value in unit:
        differs |= abs(value) != abs(unit[0])
    return not differs


@inline
def _hidden_errors(unit: Soft) -> float:
    """How many to expect."""
    total, weak_share = 0.0, 1.0 if _is_hard(unit) else _WEAK_ERROR_SHARE
    for value in unit:
        reliability = magnitude(value)
        total += ERROR_RATES[reliability] * (1 if reliability >= _RELIABLE else weak_share)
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


@inline
def _search(
    words: Words,
    unit: Soft,
    goal: Goal,
    scene: Scene,
    effort: Effort,
    hidden: float,
    trellis: Trellis,
    paths: Paths,
) -> tuple[int, float]:
    """The best path or 0, with more effort if need be; and the `roughness` of its AC levels."""
    filled, detailed = 0, goal.slots[: 0 if words.differential else len(goal.slots)]
    while True:
        if effort.limit != filled:
            fill_trellis(words, unit, goal.raw_bits, goal.items, effort.limit, trellis)
        path, filled = best_path(words, trellis, goal, scene, effort, paths), effort.limit
        _update_scene(words.differential, goal.slots, paths, path, scene)
        rough = roughness(scene, detailed)
        if not path and filled < CERTAIN - 1 and hidden <= max(_FEW_ERRORS, _LOW_RATE * len(unit)):
            effort = _wide(CERTAIN - 1, unit)
        elif path and rough > _ROUGH and effort.width < WIDEST and hidden <= _FEW_ERRORS:
            effort = _wide(filled, unit)
        else:
            return path, rough


@inline
def _wide(limit: int, unit: Soft) -> Effort:
    """Its beam has room for one error more than the best estimate needs."""
    return Effort(limit, max(_WIDE_BEAM, _weakness(unit)[0] + _BLIND_BEAM), WIDEST)


@lean_kernel
def _correct(
    received: Soft,
    soft: Soft,
    spans: Spans,
    walk: Walk,
    damaged: Bytes,
    words: Words,
    distance: int,
    narrow: Effort,
    scene: Scene,
    trellis: Trellis,
    paths: Paths,
    padded: Soft,
) -> None:
    usual = usual_roughness(scene, walk.slots) if len(scene.items) else 1.0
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
        doubtful = damaged[segment] or least + (distance - 1) * second <= _WEAK
        if not doubtful and (words.differential or roughness(scene, seen) <= _SUSPECT * usual):
            continue
        hidden = _hidden_errors(unit)
        if hidden > _HOPELESS_RATE * len(unit) + erased:
            continue
        seen = seen[: 0 if _weakness(raws)[2] else len(seen)]
        _copy(raws, padded)
        goal = Goal(len(unit), len(raws), padded, len(slots) + words.differential, seen)
        effort = narrow if doubtful else _wide(narrow.limit, unit)
        path, rough = _search(words, unit, goal, scene, effort, hidden, trellis, paths)
        mended = _overrule(words, paths, path, unit, raws)
        if words.differential or not mended or distance >= _CORRECTING:
            continue
        if len(seen):
            trusted = rough <= _IMPLAUSIBLE * usual and mended <= _SPARE_ERRORS + 2 * hidden
        else:
            # A wrong block costs more than a concealed one; in a predicted frame, less so.
            most = distance - 1 if words.first else distance
            trusted = mended <= most or not _is_hard(received[start:end])
        if not trusted:
            _copy(received[start:end], unit)
            for item in range(len(seen)):
                scene.has_ac[seen[item, 0]] = False
