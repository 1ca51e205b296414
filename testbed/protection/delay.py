"""How long a frame is held back because it shares a packet, word, block or interleaver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Ints
from testbed.core.bits.stream import Units


class Stretches(NamedTuple):
    """The range of a layer's bits in each packet, word, block or interleaver. It may be empty."""

    starts: Ints
    ends: Ints

    @classmethod
    def between(cls, bounds: Ints) -> "Stretches":
        return cls(bounds[:-1], bounds[1:])


class Carried(NamedTuple):
    """A layer's segments, and the ranges of its bits that are carried together."""

    cuts: Ints
    """Where each of its segments starts, and the last one ends."""
    stretches: Stretches
    rows: Ints | None = None
    """The segments' rows in the group's table, unless it has them all."""


def delay_frames(units: Units, layers: Sequence[Carried]) -> int:
    """The most frames between the first and the last that anything carries together."""
    first, last = frames_carried(units, layers)
    return int((last - first).max(initial=0))


def frames_carried(units: Units, layers: Sequence[Carried]) -> tuple[Ints, Ints]:
    """Return the first and last frame of each stretch. An empty one has last < first."""
    frames, segments, count = units.frames, len(units.lengths), len(layers[0].stretches.starts)
    first, last = np.full(count, frames), np.zeros(count, np.int64)
    for cuts, (starts, ends), rows in layers:
        rows = np.arange(segments) if rows is None else rows
        ends = np.minimum(ends, cuts[-1])
        used = starts < ends
        first_row = rows[np.searchsorted(cuts, starts[used], side="right") - 1]
        last_row = rows[np.searchsorted(cuts, ends[used]) - 1]
        if units.frame_starts is None:
            # Where there are fewer rows than frames, a row holds several.
            held = first_row * frames // segments, ((last_row + 1) * frames - 1) // segments
        else:
            held = tuple(np.searchsorted(units.frame_starts, [first_row, last_row], "right") - 1)
        first[used], last[used] = np.minimum(first[used], held[0]), np.maximum(last[used], held[1])
    return first, last
