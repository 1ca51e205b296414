"""Rate-compatible punctured convolutional codes within packets."""

from typing import Self

from pydantic import Field, model_validator

from testbed.core.bits.stream import Stream
from testbed.core.errors import InputError
from testbed.core.stages import Channel
from testbed.protection.keys import PACKET_BYTES, WITHIN_METHODS, CodeRate, Fixed, full_packets
from testbed.protection.packing.packet_codes import PacketCode, PlainPacket
from testbed.protection.planning.embedded import Allocator, Goal, RatePerPacket, is_memoryless
from testbed.protection.planning.scheme import Scheme
from testbed.protection.planning.within_scheme import WithinScheme
from testbed.protection.rcpc_keys import LONGEST_PACKET, WithRcpc

_RATE = 2 / 3
_EMBEDDED_BYTES = 64


class Rcpc(WithRcpc):
    """Punctured convolutional codes with a CRC, decoded by list Viterbi."""

    name = "rcpc"

    rate: CodeRate | None = Field(
        None, description="the code rate, without CRC and tail; 2/3 unless `bpp` decides"
    )
    packet: int | None = Field(
        None,
        ge=1,
        le=LONGEST_PACKET,
        description="bytes in a packet; if left out, 256, or 64 for an embedded codec",
    )
    fixed: Fixed = None
    interleave: bool | None = Field(
        None,
        description="whether bits are spread over all of a frame's packets; if left out, they are "
        "where that does better on the channel's bursts or losses",
    )

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.rate is not None:
            self._member("rate", self.rate)
        return self

    def _scheme(self, channel: Channel) -> Scheme:
        packet, fixed_source = self.packet or PACKET_BYTES, self.fixed == "source"
        ladder, asked = self._ladder(PlainPacket(0, 0), packet, fixed_source, channel)
        return WithinScheme(ladder, asked, channel, bool(self.interleave))

    def _allocator(self, goal: Goal) -> Allocator:
        self._require_embedded(WITHIN_METHODS, "within", self.rate)
        if not self.crc:
            raise InputError("crc=0 does not fit an embedded codec, which must stop at an error.")
        packet, fixed_source = self.packet or _EMBEDDED_BYTES, self._fixes_source(self.fixed)
        channel = goal.designed_for
        ladder, asked = self._ladder(PlainPacket(0, self.crc), packet, fixed_source, channel)
        if asked and self.allocate == "equal":
            ladder = [asked]
        return RatePerPacket(ladder, asked, bool(self.interleave), goal)

    def _ways(self, channel: Channel) -> list[dict[str, bool]]:
        if self.interleave is not None or is_memoryless(channel):
            return [{"interleave": bool(self.interleave)}]
        return [{"interleave": True}, {"interleave": False}]

    @property
    def _asks_channel(self) -> bool:
        return self.interleave is None or not self.soft

    def _remarks_on(self, stream: Stream, channel: Channel, way: dict[str, bool]) -> list[str]:
        lines = super()._remarks_on(stream, channel, way)
        if self.interleave and is_memoryless(channel):
            lines.append("interleave=true gains nothing: this channel has no bursts or losses.")
        return lines

    def _ladder(
        self, uncoded: PacketCode, packet: int, fixed_source: bool, channel: Channel
    ) -> tuple[list[PacketCode], PacketCode | None]:
        """Return a full packet for each rate that fits, and that of the requested rate."""
        family, rate = self._family(), self._rate_or(self.rate, _RATE)
        codes = [uncoded, *(self._packet_code(code, channel) for code in family)]
        ladder = full_packets(codes, packet, fixed_source)
        if rate is None:
            return ladder, None
        nearest = min(codes[1:], key=lambda code: abs(code.rate - rate))
        return ladder, full_packets([nearest], packet, fixed_source)[0]
