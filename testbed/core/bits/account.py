"""A codec's record of how it decoded a frame's segments, compared with what was sent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from testbed.core.arrays import Ints, Soft
from testbed.core.pictures.picture import CodedFrame

_BIT_OF_SIGN = np.frombuffer(b"x01", np.uint8)


def bit_text(soft: Soft) -> str:
    """0s and 1s, with an x for each erased bit."""
    return bytes(_BIT_OF_SIGN[np.sign(soft)]).decode()


class Unit(NamedTuple):
    """A unit's bits, as text."""

    sent: str
    arrived: str
    read: str
    """The bits that the decoding passes read: `arrived`, unless a search corrected it."""
    start: int
    """The unit's position among its group's received bits."""


class Word(NamedTuple):
    codewords: tuple[int, int]
    """The word's start and end among the partition's codeword bits."""
    item: int
    brief: str
    meaning: str
    misread: bool = False


class PassAccount(NamedTuple):
    ends: tuple[int, ...]
    """The number of codeword bits that the pass had read at the end of each complete item."""
    stop: int
    outcome: str


@dataclass(frozen=True)
class PartitionKind:
    """The properties that one partition has in all of a frame's segments."""

    name: str
    title: str
    item_name: str
    notation: str
    """How to read the short form of a codeword's meaning."""
    cover: tuple[int, int]
    """How many luma blocks an item covers, down and across."""
    reversible: bool
    pictured: bool
    """Whether merging the two passes can use evidence from the picture for this partition."""
    grammar: Mapping[str, object]
    """JSON values, with which the page's script reads the bits."""


@dataclass(frozen=True)
class PartitionAccount:
    places: list[int]
    """The first luma block that each item covers, in raster order."""
    fates: str
    """A letter for each item: `i` no error showed, `f` or `b` kept from the forward or the
    backward pass, `p` kept in part, `-` dropped. A capital if what was kept is wrong."""
    hit: bool
    """Whether what the passes read, or the receiver found, differs from what was sent."""
    codewords: Unit
    raw: Unit
    as_sent: PassAccount
    forward: PassAccount | None
    """The forward pass, or None if the partition was never found."""
    backward: PassAccount | None
    """The backward pass, or None if there was none."""
    words: Callable[[], Mapping[str, list[Word]]] | None = None
    """Lists the words `sent` and read `forward` and `backward`, if the page's script cannot."""


@dataclass(frozen=True)
class FrameAccount:
    kinds: list[PartitionKind]
    rows: Ints
    """Each segment's place among those that the frame sends."""
    hit: dict[int, list[PartitionAccount]]
    """The partitions of each segment that was hit, by its number."""
    unharmed: Callable[[int], list[PartitionAccount]]
    """Returns the partitions of an undamaged segment, by its number."""


Accountant: TypeAlias = Callable[[CodedFrame, Soft], FrameAccount]
"""A function that accounts for each frame in turn, given its group's recovered bits."""
