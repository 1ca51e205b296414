"""The audit of a decoded frame. It sees what was sent; the decoder never does."""

from collections import Counter

import numpy as np

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode.bit_reader import span_of
from testbed.codecs.dct.decode.blame import blame
from testbed.codecs.dct.decode.forward import Reading, pass_of
from testbed.codecs.dct.decode.frames import DctDecoder, ParsedFrame
from testbed.codecs.dct.decode.state import FROM_BACK, FROM_FRONT, IN_PART, NOWHERE
from testbed.codecs.dct.header import parse_header
from testbed.codecs.merge.decoders import Discard
from testbed.codecs.merge.passes import ERASURE, MISSING, NO_ERROR
from testbed.codecs.merge.received import ReceivedBits
from testbed.core.arrays import Bytes, Ints, certain
from testbed.core.bits.stream import ReceivedUnits, Stream
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import CodedFrame
from testbed.core.stages import FrameAudit
from testbed.entropy.symbols import peek, read_symbol

_WHOLE = ~np.isin(np.arange(IN_PART + 1), (NOWHERE, IN_PART))
_DETECTION_COUNTS = (
    "partitions_hit",
    "partitions_detected",
    "detection_delay_bits",
    "detection_delay_words",
)
_HIT, _DETECTED, _DELAY_BITS, _DELAY_WORDS = range(4)


class Auditor:
    def __init__(self, stream: Stream) -> None:
        self._stream, self._header = stream, parse_header(stream.header)
        self._decoder = DctDecoder(self._header, Discard())
        self._sent: dict[int, ParsedFrame] = {}

    def _truth(self, number: int) -> ParsedFrame:
        sent = self._sent
        if number not in sent:
            index, numbers = next((i, g) for i, g in enumerate(self._header.groups) if number in g)
            units = self._stream.groups[index]
            received = ReceivedUnits(certain(units.bits), units.starts, units.lengths)
            frames = self._decoder.decode_group(numbers, received)
            self._sent = sent = dict(zip(numbers, frames, strict=True))
        return sent[number]

    def __call__(self, number: int, frame: CodedFrame) -> FrameAudit:
        assert isinstance(frame, ParsedFrame)
        sent, geometry = self._truth(number), self._header.geometry
        detection = np.zeros(len(_DETECTION_COUNTS), np.int64)
        for part, reading in frame.readings.items():
            _count_detections(
                sent.received, sent.readings[part], frame.received, reading, detection
            )
        counts = Counter(dict(zip(_DETECTION_COUNTS, detection.tolist(), strict=True)))

        wrong_levels = np.empty(geometry.blocks, np.uint8)
        first = syntax.RESIDUAL.first if frame.predicted else syntax.AC.first
        symbols, errors = _compare_levels(
            sent.blocks.levels, frame.blocks.levels, first, wrong_levels
        )
        wrong_values, origins = sent.blocks.dc != frame.blocks.dc, frame.blocks.dc_origins
        if sent.motion and frame.motion and frame.vector_origins is not None:
            wrong_values = (sent.motion.vectors != frame.motion.vectors).any(axis=2).ravel()
            wrong_values |= sent.mode_labels != frame.mode_labels
            origins = frame.vector_origins
        counts["symbols"] = symbols + len(origins)
        counts["symbol_errors"] = errors + int(
            np.count_nonzero(wrong_values | (origins == NOWHERE))
        )
        if frame.predicted:
            wrong_values, origins = (a[geometry.cell_of_block] for a in (wrong_values, origins))

        wrongly_kept = (wrong_levels > 0) & _WHOLE.take(frame.blocks.level_origins)
        wrongly_kept |= wrong_values & (origins != NOWHERE)
        counts["blocks_wrongly_kept"] = int(np.count_nonzero(wrongly_kept))
        for name, origin in (("blocks_forward", FROM_FRONT), ("blocks_backward", FROM_BACK)):
            counts[name] = int(
                np.count_nonzero((frame.blocks.level_origins == origin) | (origins == origin))
            )
        return FrameAudit(counts, blame(sent, frame, wrong_levels, wrong_values))


@inline
def _ones(mask: np.uint64) -> int:
    count = 0
    while mask:
        mask &= mask - np.uint64(1)
        count += 1
    return count


@lean_kernel
def _compare_levels(sent: Levels, got: Levels, first: int, wrong: Bytes) -> tuple[int, int]:
    """How many levels are not zero, and how many of those were not decoded as sent."""
    symbols, errors = 0, 0
    for block in range(len(sent)):
        truth = simd.load(sent, block * 64, 64)
        present = simd.bitmask(truth != 0) >> np.uint64(first)
        differing = simd.bitmask(truth != simd.load(got, block * 64, 64)) >> np.uint64(first)
        symbols, errors = symbols + _ones(present), errors + _ones(present & differing)
        wrong[block] = differing != 0
    return symbols, errors


@lean_kernel
def _count_detections(
    sent: ReceivedBits, truth: Reading, got: ReceivedBits, found: Reading, counts: Ints
) -> None:
    """Add to `_DETECTION_COUNTS`, from the first flipped bit of each unit of codewords."""
    for segment in range(len(found.front.whole)):
        whole, outcome = found.front.whole[segment], found.front.outcomes[segment]
        start, end, _, _ = span_of(truth.spans, segment)
        received, received_end, _, _ = span_of(found.spans, segment)
        if outcome == MISSING or outcome == ERASURE or received_end - received != end - start:
            continue
        flipped = 0
        while flipped < end - start:
            differing = peek(sent.forward, start + flipped) ^ peek(got.forward, received + flipped)
            if differing & 1:
                break
            flipped += 1 if differing & 0xFFFFFFFF else 32
        if flipped >= end - start:
            continue
        counts[_HIT] += 1
        noticed = pass_of(found.front, found.walk, segment).boundaries[whole + 1]
        if outcome == NO_ERROR:
            continue
        counts[_DETECTED] += 1
        counts[_DELAY_BITS] += max(0, noticed - flipped)
        at = start
        while at < start + noticed:
            _, at = read_symbol(truth.reader.forward, sent.forward, at, end)
            counts[_DELAY_WORDS] += at > start + flipped
