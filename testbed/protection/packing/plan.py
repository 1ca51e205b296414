"""The interface of a plan, which lays one group's bits out in coded packets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bits, Ints, Soft
from testbed.core.bits.stream import Packets
from testbed.core.stages import Manifest
from testbed.protection.delay import Stretches

Verdicts: TypeAlias = NDArray[np.int8]
"""The decoder's verdict on each code word: `FAILED`, `UNCHECKED` or `PASSED`."""

FramesIn: TypeAlias = Callable[[Callable[[int], Stretches]], tuple[Ints, Ints]]
"""The first and last frame in each packet, given what the packets hold of each layer."""

FAILED, UNCHECKED, PASSED = np.int8(-1), np.int8(0), np.int8(1)


class Part(NamedTuple):
    """A stretch of a layer that is sent at one code rate."""

    layer: int
    source_bits: int
    rate: float


@dataclass(frozen=True, eq=False)
class Decoded:
    bitstreams: list[Soft]
    """Each layer, with its padding."""
    verdicts: Verdicts
    counts: Mapping[str, int] = field(default_factory=dict)


class Plan(Protocol):
    @property
    def size(self) -> int:
        """Bits on the air."""
        ...

    @property
    def guesses(self) -> bool:
        """Whether its decoder may turn erased bits into wrong ones."""
        ...

    def parts(self) -> list[Part]: ...

    def stretches(self, layer: int) -> Stretches:
        """Return a layer's range in each code word, block or interleaver, which layers share."""
        ...

    def manifest(self, frames_in: FramesIn) -> Manifest | None:
        """Describe each packet's frames, or return None if words are interleaved over them."""
        ...

    def bounds(self) -> Ints:
        """Where each packet starts, and the last one ends."""
        ...

    def send(self, bitstreams: Sequence[Bits]) -> Packets:
        """Encode the layers, each padded with zeros to its capacity."""
        ...

    def receive(self, soft: Soft) -> Decoded: ...

    def word_bits(self) -> Ints:
        """The source bits of each code word, in the order of the verdicts."""
        ...

    def words_at(self, layer: int, places: Ints) -> Ints:
        """The code words that hold these bits of a layer."""
        ...


def padded(bitstream: Bits, length: int) -> Bits:
    return np.append(bitstream, np.zeros(length - len(bitstream), np.uint8))
