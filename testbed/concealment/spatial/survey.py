"""What a plane's damage flags mean to a spatial method, laid out for kernels."""

from typing import NamedTuple

import numpy as np

from testbed.concealment.blocks import spatial_state
from testbed.core.arrays import Bytes, Ints, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import BLOCK, LOST_AC

BORDER = 7
"""The state of the border round the grid. It reads as having lost both DC and AC."""


class Survey(NamedTuple):
    """`states` and `means` are flat grids with a cell for each block, and a border of one cell."""

    states: Bytes
    """`spatial_state`, or `BORDER`. Methods set it to 0 as they finish a block."""
    means: Bytes
    """Each block's mean, which is set only for `LOST_AC` blocks."""
    cells: Ints
    """The cells of the damaged blocks, in raster order."""
    corners: Ints
    """The flat index of the first pixel of each of those blocks."""


def survey(plane: Plane, flags: Bytes) -> Survey:
    states, means = np.empty((2, (len(flags) + 2) * (flags.shape[1] + 2)), np.uint8)
    states.fill(BORDER)
    cells, corners = np.empty((2, flags.size + 1), np.int64)
    count = _survey(plane, flags, Survey(states, means, cells, corners))
    return Survey(states, means, cells[:count], corners[:count])


@lean_kernel
def _survey(plane: Plane, flags: Bytes, found: Survey) -> int:
    (rows, columns), (states, means, cells, corners), count = flags.shape, found, 0
    for row in range(rows):
        first = (row + 1) * (columns + 2) + 1
        for column in range(columns):
            state = spatial_state(flags[np.uint64(row), np.uint64(column)])
            states[np.uint64(first + column)] = state
            cells[np.uint64(count)] = first + column
            corners[np.uint64(count)] = BLOCK * (row * plane.shape[1] + column)
            count += state != 0
    for index in range(count):
        if states[cells[index]] == LOST_AC:
            means[cells[index]] = simd.total(simd.load(plane, corners[index], 1))
    return count


@inline
def grid_pitch(plane: Plane) -> int:
    """How far apart the rows of a `Survey`'s grids are."""
    return int(plane.shape[1] // BLOCK + 2)


def without_border(grid: Bytes, flags: Bytes) -> Bytes:
    """One of a `Survey`'s grids, as a view in the shape of `flags`."""
    return grid.reshape(len(flags) + 2, -1)[1:-1, 1:-1]
