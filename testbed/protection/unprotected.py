"""No protection: the framed bits, cut into packets."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from testbed.core.arrays import Ints, Soft
from testbed.core.bits.damage_model import Cases, DamageForecast, Residual, Zone
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Manifest, Protection, Reception, Signal, Transmission
from testbed.protection.analog import send_symbols
from testbed.protection.delay import Carried, Stretches, delay_frames, frames_carried
from testbed.protection.forecast import lost_packets, wrong_bits
from testbed.protection.framing import cuts_of, deframe, frame
from testbed.protection.layout_fields import read_wholes, write_wholes

_STILL_PACKET_BYTES = 256
_LONGEST_PACKET = 1 << 20
_PACKET_ORDER = 11
_UNLISTED = _LONGEST_PACKET + 1
"""A packet size that means that sizes vary, and that the packets' bounds are not sent."""


class Unprotected(Protection):
    """Packets with no redundancy."""

    name = "none"
    depends_on_channel = False
    signal_map: ClassVar = {**Protection.signal_map, Signal.SYMBOLS: Signal.SYMBOLS}

    packet: Annotated[int, Field(ge=1, le=_LONGEST_PACKET)] | Literal["segment", "auto"] = Field(
        "auto",
        description="bytes in a packet, or `segment` for one segment in each; "
        "`auto` is RTP's packets for copy, `segment` for the slices of a clip, and otherwise 256",
    )

    def _packet(self, slices: bool) -> int | Literal["segment"]:
        if self.packet != "auto":
            return self.packet
        return "segment" if slices else _STILL_PACKET_BYTES

    def forecast(self, channel: Channel, media: Media, source: int | None = None) -> Cases:
        return [(1.0, _left(channel, self._packet(len(media) > 1)))]

    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        if stream.layout == "symbols":
            return send_symbols(stream, channel)
        framed = stream.layout == "segments"
        marked = stream.layout == "marked"
        own_cuts = self.packet == "auto" and stream.groups[0].cuts is not None
        own_cuts |= marked and self.packet == "segment"
        packet = self._packet(framed and (stream.frames > 1 or own_cuts))
        if packet == "segment" and not (framed or marked):
            raise InputError("packet=segment needs a codec with segments: dct, h264 or mpeg4.")
        groups: Spool[Packets] = Spool()
        layouts, delay = [], 0
        for units in stream.groups:
            layer = frame(units, framed)
            if packet == "segment":
                bounds = layer.cuts
            elif own_cuts:
                assert units.cuts is not None
                bounds = units.cuts
            else:
                bounds = _even_bounds(layer.layout.size, packet)
            groups.append(Packets(np.packbits(layer.bits), bounds))
            layouts.append(layer.layout)
            carried = Carried(layer.cuts, Stretches.between(bounds))
            delay = max(delay, delay_frames(units, [carried]))

        def forecast(group: int, met: Channel) -> DamageForecast:
            zone = Zone(
                stream.groups[group].classes, None, layouts[group].code.size, _left(met, packet)
            )
            return [(1.0, [zone])]

        def manifest(group: int) -> Manifest:
            units, packets = stream.groups[group], Stretches.between(groups[group].bounds)
            return Manifest(
                *frames_carried(units, [Carried(cuts_of(units, layouts[group]), packets)])
            )

        fields = FieldWriter()
        write_wholes(fields, layouts)
        size = 0 if packet == "segment" or own_cuts else packet
        # A marked stream's decoder does not need its packets' bounds, but `decode --lost` does.
        size = _UNLISTED if marked and own_cuts and not channel.loss_rate else size
        fields.flag(size != _STILL_PACKET_BYTES)
        if size != _STILL_PACKET_BYTES:
            fields.number(size)
        for packets in groups if own_cuts and not framed and not size else ():
            _write_bounds(fields, packets.bounds)
        recovery = _Deframing(fields.to_bytes())
        sent = Transmission(groups, recovery, delay_frames=delay, forecast=forecast)
        return replace(sent, source_bits=sent.channel_bits, manifest=manifest)

    def open(self, allocation: bytes) -> Reception:
        return _Deframing(allocation)


def _even_bounds(size: int, packet: int) -> Ints:
    return np.append(np.arange(0, size, 8 * packet), size)


def _write_bounds(fields: FieldWriter, bounds: Ints) -> None:
    """Write the packets' sizes in bytes, since an unframed stream cannot show a lost one's."""
    fields.number(len(bounds) - 2)
    for size in np.diff(bounds[:-1]).tolist():
        fields.number(size // 8 - 1, _PACKET_ORDER)


def _read_bounds(fields: FieldReader, size: int) -> Ints:
    starts = [0]
    for _ in range(fields.number()):
        starts.append(starts[-1] + 8 * (fields.number(_PACKET_ORDER) + 1))
        fields.require(starts[-1] < size, "its packets are longer than the stream")
    return np.array([*starts, size])


def _left(channel: Channel, packet: int | Literal["segment"]) -> Residual:
    if packet == "segment":
        return replace(wrong_bits(channel), segments_lost=channel.loss_rate)
    return replace(wrong_bits(channel), gaps=lost_packets(channel, 8 * packet))


class _Deframing(Reception):
    def __init__(self, allocation: bytes) -> None:
        fields = FieldReader(allocation, "The allocation")
        self._layouts = read_wholes(fields)
        packet = fields.number() if fields.flag() else _STILL_PACKET_BYTES
        self._packet = fields.within(packet, 0, _UNLISTED, "a packet's size")
        """The packet size in bytes, or 0 if it varies."""
        self.knows_packets = packet != _UNLISTED
        listed = not packet and not len(self._layouts[0].widths)
        self._listed = [_read_bounds(fields, layout.size) for layout in self._layouts if listed]
        fields.finish()
        super().__init__(allocation, [layout.size for layout in self._layouts])

    def bounds(self, group: int, soft: Soft) -> Ints:
        """Return the packets' bounds. With a packet per segment, the headers found give them."""
        layout = self._layouts[group]
        if self._packet:
            return _even_bounds(layout.size, self._packet)
        if self._listed:
            return self._listed[group]
        units = self.recover(group, soft)
        found = np.flatnonzero(units.lengths[:, 0] >= 0)
        bounds = np.full(layout.shape[0] + 1, layout.size)
        bounds[found + 1] = units.starts[found, -1] + units.lengths[found, -1]
        bounds[found] = units.starts[found, 0] - layout.code.size
        bounds[0], bounds[-1] = 0, layout.size
        return np.minimum.accumulate(bounds[::-1])[::-1]

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        return deframe([soft], [self._layouts[group]])
