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
    """The coded bits of a group of frames, as a table with a row for each segment.

    Each cell holds a unit, which is a run of bits such as one partition of a segment.

    Attributes:
        packed: The units one after another, row by row, as `np.packbits` packs them.
        lengths: The bits in each unit, with the shape (segments, columns).
        classes: The name of each column's class. Columns of one class need each other, and are
            protected alike.
        frames: The number of frames in the group.
    """

    packed: Bytes
    lengths: Ints
    classes: tuple[str, ...]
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
        """Return the row at which each frame starts, and where the last ends. It needs `splits`."""
        rows = len(self.lengths)
        if self.frame_starts is None:
            return list(range(0, rows + 1, rows // self.frames))
        return [*self.frame_starts.tolist(), rows]

    @property
    def bits(self) -> Bits:
        """The units one after another, as an array of 0s and 1s."""
        return np.unpackbits(self.packed, count=int(self.lengths.sum()))

    @property
    def starts(self) -> Ints:
        """The index in `bits` at which each unit begins, with the shape of `lengths`."""
        return np.cumsum(self.lengths).reshape(self.lengths.shape) - self.lengths

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take, in bytes."""
        return self.packed.nbytes + self.lengths.nbytes


@dataclass(frozen=True, eq=False)
class RateCurve:
    """The luma MSE of an embedded stream against the bits kept, starting at 0 bits."""

    bits: Ints
    mse: Floats


@dataclass(frozen=True, eq=False)
class Stream:
    """A coded still or clip, as a codec hands it to the protection.

    Attributes:
        header: The size, settings and code tables. It is charged, arrives intact, and is all that
            the decoder is told.
        groups: The bits of each group of frames that are protected and sent together.
        layout: How units are found again. "segments" need framing. "marked" ones carry their own
            markers, and are framed only where the protection sends their classes apart. "plain" has
            one unit per group, with its own markers. "embedded" has one too, and any prefix of it
            decodes. With "symbols", the groups hold real values and no bits.
        pixels: The number of luma samples in all frames.
        frames: The number of frames.
        curves: For an embedded stream, each group's mean squared error against its length in bits.
        summary: The settings that the encoder chose, as JSON values for the results.
        gop: The number of frames from one intra frame to the next.
        delay_frames: The most frames by which coding out of order holds a frame back.
        remarks: Notes that a reader of the results must see.
        places: Each frame's place in the order of display, if they are coded in another order.
        lag: The number of later frames that the encoder takes in, without using them, before it
            hands one over.
    """

    header: bytes
    groups: Sequence[Units]
    layout: Layout
    pixels: int
    frames: int = 1
    curves: Sequence[RateCurve] = ()
    summary: Mapping[str, object] = field(default_factory=dict)
    gop: int = 1
    model: Callable[[], LossModel | None] = field(default=lambda: None, repr=False)
    """Makes the codec's model of this stream, once. The link sets it."""
    delay_frames: int = 0
    remarks: Sequence[str] = ()
    places: Sequence[int] = ()
    lag: int = 0


@dataclass(frozen=True, eq=False)
class ReceivedUnits:
    """A group's `Units` as the receiver found them, from the channel's output alone.

    Attributes:
        soft: A log-likelihood ratio for each bit, as a small integer. Positive means 0, and zero is
            an erasure.
        starts: The index in `soft` at which each unit begins, with the shape (segments, columns).
        lengths: The bits in each unit, or -1 where it was not found. The unit of an embedded stream
            is the prefix that may be trusted.
        counts: The damage that the receiver noticed, such as code blocks that failed.
        preface: The `preface` of the group's `Units`.
    """

    soft: Soft
    starts: Ints
    lengths: Ints
    counts: Mapping[str, int] = field(default_factory=dict)
    preface: bytes = field(default=b"", kw_only=True)


@dataclass(frozen=True, eq=False)
class Packets:
    """A group's bits as they cross the channel.

    Attributes:
        packed: The bits, as `np.packbits` packs them.
        bounds: Packet i runs from bit `bounds[i]` to bit `bounds[i + 1]`. Only the channel may look
            at this.
    """

    packed: Bytes
    bounds: Ints

    @property
    def size(self) -> int:
        """The number of bits in all the packets."""
        return int(self.bounds[-1])

    @property
    def bits(self) -> Bits:
        """The packets one after another, as an array of 0s and 1s."""
        return np.unpackbits(self.packed, count=self.size)

    def modulate(self) -> Soft:
        """Return the bits as soft values, for a channel's `Carrier` to damage.

        Modulation symbols exist only inside a channel's modem.
        """
        return unpack_certain(self.packed, self.size)

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take, in bytes."""
        return self.packed.nbytes + self.bounds.nbytes
