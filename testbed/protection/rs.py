"""Reed–Solomon protection, within packets or across them."""

from collections.abc import Iterable

from pydantic import Field

from testbed.core.bits.stream import Stream
from testbed.core.errors import InputError
from testbed.core.stages import Channel
from testbed.protection.allocation.losses import PARITY_METHODS
from testbed.protection.fec.reed_solomon import LONGEST
from testbed.protection.keys import (
    PACKET_BYTES,
    WITHIN_METHODS,
    Block,
    CodeRate,
    Correcting,
    Fixed,
    full_packets,
)
from testbed.protection.packing.packet_codes import PacketCode, PlainPacket, RsPacket
from testbed.protection.planning.across_scheme import AcrossScheme
from testbed.protection.planning.embedded import (
    Allocator,
    Goal,
    ParityPerWord,
    RatePerPacket,
    is_memoryless,
)
from testbed.protection.planning.scheme import Scheme
from testbed.protection.planning.within_scheme import WithinScheme

_RATE = 4 / 5
_SOURCE_BYTES = 128
_SHORT_PACKET = 16
"""In a packet of up to this many bytes, the default rate corrects one byte at most."""
# An embedded stream must stop at its first wrong bit, and a weak code misses too many.
_EMBEDDED_CRC = 16
_EMBEDDED_PARITIES = (*range(0, 16, 2), *range(16, 48, 4), *range(48, 128, 8), *range(128, 255, 16))


class Rs(Correcting):
    """Reed–Solomon codes over GF(256), within each packet or across packets."""

    name = "rs"

    rate: CodeRate | None = Field(
        None, description="source bytes ÷ bytes sent, such as 223/255; 4/5 unless `bpp` decides"
    )
    across: bool | None = Field(
        None,
        description="whether code words run across packets; by default they do under packet "
        "loss, for packets over 255 bytes, and where a simulation favours it",
    )
    packet: int | None = Field(
        None,
        ge=1,
        le=1 << 20,
        description="bytes in a packet; by default 256 if words run across packets, and otherwise "
        "255, or 128 with `fixed=source`",
    )
    fixed: Fixed = None
    block: Block = LONGEST

    def _scheme(self, channel: Channel) -> Scheme:
        if self.across:
            inner, rate = self._bare_packet(), self._rate_or(self.rate, _RATE)
            return AcrossScheme([inner], inner.size, self.block, rate, channel)
        ladder, asked = self._ladder(range(0, LONGEST, 2), 0, self.fixed == "source")
        return WithinScheme(ladder, asked, channel)

    def _allocator(self, goal: Goal) -> Allocator:
        if self.across:
            self._require_embedded(PARITY_METHODS, "across", self.rate)
            inner, rate = self._bare_packet(), self._rate_or(self.rate, _RATE)
            return ParityPerWord([inner], inner.size, self.packet is None, self.block, rate, goal)
        self._require_embedded(WITHIN_METHODS, "within", self.rate)
        fixed_source = self._fixes_source(self.fixed)
        ladder, asked = self._ladder(_EMBEDDED_PARITIES, _EMBEDDED_CRC, fixed_source)
        if asked and self.allocate == "equal":
            ladder = [asked]
        return RatePerPacket(ladder, asked, False, goal)

    def _ways(self, channel: Channel) -> list[dict[str, bool]]:
        across, within = {"across": True}, {"across": False}
        if self.across is not None:
            return [across if self.across else within]
        if channel.loss_rate > 0:
            return [across]
        if self.fixed is not None:
            return [within]
        packet = self.packet or LONGEST
        if not channel.bit_error_rate or packet > LONGEST:
            return [across]
        if packet <= _SHORT_PACKET:
            return [across, within]
        return [within] if is_memoryless(channel) else [within, across]

    @property
    def _asks_channel(self) -> bool:
        return self.across is None

    def remarks(self) -> list[str]:
        return super().remarks() + ([] if self.across is None else self._idle_keys(self.across))

    def _remarks_on(self, stream: Stream, channel: Channel, way: dict[str, bool]) -> list[str]:
        lines = super()._remarks_on(stream, channel, way)
        return lines + (self._idle_keys(way["across"]) if self.across is None else [])

    def _idle_keys(self, across: bool) -> list[str]:
        if across and self.fixed:
            return [f"fixed={self.fixed} has no effect on words across packets."]
        if not across and self.block != LONGEST:
            return [f"block={self.block} has no effect on words within packets."]
        return []

    def _bare_packet(self) -> PacketCode:
        if self.fixed == "source":
            raise InputError("fixed=source needs a code within packets: set across=false.")
        return PlainPacket(8 * (self.packet or PACKET_BYTES), 0)

    def _ladder(
        self, parities: Iterable[int], crc: int, fixed_source: bool
    ) -> tuple[list[PacketCode], PacketCode | None]:
        """Return a full packet for each parity that fits, and that of the requested rate."""
        packet = self.packet or (_SOURCE_BYTES if fixed_source else LONGEST)
        rate, checked = self._rate_or(self.rate, _RATE), packet + crc // 8
        parity = 0
        if rate is not None:
            parity = round(checked / rate - checked if fixed_source else packet * (1 - rate))
        if (length := checked + parity if fixed_source else packet) > LONGEST:
            raise InputError(
                f"packet={packet} makes a Reed–Solomon word of {length} bytes, and the longest is "
                f"{LONGEST}. Set a smaller packet, or across=true."
            )
        (asked,) = full_packets([RsPacket(0, crc, parity)], packet, fixed_source)
        codes = [RsPacket(0, crc, bytes_) for bytes_ in sorted({*parities, parity})]
        ladder = [c for c in full_packets(codes, packet, fixed_source) if c.size <= 8 * LONGEST]
        return ladder, None if rate is None else asked
