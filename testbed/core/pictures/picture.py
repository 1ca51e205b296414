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
    """A frame inside the receiver, with what is known about its damage.

    Attributes:
        planes: The C-contiguous planes, padded to whole blocks, or to whole macroblocks for colour
            and clips.
        damage: The `LOST_*` flags of each 8×8 block of each plane. Concealment leaves them as they
            are.
        masks: For damage that ignores the grid, an array for each plane that is non-zero at lost
            pixels. The blocks that those touch are flagged `LOST`, but their other pixels are good.
        qp: The quantisation parameter, on H.264's scale.
        motion: The modes and vectors of the macroblocks, or None in an intra frame.
        size: The rows and columns of luma that are shown, where the receiver has set them.
    """

    planes: list[Plane]
    damage: list[Bytes]
    masks: list[Bytes] | None = None
    qp: int = 0
    motion: Motion | None = None
    rebuilt: Bytes | None = None
    """Non-zero at damaged luma blocks that the codec made up for from what arrived: from hidden
    data, by keeping the levels before an error, or by undoing a shift of DC. What a library
    conceals by itself is flagged in `damage`."""
    size: tuple[int, int] | None = None
    whole: Frame | None = None
    """The frame as a library gave it, if it knows more than the planes do: its exact RGB."""
    time: int | None = None
    """Its place in the clip, where the frames that concealment sees may not be next to it."""
    open_seams: bool = False
    """Whether the macroblocks beside its damage missed the deblocking filter on that side."""

    @property
    def damaged(self) -> bool:
        """Whether any block is flagged as damaged."""
        return any(map(np.count_nonzero, self.damage))

    def copy(self) -> "Picture":
        """Return a copy that has its own planes, and shares everything else."""
        return replace(self, planes=[plane.copy() for plane in self.planes])

    def cropped(self, form: Format) -> Frame:
        """Return a new frame of the size that `form` gives, without the padding."""
        return deepcopy(self.view(form))

    def view(self, form: Format) -> Frame:
        """Return the frame without its padding. The caller must not change it."""
        planes = zip(self.planes, form.shapes, strict=True)
        return self.whole or tuple(plane[:rows, :columns] for plane, (rows, columns) in planes)

    def shown(self, plane: int) -> tuple[slice, slice]:
        """Return the slices of a plane's rows and columns that leave out the padding."""
        (rows, columns), (down, across) = self.size or self.planes[0].shape, self.shifts(plane)
        return slice(-(-rows >> down)), slice(-(-columns >> across))

    def shifts(self, plane: int) -> tuple[int, int]:
        """Return how often this plane is halved against luma, as (down, across)."""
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
    """A decoded `picture` that depends on no other frame, for a codec's decoder to yield."""

    picture: Picture
    predicted: bool = False

    def reconstruct(self, reference: Picture | None) -> Picture:
        """Return a copy of the picture. The `reference` frame is not needed."""
        return self.picture.copy()


def pad(plane: Plane, rows: int, columns: int) -> Plane:
    """A new plane of this size, with the last row and column repeated."""
    return np.pad(plane, ((0, rows - plane.shape[0]), (0, columns - plane.shape[1])), mode="edge")
