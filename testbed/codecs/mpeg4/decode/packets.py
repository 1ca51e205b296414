"""Reading whole packets, and noting how far each could be read."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.merge.passes import ERASURE, MISCOUNT, NO_ERROR, no_pass
from testbed.codecs.merge.received import after_erasures, first_erasure
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.decode.fields import (
    before_stuffing,
    field,
    fit,
    is_stuffing,
    stuffing_bits,
)
from testbed.codecs.mpeg4.decode.passes import Reading, at_marker, backward_pass, forward_pass
from testbed.codecs.mpeg4.macroblocks import INTACT, NO_PATTERN, NO_TEXTURE
from testbed.codecs.mpeg4.syntax import MARKERS, MAX_QUANT, Coding, first_part
from testbed.core.arrays import CERTAIN, Bytes, Ints
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array

BAD_FIRST, BAD_SECOND, BAD_TEXTURE, SOUND = range(4)
"""A packet's state: the part in which an error showed, if any. A combined part counts as first."""

PACKET = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("start", "body", "end"),  # its marker; after its header; the next marker
            "other_body",  # where the body is if the header's extension flag is wrong
            *("first", "count", "quant"),  # its macroblocks, as the markers around it tell
            *("state", "read", "marker", "texture", "stop"),  # what reading it found, and where
            *("pass_start", "pass_end", "two_way"),  # the part that the merge decides on
            *("front_whole", "front_outcome", "back_whole", "back_outcome"),
            *("kept_front", "kept_back", "repaired"),
        )
    ]
)
Packets: TypeAlias = NDArray[Any]
Packet: TypeAlias = Any

_QUANTS = MAX_QUANT + 1
_SHORTEST_PACKET = 48
_MISCOUNT_OF_ONE_ERROR = 4
"""One wrong bit among the vectors can swallow so many skipped macroblocks unnoticed."""


class Passes(NamedTuple):
    """What the passes over a frame's damaged packets leave for the merge."""

    boundaries: Ints
    """A row for forward passes, and one for backward. A packet's start at 3 × its `first`."""
    back_levels: Levels


def passes_for(macroblocks: int) -> Passes:
    boundaries = np.empty((2, 3 * macroblocks + 2), np.int64)
    return Passes(boundaries, np.empty((6 * macroblocks, 64), np.int16))


@lean_kernel
def open_frame(packets: Packets, start: int, body: int, end: int, quant: int) -> None:
    packets[0].start, packets[0].body, packets[0].end, packets[0].quant = start, body, end, quant


@lean_kernel
def usual_quant(packets: Packets) -> tuple[int, int]:
    """The quantiser that most packets have, and how many have it."""
    votes, usual = local_array((_QUANTS,), np.int64), 0
    simd.store(votes, 0, simd.splat(np.int64(0), _QUANTS))
    for packet in packets:
        votes[packet.quant] += 1
    for quant in range(len(votes)):
        usual = quant if votes[quant] > votes[usual] else usual
    return usual, votes[usual]


@inline
def marker_bits(coding: Coding) -> int:
    """Of the resynchronisation marker: zeros, and a 1."""
    return 16 + coding.fcode


@inline
def read_header(packed: Bytes, coding: Coding, start: int) -> tuple[int, int, int, int]:
    """A packet's first macroblock, quantiser and extension flag; and the position after those."""
    at = start + marker_bits(coding) + coding.number_bits
    first = field(packed, at - coding.number_bits, coding.number_bits)
    return first, field(packed, at, 5), field(packed, at + 5, 1), at + 6


@inline
def after_extension(packed: Bytes, coding: Coding, at: int, end: int) -> int:
    """It repeats the frame's time, type, threshold and, if it is predicted, its fcode."""
    while at < end and field(packed, at, 1):
        at += 1
    return min(at + 3 + coding.time_bits + 5 + 3 * coding.predicted, end)


@inline
def _after_stuffing_modes(reading: Reading, at: int, end: int) -> int:
    width = 9 + reading.coding.predicted
    while at + width <= end and field(reading.bits.forward, at, width) == 1:
        at += width
    return at


@inline
def readable_end(reading: Reading, start: int, end: int) -> int:
    return first_erasure(reading.bits.soft, start, end) if reading.bits.has_erasures else end


@lean_kernel
def read_parts(reading: Reading, packet: Packet, boundaries: Ints) -> None:
    """Read as far as is possible, up to `count` macroblocks. It is `SOUND` if stuffing follows."""
    packed, coding, first, quant = reading.bits.forward, reading.coding, packet.first, packet.quant
    end, at = readable_end(reading, packet.body, packet.end), packet.body
    packet.state, packet.pass_start, packet.pass_end = BAD_FIRST, at, packet.end
    part = first_part(coding)
    found = forward_pass(reading, part, at, end, first, packet.count, quant, boundaries)
    at = _after_stuffing_modes(reading, at + boundaries[found.whole], end)
    packet.read, packet.marker = found.whole, at
    legal = found.outcome == NO_ERROR and found.whole > 0
    if legal and coding.partitioned:
        value, width = MARKERS[coding.predicted, 0], MARKERS[coding.predicted, 1]
        expected = found.whole == packet.count and fit(reading.bits.soft, at, value, width) > 0
        legal = at + width <= end and (expected or at_marker(packed, coding, at))
        at += width
        for part in (syntax.SECOND_I + coding.predicted, syntax.TEXTURE):
            if legal:
                packet.state, packet.texture, packet.pass_start = packet.state + 1, at, at
                found = forward_pass(reading, part, at, end, first, packet.read, quant, boundaries)
                legal, at = found.outcome == NO_ERROR, at + boundaries[found.whole]
    packet.front_whole, packet.front_outcome = found.whole, found.outcome or MISCOUNT
    if found.outcome == MISCOUNT and end < packet.end:
        packet.front_outcome = ERASURE
    packet.stop = at + stuffing_bits(at)
    if legal and packet.stop <= end and is_stuffing(packed, at):
        packet.state = SOUND


@lean_kernel
def read_sound_frame(reading: Reading, packets: Packets, boundaries: Ints) -> int:
    """Read from `packets[0].body`, each packet leading to the next. Returns their number, or 0 at
    the first sign of damage."""
    coding, packed, end = reading.coding, reading.bits.forward, len(reading.bits.soft)
    for index in range(len(packets)):
        packet = packets[index]
        packet.count, packet.end = coding.macroblocks - packet.first, end
        if reading.bits.has_erasures:  # do not search the whole group for one
            packet.end = min(end, packets[0].end)
        read_parts(reading, packet, boundaries)
        if packet.state != SOUND:
            break
        packet.count, at = packet.read, packet.stop
        due = packet.first + packet.count
        if due == coding.macroblocks:
            for each in range(index + 1):
                packets[each].end = packets[each].stop
            for number in range(due):
                reading.frame.origins[number] = INTACT
            return index + 1
        if at + marker_bits(coding) > end or field(packed, at, marker_bits(coding)) != 1:
            break
        first, quant, extended, body = read_header(packed, coding, at)
        if first != due or not quant or body > end or readable_end(reading, at, body) < body:
            break
        following = packets[index + 1]
        following.start, following.first, following.quant = at, first, quant
        following.body = after_extension(packed, coding, body, end) if extended else body
    return 0


@lean_kernel
def read_packet(reading: Reading, packet: Packet, boundaries: Ints) -> None:
    """`read_parts`, checked against what the markers around the packet tell."""
    read_parts(reading, packet, boundaries)
    coding, missing = reading.coding, packet.count - packet.read
    erased = readable_end(reading, packet.body, packet.end) < packet.end
    if packet.state == SOUND:
        if packet.stop < packet.end:  # what lies between was another packet, or another frame
            closes = packet.first + packet.count == coding.macroblocks
            sound = erased or packet.end - packet.stop >= _SHORTEST_PACKET
            sound &= missing > 0 or closes
        else:  # the packet that followed may have been cut out of a file
            doubted = coding.predicted and reading.bits.reliability != CERTAIN
            sound = not (doubted and 0 < missing <= _MISCOUNT_OF_ONE_ERROR)
        if sound:
            return
        packet.state = BAD_TEXTURE if coding.partitioned else BAD_FIRST
    if packet.state != BAD_FIRST and missing and not erased:
        part, body, first = first_part(coding), packet.body, packet.first
        found = forward_pass(
            reading, part, body, packet.end, first, packet.count, packet.quant, boundaries
        )
        packet.state, packet.pass_start = BAD_FIRST, body
        packet.front_whole, packet.front_outcome = found.whole, MISCOUNT


@inline
def _try_other_body(reading: Reading, packet: Packet, boundaries: Ints) -> None:
    for _ in range(2):
        packet.body, packet.other_body = packet.other_body, packet.body
        read_packet(reading, packet, boundaries)
        if packet.state == SOUND and packet.read == packet.count:
            return


@inline
def mark_known(reading: Reading, packet: Packet) -> None:
    """Note what is known of each macroblock, before any merge."""
    frame, state = reading.frame, packet.state
    origin = INTACT if state == SOUND else NO_TEXTURE if state == BAD_TEXTURE else NO_PATTERN
    for item in range(packet.count):
        frame.origins[packet.first + item] = origin
        if item >= packet.read:
            frame.kinds[packet.first + item] = syntax.UNKNOWN


@inline
def _read_backward(reading: Reading, packet: Packet, passes: Passes) -> None:
    start, end, boundaries = (
        packet.texture,
        packet.pass_end,
        passes.boundaries[1, 3 * packet.first :],
    )
    if reading.bits.has_erasures:
        start = min(after_erasures(reading.bits.soft, start, packet.end), end)
    found = backward_pass(
        reading, start, end, packet.first, packet.count, passes.back_levels, boundaries
    )
    whole, outcome = found.whole, found.outcome
    if start > packet.texture and outcome == MISCOUNT:
        # A block that reaches the erasure may have had more levels.
        while whole and boundaries[whole] == end - start:
            whole -= 1
        outcome = ERASURE
    packet.two_way, packet.back_whole, packet.back_outcome = 1, whole, outcome


@lean_kernel
def read_packets(reading: Reading, packets: Packets, passes: Passes, backward: bool) -> None:
    """Read each packet that is not yet sound, and then the texture of a damaged one backwards."""
    for packet in packets:
        if packet.state == SOUND:
            continue
        read_packet(reading, packet, passes.boundaries[0, 3 * packet.first :])
        # An extension that was never sent can swallow a few words, and still lead to the marker.
        doubted = packet.state < (SOUND if packet.body > packet.other_body else BAD_SECOND)
        if doubted and packet.other_body != packet.body:
            _try_other_body(reading, packet, passes.boundaries[0, 3 * packet.first :])
        mark_known(reading, packet)
        if packet.state == SOUND:
            continue
        packet.pass_end = max(before_stuffing(reading.bits.forward, packet.end), packet.pass_start)
        if backward and packet.state == BAD_TEXTURE and packet.read == packet.count:
            _read_backward(reading, packet, passes)
        else:
            found = no_pass(
                packet.pass_end - packet.pass_start, passes.boundaries[1, 3 * packet.first :]
            )
            packet.two_way, packet.back_whole, packet.back_outcome = 0, found.whole, found.outcome
