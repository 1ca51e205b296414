"""What a reader finds in a file."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Ints

Losses: TypeAlias = NDArray[np.bool_]
"""True for each lost packet, in the order of sending."""

Media: TypeAlias = Literal["video", "audio", "unknown"]

MAX_PACKETS = 1 << 28
MAX_LINES = (1 << 22) + 100
"""The most rows in a table, list or log, or packets in a capture, with room for headings."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Sequence numbers as they were recorded."""

    numbers: Ints
    bits: int | None = None
    """The counter's width, if the format fixes it."""
    seconds: Floats | None = None
    """The time in seconds at which each packet was recorded."""
    lost: Losses | None = None
    """True for each entry that records a loss instead of an arrival."""
    sampled: Floats | None = None
    """When each one's content was sampled, in seconds on the sender's clock."""


class Fates(NamedTuple):
    losses: Losses
    remarks: list[str]
    """Notes on how the losses were found."""
    delays: Floats | None = None
    """Each packet's delay in ms above the least, if the recording shows it."""


@dataclass(frozen=True, eq=False)
class Flow:
    """The packets of one stream."""

    packets: Arrivals | Losses
    label: str = ""
    names: tuple[str, ...] = ()
    """What the key `stream` may call it, in lower case."""
    remarks: tuple[str, ...] = ()
    media: Media | None = None
    """What it carries, if it is a stream of RTP."""

    def __len__(self) -> int:
        return len(self.packets.numbers if isinstance(self.packets, Arrivals) else self.packets)


@dataclass(frozen=True, eq=False)
class Recording:
    kind: str
    """The format's name, worded to end the sentence "It is read as …"."""
    flows: list[Flow]
    remarks: tuple[str, ...] = ()
    takes_lost: bool = False
    """Whether the key `lost` decided what marks a loss."""


def ssrc_names(ssrc: int) -> tuple[str, ...]:
    return f"0x{ssrc:08x}", f"{ssrc:#x}", f"{ssrc:08x}", str(ssrc)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
