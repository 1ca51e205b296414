"""Going through a stream frame by frame. A frame in which no error shows takes a short way."""

import re
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from testbed.codecs.merge.received import ReceivedBits, pack_received
from testbed.codecs.merge.rules import rule_of
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.codebook import codebook
from testbed.codecs.mpeg4.decode.frame_headers import (
    CODE_BITS,
    P_FRAME,
    FrameHeader,
    guesses,
    is_other_code,
    near_start_codes,
    pattern_fit,
    read_frame_header,
)
from testbed.codecs.mpeg4.decode.frames import ParsedFrame
from testbed.codecs.mpeg4.decode.markers import Chain, chain_for, find_packets
from testbed.codecs.mpeg4.decode.merging import settle
from testbed.codecs.mpeg4.decode.packets import (
    PACKET,
    SOUND,
    Packets,
    open_frame,
    passes_for,
    read_packets,
    read_sound_frame,
    usual_quant,
)
from testbed.codecs.mpeg4.decode.passes import Reading
from testbed.codecs.mpeg4.decode.search import Searcher
from testbed.codecs.mpeg4.layer import FRAME_START, Layer
from testbed.codecs.mpeg4.macroblocks import INTACT, unknown_macroblocks
from testbed.codecs.mpeg4.render import Canvas
from testbed.codecs.mpeg4.syntax import Coding
from testbed.core.arrays import ERASED, Ints, Soft, hard
from testbed.core.errors import InputError
from testbed.core.stages import Decoder

_OTHER_HEADER = re.compile(rb"\x00\x00\x01(?:[\xb0-\xb3\xb5\xc3]|[\x00-\x1f]\x00\x00\x01)")
"""What may stand between frames."""
_SHORTEST_FRAME = 48
_COUNTS = ("packets_found", "packets_damaged", "packets_repaired", "frames_lost")

# Log likelihood ratios, as in `markers`.
_SURE_START, _LIKELY_START = 15.0, 3.0
"""For a start code and its header. What could be a packet's marker needs the greater."""
_HEADER_ADDS = 7.0
"""The most that a header adds to the weight of its start code."""
_HEADER_GIVES = 10.0
"""The most that a frame's header speaks for the packet after it."""
_GUESSES_WITHIN, _MOST_GUESSES = 9.0, 8
_FRAME_WITHOUT_HEADER = 12.0
_ONE_WRONG_BIT = 10.0
_STEADY_SHARE = 0.8
"""If so many packets have their frame's usual quantiser, one that is a bit away was hit."""


class Found(NamedTuple):
    frame: ParsedFrame
    tick: int | None
    weight: float
    """How sure it is that this is a frame."""
    gap: int
    """The bits since the frame before that were erased, or that nothing could be made of."""


class _Stream(NamedTuple):
    bits: ReceivedBits
    data: bytes
    starts: list[int]
    """Of the frames' start codes, and then the end."""


class FrameReader:
    """It learns what is usual in the stream, so each stream or trial needs its own."""

    def __init__(self, layer: Layer, decoder: Decoder, planes: int = 3) -> None:
        self._layer, self._decoder, self._planes = layer, decoder, planes
        self._book, self._rule = codebook(layer.code), rule_of(decoder)
        self._backward = decoder.reads_backward != "never" and bool(self._book.reversible)
        self._searcher = Searcher(layer.code) if decoder.searches else None
        self._usual = layer.coding(0, 0, 0, 8, 1)
        self._quants = [deque[int](maxlen=3), deque[int](maxlen=3)]
        """Of the latest intra frames, and predicted ones."""
        self._steady, self._seen = 0, 0
        self.damaged = False
        """Whether any error has shown. Until then nothing that can be read is second-guessed."""
        self.last_gap = 0
        """As `Found.gap`, after the last frame found."""
        self.counts = Counter(dict.fromkeys(_COUNTS, 0))

    # Nothing of the picture's size is made until the size that a header claims has been accepted.
    @cached_property
    def _boundaries(self) -> Ints:
        return np.empty(self._layer.macroblocks + 2, np.int64)

    @cached_property
    def _chain(self) -> Chain:
        return chain_for(self._layer.macroblocks)

    def blank(self, kind: int) -> ParsedFrame:
        """A frame whose macroblocks are all `SKIPPED`, or all `UNKNOWN`."""
        coding = self._usual._replace(predicted=1)
        reading = self._reading(pack_received(np.zeros(0, np.int8)), coding)
        reading.frame.kinds[:], reading.frame.origins[:] = kind, INTACT * (kind == syntax.SKIPPED)
        return ParsedFrame(reading, planes=self._planes)

    def frames(self, soft: Soft) -> Iterator[Found]:
        soft = soft[: len(soft) // 8 * 8]
        packed = np.packbits(hard(soft))
        data, bits = packed.tobytes(), pack_received(soft)
        starts = [at for at in near_start_codes(packed) if self._is_start(bits, data, at)]
        stream, at, gap = _Stream(bits, data, [*starts, len(soft)]), 0, 0
        while at < len(soft):
            start = stream.starts[bisect_left(stream.starts, at)]
            if start == at:
                header = read_frame_header(data, at, self._layer)
                header = header if header and header.kind <= P_FRAME else None
                found, stop = self._sound(stream, at, header) or self._damaged(
                    stream, at, header, True
                )
            elif start - at < _SHORTEST_FRAME or _OTHER_HEADER.match(data, at // 8):
                found, stop = None, start
            else:
                found, stop = self._damaged(stream, at, None, False)
            erased = int((soft[at:stop] == ERASED).sum()) if bits.has_erasures else 0
            if found:
                gap += erased * (start != at)
                yield found._replace(gap=gap) if gap else found
                gap = erased
            elif stop - at >= _SHORTEST_FRAME and not _OTHER_HEADER.match(data, at // 8):
                gap += (stop - at) * bool(erased or data[at // 8 : stop // 8].strip(b"\0"))
            else:
                gap += erased
            at = stop
        self.last_gap = gap

    def _is_start(self, bits: ReceivedBits, data: bytes, at: int) -> bool:
        soft, code = bits.soft, data[at // 8 : at // 8 + len(FRAME_START)]
        if is_other_code(data, at // 8):
            return False
        if code == FRAME_START and (not bits.has_erasures or soft[at : at + CODE_BITS].all()):
            return True
        needed = _SURE_START if code[:2] == b"\0\0" else _LIKELY_START
        most = pattern_fit(soft, at, int.from_bytes(FRAME_START), CODE_BITS) + _HEADER_ADDS
        return most > needed and next(guesses(soft, at, self._layer, self._usual))[0] > needed

    def _reading(self, bits: ReceivedBits, coding: Coding) -> Reading:
        return Reading(bits, self._book, coding, unknown_macroblocks(*self._layer.cells))

    def _open(self, start: int, header: FrameHeader, end: int) -> Packets:
        """Room for a frame's packets, with what its header tells of the first."""
        assert header.coding
        packets = np.zeros(header.coding.macroblocks + 1, PACKET)
        open_frame(packets, start, min(header.body, end), end, header.coding.quant)
        return packets

    def _end(self, stream: _Stream, start: int) -> int:
        """Where the frame that starts here must end."""
        end = stream.starts[bisect_left(stream.starts, start + 1)]
        other = _OTHER_HEADER.search(stream.data, start // 8 + 1, end // 8)
        return 8 * other.start() if other else end

    def _sound(
        self, stream: _Stream, start: int, header: FrameHeader | None
    ) -> tuple[Found, int] | None:
        """The frame and its end, if no error shows in it."""
        if not header:
            return None
        if stream.bits.has_erasures and not stream.bits.soft[start : header.body].all():
            return None
        if not (coding := header.coding):
            end = self._end(stream, start)
            found = Found(self.blank(syntax.SKIPPED), header.tick, np.inf, 0)
            return (found, end) if end - header.body < _SHORTEST_FRAME else None
        reading = self._reading(stream.bits, coding)
        end = stream.starts[bisect_left(stream.starts, start + 1)]
        packets = self._open(start, header, end)
        packets = packets[: read_sound_frame(reading, packets, self._boundaries)]
        if not len(packets) or (self.damaged and self._mend_quants(reading, packets)):
            return None
        if self.damaged and coding.dc_threshold != self._usual.dc_threshold:
            return None
        frame = ParsedFrame(reading, packets, planes=self._planes)
        if self._searcher:
            self._searcher.learn(reading, packets)
            if self.damaged:
                frame.passes = passes_for(coding.macroblocks)
                frame.finish = partial(self._finish, frame)
        self._note(reading, packets)
        return Found(frame, header.tick, np.inf, 0), int(packets["end"][-1])

    def _damaged(
        self, stream: _Stream, start: int, read: FrameHeader | None, headed: bool
    ) -> tuple[Found | None, int]:
        """Unless it is `headed`, only its packets can show that a frame starts here."""
        end = self._end(stream, start)
        reading, packets, header, weight = self._locate(stream, start, end, read, headed)
        if not headed and weight < _FRAME_WITHOUT_HEADER:
            return None, end
        self.damaged = True
        self._mend_quants(reading, packets)
        passes = passes_for(reading.coding.macroblocks)
        read_packets(reading, packets, passes, self._backward)
        self.counts["packets_damaged"] += int((packets["state"] != SOUND).sum())
        if self._searcher:
            self._searcher.repair(reading, packets, passes, self._backward)
        frame = ParsedFrame(reading, packets, passes, planes=self._planes)
        frame.finish = partial(self._finish, frame)
        self._note(reading, packets)
        if len(packets):
            end = int(packets["stop" if packets["state"][-1] == SOUND else "end"][-1])
        return Found(frame, header.tick if headed else None, weight, 0), max(end, start + 8)

    def _finish(self, frame: ParsedFrame, canvas: Canvas) -> None:
        assert frame.passes
        if self._searcher:
            self._searcher.polish(frame.reading, frame.packets, canvas)
            self.counts["packets_repaired"] += int(frame.packets["repaired"].sum())
        settle(frame.reading, frame.packets, frame.passes, self._rule, self._decoder, canvas)

    def _locate(
        self, stream: _Stream, start: int, end: int, read: FrameHeader | None, headed: bool
    ) -> tuple[Reading, Packets, FrameHeader, float]:
        """The header that makes most of the packets. That which was read is tried first."""
        frame = unknown_macroblocks(*self._layer.cells)
        best: tuple[Reading, Packets, FrameHeader, float] | None = None
        for prior, header in self._headers(stream, start, read, headed):
            assert header.coding
            reading = Reading(stream.bits, self._book, header.coding, frame)
            packets = self._open(start, header, end)
            opening = _HEADER_GIVES if headed else 0.0
            count, weight, opening_count = find_packets(
                reading, packets, opening, self._chain, self._boundaries
            )
            if best is None or weight + prior > best[3]:
                best = reading, packets[:count], header, weight + prior
            if count and opening_count == packets["count"][0] and headed and not prior:
                break
        assert best
        return best

    def _headers(
        self, stream: _Stream, start: int, read: FrameHeader | None, headed: bool
    ) -> Iterator[tuple[float, FrameHeader]]:
        """Each with its log likelihood, against that of the likeliest."""
        if read and read.coding and read.coding.dc_threshold == self._usual.dc_threshold:
            yield 0.0, read
        ranked, most = guesses(stream.bits.soft, start, self._layer, self._usual), -np.inf
        for weight, header in islice(ranked, _MOST_GUESSES):
            most = max(most, weight)
            if weight <= most - _GUESSES_WITHIN:
                break
            yield weight - most - 1e-9, header
        if not headed:  # those bits may be no header at all
            for predicted, fcode in {(0, 1), (1, 1), (1, 2), (1, 3), (1, self._usual.fcode)}:
                coding = self._usual._replace(predicted=predicted, fcode=fcode)
                yield -1.0, FrameHeader(predicted, 0, coding, stream.starts[-1])

    def _mend_quants(self, reading: Reading, packets: Packets) -> bool:
        """A wrong quantiser shows in no other way. Returns whether any was changed."""
        quants, coding = packets["quant"].tolist(), reading.coding
        earlier = self._quants[coding.predicted]
        constant = len(earlier) == earlier.maxlen and len(set(earlier)) == 1
        votes = Counter(quants + [earlier[0]] * 2 if constant else quants)
        if len(votes) < 2:
            return False
        (usual, most), (_, next_most) = votes.most_common(2)
        steady = self._steady + most >= _STEADY_SHARE * (self._seen + len(quants) - 1)
        if most == next_most or not steady:
            return False
        changed = False
        for packet in (packets[index] for index, quant in enumerate(quants) if quant != usual):
            at = quant_field(coding, int(packet["start"]), int(packet["body"]), packet["first"] > 0)
            soft, quant = reading.bits.soft, int(packet["quant"])
            own, other = (pattern_fit(soft, at, value, 5) for value in (quant, usual))
            if own - other < _ONE_WRONG_BIT:
                packet["quant"], changed = usual, True
        return changed

    def _note(self, reading: Reading, packets: Packets) -> None:
        if not len(packets):
            return
        (predicted, rounding, threshold, _, fcode), (quant, votes) = (
            reading.coding[:5],
            usual_quant(packets),
        )
        self._steady, self._seen = self._steady + votes, self._seen + len(packets)
        self._quants[predicted].append(quant)
        fcode = fcode if predicted else self._usual.fcode
        self._usual = self._layer.coding(predicted, rounding, threshold, quant, fcode)
        self.counts["packets_found"] += len(packets)


def quant_field(coding: Coding, start: int, body: int, marked: bool) -> int:
    """Where a packet's quantiser stands: in its own header, or else in the frame's."""
    if marked:
        return start + 16 + coding.fcode + coding.number_bits
    return max(body - 5 - 3 * coding.predicted, 0)


def require_readable(layer: Layer, decoder: Decoder) -> None:
    if decoder.reads_backward == "always" and not codebook(layer.code).reversible:
        held = "a code that is not reversible" if layer.code else "the ordinary codes, and no RVLC"
        raise InputError(
            f"The decoder '{decoder.name}' reads backwards, and this MPEG-4 stream has {held}. "
            "Use the decoder 'auto'."
        )
