"""An ideal code, as a bound on what any real one can do."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from pydantic import Field

from testbed.core.bits.damage_model import Cases, Clusters, Residual
from testbed.core.bits.stream import Stream, Units
from testbed.core.components.registry import build
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, IdealCode, Transmission
from testbed.protection.framing import plan_layer
from testbed.protection.keys import Budgeted, Design
from testbed.protection.packing.packet_codes import PlainPacket
from testbed.protection.packing.within import Run, Within
from testbed.protection.planning.information import information_of
from testbed.protection.remarks import unspent
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice, transmit

_LOWEST_CAPACITY = 1e-6
_PIECE_BITS = 1 << 23
_LENGTH_BITS = 32
_MOST_SYMBOL_BITS = 16
"""The most bits that one symbol is assumed to carry, which is the capacity at 48 dB."""


class Capacity(Budgeted):
    """A bound, not a real code: every bit arrives, at the rate of the channel's capacity."""

    name = "capacity"

    input: Literal["modulation", "gaussian"] = Field(
        "modulation",
        description="the symbols that the code may send: those of the channel's `modulation`, or "
        "any (`gaussian`), which gives Shannon's log₂(1 + SNR) bits a symbol",
    )
    design: Design = None

    def remarks(self) -> list[str]:
        return [
            "The protection 'capacity' is a bound, not a real code: it takes every bit as "
            "delivered at the channel's capacity, which needs blocks without end.",
            *super().remarks(),
        ]

    def forecast(self, channel: Channel, media: Media, source: int | None = None) -> Cases:
        return [(1.0, Residual())]

    def most_source_bits(self, pixels: int) -> int | None:
        """Allow more source bits than the budget, since a Gaussian symbol can carry several."""
        budget = self.budget(pixels)
        return budget * _MOST_SYMBOL_BITS if budget and self.input == "gaussian" else budget

    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        rate, budget = self._capacity(self.design or channel), self.budget(stream.pixels)
        if rate < _LOWEST_CAPACITY:
            raise InputError(f"The channel '{self.design or channel}' has no capacity to speak of.")
        decodes = self._capacity(channel) >= rate
        left = Residual() if decodes else Residual(gaps=Clusters.covering(1, _PIECE_BITS))

        def send(most: int | None) -> Transmission:
            sent = transmit(stream, _uncoded(stream, most, left))
            source = sent.channel_bits
            allocation = [{"label": "all", "source_bits": source, "rate": round(rate, 6)}]
            ideal = IdealCode(math.ceil(source / rate - 1e-9), delivered)
            return replace(sent, summary={"allocation": allocation, "bound": True}, ideal=ideal)

        delivered, groups = (
            build(Channel, "clean" if decodes else "loss:rate=1"),
            len(stream.groups),
        )
        sent = send(None)
        if budget is not None and stream.layout == "embedded":
            header = 8 * len(stream.header) + sent.recovery.header_bits
            most = max(int(budget * rate - header) // groups, 1)
            while (excess := (sent := send(most)).bits(stream) - budget) > 0 and most > 1:
                most = max(most - math.ceil(excess * rate / groups), 1)  # charges are rounded up
        if budget is not None and (bits := sent.bits(stream)) > budget:
            raise InputError(
                f"The stream takes {bits:,} bits ({bits / stream.pixels:.4g} bpp) even with an "
                f"ideal code, and the budget is {budget:,} bits ({budget / stream.pixels:.4g} "
                "bpp). Raise bpp, or lower the codec's quality."
            )
        reason = self._why_unspent(stream, sent, "an ideal code needs no more for this stream")
        lines = [*unspent(stream, sent, budget, reason), *self._remarks_on(channel, decodes)]
        return replace(sent, remarks=lines)

    def _capacity(self, channel: Channel) -> float:
        """Return the channel's capacity, in source bits per channel bit."""
        known = channel.information_rate(self.input == "gaussian")
        return (1 - channel.loss_rate) * information_of(channel).mutual if known is None else known

    def _remarks_on(self, channel: Channel, decodes: bool) -> Iterator[str]:
        if not decodes:
            yield "The channel's capacity is below that of design, so nothing arrives."
        if self.input == "gaussian" and not channel.symbol_bits:
            yield "input=gaussian has no effect: this channel has no modulation."
        if channel.information_rate() is None:
            yield (
                f"The capacity of '{channel}' is not known. In its place stands the information "
                "in a sample of its output, which may be less."
            )


def _uncoded(stream: Stream, most: int | None, left: Residual) -> Iterator[tuple[Units, Choice]]:
    """Plan to send each group's bits uncoded, or only the first `most` of them."""
    for units in stream.groups:
        size = plan_layer(units, stream.layout == "segments").size
        pieces, rest = divmod(max(min(size, most or size), 1), _PIECE_BITS)
        runs = [Run(pieces, PlainPacket(_PIECE_BITS, 0)), Run(1, PlainPacket(rest, 0))]
        plan = Within([[run for run in runs if run.packets and run.code.source]])
        yield (
            units,
            Choice(
                plan,
                [Selection.everything(units)],
                _LENGTH_BITS,
                cases=lambda plan, channel: [(1.0, [[(plan.size, left)]])],
            ),
        )
