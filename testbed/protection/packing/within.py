"""Protection within packets: each packet is a code word."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Bits, Ints, Soft
from testbed.core.bits.stream import Packets
from testbed.core.stages import Manifest
from testbed.protection.delay import Stretches
from testbed.protection.fec.interleaver import interleave, part_bounds
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import Decoded, FramesIn, Part, padded


class Run(NamedTuple):
    """A run of consecutive packets with the same code."""

    packets: int
    code: PacketCode


@dataclass(frozen=True)
class Within:
    layers: Sequence[Sequence[Run]]
    interleaved: bool = False

    @property
    def runs(self) -> list[Run]:
        return [run for layer in self.layers for run in layer]

    @property
    def size(self) -> int:
        return sum(packets * code.size for packets, code in self.runs)

    @property
    def guesses(self) -> bool:
        return self.interleaved

    def stretches(self, layer: int) -> Stretches:
        words = np.append(0, np.cumsum(self.word_bits()))
        starts, ends = words[:-1], words[1:]
        if self.interleaved:
            bounds, parts = self.bounds(), part_bounds(self.size)
            starts = words[np.searchsorted(bounds, parts[:-1], side="right") - 1]
            ends = words[np.searchsorted(bounds, parts[1:])]
        sizes = [sum(packets * code.source for packets, code in runs) for runs in self.layers]
        before = sum(sizes[:layer])
        return Stretches(*(np.clip(at - before, 0, sizes[layer]) for at in (starts, ends)))

    def manifest(self, frames_in: FramesIn) -> Manifest | None:
        if self.interleaved:
            return None
        codes = [code for packets, code in self.runs for _ in range(packets)]
        return Manifest(*frames_in(self.stretches), accepts=lambda n, soft: codes[n].accepts(soft))

    def parts(self) -> list[Part]:
        """List the parts. A shortened packet counts at the rate of the full ones before it."""
        parts = []
        for layer, runs in enumerate(self.layers):
            full = runs[0].code
            for packets, code in runs:
                full = full if full.holding(code.source) == code else code
                parts.append(Part(layer, packets * code.source, full.rate))
        return parts

    def send(self, bitstreams: Sequence[Bits]) -> Packets:
        pieces = []
        for bitstream, runs in zip(bitstreams, self.layers, strict=True):
            rest = padded(bitstream, sum(packets * code.source for packets, code in runs))
            for packets, code in runs:
                messages, rest = np.split(rest, [packets * code.source])
                pieces.append(code.encode(messages.reshape(packets, -1)).ravel())
        bits = np.concatenate(pieces)
        packed = np.packbits(interleave(bits) if self.interleaved else bits)
        return Packets(packed, self.bounds())

    def bounds(self) -> Ints:
        sizes = np.concatenate([np.full(packets, code.size) for packets, code in self.runs])
        return np.append(0, np.cumsum(sizes))

    def receive(self, soft: Soft) -> Decoded:
        if self.interleaved:
            soft = interleave(soft, undo=True)
        bitstreams, verdicts, at = [], [], 0
        for runs in self.layers:
            pieces = []
            for packets, code in runs:
                end = at + packets * code.size
                decoded, run_verdicts = code.decode(soft[at:end].reshape(packets, -1))
                pieces.append(decoded.ravel())
                verdicts.append(run_verdicts)
                at = end
            bitstreams.append(np.concatenate(pieces))
        return Decoded(bitstreams, np.concatenate(verdicts))

    def word_bits(self) -> Ints:
        return np.concatenate([np.full(packets, code.source) for packets, code in self.runs])

    def words_at(self, layer: int, places: Ints) -> Ints:
        before = sum(part.source_bits for part in self.parts() if part.layer < layer)
        return np.searchsorted(np.cumsum(self.word_bits()), before + places, side="right")
