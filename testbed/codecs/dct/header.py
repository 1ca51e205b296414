"""The stream header: everything that the decoder is told, as real bytes that are counted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import get_args

import numpy as np

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.geometry import Geometry
from testbed.codecs.dct.hidden import Embedding
from testbed.codecs.dct.quantiser import Quantiser, by_qp, by_quality
from testbed.codecs.dct.syntax import ESCAPE, PARTITIONS, Partition, partitions_of
from testbed.core.bits.code import MAX_WORD_BITS, Code
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.pictures.frames import Chroma, Format
from testbed.core.pictures.qp import MAX_QP

SCALE_STEPS = 100
"""Quality and QP are sent in hundredths."""

_MOST_FRAMES = 1 << 22
_LARGEST_RATIO_TERM = 1 << 32
_GROUP_FRAMES = 30
_GROUP_PIXELS = 4_000_000
_LABEL_BITS = {True: 10, False: 8}


@dataclass(frozen=True, eq=False)
class Header:
    format: Format
    uses_qp: bool
    scales: tuple[int, ...]
    """Each frame's QP or quality, times `SCALE_STEPS`."""
    gop: int
    segment: int
    dispersed: bool
    spread: bool
    embedding: Embedding | None
    tables: Mapping[Partition, Table] = field(default_factory=dict)
    group_frames: int | None = None
    """A limit to the frames in a group, which only a clip's header holds."""

    @property
    def frames(self) -> int:
        return len(self.scales)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.format, self.frames > 1, self.segment, self.dispersed, self.spread)

    def predicted(self, frame: int) -> bool:
        return frame % self.gop > 0

    def partitions(self, frame: int) -> tuple[Partition, ...]:
        return partitions_of(self.predicted(frame), self.format.chroma != "mono")

    def quantiser(self, frame: int) -> Quantiser:
        return (by_qp if self.uses_qp else by_quality)(self.scales[frame] / SCALE_STEPS)

    @cached_property
    def groups(self) -> list[range]:
        """Runs of frames of one kind and scale, short enough to hold in memory."""
        most = min(_GROUP_FRAMES, max(1, _GROUP_PIXELS // self.format.pixels))
        most = min(most, self.group_frames or most)
        runs = groupby(range(self.frames), lambda n: (self.predicted(n), self.scales[n]))
        frames = [list(run) for _, run in runs]
        return [range(n, min(n + most, run[-1] + 1)) for run in frames for n in run[::most]]

    def to_bytes(self) -> bytes:
        form, hidden = self.format, self.embedding
        runs = [(scale, len(list(run))) for scale, run in groupby(self.scales)]
        numbers = [
            *(form.width, form.height, get_args(Chroma).index(form.chroma)),
            *(form.full_range, form.from_rgb, *form.frame_rate.as_integer_ratio()),
            *(self.uses_qp, len(runs), *(number for run in runs for number in run)),
            *(self.gop, self.segment, self.dispersed, self.spread),
            *((hidden.number, hidden.first) if hidden else (0, 0)),
        ]
        numbers += [self.group_frames or 0] * (self.frames > 1)
        fields = FieldWriter()
        for number in numbers:
            fields.number(number)
        for partition in PARTITIONS:
            _write_table(fields, self.tables.get(partition))
        return fields.to_bytes()


def parse_header(data: bytes) -> Header:
    """Parse a header, which may come from a file, and check all that the kernels rely on."""
    fields = FieldReader(data, "The dct header")

    def number(least: int, most: int, name: str) -> int:
        return fields.within(fields.number(), least, most, name)

    def switch() -> bool:
        return bool(number(0, 1, "a switch"))

    width, height, samplings = fields.number(), fields.number(), get_args(Chroma)
    chroma = samplings[number(0, len(samplings) - 1, "the sampling")]
    full_range, from_rgb = switch(), switch()
    rate = Fraction(*(number(1, _LARGEST_RATIO_TERM, "a term of the frame rate") for _ in "ab"))
    form, uses_qp = Format(width, height, chroma, full_range, rate, from_rgb), switch()
    scale_range = (0, MAX_QP * SCALE_STEPS) if uses_qp else (SCALE_STEPS, 100 * SCALE_STEPS)
    scales: list[int] = []
    for _ in range(number(1, _MOST_FRAMES, "the number of scales")):
        scale = number(*scale_range, "a quantiser's scale")
        scales += [scale] * number(1, _MOST_FRAMES - len(scales), "a number of frames")
    gop, segment = number(1, len(scales), "gop"), number(1, form.pixels, "segment")
    flags, scheme, first = (switch(), switch()), fields.number(), number(0, 63, "embed_from")
    embedding = Embedding.from_number(scheme, first) if first else None
    group_frames = fields.number() if len(scales) > 1 else 0
    tables = {p: table for p in PARTITIONS if (table := _read_table(fields, p))}
    fields.finish()
    needed = {
        p for predicted in {False, gop > 1} for p in partitions_of(predicted, chroma != "mono")
    }
    fields.require(set(tables) == needed, "its code tables are not those of its frames")
    return Header(
        form, uses_qp, tuple(scales), gop, segment, *flags, embedding, tables, group_frames or None
    )


def _write_table(fields: FieldWriter, table: Table | None) -> None:
    fields.number(len(table.labels) if table else 0)
    if table is None:
        return
    fields.number(len(table.code.words))
    for label in table.labels.tolist():
        fields.fixed(label, _LABEL_BITS[table.partition.differential])
    previous = 0
    for word in table.code.words:
        fields.signed(len(word) - previous)
        fields.word(word)
        previous = len(word)
    fields.flag(table.costs is not None)
    for cost in () if table.costs is None else table.costs.tolist():
        fields.fixed(cost, 8)


def _read_table(fields: FieldReader, partition: Partition) -> Table | None:
    symbols = fields.within(fields.number(), 0, ESCAPE, "a table's number of symbols")
    if not symbols:
        return None
    count = fields.within(fields.number(), 1, symbols, "a table's number of words")
    labels = [fields.fixed(_LABEL_BITS[partition.differential]) for _ in range(symbols)]
    known = len(set(labels)) == symbols and all(map(partition.has_label, labels))
    fields.require(known, f"the table '{partition.name}' has an impossible symbol")
    words, length = [], 0
    for _ in range(count):
        length = fields.within(length + fields.signed(), 1, MAX_WORD_BITS, "a word's length")
        words.append(fields.word(length))
    costs = np.array([fields.fixed(8) for _ in words]) if fields.flag() else None
    return Table(partition, np.array(labels), Code(tuple(words)), costs)
