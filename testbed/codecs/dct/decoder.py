"""From received units to frames that are parsed, and ready to be rendered."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.dct import continuity, partitions, syntax
from testbed.codecs.dct.continuity import Scene
from testbed.codecs.dct.decoders import PartitionDecoder
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.hidden import carriers_of, rebuild
from testbed.codecs.dct.merge import LIKELY, RULES
from testbed.codecs.dct.partitions import NOWHERE, Reading, Scratch
from testbed.codecs.dct.pictures import render
from testbed.codecs.dct.search import MAX_VECTOR
from testbed.codecs.dct.syntax import Partition
from testbed.codecs.dct.transform import Levels, coded_blocks
from testbed.codecs.dct.wire import Spans, Wire, wire_of
from testbed.core import picture as flags
from testbed.core.arrays import Bytes, Ints
from testbed.core.media import Format
from testbed.core.motion import compensate
from testbed.core.picture import Motion, Picture
from testbed.core.stream import ReceivedUnits

_NO_MODES = np.zeros(0, np.uint8)
_LARGEST_MEAN = 1024
_MODE_OF_LABEL = np.array([flags.INTER, flags.INTER, flags.INTRA, flags.UNKNOWN], np.uint8)
_UNKNOWN_LABEL = 3
_INTRA_DAMAGE = np.array(
    [flags.LOST, *[flags.LOST_AC] * 3, *([flags.LOST_DC, 0, 0, 0] * 3)], np.uint8
)
"""By 4 × where the detail came from + where the mean did."""
_PREDICTED_DAMAGE = np.array(
    [
        [flags.LOST_RESIDUAL, 0],
        [0, 0],
        [flags.LOST, 0],
        [flags.LOST | flags.LOST_MOTION | flags.LOST_RESIDUAL, flags.LOST_MOTION],
    ],
    np.uint8,
)
"""By the macroblock's mode label, and whether the block's residual arrived."""


@dataclass(frozen=True, eq=False)
class ParsedFrame:
    header: Header
    number: int
    wire: Wire
    readings: dict[Partition, Reading]
    levels: Levels
    level_origins: Bytes
    values: NDArray[np.int16]
    """DC levels, or in a predicted frame the vectors."""
    value_origins: Bytes
    damage: Bytes
    motion: Motion | None = None
    mode_labels: Bytes | None = None
    summaries: Ints | None = None
    """The hidden data in each luma block."""

    @property
    def predicted(self) -> bool:
        return self.motion is not None

    def reconstruct(self, reference: Picture | None) -> Picture:
        geometry, quantiser = self.header.geometry, self.header.quantiser(self.number)
        prediction = None
        if self.motion is not None:
            assert reference is not None
            prediction = compensate(reference.planes, self.motion)
        planes = render(self.levels, geometry, quantiser, prediction)
        picture = Picture(planes, geometry.by_plane(self.damage), None, quantiser.qp, self.motion)
        if self.summaries is not None:
            picture.damage[0] = picture.damage[0].copy()
            picture.rebuilt = rebuild(
                planes[0], picture.damage[0], self.summaries, carriers_of(geometry)
            )
        return picture


class DctDecoder:
    def __init__(self, header: Header, decoder: PartitionDecoder) -> None:
        self._header, self._decoder = header, decoder
        self._rule = RULES[decoder.rule]
        self._readers = {
            part: table.reader(decoder.backwards != "never" and table.code.reversible)
            for part, table in header.tables.items()
        }

    @property
    def format(self) -> Format:
        return self._header.format

    @cached_property
    def _longest_segment(self) -> int:
        return max(int(part.walk(self._header.geometry).bounds[1]) for part in self._readers)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[ParsedFrame]:
        for numbers, received in zip(self._header.groups, groups, strict=True):
            yield from self.decode_group(numbers, received)

    def decode_group(self, numbers: range, received: ReceivedUnits) -> Iterator[ParsedFrame]:
        header, geometry = self._header, self._header.geometry
        scratch = partitions.scratch_for(self._longest_segment)
        wire = wire_of(received.soft)
        for index, number in enumerate(numbers):
            rows = geometry.rows + index * geometry.segments
            readings = {
                part: partitions.start_reading(
                    self._readers[part],
                    Spans(received.starts, received.lengths, rows, 2 * column),
                    part.walk(geometry),
                )
                for column, part in enumerate(header.partitions(number))
            }
            parse = self._parse_predicted if header.predicted(number) else self._parse_intra
            yield parse(number, wire, readings, scratch)

    def _scene(self, values: int, judged: bool) -> Scene:
        geometry = self._header.geometry
        has_detail, has_edges = np.zeros((2, geometry.blocks), np.uint8)
        return Scene(
            np.zeros((geometry.blocks, 64), np.int16),
            np.zeros(values, np.int16),
            has_detail,
            np.zeros(values, np.uint8),
            geometry.neighbours,
            np.empty((geometry.blocks * judged, 32), np.float32),
            has_edges,
            continuity.TUNE,
        )

    def _parse_intra(
        self, number: int, wire: Wire, readings: dict[Partition, Reading], scratch: Scratch
    ) -> ParsedFrame:
        header, summaries = self._header, None
        scene = self._scene(header.geometry.blocks, judged=True)
        in_order = list(readings.items())
        for (mean, means), (detail, details) in zip(in_order[::2], in_order[1::2], strict=True):
            steps = header.quantiser(number).of_plane(mean.chroma)
            limit = math.ceil(_LARGEST_MEAN / steps.sizes[0])
            hidden = header.embedding if detail is syntax.AC else None
            # Means and detail each help to judge the other, so all sound segments come first.
            damaged = partitions.read_chains(
                wire, means, limit, scene.means, _NO_MODES, scene.has_mean, scratch
            )
            if partitions.read_blocks(wire, details, 1, scene.levels, scene.has_detail):
                rule = min(self._rule, LIKELY) if hidden else self._rule
                partitions.mend_blocks(wire, details, 1, rule, scene, steps.edges, scratch)
            if hidden:
                luma = header.geometry.span(0)
                summaries = hidden.reveal(scene.levels[luma], scene.has_detail[luma])
            if damaged:
                partitions.mend_chains(
                    wire, means, limit, self._rule, scene, steps.edges, _NO_MODES, scratch
                )
        scene.levels[:, 0] = scene.means
        damage = _INTRA_DAMAGE.take(scene.has_detail * np.uint8(4) + scene.has_mean)
        parsed = scene.levels, scene.has_detail, scene.means, scene.has_mean
        return ParsedFrame(header, number, wire, readings, *parsed, damage, summaries=summaries)

    def _parse_predicted(
        self, number: int, wire: Wire, readings: dict[Partition, Reading], scratch: Scratch
    ) -> ParsedFrame:
        header, geometry = self._header, self._header.geometry
        scene = self._scene(2 * math.prod(geometry.cells), judged=False)
        rule, edges = min(self._rule, LIKELY), header.quantiser(number).luma.edges
        labels = np.zeros(len(scene.means), np.uint8)
        vectors, *residuals = readings.values()
        if partitions.read_chains(
            wire, vectors, MAX_VECTOR, scene.means, labels, scene.has_mean, scratch
        ):
            partitions.mend_chains(wire, vectors, MAX_VECTOR, rule, scene, edges, labels, scratch)
        for reading in residuals:
            if partitions.read_blocks(wire, reading, 0, scene.levels, scene.has_detail):
                partitions.mend_blocks(wire, reading, 0, rule, scene, edges, scratch)
        labels = np.where(scene.has_mean[::2] == NOWHERE, np.uint8(_UNKNOWN_LABEL), labels[::2])
        arrived = (scene.has_detail != NOWHERE).view(np.uint8)
        damage = _PREDICTED_DAMAGE.take(labels.take(geometry.cell_of_block) * np.uint8(2) + arrived)
        motion = Motion(
            _MODE_OF_LABEL.take(labels).reshape(geometry.cells),
            scene.means.reshape(*geometry.cells, 2),
            coded_blocks(scene.levels[geometry.span(0)]).reshape(geometry.grids[0]),
        )
        parsed = scene.levels, scene.has_detail, scene.means, scene.has_mean
        return ParsedFrame(header, number, wire, readings, *parsed, damage, motion, labels)
