"""Sending a codec's analogue symbols uncoded, scaled to unit mean power, with headers counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from testbed.core.bits.stream import ReceivedUnits, Stream
from testbed.core.bits.symbols import AMPLITUDE_BITS, SIDE_BITS_PER_SYMBOL, Symbols
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Transmission

_NO_BITS = (
    "A codec that sends real values has no bits. Its bits and bpp are those that the channel's "
    "modulation would put in the same channel_symbols."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Analog(Transmission):
    symbol_bits: int
    """Each symbol counts as the bits that a digital link would put in it."""
    side_rate: float
    """The header bits that one symbol carries."""

    @property
    def channel_bits(self) -> int:
        return self.symbol_bits * sum(symbols.size for symbols in self.groups)

    def code_rate(self, stream: Stream) -> float:
        return 1.0

    def header_bits(self, stream: Stream) -> int:
        header = 8 * len(stream.header) + self.recovery.header_bits
        return self.symbol_bits * math.ceil(header / self.side_rate)


@dataclass(frozen=True)
class _Rescaling:
    amplitudes: list[np.float32]
    """Each group's RMS amplitude before scaling, which the header carries."""

    @property
    def header_bits(self) -> int:
        return AMPLITUDE_BITS * len(self.amplitudes)

    def recover(self, group: int, soft: Any) -> ReceivedUnits:
        soft["value"] *= self.amplitudes[group]
        soft["variance"] *= self.amplitudes[group] ** 2
        return ReceivedUnits(soft, np.zeros((1, 1), np.int64), np.array([[len(soft)]]))


def send_symbols(stream: Stream, channel: Channel) -> Transmission:
    groups, amplitudes = Spool[Any](), []
    for symbols in cast(Sequence[Symbols], stream.groups):
        power = np.mean(np.square(symbols.values.view(np.float32), dtype=np.float64)) * 2
        amplitudes.append(np.float32(math.sqrt(power) or 1))
        groups.append(replace(symbols, values=symbols.values / amplitudes[-1]))
    bits, remarks = channel.symbol_bits or 1, [_NO_BITS]
    # No header may cross faster than the channel's capacity allows.
    capacity = bits * (channel.information_rate(gaussian_input=True) or 1)
    if capacity < SIDE_BITS_PER_SYMBOL:
        remarks.append(
            f"The channel carries only {capacity:.2g} bits in a symbol. So the side information "
            f"is charged at that rate, and not at {SIDE_BITS_PER_SYMBOL}."
        )
    return _Analog(
        groups,
        _Rescaling(amplitudes),
        delay_frames=max(symbols.frames for symbols in groups) - 1,
        remarks=remarks,
        symbol_bits=bits,
        side_rate=min(capacity, SIDE_BITS_PER_SYMBOL),
    )
