"""The codes that guard one packet. Each takes many packets at once, one in each row."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from testbed.core.arrays import CERTAIN, ERASED, Bits, Soft, certain, hard
from testbed.protection.fec.checksum import checksum
from testbed.protection.fec.convolutional import HAGENAUER, Convolutional
from testbed.protection.fec.list_viterbi import list_decode
from testbed.protection.fec.reed_solomon import LONGEST, ReedSolomon
from testbed.protection.fec.viterbi import viterbi
from testbed.protection.packing.plan import FAILED, PASSED, UNCHECKED, Verdicts
from testbed.protection.packing.trust import channel_level, eights, levels, trusted

LONGEST_RCPC_PACKET = 2048
"""The longest RCPC packet, in bytes."""
DEEPEST_LIST = 10_000

_LONGEST_CHECKED, _LONGEST_UNCHECKED = 8 << 16, 8 << 20


@dataclass(frozen=True)
class PacketCode(ABC):
    source: int
    """Source bits in a packet."""
    crc: int

    @property
    @abstractmethod
    def size(self) -> int:
        """The packet's length in channel bits."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """The rate of its error-correcting code, which leaves out the CRC and any tail."""

    @abstractmethod
    def capacity(self, size: int) -> int:
        """The source bits that this code can put in `size` bits; not positive if none."""

    @abstractmethod
    def encode(self, messages: Bits) -> Bits: ...

    @abstractmethod
    def decode(self, soft: Soft) -> tuple[Soft, Verdicts]:
        """The reliabilities of the source bits, and a verdict on each packet."""

    def accepts(self, packet: Soft) -> bool:
        return bool(self.decode(packet[None].copy())[1][0] != FAILED)

    def numbers(self) -> tuple[int, ...]:
        """Return the numbers that describe it in a file, `source` first. They cannot change."""
        return tuple(map(int, astuple(self)))

    @classmethod
    def from_numbers(cls, numbers: Sequence[int]) -> Self:
        return cls(*numbers)

    @property
    def possible(self) -> bool:
        """Whether it can be decoded. A file may claim anything, and kernels check no bounds."""
        longest = _LONGEST_CHECKED if self.crc else _LONGEST_UNCHECKED
        return self.crc in (0, 8, 16, 24, 32) and 0 < self.source <= longest

    def holding(self, source: int) -> Self:
        return replace(self, source=source)

    def filling(self, size: int) -> Self:
        """Return the code with as many source bits as fit in `size` bits of whole bytes."""
        return self.holding(self.capacity(size))

    def _add_crc(self, messages: Bits) -> Bits:
        return checksum(self.crc, messages.shape[1]).append(messages) if self.crc else messages

    def _check_crc(self, bits: Bits) -> Verdicts:
        return np.where(checksum(self.crc, bits.shape[1] - self.crc).passes(bits), PASSED, FAILED)


@dataclass(frozen=True)
class PlainPacket(PacketCode):
    """No correction. A packet that fails its CRC is erased."""

    @property
    def size(self) -> int:
        return self.source + self.crc

    @property
    def rate(self) -> float:
        return 1.0

    def capacity(self, size: int) -> int:
        return size - self.crc

    def encode(self, messages: Bits) -> Bits:
        return self._add_crc(messages)

    def decode(self, soft: Soft) -> tuple[Soft, Verdicts]:
        if not self.crc:
            return soft, np.where(soft.any(axis=1), UNCHECKED, FAILED)
        bits = hard(soft)
        verdicts = self._check_crc(bits)
        decoded = certain(bits[:, : self.source])
        decoded[verdicts == FAILED] = ERASED
        return decoded, verdicts


@dataclass(frozen=True)
class RsPacket(PacketCode):
    """One Reed–Solomon word. If it is beyond repair, its source bits are passed on as received."""

    parity: int
    """The number of parity bytes."""

    @property
    def possible(self) -> bool:
        return super().possible and self.size <= 8 * LONGEST

    @property
    def code(self) -> ReedSolomon:
        return ReedSolomon(self.size // 8, self.size // 8 - self.parity)

    @property
    def size(self) -> int:
        return 8 * (-(-self.source // 8) + self.parity) + self.crc

    @property
    def rate(self) -> float:
        return 1 - 8 * self.parity / self.size

    def capacity(self, size: int) -> int:
        return 8 * (size // 8 - self.parity) - self.crc

    def encode(self, messages: Bits) -> Bits:
        whole_bytes = np.pad(messages, ((0, 0), (0, -self.source % 8)))
        words = self.code.encode(np.packbits(self._add_crc(whole_bytes), axis=1))
        return np.unpackbits(words, axis=1)

    def decode(self, soft: Soft) -> tuple[Soft, Verdicts]:
        code = self.code
        words = np.packbits(soft < 0).reshape(-1, code.length)
        erased = np.packbits(soft == ERASED).reshape(-1, code.length) > 0
        errors = code.correct(words, erased)
        level = levels(code, errors, erased.sum(axis=1), channel_level(soft))
        verdicts = np.where(errors < 0, FAILED, PASSED if self.parity else UNCHECKED)
        words, received = words[:, : code.source], eights(soft)[:, : code.source]
        if self.crc:
            verdicts = self._check_crc(np.unpackbits(words, axis=1))
        return trusted(words, level[:, None], received)[:, : self.source], verdicts


@dataclass(frozen=True)
class RcpcPacket(PacketCode):
    """A terminated convolutional code. A packet that fails is passed on as soft decisions."""

    code: Convolutional
    depth: int
    """Paths that the list decoder may try."""
    hard_level: int = 0
    """If set, only the signs of what is received count, each with this reliability."""
    filler: int = 0
    """Zeros at the end, where puncturing leaves a packet a bit or two short of its fixed size."""

    def numbers(self) -> tuple[int, ...]:
        code = self.code
        settings = self.source, self.crc, self.depth, self.hard_level, self.filler
        if code in (family := HAGENAUER.get(code.memory, ())):
            return *settings, code.memory, family.index(code)
        return *settings, code.period, len(code.generators), *code.generators, *code.rows

    @classmethod
    def from_numbers(cls, numbers: Sequence[int]) -> Self:
        source, crc, depth, hard_level, filler, first, second, *own = numbers
        if own:
            code = Convolutional(tuple(own[:second]), tuple(own[second:]), first)
        else:
            code = HAGENAUER[first][second]
        return cls(source, crc, code, depth, hard_level, filler)

    @property
    def possible(self) -> bool:
        lengths = self.source <= 8 * LONGEST_RCPC_PACKET and self.filler < len(self.code.generators)
        decoding = 1 <= self.depth <= DEEPEST_LIST and self.hard_level <= CERTAIN
        return super().possible and lengths and decoding

    @property
    def size(self) -> int:
        return self.code.size(self.source + self.crc) + self.filler

    @property
    def rate(self) -> float:
        return float(self.code.rate)

    def capacity(self, size: int) -> int:
        return self.code.capacity(size) - self.crc

    def holding(self, source: int) -> Self:
        return replace(self, source=source, filler=0)

    def filling(self, size: int) -> Self:
        full = self.holding(self.capacity(size))
        return replace(full, filler=size - full.size)

    def encode(self, messages: Bits) -> Bits:
        return np.pad(self.code.encode(self._add_crc(messages)), ((0, 0), (0, self.filler)))

    def decode(self, soft: Soft) -> tuple[Soft, Verdicts]:
        soft = soft[:, : self.size - self.filler]
        if self.hard_level:
            soft = np.sign(soft) * np.int8(self.hard_level)
        check, arrived = checksum(self.crc, self.source), soft.any(axis=1)
        if not self.crc:
            decoded, _ = list_decode(self.code, soft, check, depth=0)
            return decoded, np.where(arrived, UNCHECKED, FAILED)
        bits = viterbi(self.code, soft, self.source + self.crc)
        passed = check.passes(bits) & arrived
        decoded = certain(bits)
        decoded[~arrived] = ERASED
        if len(again := np.flatnonzero(arrived & ~passed)):
            decoded[again], passed[again] = list_decode(self.code, soft[again], check, self.depth)
        return decoded[:, : self.source], np.where(passed, PASSED, FAILED)
