"""What the header says of each frame of an H.264 file, in exp-Golomb codes.

It stands for what a real receiver learns from SDP, from RTP's headers and from its own decoder:
the parameter sets, the order of display, and which packets make a slice and where that lies. It
also has each reference frame's number and marking, for a stand-in.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from testbed.codecs.h264.arrivals import HIDDEN, FramePlan
from testbed.codecs.h264.syntax import LAST_SEQUENCE_ID, ParameterSets
from testbed.core.bits.fields import FieldReader, Unreadable, signed, to_bytes, unsigned

_LONGEST_WAIT = 64
"""Frames that may wait for an earlier one. H.264 itself allows 16."""


class Entry(NamedTuple):
    plan: FramePlan
    extras: int
    """The packets before its slices, of units that the picture does not need, such as SEI."""
    packets: list[int]
    """The number of packets in each slice."""


def write_schedule(entries: list[Entry]) -> bytes:
    return to_bytes(unsigned(len(entries)) + "".join(_fields(entries)))


def _fields(entries: Iterable[Entry]) -> Iterator[str]:
    """Places and slices are sent as differences, so regular ones take a bit each."""
    place = HIDDEN
    for plan, extras, packets in entries:
        yield unsigned(len(plan.parameter_sets))
        for unit in plan.parameter_sets:
            yield unsigned(len(unit)) + f"{int.from_bytes(unit):0{8 * len(unit)}b}"
        yield signed(plan.place - place - 1) + unsigned(plan.sequence.id) + "01"[plan.idr]
        yield from (unsigned(len(bits)) + bits for bits in (plan.numbering, plan.marking))
        yield unsigned(extras) + unsigned(len(packets) - 1)
        place, last, step = plan.place, 0, 0
        for start, count in zip(plan.starts, packets, strict=True):
            yield signed(start - last - step) + unsigned(count - 1)
            last, step = start, start - last


def read_schedule(data: bytes) -> list[Entry]:
    """Parse the header's entries, or raise `Unreadable`."""
    bits, sets, place = FieldReader(data), ParameterSets(), HIDDEN
    entries = []
    for _ in range(bits.unsigned()):
        units = [to_bytes(bits.word(8 * bits.unsigned())) for _ in range(bits.unsigned())]
        sets.update(units)
        place += 1 + bits.signed()
        if (sequence := sets.sequences.get(bits.unsigned(LAST_SEQUENCE_ID))) is None:
            raise Unreadable("a parameter set is missing")
        idr, numbering = bits.flag(), bits.word(bits.unsigned())
        marking, extras = bits.word(bits.unsigned()), bits.unsigned()
        starts, packets, last, step = [], [], 0, 0
        for _ in range(1 + bits.unsigned()):
            step += bits.signed()
            last += step
            starts.append(last)
            packets.append(1 + bits.unsigned())
        if not 0 <= min(starts) <= max(starts) < sequence.rows * sequence.columns:
            raise Unreadable("a slice lies outside the picture")
        plan = FramePlan(place, tuple(starts), sequence, idr, numbering, marking, units)
        entries.append(Entry(plan, extras, packets))
    places = _places(entries)
    in_order = places and sorted(places) == [*range(len(places))]
    if not in_order or reordering_delay(entries) > _LONGEST_WAIT:
        raise Unreadable("its frames are in an impossible order")
    if bits.left >= 8:
        raise Unreadable("it goes on after its last frame")
    return entries


def _places(entries: Iterable[Entry]) -> list[int]:
    return [entry.plan.place for entry in entries if entry.plan.place != HIDDEN]


def reordering_delay(entries: Iterable[Entry]) -> int:
    """Return the most frames by which B-frame reordering delays a frame."""
    latest = delay = 0
    for place in _places(entries):
        latest = max(latest, place)
        delay = max(delay, latest - place)
    return delay
