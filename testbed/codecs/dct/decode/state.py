"""What the receiver knows of a frame so far, and where each part of it came from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.dct.geometry import Indices
from testbed.core.arrays import Bytes, Singles
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import LOST_AC, LOST_DC

NOWHERE, INTACT, FROM_FRONT, FROM_BACK, IN_PART = range(5)
"""The origins of a decoded value.

In order: unknown; a segment in which no error showed; the forward or the backward pass of a damaged
segment; the first levels of the block that holds the error.
"""

EDGE_LANES = 32
"""The length of a block's edge vector: 8-point spectra of its top, bottom, left and right."""

NO_EDGES, OWN_EDGES, GIVEN_EDGES = range(3)
"""Where a block's edges are: not yet worked out, in `Blocks.edges`, or in `Blocks.given_edges`."""

NO_MODES = np.zeros(0, np.uint8)


class Blocks(NamedTuple):
    """A frame's blocks, by `Geometry`'s numbers."""

    levels: Levels
    """AC levels in an intra frame, until `dc` is put in; all of the residual in a predicted one."""
    level_origins: Bytes
    dc: NDArray[np.int16]
    """The DC levels of an intra frame."""
    dc_origins: Bytes
    neighbours: Indices
    """The block above, below, left and right, or -1; shape (blocks, 4)."""
    edges: Singles
    """The edges that the AC levels alone give, in grey levels; shape (blocks, `EDGE_LANES`)."""
    given_edges: Singles
    """Read-only edges, for blocks whose levels the caller has left unset."""
    has_edges: Bytes
    """`NO_EDGES`, `OWN_EDGES` or `GIVEN_EDGES`."""


class Differential(NamedTuple):
    """Values that are sent as differences, by a `Walk`'s slots: DC levels, or parts of vectors."""

    values: NDArray[np.int16]
    origins: Bytes
    modes: Bytes
    """Each macroblock's mode, at the first slot of its vector; `NO_MODES` for DC levels."""
    limit: int
    """The largest magnitude that a true value can have."""


def unknown_blocks(neighbours: Indices, intra: bool) -> Blocks:
    """Return blocks of which nothing is known. Only an intra frame gets DC levels and edges."""
    count, own = len(neighbours), len(neighbours) * intra
    level_origins, has_edges = np.zeros((2, count), np.uint8)
    edges = np.empty((own, EDGE_LANES), np.float32)
    return Blocks(
        np.zeros((count, 64), np.int16),
        level_origins,
        np.zeros(own, np.int16),
        np.zeros(own, np.uint8),
        neighbours,
        edges,
        edges,
        has_edges,
    )


def unknown_vectors(macroblocks: int, limit: int) -> Differential:
    origins, modes = np.zeros((2, 2 * macroblocks), np.uint8)
    return Differential(np.zeros(2 * macroblocks, np.int16), origins, modes, limit)


@lean_kernel
def flag_damage(level_origins: Bytes, dc_origins: Bytes, damage: Bytes, in_part: Bytes) -> None:
    """What each block of an intra frame lacks, or has only in part."""
    for block in range(len(damage)):
        lost_ac = LOST_AC if level_origins[block] == NOWHERE else 0
        damage[block] = lost_ac | (LOST_DC if dc_origins[block] == NOWHERE else 0)
        in_part[block] = level_origins[block] == IN_PART


@inline
def mark(slots: Indices, value: int, flags: Bytes) -> None:
    """`flags[slots] = value`."""
    for item in range(len(slots)):
        for lane in range(slots.shape[1]):
            flags[np.uint64(slots[item, lane])] = value
