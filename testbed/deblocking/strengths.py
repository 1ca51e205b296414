"""Boundary strength: how hard each edge of the luma 8×8 grid is filtered, from 0 to 4."""

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.picture import BLOCK, INTRA, Picture

LEFT, TOP = 0, 1
STRONGEST = 4
_WHOLE_PIXEL = 4
"""One pixel, in the quarter pixels of a motion vector."""


def boundary_strengths(picture: Picture) -> Bytes:
    """Return the strength of every block's `LEFT` and `TOP` edge; shape (2, rows, columns)."""
    rows, columns = (side // BLOCK for side in picture.planes[0].shape)
    macroblocks = (-(-rows // 2), -(-columns // 2))
    if (motion := picture.motion) is None:
        modes = np.full(macroblocks, INTRA, np.uint8)
        vectors, coded = np.zeros((*macroblocks, 2), np.int16), np.zeros((rows, columns), np.uint8)
    else:
        modes, vectors, coded = motion.modes, motion.vectors, motion.coded
    damage = picture.damage[0]
    shapes = (modes.shape, vectors.shape, coded.shape, damage.shape)
    if shapes != (macroblocks, (*macroblocks, 2), (rows, columns), (rows, columns)):
        raise ValueError(f"Motion and damage of {shapes} do not fit {rows}×{columns} blocks.")
    strengths = np.zeros((2, rows, columns), np.uint8)
    _derive(modes, vectors, coded, damage, strengths)
    return strengths


@lean_kernel
def _derive(
    modes: Bytes, vectors: NDArray[np.int16], coded: Bytes, damage: Bytes, strengths: Bytes
) -> None:
    for side in range(2):
        for y in range(side, damage.shape[0]):
            for x in range(1 - side, damage.shape[1]):
                before = (y - side, x - 1 + side)
                p, q = (before[0] >> 1, before[1] >> 1), (y >> 1, x >> 1)
                if damage[before] or damage[y, x]:  # concealed: its mode is unknown
                    strength = 2
                elif modes[p] == INTRA or modes[q] == INTRA:
                    strength = 3 if p == q else STRONGEST
                elif coded[before] or coded[y, x]:
                    strength = 2
                else:
                    down = abs(vectors[p[0], p[1], 0] - vectors[q[0], q[1], 0])
                    across = abs(vectors[p[0], p[1], 1] - vectors[q[0], q[1], 1])
                    strength = 1 if max(down, across) >= _WHOLE_PIXEL else 0
                strengths[side, y, x] = strength
