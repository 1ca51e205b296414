"""What a codec hands to protection, and what protection hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from testbed.core.arrays import Bits, Bytes, Floats, Ints, Soft
from testbed.core.bits.damage_model import LossModel
from testbed.core.bits.llr import unpack_certain

Layout: TypeAlias = Literal["segments", "marked", "plain", "embedded", "symbols"]


@dataclass(frozen=True, eq=False)
class Units:
    """The bits of a group of frames: a table with a row per segment and a unit in each cell."""

    packed: Bytes
    """The units one after another, row by row, as `np.packbits` packs them."""
    lengths: Ints
    """Bits in each unit, shape (segments, columns)."""
    classes: tuple[str, ...]
    """Each column's class. Columns of one class need each other, and are protected alike."""
    frames: int = 1
    frame_starts: Ints | None = field(default=None, kw_only=True)
    """The row at which each frame starts, where they have unequal numbers of rows."""
    cuts: Ints | None = field(default=None, kw_only=True)
    """The bounds in `bits` of packets, where the format has a way of its own to cut them."""
    preface: bytes = field(default=b"", kw_only=True)
    """How a frame was coded, where feedback made that differ from what the stream's header says.
    It is charged and delivered as that header is."""

    @property
    def splits(self) -> bool:
        """Whether each row belongs to one frame."""
        return self.frame_starts is not None or len(self.lengths) % self.frames == 0

    def frame_rows(self) -> list[int]:
        """If so, the row at which each frame starts, and the last one ends."""
        rows = len(self.lengths)
        if self.frame_starts is None:
            return list(range(0, rows + 1, rows // self.frames))
        return [*self.frame_starts.tolist(), rows]

    @property
    def bits(self) -> Bits:
        return np.unpackbits(self.packed, count=int(self.lengths.sum()))

    @property
    def starts(self) -> Ints:
        """Where each unit begins in `bits`."""
        return np.cumsum(self.lengths).reshape(self.lengths.shape) - self.lengths

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes + self.lengths.nbytes


@dataclass(frozen=True, eq=False)
class RateCurve:
    """The luma MSE of an embedded stream against the bits kept, starting at 0 bits."""

    bits: Ints
    mse: Floats


@dataclass(frozen=True, eq=False)
class Stream:
    """A coded still or clip."""

    header: bytes
    """Size, settings and code tables: charged, delivered intact, and all the decoder is told."""
    groups: Sequence[Units]
    layout: Layout
    """`segments` need framing to be found again. `marked` ones carry their own markers, and are
    framed only where protection sends their classes apart. `plain` has one unit per group, with
    its own markers. `embedded` has one too, and any prefix of it decodes. The groups of `symbols`
    are `Symbols`, and no bits."""
    pixels: int
    """Luma samples in all frames."""
    frames: int = 1
    curves: Sequence[RateCurve] = ()
    """One per group of an embedded stream."""
    summary: Mapping[str, object] = field(default_factory=dict)
    """What the encoder chose, as JSON values, for results."""
    gop: int = 1
    """Frames from one intra frame to the next."""
    model: Callable[[], LossModel | None] = field(default=lambda: None, repr=False)
    """Makes the codec's model of this stream, once. The link sets it."""
    delay_frames: int = 0
    """The most frames by which coding out of order holds a frame back."""
    remarks: Sequence[str] = ()
    """What a reader of the results must be told."""
    places: Sequence[int] = ()
    """Each frame's place in the order of display, if they are coded in another."""
    lag: int = 0
    """The later frames that the encoder takes in before it hands one over, for no use of them."""


@dataclass(frozen=True, eq=False)
class ReceivedUnits:
    """What the receiver found of a group's `Units`, from the channel's output alone."""

    soft: Soft
    starts: Ints
    """Where each unit begins in `soft`, shape (segments, columns)."""
    lengths: Ints
    """Its bits, which lie within `soft`; -1 where the unit was not found. The unit of an embedded
    stream is the prefix that may be trusted."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """What the receiver noticed, such as code blocks that failed."""
    preface: bytes = field(default=b"", kw_only=True)
    """That of the `Units`."""


@dataclass(frozen=True, eq=False)
class Packets:
    """A group's bits as they go on the air."""

    packed: Bytes
    bounds: Ints
    """Packet i is bits `bounds[i]` to `bounds[i + 1]`. Only the channel may look at this."""

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    @property
    def bits(self) -> Bits:
        return np.unpackbits(self.packed, count=self.size)

    def modulate(self) -> Soft:
        """What a `Carrier` takes. The symbols themselves exist only inside a channel's modem."""
        return unpack_certain(self.packed, self.size)

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes + self.bounds.nbytes
