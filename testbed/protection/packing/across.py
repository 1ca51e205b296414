"""Protection across packets: byte i of every packet of a block forms a Reed–Solomon word.

Words may differ in their parity, so all layers share the same packets and a small layer has as
long a code as a large one (Albanese and others, priority encoding transmission).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bits, Bytes, Ints, Soft
from testbed.core.bits.stream import Packets
from testbed.core.stages import Manifest
from testbed.protection.delay import Stretches
from testbed.protection.fec.reed_solomon import ReedSolomon
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import (
    FAILED,
    PASSED,
    UNCHECKED,
    Decoded,
    FramesIn,
    Part,
    padded,
)
from testbed.protection.packing.trust import channel_level, eights, levels, trusted


@dataclass(frozen=True, eq=False)
class Across:
    blocks: int
    packets: int
    """The number of packets in each block."""
    inner: PacketCode
    """The code within each packet. A packet that it rejects counts as lost."""
    layers: Sequence[Bytes]
    """For each word of each layer, its source bytes. The words fill `inner.source`."""
    by_word: bool = False
    """Whether a layer fills one word after another, as an embedded stream must. Otherwise it
    fills one packet after another, so that a loss beyond repair leaves a single gap."""

    @property
    def size(self) -> int:
        return self.blocks * self.packets * self.inner.size

    @property
    def guesses(self) -> bool:
        return False

    def stretches(self, layer: int) -> Stretches:
        return Stretches.between(np.arange(self.blocks + 1) * 8 * int(self.layers[layer].sum()))

    def manifest(self, frames_in: FramesIn) -> Manifest:
        spare = self.packets - max(int(heights.max()) for heights in self.layers)
        accepts = (lambda _, soft: self.inner.accepts(soft)) if self.inner.crc else None
        return Manifest(*frames_in(self._packet_stretches), self.packets, spare, accepts)

    def _packet_stretches(self, layer: int) -> Stretches:
        """Return each packet's range of a layer. With `by_word`, that is its whole block's."""
        held = 8 * (np.arange(self.packets)[:, None] < self.layers[layer]).sum(axis=1)
        if not self.by_word:
            return Stretches.between(np.append(0, np.tile(held, self.blocks).cumsum()))
        starts, ends = (edges.repeat(self.packets) for edges in self.stretches(layer))
        return Stretches(starts, np.where(np.tile(held, self.blocks), ends, starts))

    def parts(self) -> list[Part]:
        return [
            Part(layer, 8 * self.blocks * code.source * (span.stop - span.start), rate)
            for layer, heights in enumerate(self.layers)
            for span, code in self._bands(heights)
            for rate in [self.inner.rate * code.source / code.length]
        ]

    def send(self, bitstreams: Sequence[Bits]) -> Packets:
        payloads = np.zeros((self.blocks, self.packets, self.inner.source // 8), np.uint8)
        for layer, bitstream in enumerate(bitstreams):
            places = self._places(layer)
            data = np.packbits(padded(bitstream, 8 * self.blocks * len(places)))
            payloads.reshape(self.blocks, -1)[:, places] = data.reshape(self.blocks, -1)
        for span, code in self._all_bands:
            for block in payloads:
                block[:, span] = code.encode_across(block[: code.source, span])
        bits = self.inner.encode(np.unpackbits(payloads).reshape(-1, self.inner.source))
        return Packets(np.packbits(bits), self.bounds())

    def bounds(self) -> Ints:
        return np.arange(self.blocks * self.packets + 1) * self.inner.size

    def receive(self, soft: Soft) -> Decoded:
        soft, packet_verdicts = self.inner.decode(soft.reshape(-1, self.inner.size))
        lost = (packet_verdicts == FAILED).reshape(self.blocks, self.packets)
        payloads = np.packbits(soft < 0).reshape(self.blocks, self.packets, -1)
        level, channel = np.empty_like(payloads), channel_level(soft)
        verdicts = np.empty((self.blocks, payloads.shape[2]), np.int8)
        for span, code in self._all_bands:
            for block, gone in enumerate(lost):
                errors = code.correct_across(payloads[block, :, span], gone)
                level[block, :, span] = levels(code, errors, int(gone.sum()), channel)
                accepted = PASSED if code.parity or self.inner.crc else UNCHECKED
                verdicts[block, span] = np.where(errors < 0, FAILED, accepted)
        repaired = eights(trusted(payloads, level, eights(soft).reshape(level.shape)))
        by_block = repaired.reshape(self.blocks, -1)
        bitstreams = [
            by_block.take(self._places(layer), axis=1).ravel().view(np.int8)
            for layer in range(len(self.layers))
        ]
        return Decoded(bitstreams, verdicts.ravel(), {"packets_failed": int(lost.sum())})

    def word_bits(self) -> Ints:
        return 8 * np.tile(np.concatenate(self.layers).astype(np.int64), self.blocks)

    def words_at(self, layer: int, places: Ints) -> Ints:
        width, in_block = self.inner.source // 8, self._places(layer)
        block, byte = np.divmod(places // 8, len(in_block))
        return np.asarray(block * width + in_block[byte] % width)

    @cached_property
    def _all_bands(self) -> list[tuple[slice, ReedSolomon]]:
        return self._bands(np.concatenate(self.layers))

    def _bands(self, heights: Bytes) -> list[tuple[slice, ReedSolomon]]:
        """The runs of words that have the same code."""
        edges = [0, *(np.flatnonzero(np.diff(heights)) + 1).tolist(), len(heights)]
        return [
            (slice(start, end), ReedSolomon(self.packets, int(heights[start])))
            for start, end in pairwise(edges)
        ]

    def _places(self, layer: int) -> NDArray[np.int32]:
        """Where each of a layer's bytes in one block lies in the payloads of that block."""
        first = sum(len(earlier) for earlier in self.layers[:layer])
        heights, width = self.layers[layer].tobytes(), self.inner.source // 8
        return _place_table(heights, first, width, self.by_word)


@lru_cache(maxsize=128)  # not kept in the plans, which would make a long clip fill memory
def _place_table(height_bytes: bytes, first: int, width: int, by_word: bool) -> NDArray[np.int32]:
    heights = np.frombuffer(height_bytes, np.uint8)
    packets = np.arange(int(heights.max()))[:, None]
    places, used = packets * width + np.arange(first, first + len(heights)), packets < heights
    return np.asarray(places.T[used.T] if by_word else places[used], np.int32)
