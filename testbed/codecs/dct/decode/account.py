"""Explaining what happened to each segment, from the records that the decoder left.

It uses what was sent only for comparison. Nothing is merged or judged again here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode.forward import Passes, Reading
from testbed.codecs.dct.decode.frames import ParsedFrame, dc_limit, frames_as_sent
from testbed.codecs.dct.decode.own_rule import report
from testbed.codecs.dct.decode.state import IN_PART
from testbed.codecs.dct.decode.two_way import BLOCKS_LIKELY, VALUES_LIKELY
from testbed.codecs.dct.geometry import Geometry
from testbed.codecs.dct.syntax import Partition
from testbed.codecs.merge.likely import LEAST_SHARE_OF_ERRORS, LONG_DELAY_BITS, NOTICED_AT_ONCE
from testbed.codecs.merge.passes import MISSING, NO_ERROR
from testbed.codecs.merge.rules import MPEG4_MARGIN
from testbed.core.arrays import Bytes, Ints, Soft
from testbed.core.bits.account import (
    Accountant,
    FrameAccount,
    PartitionAccount,
    PartitionKind,
    PassAccount,
    Unit,
    bit_text,
)
from testbed.core.bits.stream import Stream
from testbed.core.pictures.picture import BLOCK, MACROBLOCK, CodedFrame

_LEVELS = "2|+3 is two zero coefficients and then +3; “end” closes a block."
_RESIDUALS = f"{_LEVELS} “end+2” also counts two empty blocks."
_CHAIN = "A last one returns to zero, so the backward pass can start there and subtract."
_NAMES = {
    syntax.DC: ("Brightness (DC)", "block", f"It is the change from the block before. {_CHAIN}"),
    syntax.AC: ("Detail (AC)", "block", _LEVELS),
    syntax.CHROMA_DC: ("Colour (DC)", "block pair", f"It is the change in Cb and Cr. {_CHAIN}"),
    syntax.CHROMA_AC: ("Colour detail (AC)", "block", f"{_LEVELS} Cb and Cr blocks alternate."),
    syntax.MOTION: (
        "Motion",
        "macroblock",
        f"It is the change in the vector, down and across, in quarter pixels. {_CHAIN}",
    ),
    syntax.RESIDUAL: ("Residual", "block", _RESIDUALS),
    syntax.CHROMA_RESIDUAL: ("Colour residual", "block", _RESIDUALS),
}
_FATES = np.frombuffer(b"-ifbp-IFBP", np.uint8).reshape(2, -1)
"""The letter for an item's fate, indexed by whether the item is wrong and by its origin."""
_MERGE_CONSTANTS = {
    "margin": MPEG4_MARGIN,
    "noticed_at_once": NOTICED_AT_ONCE,
    "long_delay": LONG_DELAY_BITS,
    "least_share": LEAST_SHARE_OF_ERRORS,
}


def accountant(stream: Stream) -> Accountant:
    truths = frames_as_sent(stream)

    def account(frame: CodedFrame, arrived: Soft) -> FrameAccount:
        assert isinstance(frame, ParsedFrame)
        sent, rows = next(truths), frame.header.geometry.rows
        parts = [_Comparison(part, sent, frame, arrived) for part in frame.readings]
        hits = ([part.hit(segment) for part in parts] for segment in range(len(rows)))
        # These are judged now, since concealment goes on to change the frame's vectors.
        harmed = {
            segment: [part.account(segment, own) for part, own in zip(parts, hit, strict=True)]
            for segment, hit in enumerate(hits)
            if any(hit)
        }
        return FrameAccount(
            [part.kind() for part in parts],
            rows,
            harmed,
            lambda segment: [part.account(segment, False) for part in parts],
        )

    return account


@dataclass(frozen=True)
class _Comparison:
    """Compares one partition of one decoded frame with what was sent."""

    part: Partition
    sent: ParsedFrame
    got: ParsedFrame
    arrived: Soft

    @property
    def _reading(self) -> Reading:
        return self.got.readings[self.part]

    def hit(self, segment: int) -> bool:
        units = self._unit(segment, 0), self._unit(segment, 1)
        changed = any(not unit.sent == unit.arrived == unit.read for unit in units)
        return changed or bool(self._reading.front.outcomes[segment] != NO_ERROR)

    def kind(self) -> PartitionKind:
        header = self.got.header
        return PartitionKind(
            self.part.name,
            *_NAMES[self.part],
            _places(self.part, header.geometry, np.zeros(0, np.int64))[1],
            header.tables[self.part].code.reversible,
            not self.got.predicted and not (header.embedding and self.part is syntax.AC),
            self._grammar(),
        )

    def _grammar(self) -> dict[str, object]:
        part, header, is_motion = self.part, self.got.header, self.part is syntax.MOTION
        table, steps = header.tables[part], header.quantiser(self.got.number).of_plane(part.chroma)
        prior = VALUES_LIKELY if part.differential else BLOCKS_LIKELY
        return {
            "words": table.code.words,
            "labels": table.word_labels.tolist(),
            "escaped": table.escaped.tolist(),
            "index_bits": table.index_bits,
            "escape_bits": table.escape_bits,
            "differential": part.differential,
            "lanes": 2 if part in (syntax.CHROMA_DC, syntax.MOTION) else 1,
            "has_modes": is_motion,
            "first": part.first,
            "limit": syntax.MAX_VECTOR if is_motion else dc_limit(steps),
            "steps": None if is_motion or part.chroma else steps.sizes.tolist(),
            "merge": prior._asdict() | _MERGE_CONSTANTS,
        }

    def account(self, segment: int, hit: bool) -> PartitionAccount:
        reading, walk = self._reading, self._reading.walk
        slots = walk.slots[walk.bounds[segment] : walk.bounds[segment + 1]].astype(np.int64)
        fates = "i" * len(slots)
        if hit:
            origins, wrong = self._kept(slots)
            fates = _FATES[wrong.view(np.uint8), origins].tobytes().decode()

        def told(passes: Passes) -> PassAccount:
            found = report(passes, walk, segment)
            return PassAccount(found.ends, found.bits, found.outcome)

        outcome = reading.front.outcomes[segment]
        turned = outcome not in (MISSING, NO_ERROR) and len(reading.reader.backward)
        return PartitionAccount(
            _places(self.part, self.got.header.geometry, slots[:, 0])[0],
            fates,
            hit,
            self._unit(segment, 0),
            self._unit(segment, 1),
            told(self.sent.readings[self.part].front),
            None if outcome == MISSING else told(reading.front),
            told(reading.back) if turned else None,
        )

    def _kept(self, slots: Ints) -> tuple[Bytes, NDArray[np.bool_]]:
        """Return each item's origin, and whether its decoded value differs from what was sent."""
        sent, got, first = self.sent, self.got, slots[:, 0]
        if self.part is syntax.MOTION:
            assert sent.motion
            assert got.motion
            assert got.vector_origins is not None
            wrong = (sent.motion.vectors != got.motion.vectors).any(axis=2).ravel()
            wrong |= sent.mode_labels != got.mode_labels
            return got.vector_origins[first // 2], wrong[first // 2]
        if self.part.differential:
            wrong = (sent.blocks.dc[slots] != got.blocks.dc[slots]).any(axis=1)
            return got.blocks.dc_origins[first], wrong
        origins = got.blocks.level_origins[first]
        truth, levels = (frame.blocks.levels[first, self.part.first :] for frame in (sent, got))
        up_to_last_level = np.logical_or.accumulate(levels[:, ::-1] != 0, axis=1)[:, ::-1]
        held = up_to_last_level | (origins != IN_PART)[:, None]
        return origins, ((truth != levels) & held).any(axis=1)

    def _unit(self, segment: int, column: int) -> Unit:
        truth = _stretch(self.sent.readings[self.part], segment, column)
        found = _stretch(self._reading, segment, column)
        bits = self.sent.received.soft[truth], self.arrived[found], self.got.received.soft[found]
        sent, arrived, read = map(bit_text, bits)
        return Unit(sent, arrived, read, found.start)


def _stretch(reading: Reading, segment: int, column: int) -> slice:
    """Return the slice of a unit's codewords (column 0) or raw bits (1); empty if not found."""
    spans = reading.spans
    cell = spans.rows[segment], spans.column + column
    start = int(spans.starts[cell])
    return slice(start, start + max(0, int(spans.lengths[cell])))


def _places(part: Partition, geometry: Geometry, slots: Ints) -> tuple[list[int], tuple[int, int]]:
    rows, columns = geometry.grids[0]
    if part is syntax.MOTION:
        numbers, across, cover = slots // 2, geometry.cells[1], (MACROBLOCK // BLOCK,) * 2
    else:
        down, across = geometry.grids[part.chroma]
        numbers = (slots - geometry.offsets[part.chroma]) % (down * across)
        cover = rows // down, columns // across
    places = numbers // across * cover[0] * columns + numbers % across * cover[1]
    return places.tolist(), cover
