"""Reading one partition of a frame: every segment forwards."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.dct.code_tables import Reader
from testbed.codecs.dct.decode.bit_reader import Span, Spans, span_of, was_found
from testbed.codecs.dct.decode.passes import MODE, blocks_forward, differences_pass
from testbed.codecs.dct.decode.state import INTACT, Blocks, Differential, mark
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.codecs.merge.passes import MISSING, NO_ERROR, Pass
from testbed.codecs.merge.received import ReceivedBits
from testbed.core.arrays import Ints
from testbed.core.kernels.jit import inline, lean_kernel

SPARE_BOUNDARIES = 3
"""The boundaries that a segment has beyond its items': start, closing difference and stop."""


class Passes(NamedTuple):
    """The result of reading each segment from one end, and how much of it the merge kept."""

    whole: Ints
    outcomes: Ints
    kept: Ints
    boundaries: Ints
    """The boundaries of all segments, end to end. `pass_of` picks out one segment's."""


class Reading(NamedTuple):
    """One partition of one frame, as it is read."""

    reader: Reader
    spans: Spans
    walk: Walk
    front: Passes
    back: Passes
    """The backward passes. Like `kept`, they are set only for segments that are `damaged`."""
    pending: Ints
    """The segments to be read: all of them, unless the caller has filled some in."""


def start_reading(reader: Reader, spans: Spans, walk: Walk) -> Reading:
    segments = len(walk.bounds) - 1
    counts = np.empty((6, segments), np.int64)
    boundaries = np.empty((2, len(walk.slots) + SPARE_BOUNDARIES * segments), np.int64)
    front = Passes(counts[0], counts[1], counts[2], boundaries[0])
    back = Passes(counts[3], counts[4], counts[5], boundaries[1])
    return Reading(reader, spans, walk, front, back, np.arange(segments))


@inline
def segment_of(reading: Reading, segment: int) -> tuple[Indices, Span]:
    bounds = reading.walk.bounds
    slots = reading.walk.slots[bounds[segment] : bounds[segment + 1]]
    return slots, span_of(reading.spans, segment)


@inline
def pass_of(passes: Passes, walk: Walk, segment: int) -> Pass:
    """One segment's pass. Its boundaries are a view, which a pass may write to."""
    boundaries = passes.boundaries[walk.bounds[segment] + SPARE_BOUNDARIES * segment :]
    return Pass(passes.whole[segment], passes.outcomes[segment], boundaries)


@inline
def damaged(reading: Reading, segment: int) -> bool:
    """Whether the segment was found, and an error showed in it."""
    outcome = reading.front.outcomes[segment]
    return bool(outcome != NO_ERROR and outcome != MISSING)


@lean_kernel
def read_blocks(received: ReceivedBits, reading: Reading, first: int, blocks: Blocks) -> int:
    """Read levels from the zigzag position `first`. Returns how many segments are damaged."""
    front, count = reading.front, 0
    for segment in reading.pending:
        slots, span = segment_of(reading, segment)
        whole, outcome = 0, MISSING
        if was_found(span):
            boundaries = pass_of(front, reading.walk, segment).boundaries
            whole, outcome = blocks_forward(
                received, reading.reader, span, first, slots, blocks.levels, boundaries
            )
        front.whole[segment], front.outcomes[segment] = whole, outcome
        if outcome == NO_ERROR:
            mark(slots, INTACT, blocks.level_origins)
        count += damaged(reading, segment)
    return count


@lean_kernel
def read_differences(
    received: ReceivedBits, reading: Reading, target: Differential, items: NDArray[np.int16]
) -> int:
    """Returns how many segments are damaged. `items` is scratch, for `differences_pass`."""
    front, count = reading.front, 0
    for segment in reading.pending:
        slots, span = segment_of(reading, segment)
        whole, outcome = 0, MISSING
        if was_found(span):
            rows, boundaries = (
                items[: len(slots) + 1],
                pass_of(front, reading.walk, segment).boundaries,
            )
            whole, outcome = differences_pass(
                received, reading.reader, span, False, target.limit, rows, boundaries
            )
        front.whole[segment], front.outcomes[segment] = whole, outcome
        for item in range(min(whole, len(slots))):
            for lane in range(slots.shape[1]):
                target.values[np.uint64(slots[item, lane])] = items[item, lane]
            if len(target.modes):
                target.modes[slots[item, 0]] = items[item, MODE]
        if outcome == NO_ERROR:
            mark(slots, INTACT, target.origins)
        count += damaged(reading, segment)
    return count
