"""From received units to frames that are parsed, and ready to be rendered."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from testbed.codecs.baseline import require_table
from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode import own_rule
from testbed.codecs.dct.decode.bit_reader import Spans
from testbed.codecs.dct.decode.forward import Reading, read_blocks, read_differences, start_reading
from testbed.codecs.dct.decode.map.steps import MapReceiver
from testbed.codecs.dct.decode.predicted import describe
from testbed.codecs.dct.decode.state import (
    NO_MODES,
    Blocks,
    Differential,
    flag_damage,
    unknown_blocks,
    unknown_vectors,
)
from testbed.codecs.dct.decode.two_way import (
    READ_ONLY,
    Scratch,
    merge_blocks,
    merge_differences,
    scratch_for,
)
from testbed.codecs.dct.geometry import Walk
from testbed.codecs.dct.header import Header, parse_header
from testbed.codecs.dct.hidden import rebuild
from testbed.codecs.dct.quantiser import Steps
from testbed.codecs.dct.render import render
from testbed.codecs.dct.syntax import MAX_VECTOR, Partition
from testbed.codecs.merge.decoders import Discard
from testbed.codecs.merge.received import ReceivedBits, pack_received
from testbed.codecs.merge.rules import OWN, PICTURE, rule_of
from testbed.core.arrays import Bytes, Ints, Plane, Singles, Soft, certain
from testbed.core.bits.stream import ReceivedUnits, Stream
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format
from testbed.core.pictures.motion import compensate
from testbed.core.pictures.picture import Motion, Picture
from testbed.core.stages import Decoder

_Layout = dict[Partition, Spans]

_LARGEST_DC = 8 * 128
"""The DC coefficient of a black block."""


@dataclass(frozen=True, eq=False)
class ParsedFrame:
    header: Header
    number: int
    received: ReceivedBits
    readings: dict[Partition, Reading]
    blocks: Blocks
    damage: Bytes
    motion: Motion | None = None
    mode_labels: Bytes | None = None
    """Each macroblock's mode as the syntax has it, or `UNKNOWN_LABEL`."""
    vector_origins: Bytes | None = None
    summaries: Ints | None = None
    """The hidden data in each luma block."""
    in_part: Bytes | None = None
    """1 for each block of an intra frame that has only its first levels."""
    distance: int = 1

    @property
    def predicted(self) -> bool:
        return self.motion is not None

    def render(self, reference: Picture | None) -> list[Plane]:
        prediction = None
        if self.motion is not None:
            assert reference is not None
            prediction = compensate(reference.planes, self.motion)
        quantiser = self.header.quantiser(self.number)
        return render(self.blocks.levels, self.header.geometry, quantiser, prediction)

    def reconstruct(self, reference: Picture | None) -> Picture:
        geometry, quantiser = self.header.geometry, self.header.quantiser(self.number)
        planes = self.render(reference)
        motion = self.motion and self.motion.per_frame(self.distance)
        picture = Picture(planes, geometry.by_plane(self.damage), None, quantiser.qp, motion)
        if self.summaries is not None and (hidden := self.header.embedding):
            flagged = picture.damage[0] = picture.damage[0].copy()
            picture.rebuilt = rebuild(hidden, planes[0], flagged, self.summaries, geometry.carriers)
        elif self.in_part is not None:
            picture.rebuilt = geometry.by_plane(self.in_part)[0]
        return picture


def dc_limit(steps: Steps) -> int:
    """Return the largest magnitude that a true DC level can have."""
    return math.ceil(_LARGEST_DC / steps.sizes[0])  # type: ignore[no-any-return]


def _require_readable(header: Header, decoder: Decoder) -> None:
    """Refuse a decoder that cannot read this stream, as the receiver of a file may choose."""
    for part, table in header.tables.items():
        if decoder.searches and table.costs is None:
            raise InputError(
                f"The decoder '{decoder.name}' needs the symbols' probabilities, which were not "
                f"sent. Encode with --decoder {decoder.name}."
            )
        if decoder.reads_backward == "always" and not table.code.reversible:
            raise InputError(
                f"The decoder '{decoder.name}' reads backwards, and the code of '{part.name}' "
                "cannot be read so. Use the decoder 'auto'."
            )


class DctDecoder:
    def __init__(self, header: Header, decoder: Decoder) -> None:
        _require_readable(header, decoder)
        self._header, self._decoder = header, decoder
        self._readers = {
            part: table.reader(decoder.reads_backward != "never" and table.code.reversible)
            for part, table in header.tables.items()
        }
        self._map = MapReceiver(header, rule_of(decoder) == PICTURE) if decoder.searches else None

    # Nothing of the picture's size is made until the size that a header claims has been accepted.
    @cached_property
    def _walks(self) -> dict[Partition, Walk]:
        return {part: part.walk(self._header.geometry) for part in self._header.tables}

    @cached_property
    def _longest_segment(self) -> int:
        return max(int(walk.bounds[1]) for walk in self._walks.values())

    @property
    def format(self) -> Format:
        return self._header.format

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[ParsedFrame]:
        header = self._header
        for numbers, received in zip_longest(header.groups, groups):
            if numbers is None or received is None:
                raise InputError(
                    "The header is damaged: its codec and allocation differ in groups."
                )
            if received.preface:  # see `SteeredEncoder`
                numbers = range(1, 2) if received.preface[0] else range(1)
            columns = 2 * len(header.partitions(numbers[0]))
            require_table(received, len(numbers) * header.geometry.segments, columns)
            frames, distance = (
                self.decode_group(numbers, received),
                max(received.preface, default=1),
            )
            yield from (replace(f, distance=distance) for f in frames) if distance > 1 else frames

    def decode_group(self, numbers: range, received: ReceivedUnits) -> Iterator[ParsedFrame]:
        header, geometry = self._header, self._header.geometry
        spans = [
            {
                part: Spans(
                    received.starts, received.lengths, geometry.rows + first_row, 2 * column
                )
                for column, part in enumerate(header.partitions(numbers[0]))
            }
            for first_row in range(0, len(received.starts), geometry.segments)
        ]
        if self._map:
            yield from self._map.decode(received.soft, lambda s: self._parse(numbers, s, spans))
        else:
            yield from self._parse(numbers, received.soft, spans)

    def _parse(self, numbers: range, soft: Soft, spans: list[_Layout]) -> Iterator[ParsedFrame]:
        received, scratch = pack_received(soft), scratch_for(self._longest_segment)
        parse = self._parse_predicted if self._header.predicted(numbers[0]) else self._parse_intra
        for number, frame in zip(numbers, spans, strict=True):
            readings = {
                part: start_reading(self._readers[part], where, self._walks[part])
                for part, where in frame.items()
            }
            yield parse(number, received, readings, scratch)

    def _merge(
        self,
        kernel: Callable[..., None],
        received: ReceivedBits,
        reading: Reading,
        target: Any,
        has_evidence: bool,
        *rest: Blocks | Singles | Scratch,
    ) -> None:
        """Run `merge_blocks` or `merge_differences`."""
        rule = rule_of(self._decoder, has_evidence)
        if rule == OWN:
            kernel(received, reading, target, READ_ONLY, *rest)
            own_rule.ask(self._decoder, reading)
        kernel(received, reading, target, rule, *rest)

    def _parse_intra(
        self,
        number: int,
        received: ReceivedBits,
        readings: dict[Partition, Reading],
        scratch: Scratch,
    ) -> ParsedFrame:
        blocks = unknown_blocks(self._header.geometry.neighbours, intra=True)
        frame = self._read_intra(number, received, readings, scratch, blocks)
        blocks.levels[:, 0] = blocks.dc
        return frame

    def _read_intra(
        self,
        number: int,
        received: ReceivedBits,
        readings: dict[Partition, Reading],
        scratch: Scratch,
        blocks: Blocks,
    ) -> ParsedFrame:
        """Read the pending segments into `blocks`, keeping DC levels apart from AC levels."""
        header, summaries = self._header, None
        in_order = list(readings.items())
        for (_, dc_reading), (part, ac_reading) in zip(in_order[::2], in_order[1::2], strict=True):
            steps = header.quantiser(number).of_plane(part.chroma)
            dc = Differential(blocks.dc, blocks.dc_origins, NO_MODES, dc_limit(steps))
            hidden = header.embedding if part is syntax.AC else None
            rest = blocks, steps.edges, scratch
            # DC and AC each help to judge the other, so all intact segments come first.
            dc_damaged = read_differences(received, dc_reading, dc, scratch.items)
            if read_blocks(received, ac_reading, part.first, blocks):
                self._merge(merge_blocks, received, ac_reading, part.first, not hidden, *rest)
            if hidden:
                luma = header.geometry.span(0)
                summaries = hidden.reveal(blocks.levels[luma], blocks.level_origins[luma])
            if dc_damaged:
                self._merge(merge_differences, received, dc_reading, dc, True, *rest)
        damage, in_part = np.empty((2, len(blocks.dc)), np.uint8)
        flag_damage(blocks.level_origins, blocks.dc_origins, damage, in_part)
        frame = header, number, received, readings, blocks, damage
        return ParsedFrame(*frame, summaries=summaries, in_part=in_part)

    def _parse_predicted(
        self,
        number: int,
        received: ReceivedBits,
        readings: dict[Partition, Reading],
        scratch: Scratch,
    ) -> ParsedFrame:
        header, geometry = self._header, self._header.geometry
        blocks = unknown_blocks(geometry.neighbours, intra=False)
        vectors = unknown_vectors(math.prod(geometry.cells), MAX_VECTOR)
        rest = blocks, header.quantiser(number).luma.edges, scratch
        for part, reading in readings.items():
            if part is syntax.MOTION:
                if read_differences(received, reading, vectors, scratch.items):
                    self._merge(merge_differences, received, reading, vectors, False, *rest)
            elif read_blocks(received, reading, part.first, blocks):
                self._merge(merge_blocks, received, reading, part.first, False, *rest)
        damage, motion, labels = describe(geometry, vectors, blocks)
        origins = vectors.origins[::2]
        return ParsedFrame(
            header, number, received, readings, blocks, damage, motion, labels, origins
        )


def frames_as_sent(stream: Stream) -> Iterator[ParsedFrame]:
    """Decode the stream as it was sent, with no errors."""
    groups = (ReceivedUnits(certain(u.bits), u.starts, u.lengths) for u in stream.groups)
    return DctDecoder(parse_header(stream.header), Discard()).decode(groups)
