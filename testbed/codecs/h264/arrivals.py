"""A frame at the receiver: what the stream's header says of it, and the slices that came."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.h264.syntax import SLICES, SequenceSet, unit_type
from testbed.core.arrays import Ints, hard
from testbed.core.bits.stream import ReceivedUnits

HIDDEN = -1
"""The place of a frame that is decoded, but not shown."""


@dataclass(frozen=True)
class FramePlan:
    """What is known of a frame even if none of it arrives."""

    place: int
    """The frame's index in display order, or `HIDDEN`."""
    starts: tuple[int, ...]
    """Each slice's first macroblock, which a decoder knows but FFmpeg does not report."""
    sequence: SequenceSet
    idr: bool
    numbering: str
    marking: str
    """`numbering` and `marking` are as in `SliceHeader`, and empty for a non-reference frame."""
    parameter_sets: Sequence[bytes]
    """The parameter sets that come into force with this frame."""

    def owners(self) -> Ints:
        """The slice of each macroblock, or pair of them, in the order of the scan."""
        sequence = self.sequence
        return _owners(self.starts, sequence.rows * sequence.columns >> sequence.paired)

    def as_grid(self, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Reshape marks from the order of the scan to (rows, columns) of macroblocks."""
        return marks.reshape(-1, self.sequence.columns).repeat(1 + self.sequence.paired, axis=0)


@lru_cache(maxsize=2)
def _owners(starts: tuple[int, ...], count: int) -> Ints:
    order = np.argsort(starts)
    return order[np.searchsorted(np.take(starts, order), np.arange(count), "right") - 1]


@dataclass(frozen=True)
class Arrival:
    plan: FramePlan
    units: Sequence[bytes]
    """The NAL unit of each slice; empty if it was lost."""
    cut: Sequence[bool]
    """Whether each is known to lack its end."""

    @cached_property
    def slices(self) -> list[bytes]:
        """The units that are still slices. A bit error must not make one a parameter set."""
        return [unit if unit_type(unit) in SLICES else b"" for unit in self.units]


def arrived(units: ReceivedUnits) -> list[bytes]:
    """Return each unit's bytes, or none if it has an erasure. Wrong bits pass unnoticed."""
    places = zip(units.starts[:, 0].tolist(), units.lengths[:, 0].tolist(), strict=True)
    soft, bits = units.soft, hard(units.soft)
    spans = (slice(start, start + max(length, 0)) for start, length in places)
    return [np.packbits(bits[span]).tobytes() if soft[span].all() else b"" for span in spans]
