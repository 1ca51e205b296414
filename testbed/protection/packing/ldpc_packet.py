"""An LDPC block as a packet, and the cutting of a layer into such blocks."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from testbed.core.arrays import ERASED, Bits, Floats, Soft, certain
from testbed.protection.fec import belief_propagation
from testbed.protection.fec.checksum import checksum
from testbed.protection.fec.ldpc import (
    HIGHEST_RATE,
    LONGEST,
    LONGEST_IN_GRAPH_2,
    LOWEST_RATE,
    SHORTEST,
    Ldpc,
)
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import FAILED, PASSED, Verdicts
from testbed.protection.packing.within import Run

MOST_ITERATIONS = 1000

_LOWEST_RATE_OF_LONG_BLOCKS = 0.3
"""Below rate 1/3, base graph 1 only repeats bits, which soon costs more than its length gains."""


@dataclass(frozen=True)
class LdpcPacket(PacketCode):
    """One LDPC block, which is erased if it fails its CRC."""

    length: int
    symbol_bits: int
    iterations: int

    @property
    def k(self) -> int:
        """The source bits and the CRC, with zeros between them if they are too few."""
        return max(self.source + self.crc, SHORTEST)

    @property
    def size(self) -> int:
        return self.length

    @property
    def rate(self) -> float:
        return self.k / self.length

    @property
    def possible(self) -> bool:
        if self.crc not in (16, 24) or self.symbol_bits not in (1, 2, 4, 6):
            return False
        lengths = self.source > 0 and self.k <= LONGEST and self.k < self.length <= 6 * self.k
        whole = self.length % self.symbol_bits == 0
        return lengths and whole and 1 <= self.iterations <= MOST_ITERATIONS

    def capacity(self, size: int) -> int:
        return min(size * self.k // self.length, LONGEST) - self.crc

    def holding(self, source: int) -> Self:
        return replace(self, source=source).at_rate(self.rate)

    def at_rate(self, rate: float) -> Self:
        """Return the packet at this rate, or just under it so as to fill whole symbols."""
        symbols = math.ceil(self.k / rate / self.symbol_bits - 1e-9)
        return replace(self, length=symbols * self.symbol_bits)

    def encode(self, messages: Bits) -> Bits:
        padded = np.pad(messages, ((0, 0), (0, self.k - self.crc - self.source)))
        return self._code.encode(self._add_crc(padded))

    def decode(self, soft: Soft) -> tuple[Soft, Verdicts]:
        arrived, check = np.flatnonzero(soft.any(axis=1)), checksum(self.crc, self.k - self.crc)
        bits, passed = belief_propagation.decode(self._code, soft[arrived], check, self.iterations)
        decoded = np.full((len(soft), self.source), ERASED, np.int8)
        verdicts = np.full(len(soft), FAILED)
        decoded[arrived[passed]] = certain(bits[passed])[:, : self.source]
        verdicts[arrived[passed]] = PASSED
        return decoded, verdicts

    def extrinsic(self, soft: Soft, prior: Floats) -> tuple[Floats, bool]:
        """One block's LLRs for iterative decoding, and whether it passed."""
        if not soft.any():  # all zeros would pass any check
            return np.zeros(self.source), False
        check = checksum(self.crc, self.k - self.crc)
        return belief_propagation.extrinsic(self._code, soft, prior, check, self.iterations)

    @property
    def _code(self) -> Ldpc:
        return Ldpc(self.k, self.length, self.symbol_bits)


@dataclass(frozen=True)
class Segmentation:
    """Cuts a layer into the fewest equal blocks, since a short last one would fail more often."""

    k: int | None
    """The most information bits in a block; if None, the most that suit the rate."""
    crc: int
    symbol_bits: int
    iterations: int

    def longest(self, rate: float) -> int:
        return self.k or (LONGEST if rate >= _LOWEST_RATE_OF_LONG_BLOCKS else LONGEST_IN_GRAPH_2)

    def at_rate(self, source: int, rate: float) -> Run:
        """Return blocks for `source` bits at this rate. Even an empty layer sends a block."""
        source = max(source, 1)
        blocks = -(-source // (self.longest(rate) - self.crc))
        return Run(blocks, self._packet(-(-source // blocks), 0).at_rate(rate))

    def least(self, source: int) -> int:
        blocks, code = self.at_rate(source, HIGHEST_RATE)
        return blocks * code.size

    def within(self, source: int, size: int) -> Run:
        """Fit `source` bits into `size` bits at the lowest rate. `size` is at least `least`."""
        blocks, code = self.at_rate(source, source / size)
        assert isinstance(code, LdpcPacket)
        length = min(self._length(size, blocks), code.at_rate(LOWEST_RATE).length)
        return Run(blocks, replace(code, length=length))

    def filling(self, size: int, rate: float) -> Run | None:
        """The most source bits that `size` holds at this rate, if it holds a block."""
        blocks = max(math.ceil(size * rate / self.longest(rate)), 1)
        length = self._length(size, blocks)
        k = int(length * rate + 1e-9)
        if k < SHORTEST and blocks > 1:
            code = self._packet(self.longest(rate) - self.crc, 0).at_rate(rate)
            return Run(size // code.size, code) if size >= code.size else None
        return Run(blocks, self._packet(k - self.crc, length)) if k >= SHORTEST else None

    def _length(self, size: int, blocks: int) -> int:
        return size // blocks // self.symbol_bits * self.symbol_bits

    def _packet(self, source: int, length: int) -> LdpcPacket:
        return LdpcPacket(source, self.crc, length, self.symbol_bits, self.iterations)
