"""The keys that choose a convolutional code and its decoder."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from testbed.core.arrays import reliability
from testbed.core.bits.stream import Stream
from testbed.core.stages import Channel
from testbed.protection.fec.convolutional import (
    HAGENAUER,
    LONGEST_PERIOD,
    Convolutional,
    Family,
    parse_family,
)
from testbed.protection.fec.spectrum import refuse_catastrophic
from testbed.protection.keys import Correcting, FromText
from testbed.protection.packing.packet_codes import DEEPEST_LIST, LONGEST_RCPC_PACKET, RcpcPacket
from testbed.protection.remarks import decides_hard

LONGEST_PACKET = LONGEST_RCPC_PACKET

_Digits = Annotated[str, BeforeValidator(str), Field(max_length=4096)]
# 0.67 and 0.667 both mean 2/3.
_RATE_TOLERANCE = 0.005


class WithRcpc(Correcting):
    memory: Annotated[Literal[4, 6], FromText] = Field(
        6, description="Hagenauer's family: `6` (rates 8/9 to 1/3) or `4` (8/9 to 1/4)"
    )
    generators: _Digits | None = Field(
        None, description="your own mother code in octal, such as `133-171`"
    )
    puncture: _Digits | None = Field(
        None,
        description="its puncturing patterns, a row in hex for each generator: `ff-88/ff-aa/ff-ff`",
    )
    period: int = Field(8, ge=1, le=LONGEST_PERIOD, description="bits in each row of `puncture`")
    crc: Annotated[Literal[0, 8, 16, 24, 32], FromText] = Field(
        16, description="bits in each packet's CRC"
    )
    depth: int = Field(
        100,
        ge=1,
        le=DEEPEST_LIST,
        description="paths tried until one passes the CRC; 1 is plain Viterbi",
    )
    soft: bool = Field(True, description="whether Viterbi uses reliabilities, or hard decisions")

    @model_validator(mode="after")
    def _check_family(self) -> Self:
        if self.generators is None and (self.puncture is not None or self.period != 8):
            raise ValueError("puncture and period belong to your own code: give generators too.")
        if self.generators is not None:
            if self.memory != 6:
                raise ValueError("memory follows from generators: leave it out.")
            for code in self._family():
                refuse_catastrophic(code)
        return self

    def remarks(self) -> list[str]:
        lines = super().remarks()
        if not self.crc and "depth" in self.settings(defaults=False):
            lines.append(f"depth={self.depth} has no effect with crc=0: no path can be checked.")
        return lines

    def _remarks_on(self, stream: Stream, channel: Channel, way: dict[str, bool]) -> list[str]:
        lines = super()._remarks_on(stream, channel, way)
        if not self.soft and not self.design and decides_hard(channel):
            lines.append("soft=false has no effect: this channel gives only hard decisions.")
        return lines

    def _family(self) -> Family:
        if self.generators is None:
            return HAGENAUER[self.memory]
        return parse_family(self.generators, self.puncture, self.period)

    def _member(self, key: str, rate: float) -> Convolutional:
        family = self._family()
        nearest = min(family, key=lambda code: abs(code.rate - rate))
        if abs(nearest.rate - rate) > _RATE_TOLERANCE:
            rates = ", ".join(str(code.rate) for code in family)
            raise ValueError(f"{key}={rate!r} is not in the family. Its rates are {rates}.")
        return nearest

    def _packet_code(self, code: Convolutional, channel: Channel) -> RcpcPacket:
        """Return the packet code with no source bits yet. `holding` gives it a length."""
        hard_level = 0 if self.soft else reliability(channel.bit_error_rate)
        return RcpcPacket(0, self.crc, code, self.depth, hard_level)
