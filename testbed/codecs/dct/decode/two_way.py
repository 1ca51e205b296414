"""Two-way decoding: read each damaged segment backwards too, and keep what the merge rule says."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.dct.decode.bit_reader import span_of
from testbed.codecs.dct.decode.continuity import (
    AC_EVIDENCE_WEIGHT,
    DC_EVIDENCE_WEIGHT,
    ac_odds,
    dc_odds,
    find_edges,
    keep_first_levels,
    neighbouring_edges,
    set_edges,
    texture_allowances,
)
from testbed.codecs.dct.decode.forward import (
    SPARE_BOUNDARIES,
    Reading,
    damaged,
    pass_of,
    segment_of,
)
from testbed.codecs.dct.decode.passes import MODE, blocks_backward, differences_pass
from testbed.codecs.dct.decode.state import (
    FROM_BACK,
    FROM_FRONT,
    IN_PART,
    NO_EDGES,
    NOWHERE,
    Blocks,
    Differential,
    mark,
)
from testbed.codecs.dct.geometry import Indices
from testbed.codecs.merge.likely import Belief, Prior, belief_for
from testbed.codecs.merge.passes import DamagedPartition, Pass, no_pass
from testbed.codecs.merge.received import ReceivedBits
from testbed.codecs.merge.rules import MPEG4, OWN, PICTURE, merge
from testbed.core.arrays import Floats, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

READ_ONLY = -1
"""A rule that only makes the backward passes, so that a user's decoder can then be asked."""

# Fitted priors for the rules `likely` and `picture`. An error may spoil a difference but no value.
BLOCKS_LIKELY, _BLOCKS_PICTURE = Prior((0.0, 1.0, 0.15), 0.45), Prior((0.0, 1.0, 0.15), 0.15)
VALUES_LIKELY, _VALUES_PICTURE = Prior((1.0, 0.4, 0.15), 0.05), Prior((1.0, 0.4, 0.15), 0.5)
_HOPELESS_NATS = 25.0
"""To save time, a pass whose evidence has fallen this far from its peak is scored no further."""


class Scratch(NamedTuple):
    """Working arrays, for the longest segment."""

    back_levels: Levels
    """The backward pass's blocks, the last first."""
    held_levels: NDArray[np.int16]
    """Scratch for the levels that `blocks_backward` holds until it finds their block's start."""
    items: NDArray[np.int16]
    """Scratch for the items that `differences_pass` reads."""
    allowances: Floats
    of_front: Belief
    of_back: Belief


def scratch_for(items: int) -> Scratch:
    rows = items + SPARE_BOUNDARIES
    return Scratch(
        np.empty((rows, 64), np.int16),
        np.empty((65, 2), np.int16),
        np.empty((rows, 3), np.int16),
        np.empty(rows),
        belief_for(rows),
        belief_for(rows),
    )


@inline
def _both_passes(
    received: ReceivedBits, reading: Reading, segment: int, items: int
) -> DamagedPartition:
    """The segment as the merge takes it. Each pass is cut to `items`."""
    span, two_way = span_of(reading.spans, segment), len(reading.reader.backward) > 0
    front = pass_of(reading.front, reading.walk, segment)
    back = pass_of(reading.back, reading.walk, segment)
    if not two_way:
        back = no_pass(span.words_end - span.words, back.boundaries)
        reading.back.whole[segment], reading.back.outcomes[segment] = back.whole, back.outcome
    front = Pass(min(front.whole, items), front.outcome, front.boundaries)
    back = Pass(min(back.whole, items), back.outcome, back.boundaries)
    return DamagedPartition(
        received.soft, received.reliability, span.words, span.words_end, items, front, back, two_way
    )


@lean_kernel
def _ac_evidence(
    blocks: Blocks, basis: Singles, slots: Indices, whole: int, backwards: bool, scratch: Scratch
) -> None:
    """Lay a pass's blocks among the known ones in turn, score each, then take them out again."""
    evidence = scratch.of_back.evidence if backwards else scratch.of_front.evidence
    levels, peak = scratch.back_levels if backwards else blocks.levels, 0.0
    for k in range(whole):
        evidence[k + 1] = evidence[k]
        if evidence[k] < peak - _HOPELESS_NATS:
            continue
        item = len(slots) - 1 - k if backwards else k
        block = slots[item, 0]
        edges = find_edges(levels, k if backwards else block, basis)
        theirs, known = neighbouring_edges(blocks, basis, block)
        fit = math.log(ac_odds(edges, theirs, known, basis)) + scratch.allowances[item]
        evidence[k + 1] += AC_EVIDENCE_WEIGHT * fit
        peak = max(peak, evidence[k + 1])
        set_edges(blocks, block, edges)
        blocks.level_origins[block] = FROM_FRONT
    mark(slots, NOWHERE, blocks.level_origins)
    mark(slots, NO_EDGES, blocks.has_edges)


@lean_kernel
def merge_blocks(
    received: ReceivedBits,
    reading: Reading,
    first: int,
    rule: int,
    blocks: Blocks,
    basis: Singles,
    scratch: Scratch,
) -> None:
    """Merge the damaged segments of a partition of levels, which start at zigzag `first`."""
    for segment in reading.pending:
        if not damaged(reading, segment):
            continue
        slots, span = segment_of(reading, segment)
        count, back_levels = len(slots), scratch.back_levels[: len(slots)]
        if len(reading.reader.backward):
            boundaries = pass_of(reading.back, reading.walk, segment).boundaries
            reading.back.whole[segment], reading.back.outcomes[segment] = blocks_backward(
                received, reading.reader, span, first, back_levels, scratch.held_levels, boundaries
            )
        found = _both_passes(received, reading, segment, count)
        if rule == READ_ONLY:
            continue
        if rule == PICTURE:
            texture_allowances(blocks, basis, slots, scratch.allowances)
            for backwards in (False, True):
                whole = found.back.whole if backwards else found.front.whole
                _ac_evidence(blocks, basis, slots, whole, backwards, scratch)
        prior = _BLOCKS_PICTURE if rule == PICTURE else BLOCKS_LIKELY
        keep_front, keep_back = merge(rule, found, prior, scratch.of_front, scratch.of_back)
        if rule == OWN:
            keep_front = reading.front.kept[segment]
            keep_back = min(reading.back.kept[segment], count - keep_front)
        reading.front.kept[segment], reading.back.kept[segment] = keep_front, keep_back
        mark(slots[:keep_front], FROM_FRONT, blocks.level_origins)
        mark(slots[count - keep_back :], FROM_BACK, blocks.level_origins)
        has_gap = rule == PICTURE and keep_front + keep_back < count
        if has_gap and keep_first_levels(blocks, basis, slots[keep_front, 0]):
            blocks.level_origins[slots[keep_front, 0]] = IN_PART
            keep_front += 1
        for k in range(keep_front, count):
            row = simd.splat(np.int16(0), 64)
            if k >= count - keep_back:
                row = simd.load(back_levels, (count - 1 - k) * 64, 64)
            simd.store(blocks.levels, slots[k, 0] * 64, row)


@lean_kernel
def _dc_evidence(
    blocks: Blocks, basis: Singles, slots: Indices, whole: int, backwards: bool, scratch: Scratch
) -> None:
    """As `_ac_evidence`. The backward pass's values are swapped in, and out again."""
    evidence = scratch.of_back.evidence if backwards else scratch.of_front.evidence
    dc, items = blocks.dc, scratch.items
    for k in range(whole):
        odds = 1.0
        for lane in range(slots.shape[1]):
            block = slots[len(slots) - 1 - k if backwards else k, lane]
            if backwards:
                dc[block], items[k, lane] = items[k, lane], dc[block]
            odds *= dc_odds(blocks, basis, block)
            blocks.dc_origins[block] = FROM_FRONT
        evidence[k + 1] = evidence[k] + DC_EVIDENCE_WEIGHT * math.log(odds)
    for k in range(whole if backwards else 0):
        for lane in range(slots.shape[1]):
            block = slots[len(slots) - 1 - k, lane]
            dc[block], items[k, lane] = items[k, lane], dc[block]
    mark(slots, NOWHERE, blocks.dc_origins)


@lean_kernel
def merge_differences(
    received: ReceivedBits,
    reading: Reading,
    target: Differential,
    rule: int,
    blocks: Blocks,
    basis: Singles,
    scratch: Scratch,
) -> None:
    """Merge the damaged segments of DC levels or of motion. `PICTURE` is for `blocks.dc` only."""
    # Backwards, an item's mode comes one symbol after its values.
    lag = 1 if len(target.modes) else 0
    for segment in reading.pending:
        if not damaged(reading, segment):
            continue
        slots, span = segment_of(reading, segment)
        count, items = len(slots), scratch.items[: len(slots) + 1]
        if len(reading.reader.backward):
            boundaries = pass_of(reading.back, reading.walk, segment).boundaries
            reading.back.whole[segment], reading.back.outcomes[segment] = differences_pass(
                received, reading.reader, span, True, target.limit, items, boundaries
            )
        # Only Annex E's table counts the closing difference as an item.
        found = _both_passes(received, reading, segment, count + (rule == MPEG4))
        if rule == READ_ONLY:
            continue
        if rule == PICTURE:
            for backwards in (False, True):
                whole = found.back.whole if backwards else found.front.whole
                _dc_evidence(blocks, basis, slots, whole, backwards, scratch)
        prior = _VALUES_PICTURE if rule == PICTURE else VALUES_LIKELY
        keep_front, keep_back = merge(rule, found, prior, scratch.of_front, scratch.of_back)
        if rule == OWN:
            keep_front, keep_back = reading.front.kept[segment], reading.back.kept[segment]
        keep_front = min(keep_front, count)
        keep_back = max(0, min(keep_back - lag, count - keep_front))
        reading.front.kept[segment], reading.back.kept[segment] = keep_front, keep_back
        for k in range(keep_front, count):
            kept = k >= count - keep_back
            for lane in range(slots.shape[1]):
                target.values[slots[k, lane]] = items[count - 1 - k, lane] if kept else 0
            if lag and kept:
                target.modes[slots[k, 0]] = items[count - k, MODE]
        mark(slots[:keep_front], FROM_FRONT, target.origins)
        mark(slots[count - keep_back :], FROM_BACK, target.origins)
