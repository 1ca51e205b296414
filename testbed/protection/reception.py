"""The allocation of a planned protection as bytes, and the receiver that is made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.llr import from_llrs
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.stages import Reception
from testbed.core.stages.iteration import InnerDecoder, SoftUnits
from testbed.protection.framing import Layout
from testbed.protection.layout_fields import (
    MOST_GROUP_BITS,
    read_layout,
    read_shape,
    write_layout,
    write_shape,
)
from testbed.protection.packing.ldpc_inner import LdpcInner
from testbed.protection.packing.plan import FAILED, UNCHECKED, Decoded, Plan
from testbed.protection.packing.plan_fields import PlanReader, PlanWriter
from testbed.protection.selection import Selection, gather

_LAYOUTS = ("segments", "plain", "embedded", "marked")
_ALL_ROWS, _LISTED_ROWS, _OTHER_ROWS = range(3)
_MOST_LAYERS = 64


@dataclass(frozen=True, eq=False)
class GroupAllocation:
    plan: Plan
    layers: Sequence[Selection]
    """Each layer's segments. Its classes are not sent, since `layouts` gives its columns."""
    layouts: Sequence[Layout]


def write_allocation(layout: str, groups: Sequence[GroupAllocation]) -> bytes:
    fields = FieldWriter()
    plans = PlanWriter(fields)
    fields.number(len(groups) - 1)
    fields.number(_LAYOUTS.index(layout))
    for group in groups:
        framed = len(group.layouts[0].widths) > 0
        if layout == "marked":
            fields.flag(framed)
        if framed:
            _write_layers(fields, group)
        else:
            write_layout(fields, group.layouts[0])
        plans.write(group.plan)
    return fields.to_bytes()


def _write_layers(fields: FieldWriter, group: GroupAllocation) -> None:
    first, columns = group.layers[0].segments, group.layouts[0].shape[1]
    write_shape(fields, (group.layouts[0].shape[0] if first is None else len(first), columns))
    fields.number(len(group.layers) - 1)
    before = None
    for chosen, layout in zip(group.layers, group.layouts, strict=True):
        fields.flag(some := len(layout.columns) < columns)
        if some:
            _write_mask(fields, np.isin(np.arange(columns), layout.columns))
        if chosen.segments is None:
            fields.number(_ALL_ROWS)
        elif before is not None and (before != chosen.segments).all():
            fields.number(_OTHER_ROWS)
        else:
            fields.number(_LISTED_ROWS)
            _write_mask(fields, chosen.segments)
        before = chosen.segments
        write_layout(fields, layout)


def _write_mask(fields: FieldWriter, mask: NDArray[np.bool_]) -> None:
    fields.word((mask.view(np.uint8) + ord("0")).tobytes().decode())


def _read_mask(fields: FieldReader, length: int) -> NDArray[np.bool_]:
    return np.asarray(np.frombuffer(fields.word(length).encode(), np.uint8) == ord("1"))


def _read_layers(fields: FieldReader) -> tuple[list[Selection], list[Layout]]:
    rows, width = read_shape(fields)
    layers, layouts, mask = [], [], None
    for _ in range(fields.within(fields.number() + 1, 1, _MOST_LAYERS, "the number of layers")):
        columns = np.flatnonzero(_read_mask(fields, width)) if fields.flag() else np.arange(width)
        which = fields.within(fields.number(), 0, 1 + (mask is not None), "a choice of segments")
        if which == _OTHER_ROWS:
            assert mask is not None
            mask = ~mask
        else:
            mask = _read_mask(fields, rows) if which == _LISTED_ROWS else None
        count = rows if mask is None else int(mask.sum())
        fields.require(count and len(columns), "a layer is empty")
        layers.append(Selection((), mask))
        layouts.append(read_layout(fields, (count, width), columns, framed=True))
    return layers, layouts


@dataclass(frozen=True, eq=False)
class Recovered(ReceivedUnits):
    """Received units with the decoder's whole output, which the audit compares with the truth."""

    decoded: Decoded = field(kw_only=True)


class PlannedReception(Reception):
    def __init__(self, allocation: bytes) -> None:
        fields = FieldReader(allocation, "The allocation")
        plans, count = PlanReader(fields), fields.number() + 1
        layout = _LAYOUTS[fields.within(fields.number(), 0, len(_LAYOUTS) - 1, "the layout")]
        self._embedded = layout == "embedded"
        self.groups: list[GroupAllocation] = []
        for _ in range(count):
            if fields.flag() if layout == "marked" else layout == "segments":
                layers, layouts = _read_layers(fields)
            else:
                layers = [Selection(())]
                layouts = [read_layout(fields, (1, 1), np.arange(1), framed=False)]
            plan = plans.read(len(layers))
            fields.within(plan.size, 1, MOST_GROUP_BITS, "a group's size")
            room = [0] * len(layers)
            for part in plan.parts():
                room[part.layer] += part.source_bits
            fits = all(each.size <= bits for each, bits in zip(layouts, room, strict=True))
            fields.require(fits, "a layer is longer than its packets")
            self.groups.append(GroupAllocation(plan, layers, layouts))
        fields.finish()
        super().__init__(allocation, [group.plan.size for group in self.groups])

    def bounds(self, group: int, soft: Soft) -> Ints:
        return self.groups[group].plan.bounds()

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        return self._found(group, self.groups[group].plan.receive(soft))

    def inner_decoder(self, group: int, soft: Soft) -> InnerDecoder:
        """Return the LDPC inner decoder. Unlike `recover`, it keeps a failed block's LLRs."""
        blocks = LdpcInner(self.groups[group].plan, soft)
        sizes = [layout.size for layout in self.groups[group].layouts]

        def decode(prior: Floats) -> SoftUnits:
            layers = blocks.decode(np.split(prior, np.cumsum(sizes)[:-1]))
            decoded = Decoded([*map(from_llrs, layers)], blocks.verdicts.copy())
            llrs = np.concatenate([layer[:size] for layer, size in zip(layers, sizes, strict=True)])
            return SoftUnits(self._found(group, decoded), llrs, FAILED not in blocks.verdicts)

        return decode

    def _found(self, group: int, decoded: Decoded) -> ReceivedUnits:
        plan, layouts = self.groups[group].plan, self.groups[group].layouts
        bitstreams = [
            bitstream[: layout.size]
            for bitstream, layout in zip(decoded.bitstreams, layouts, strict=True)
        ]
        failed = np.flatnonzero(decoded.verdicts == FAILED)
        if self._embedded and len(failed):
            bitstreams = [bitstreams[0][: plan.word_bits()[: failed[0]].sum()]]
        counts = {
            "code_words": int(np.count_nonzero(decoded.verdicts != UNCHECKED)),
            "code_words_failed": len(failed),
            **decoded.counts,
        }
        found = gather(bitstreams, layouts, self.groups[group].layers)
        return Recovered(found.soft, found.starts, found.lengths, counts, decoded=decoded)
