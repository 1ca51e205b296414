"""What arrived of a predicted frame, as the motion and the damage flags of a `Picture`."""

import numpy as np

from testbed.codecs.blocks.transform import coded_blocks
from testbed.codecs.dct.decode.state import NOWHERE, Blocks, Differential
from testbed.codecs.dct.geometry import Geometry, Indices
from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures import picture as flags
from testbed.core.pictures.picture import Motion

UNKNOWN_LABEL = 3
_MODE_OF_LABEL = np.array([flags.INTER, flags.INTER, flags.INTRA, flags.UNKNOWN], np.uint8)
_DAMAGE = np.array(
    [
        [flags.LOST_RESIDUAL, 0],
        [0, 0],
        [flags.LOST, 0],
        [flags.LOST | flags.LOST_MOTION | flags.LOST_RESIDUAL, flags.LOST_MOTION],
    ],
    np.uint8,
)
"""The damage flags, indexed by the macroblock's mode label and by whether the residual arrived."""


def describe(
    geometry: Geometry, vectors: Differential, blocks: Blocks
) -> tuple[Bytes, Motion, Bytes]:
    """Each block's damage, the motion, and each macroblock's mode label or `UNKNOWN_LABEL`."""
    damage = np.empty(geometry.blocks, np.uint8)
    labels, modes = np.empty((2, len(vectors.modes) // 2), np.uint8)
    _describe(vectors, blocks.level_origins, geometry.cell_of_block, labels, modes, damage)
    motion = Motion(
        modes.reshape(geometry.cells),
        vectors.values.reshape(*geometry.cells, 2),
        coded_blocks(blocks.levels[geometry.span(0)]).reshape(geometry.grids[0]),
    )
    return damage, motion, labels


@lean_kernel
def _describe(
    vectors: Differential,
    origins: Bytes,
    cells: Indices,
    labels: Bytes,
    modes: Bytes,
    damage: Bytes,
) -> None:
    for cell in range(len(labels)):
        known = vectors.origins[2 * cell] != NOWHERE
        labels[cell] = vectors.modes[2 * cell] if known else UNKNOWN_LABEL
        modes[cell] = _MODE_OF_LABEL[labels[cell]]
    for block in range(len(damage)):
        damage[block] = _DAMAGE[labels[np.uint64(cells[block])], int(origins[block] != NOWHERE)]
