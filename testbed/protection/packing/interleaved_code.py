"""A recursive systematic code behind a random interleaver, and which of its bits are sent."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bits, Floats, Ints, Soft
from testbed.core.bits.llr import to_llrs
from testbed.core.kernels.jit import lean_kernel
from testbed.protection.fec.interleaver import interleave
from testbed.protection.fec.recursive import Recursive

PERIOD = 10_080
"""The puncturing period, chosen so that most small numbers divide it."""
SPAN = 1 << 22
"""Longer inputs are coded in equal blocks of at most this many bits."""


@dataclass(frozen=True)
class InterleavedCode:
    """An interleaved, punctured code. Stored files rely on both patterns, so they cannot change."""

    code: Recursive
    systematic: int
    parity: int
    """The systematic and parity bits sent out of every `PERIOD`, evenly spread."""
    source: int
    """The number of source bits."""

    @property
    def size(self) -> int:
        """Bits on the air."""
        dropped = self.source * (PERIOD - self.parity) // PERIOD
        return self.source * self.systematic // PERIOD + self.source - dropped

    @cached_property
    def bounds(self) -> list[int]:
        blocks = max(-(-self.source // SPAN), 1)
        return [self.source * block // blocks for block in range(blocks + 1)]

    @cached_property
    def _order(self) -> Ints:
        """The source bit that each step of the code takes."""
        order = np.arange(self.source)
        for start, end in pairwise(self.bounds):
            _shuffle(order[start:end])
        return order

    @cached_property
    def _sent(self) -> NDArray[np.bool_]:
        """Flags for the systematic and parity bits that are sent; shape (2, steps).

        At rate 1, a systematic bit takes the place of its own parity bit.
        """
        steps = np.arange(min(self.source, PERIOD) + 1)
        kept, dropped = (
            np.diff(steps * n // PERIOD) for n in (self.systematic, PERIOD - self.parity)
        )
        return np.stack([np.resize(row, self.source) for row in (kept > 0, dropped == 0)])

    def encode(self, bits: Bits) -> Bits:
        """Encode, then interleave again so that a burst or a lost packet is spread out."""
        inputs = bits[self._order]
        parity = [self.code.parity(inputs[start:end]) for start, end in pairwise(self.bounds)]
        return interleave(np.stack([inputs, np.concatenate(parity)])[self._sent])

    def channel_llrs(self, soft: Soft) -> Floats:
        """Return the LLRs of each step's systematic and parity bit; 0 for those not sent."""
        both = np.zeros((2, self.source), np.int8)
        both[self._sent] = interleave(soft, undo=True)
        return to_llrs(both)

    def extrinsic(self, channel: Floats, prior: Floats) -> Floats:
        """Return each source bit's LLR from the channel and from the other bits' priors."""
        systematic, parity = channel
        inputs = systematic + prior[self._order] if len(prior) else systematic
        result = np.empty(self.source)
        for start, end in pairwise(self.bounds):
            found = self.code.extrinsic(inputs[start:end], parity[start:end])
            found += systematic[start:end]
            result[self._order[start:end]] = found
        return result


@lean_kernel
def _shuffle(order: Ints) -> None:
    """Fisher and Yates's shuffle. Its generator (Knuth's MMIX) is one that no library changes."""
    state = np.uint64(len(order))
    for last in range(len(order) - 1, 0, -1):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        other = (state >> np.uint64(32)) * np.uint64(last + 1) >> np.uint64(32)
        order[last], order[other] = order[other], order[last]
