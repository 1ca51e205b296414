"""The base of protections that are one block code."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from testbed.core.arrays import Bits, Floats, Ints, Soft
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.llr import LLR_RULE, bits_or_llrs, to_llrs
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.components.component import fresh_copy
from testbed.core.components.plugins import describe
from testbed.core.errors import InputError
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Manifest, Protection, Reception, Transmission
from testbed.protection.delay import Carried, Stretches, delay_frames, frames_carried
from testbed.protection.framing import cuts_of, deframe, frame
from testbed.protection.layout_fields import MOST_GROUP_BITS, read_wholes, write_wholes

_LENGTH_ORDER = 10


class BlockProtection(Protection):
    """A base class for your own block code, which needs only `encode` and `decode`.

    It cuts the framed stream into blocks of `k` bits, and sends each block's code word as a packet.
    """

    depends_on_channel = False

    k: int = Field(1024, ge=1, le=1 << 24, description="source bits in a block")

    @abstractmethod
    def encode(self, blocks: Bits) -> Any:
        """Return code words of the shape (blocks, n), given 0s and 1s of the shape (blocks, k)."""

    @abstractmethod
    def decode(self, llrs: Floats) -> Any:
        """Return bits or LLRs of the shape (blocks, k), given LLRs of the shape (blocks, n).

        A positive log-likelihood ratio (LLR) means 0. An LLR of zero is an erasure, so return zeros
        for a block that failed.
        """

    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        receiver = fresh_copy(self)
        groups: Spool[Packets] = Spool()
        layouts, n, delay = [], None, 0
        for units in stream.groups:
            layer = frame(units, stream.layout == "segments")
            blocks = np.pad(layer.bits, (0, -len(layer.bits) % self.k)).reshape(-1, self.k)
            words = self.encode(blocks)
            n = n or (words.shape[1] if getattr(words, "ndim", 0) == 2 else 0)
            read = bits_or_llrs(words, (len(blocks), n)) if n else None
            if read is None or read[1]:
                raise InputError(
                    f"The protection '{self.name}' gave {describe(words)}. Expected: a row of "
                    f"{n or 'n'} bits (0 or 1, as integers or bools) for each of "
                    f"{len(blocks)} blocks."
                )
            groups.append(Packets(np.packbits(read[0] < 0), np.arange(len(blocks) + 1) * n))
            layouts.append(layer.layout)
            carried = Carried(layer.cuts, Stretches.between(np.arange(len(blocks) + 1) * self.k))
            delay = max(delay, delay_frames(units, [carried]))
        fields = FieldWriter()
        write_wholes(fields, layouts)
        fields.number(self.k, _LENGTH_ORDER)
        fields.number(n or 0, _LENGTH_ORDER)
        recovery = _BlockRecovery(receiver, fields.to_bytes())
        source = sum(layout.size for layout in layouts)

        def accepts(packet: int, soft: Soft) -> bool:
            read = bits_or_llrs(receiver.decode(to_llrs(soft)[None]), (1, self.k))
            return read is not None and bool(read[0].any())

        def manifest(group: int) -> Manifest:
            units, count = stream.groups[group], len(groups[group].bounds)
            packets = Stretches.between(np.arange(count) * self.k)
            carried = Carried(cuts_of(units, layouts[group]), packets)
            return Manifest(*frames_carried(units, [carried]), accepts=accepts)

        sent = Transmission(groups, recovery, delay_frames=delay, source_bits=source)
        return replace(sent, manifest=manifest)

    def open(self, allocation: bytes) -> Reception:
        return _BlockRecovery(fresh_copy(self), allocation)


class _BlockRecovery(Reception):
    def __init__(self, code: BlockProtection, allocation: bytes) -> None:
        fields = FieldReader(allocation, "The allocation")
        self.code, self.layouts = code, read_wholes(fields)
        k = fields.number(_LENGTH_ORDER)
        self._n = fields.within(fields.number(_LENGTH_ORDER), 1, MOST_GROUP_BITS, "a word's length")
        fields.finish()
        if k != code.k:
            raise InputError(f"The stream was protected with k={k}, not k={code.k}.")
        super().__init__(allocation, [-(-layout.size // k) * self._n for layout in self.layouts])

    def bounds(self, group: int, soft: Soft) -> Ints:
        return np.arange(0, self.sizes[group] + 1, self._n)

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        layout, k = self.layouts[group], self.code.k
        shape = (-(-layout.size // k), k)
        returned = self.code.decode(to_llrs(soft).reshape(shape[0], self._n))
        if (read := bits_or_llrs(returned, shape)) is None:
            raise InputError(
                f"The protection '{self.code.name}' gave {describe(returned)}. Expected: "
                f"{LLR_RULE}, with the shape {shape}."
            )
        return deframe([read[0].ravel()[: layout.size]], [layout])
