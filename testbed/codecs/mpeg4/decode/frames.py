"""A frame that has been read, as the receiver's loop takes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.decode.packets import PACKET, Packets, Passes
from testbed.codecs.mpeg4.decode.passes import Reading
from testbed.codecs.mpeg4.macroblocks import (
    AC_PREDICTED,
    DC_IN_TEXTURE,
    INTACT,
    NO_PATTERN,
    Macroblocks,
)
from testbed.codecs.mpeg4.render import Canvas, canvas_for, grey_planes, render
from testbed.codecs.mpeg4.syntax import is_coded, is_intra
from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures import picture as flags
from testbed.core.pictures.picture import Motion, Picture
from testbed.core.pictures.qp import MAX_QP

_STEP_AT_QP_0 = 0.625
_QPS = [min(round(6 * math.log2(2 * max(quant, 1) / _STEP_AT_QP_0)), MAX_QP) for quant in range(32)]
"""Each quantiser on H.264's scale."""


@dataclass(eq=False)
class ParsedFrame:
    reading: Reading
    packets: Packets = field(default_factory=lambda: np.zeros(0, PACKET))
    passes: Passes | None = None
    """None if no error showed."""
    finish: Callable[[Canvas], None] | None = None
    """What is left to decide once the frame is drawn. It runs once, and redraws what it changes."""
    planes: int = 3
    """1 if the source was grey."""

    @property
    def predicted(self) -> bool:
        return bool(self.reading.coding.predicted)

    @property
    def motion(self) -> Motion | None:
        return self._described()[1]

    def reconstruct(self, reference: Picture | None) -> Picture:
        frame, coding = self.reading.frame, self.reading.coding
        earlier = reference.planes if reference and coding.predicted else []
        if len(earlier) < 3:
            earlier = [*earlier, *grey_planes(*self._cells)[len(earlier) :]]
        canvas = canvas_for(earlier, coding.rounding)
        render(frame, canvas, 0, coding.macroblocks)
        if finish := self.finish:
            self.finish = None
            finish(canvas)
        damage, motion = self._described()
        planes, qp = [*canvas.planes[: self.planes]], _QPS[coding.quant]
        return Picture(planes, damage[: self.planes], None, qp, motion)

    @property
    def _cells(self) -> tuple[int, int]:
        frame = self.reading.frame
        return len(frame.kinds) // frame.columns, frame.columns

    def _described(self) -> tuple[list[Bytes], Motion | None]:
        rows, columns = self._cells
        blocks, cells = (
            np.empty((2, 2 * rows, 2 * columns), np.uint8),
            np.empty((3, rows, columns), np.uint8),
        )
        vectors = np.empty((rows, columns, 2), np.int16)
        _describe(self.reading.frame, predicted := self.predicted, blocks, cells, vectors)
        motion = Motion(cells[2], vectors, blocks[1]) if predicted else None
        return [blocks[0], cells[0], cells[1]], motion


@inline
def _damage(kind: int, origin: int, pattern: int, coded: int, predicted: bool) -> int:
    if kind == syntax.UNKNOWN:
        return flags.LOST | (flags.LOST_MOTION | flags.LOST_RESIDUAL) * predicted
    if origin >= INTACT or kind == syntax.SKIPPED:
        return 0
    missing = origin == NO_PATTERN or coded == 1
    if not is_intra(kind):
        return flags.LOST_RESIDUAL * missing
    if pattern & DC_IN_TEXTURE or (predicted and origin == NO_PATTERN):
        return flags.LOST
    return flags.LOST_AC * (missing or pattern & AC_PREDICTED != 0)


@lean_kernel
def _describe(
    frame: Macroblocks, predicted: bool, blocks: Bytes, cells: Bytes, vectors: NDArray[np.int16]
) -> None:
    """`blocks` takes luma's damage and which blocks are coded; `cells` chroma's, and the modes."""
    for row in range(len(vectors)):
        for column in range(frame.columns):
            number = np.uint64(row * frame.columns + column)
            kind, pattern, origin = (
                frame.kinds[number],
                frame.patterns[number],
                frame.origins[number],
            )
            known, inter = kind != syntax.UNKNOWN, kind != syntax.UNKNOWN and not is_intra(kind)
            cells[2, row, column] = (
                flags.INTER if inter else flags.INTRA if known else flags.UNKNOWN
            )
            of_coded, of_other = (
                _damage(kind, origin, pattern, 1, predicted),
                _damage(kind, origin, pattern, 0, predicted),
            )
            across, down = 0, 0
            for block in range(4):
                y, x = np.uint64(2 * row + (block >> 1)), np.uint64(2 * column + (block & 1))
                blocks[0, y, x] = of_coded if is_coded(pattern, block) else of_other
                blocks[1, y, x] = known & is_coded(pattern, block)
                across += frame.vectors[number, block, 0]
                down += frame.vectors[number, block, 1]
            for plane in range(2):
                cells[plane, row, column] = of_coded if is_coded(pattern, 4 + plane) else of_other
            vectors[row, column, 0] = (down >> 1) * inter
            vectors[row, column, 1] = (across >> 1) * inter
