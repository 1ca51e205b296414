"""A frame inside the receiver, with what is known of its damage."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes, Plane
from testbed.core.pictures.frames import Format, Frame

BLOCK = 8
MACROBLOCK = 16

LOST_DC = 1
"""The block's mean is unknown: its pixels hold 128 plus whatever detail survived."""
LOST_AC = 2
"""Its detail is unknown: its pixels are flat."""
LOST = LOST_DC | LOST_AC
"""Nothing is known of it."""
LOST_MOTION = 4
"""Its prediction is unknown: its pixels hold 128 plus the residual, if that survived."""
LOST_RESIDUAL = 8
"""Its prediction is in place, but the correction to it is missing."""

INTRA, INTER, UNKNOWN = 0, 1, 2


@dataclass(eq=False)
class Motion:
    """How each 16×16 macroblock of a predicted frame was coded."""

    modes: Bytes
    """`INTRA`, `INTER` or `UNKNOWN`, shape (rows, columns)."""
    vectors: NDArray[np.int16]
    """(down, across) to the source in the frame before, in quarter pixels; (rows, columns, 2)."""
    coded: Bytes
    """Non-zero for each luma 8×8 block that has a residual."""
    any_reference: bool = False
    """Whether a vector may point into an older frame instead, as H.264's do."""

    def per_frame(self, distance: int) -> "Motion":
        """Scale vectors that span `distance` frames down to one frame."""
        if distance == 1:
            return self
        vectors = np.rint(self.vectors / distance).astype(np.int16)
        return replace(self, vectors=vectors, any_reference=True)


@dataclass(eq=False)
class Picture:
    """C-contiguous planes, padded to whole blocks (whole macroblocks for colour and clips)."""

    planes: list[Plane]
    damage: list[Bytes]
    """`LOST_*` flags for each 8×8 block of each plane. Concealment leaves them as they are."""
    masks: list[Bytes] | None = None
    """For damage that ignores the grid: non-zero at each lost pixel of each plane. The blocks
    that such pixels touch are flagged `LOST`, but their other pixels are good."""
    qp: int = 0
    """The quantiser's coarseness on H.264's scale."""
    motion: Motion | None = None
    """None in an intra frame."""
    rebuilt: Bytes | None = None
    """Non-zero at damaged luma blocks that the codec made up for from what arrived: from hidden
    data, by keeping the levels before an error, or by undoing a shift of DC. What a library
    conceals by itself is flagged in `damage`."""
    size: tuple[int, int] | None = None
    """The rows and columns of luma that are shown, where the receiver has set them."""
    whole: Frame | None = None
    """The frame as a library gave it, if it knows more than the planes do: its exact RGB."""
    time: int | None = None
    """Its place in the clip, where the frames that concealment sees may not be next to it."""
    open_seams: bool = False
    """Whether the macroblocks beside its damage missed the deblocking filter on that side."""

    @property
    def damaged(self) -> bool:
        return any(map(np.count_nonzero, self.damage))

    def copy(self) -> "Picture":
        """With planes of its own; the rest is shared."""
        return replace(self, planes=[plane.copy() for plane in self.planes])

    def cropped(self, form: Format) -> Frame:
        """A new frame, without the padding."""
        return deepcopy(self.view(form))

    def view(self, form: Format) -> Frame:
        """The frame without the padding, not to be changed."""
        planes = zip(self.planes, form.shapes, strict=True)
        return self.whole or tuple(plane[:rows, :columns] for plane, (rows, columns) in planes)

    def shown(self, plane: int) -> tuple[slice, slice]:
        """The part of a plane that is no padding."""
        (rows, columns), (down, across) = self.size or self.planes[0].shape, self.shifts(plane)
        return slice(-(-rows >> down)), slice(-(-columns >> across))

    def shifts(self, plane: int) -> tuple[int, int]:
        """How often this plane is halved against luma, as (down, across)."""
        (rows, columns), (full_rows, full_columns) = self.planes[plane].shape, self.planes[0].shape
        return int(rows < full_rows), int(columns < full_columns)


class CodedFrame(Protocol):
    """A frame that has been parsed, and may still need the frame before it.

    An optional attribute `motion` gives its vectors without reconstructing it. An optional
    `distance` says how many frames back its reference lies.
    """

    @property
    def predicted(self) -> bool: ...

    def reconstruct(self, reference: Picture | None) -> Picture:
        """Return a new picture, in which missing blocks are flagged but not concealed.

        `reference` is the finished previous frame, and is not changed.
        """
        ...


@dataclass(frozen=True, eq=False)
class ReadyFrame:
    """A `CodedFrame` whose pixels depend on no other frame."""

    picture: Picture
    predicted: bool = False

    def reconstruct(self, reference: Picture | None) -> Picture:
        return self.picture.copy()


def pad(plane: Plane, rows: int, columns: int) -> Plane:
    """A new plane of this size, with the last row and column repeated."""
    return np.pad(plane, ((0, rows - plane.shape[0]), (0, columns - plane.shape[1])), mode="edge")
