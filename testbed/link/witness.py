"""Recording the inside of one ordinary trial, so that it can be explained."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Ints, Soft, reliability
from testbed.core.bits.account import Accountant, FrameAccount
from testbed.core.bits.stream import Packets, ReceivedUnits
from testbed.core.pictures.picture import CodedFrame, Motion, Picture
from testbed.core.stages import Carrier
from testbed.link.ledger import Ledger
from testbed.link.prepared import PreparedLink


class WatchedGroup(NamedTuple):
    number: int
    arrived: Soft
    """The group's soft bits after the protection has been decoded."""
    first_bit: int | None
    """The index of its first bit on the channel, if the decoder reads the channel's own bits."""


@dataclass(eq=False)
class WatchedFrame:
    """A `CodedFrame` that remembers its pixels before concealment."""

    frame: CodedFrame
    account: FrameAccount
    group: WatchedGroup
    place: int
    """How many frames of its group come before it."""
    unconcealed: Picture | None = None

    @property
    def predicted(self) -> bool:
        return self.frame.predicted

    @property
    def motion(self) -> Motion | None:
        return getattr(self.frame, "motion", None)

    def reconstruct(self, reference: Picture | None) -> Picture:
        # Concealment that looks ahead makes drafts first; the last call is the one that is shown.
        picture = self.frame.reconstruct(reference)
        self.unconcealed = picture.copy()
        return picture


class Witness(Ledger):
    """A watcher that sets `frame` to the coded frame behind the latest output picture."""

    frame: WatchedFrame

    def __init__(self, prepared: PreparedLink, accountant: Accountant) -> None:
        super().__init__(prepared.stream, prepared.transmission)
        self._accountant = accountant
        self._waiting: deque[WatchedFrame] = deque()
        self._bits_before = 0

    def note_channel(self, packets: Packets, soft: Soft) -> None:
        super().note_channel(packets, soft)
        self._on_air = soft

    def note_recovery(self, group: int, received: ReceivedUnits) -> None:
        super().note_recovery(group, received)
        first_bit = self._bits_before if received.soft is self._on_air else None
        self._watched, self._places = WatchedGroup(group, received.soft, first_bit), count()
        self._bits_before += len(self._on_air)

    def watch_decoded(self, decoded: Iterator[CodedFrame]) -> Iterator[CodedFrame]:
        for frame in decoded:
            account = self._accountant(frame, self._watched.arrived)
            self._waiting.append(WatchedFrame(frame, account, self._watched, next(self._places)))
            yield self._waiting[-1]

    def watch_outputs(self, outputs: Iterator[Picture]) -> Iterator[Picture]:
        for picture in outputs:
            self.frame = self._waiting.popleft()
            yield picture


def flipping(bits: Sequence[int], error_rate: float) -> Carrier:
    """Return a channel that flips the given bits, and gives all bits the same reliability."""
    ahead, trust = np.array(bits, np.int64), np.int8(reliability(error_rate))

    def carry(soft: Soft, bounds: Ints) -> None:
        soft[:] = np.sign(soft) * trust
        soft[ahead[(ahead >= 0) & (ahead < len(soft))]] *= -1
        ahead[:] -= len(soft)

    return carry
