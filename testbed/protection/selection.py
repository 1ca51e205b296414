"""Layers that carry some classes of some segments, framed as if they were a group of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Soft
from testbed.core.bits.stream import Layout as StreamLayout
from testbed.core.bits.stream import ReceivedUnits, Units
from testbed.protection.framing import Layer, Layout, deframe, frame, plan_layer


@dataclass(frozen=True, eq=False)
class Selection:
    classes: Sequence[str]
    segments: NDArray[np.bool_] | None = None
    """A flag for each segment that is selected, or None for all."""
    note: str = ""

    @classmethod
    def everything(cls, units: Units) -> "Selection":
        return cls(tuple(dict.fromkeys(units.classes)))

    @property
    def label(self) -> str:
        return f"{'+'.join(self.classes)}{self.note}"

    @property
    def rows(self) -> NDArray[np.bool_] | slice:
        return slice(None) if self.segments is None else self.segments

    def needs_framing(self, units: Units, layout: StreamLayout) -> bool:
        """Return whether to frame it. A marked stream needs none if one layer holds it all."""
        if layout == "marked":
            return self.segments is not None or set(self.classes) != set(units.classes)
        return layout == "segments"

    def units(self, units: Units) -> int:
        """Return the number of units selected."""
        return len(units.lengths[self.rows]) * sum(name in self.classes for name in units.classes)

    def layout(self, units: Units) -> Layout:
        return plan_layer(replace(units, lengths=units.lengths[self.rows]), True, self.classes)

    def size(self, units: Units, framed: bool) -> int:
        return (self.layout(units) if framed else plan_layer(units, False, self.classes)).size

    def frame(self, units: Units, framed: bool) -> Layer:
        if self.segments is not None:
            bits = units.bits[self.segments.repeat(units.lengths.sum(axis=1))]
            units = replace(units, packed=np.packbits(bits), lengths=units.lengths[self.segments])
        return frame(units, framed, self.classes)


def gather(
    bitstreams: Sequence[Soft], layouts: Sequence[Layout], selections: Sequence[Selection]
) -> ReceivedUnits:
    """Find the units of each layer, and put them back in the group's table."""
    masks = [chosen.segments for chosen in selections if chosen.segments is not None]
    if not masks:
        return deframe(bitstreams, layouts)
    shape = len(masks[0]), layouts[0].shape[1]
    starts, lengths, begin = np.zeros(shape, np.int64), np.full(shape, -1), 0
    for bitstream, layout, chosen in zip(bitstreams, layouts, selections, strict=True):
        found = deframe([bitstream], [layout])
        cells = np.ix_(np.arange(shape[0])[chosen.rows], layout.columns)
        starts[cells] = found.starts[:, layout.columns] + begin
        lengths[cells] = found.lengths[:, layout.columns]
        begin += len(bitstream)
    return ReceivedUnits(np.concatenate(bitstreams), starts, lengths)
