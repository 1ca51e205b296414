"""5G NR's LDPC codes within packets."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from testbed.core.bits.stream import Stream
from testbed.core.stages import Channel
from testbed.protection.fec.ldpc import (
    HIGHEST_RATE,
    LONGEST,
    LONGEST_IN_GRAPH_2,
    LOWEST_RATE,
    SHORTEST,
)
from testbed.protection.keys import WITHIN_METHODS, CodeRate, Correcting, FromText
from testbed.protection.packing.ldpc_packet import MOST_ITERATIONS, Segmentation
from testbed.protection.planning.embedded import Allocator, Goal
from testbed.protection.planning.information import has_independent_errors
from testbed.protection.planning.ldpc_failure import FITTED_ITERATIONS
from testbed.protection.planning.ldpc_scheme import LdpcScheme, RatePerBlock
from testbed.protection.planning.scheme import Scheme

_RATE = 1 / 2
_ROUNDED_HIGHEST_RATE = 0.917


class Ldpc(Correcting):
    """5G NR's LDPC codes, decoded by belief propagation. Each block has our CRC, not 5G's."""

    name = "ldpc"
    takes_prior = True

    rate: CodeRate | None = Field(
        None, description="the code rate without the CRC, 1/5 to 11/12; 1/2 unless `bpp` decides"
    )
    k: int | None = Field(
        None,
        ge=SHORTEST,
        le=LONGEST,
        description="the most information bits in a block, with its CRC; if left out, 8448, or "
        "3840 at rates under 0.3",
    )
    crc: Annotated[Literal[16, 24], FromText] = Field(16, description="bits in each block's CRC")
    iterations: int = Field(
        FITTED_ITERATIONS, ge=1, le=MOST_ITERATIONS, description="the most iterations for a block"
    )
    interleave: bool | None = Field(
        None,
        description="whether bits are spread over all of a frame's blocks; if left out, they are "
        "where that does better on the channel's bursts or losses",
    )

    @field_validator("rate")
    @classmethod
    def _check_rate(cls, rate: float | None) -> float | None:
        if rate is not None and not LOWEST_RATE <= rate <= _ROUNDED_HIGHEST_RATE:
            raise ValueError("5G's codes have no such rate")
        return rate

    def remarks(self) -> list[str]:
        lines = super().remarks()
        if self.k and self.rate and self.k > LONGEST_IN_GRAPH_2 and self.rate < 0.33:
            lines.append(
                f"Blocks of over {LONGEST_IN_GRAPH_2} bits get below the rate 1/3 only by "
                f"repeating bits. k={LONGEST_IN_GRAPH_2} may do better."
            )
        if self.iterations < FITTED_ITERATIONS:
            lines.append(
                f"Allocations and predictions assume iterations={FITTED_ITERATIONS}; with "
                f"{self.iterations}, more blocks fail than they expect."
            )
        return lines

    def _scheme(self, channel: Channel) -> Scheme:
        return LdpcScheme(self._blocks(channel), self._rate, channel, bool(self.interleave))

    def _allocator(self, goal: Goal) -> Allocator:
        self._require_embedded(WITHIN_METHODS, "within", self.rate)
        return RatePerBlock(self._blocks(goal.channel), self._rate, bool(self.interleave), goal)

    @property
    def _rate(self) -> float | None:
        rate = self._rate_or(self.rate, _RATE)
        return rate and min(rate, HIGHEST_RATE)

    def _blocks(self, channel: Channel) -> Segmentation:
        """Describe the blocks. Interleaving hides a bit's position in its symbol from a block."""
        symbol_bits = 1 if self.interleave else channel.symbol_bits or 1
        return Segmentation(self.k, self.crc, symbol_bits, self.iterations)

    def _ways(self, channel: Channel) -> list[dict[str, bool]]:
        if self.interleave is not None or _is_even(channel):
            return [{"interleave": bool(self.interleave)}]
        return [{"interleave": True}, {"interleave": False}]

    @property
    def _asks_channel(self) -> bool:
        return True  # the channel's modulation always matters

    def _remarks_on(self, stream: Stream, channel: Channel, way: dict[str, bool]) -> list[str]:
        lines = super()._remarks_on(stream, channel, way)
        if self.interleave and _is_even(channel):
            lines.append("interleave=true gains nothing: this channel has no bursts or losses.")
        return lines


def _is_even(channel: Channel) -> bool:
    return has_independent_errors(channel) and not channel.loss_rate
