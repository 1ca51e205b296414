"""The spatial orientation trees over a frame's wavelet coefficients.

All planes lie in one flat array, one below another, inside a border that spares the coder any
test for edges. A node is an index into that array.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.spiht.wavelet import pyramid
from testbed.core.arrays import Bytes
from testbed.core.kernels.jit import inline

_Item = TypeVar("_Item", bound=np.generic)


class Trees(NamedTuple):
    stride: int
    roots: NDArray[np.int32]
    """The nodes of each plane's four coarsest bands."""
    first_child: NDArray[np.int32]
    """The top left of each node's block of children; 0 for a leaf."""
    traits: Bytes
    """Orientation << 4 | rows of children << 2 | columns of children. Read by the two below."""


@inline
def children_of(trees: Trees, node: int) -> tuple[int, int, int]:
    """The first child, and the rows and columns of children."""
    traits = np.int64(trees.traits[np.uint64(node)])
    return int(trees.first_child[np.uint64(node)]), int(traits >> 2 & 3), int(traits & 3)


@inline
def orientation_of(trees: Trees, node: int) -> int:
    """0 in the low band; else 1 if high-pass across, plus 2 if high-pass down."""
    return int(np.int64(trees.traits[np.uint64(node)]) >> 4)


class Forest:
    """The trees of frames with these plane shapes, and where each plane lies among the nodes."""

    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        self._shapes = shapes
        self._stride = max(columns for _, columns in shapes) + 2
        self.size = (sum(rows + 1 for rows, _ in shapes) + 1) * self._stride
        first_child, traits = np.zeros(self.size, np.int32), np.zeros(self.size, np.uint8)
        nodes = np.arange(self.size, dtype=np.int32)
        views = zip(self.planes(nodes), self.planes(first_child), self.planes(traits), strict=True)
        roots = np.concatenate([_link_plane(*plane) for plane in views])
        self.trees = Trees(self._stride, roots, first_child, traits)

    def planes(self, per_node: NDArray[_Item]) -> list[NDArray[_Item]]:
        """Return a view of each plane in an array that has an element for each node."""
        grid, top, views = per_node.reshape(-1, self._stride), 1, []
        for rows, columns in self._shapes:
            views.append(grid[top : top + rows, 1 : 1 + columns])
            top += rows + 1
        return views


def _link_plane(
    nodes: NDArray[np.int32], first_child: NDArray[np.int32], traits: Bytes
) -> NDArray[np.int32]:
    """Fill in one plane's trees, and return its roots."""
    shapes = pyramid(*nodes.shape)
    for orientation in (1, 2, 3):
        bands = [_band(shapes, level, orientation) for level in range(1, len(shapes))]
        for level, band in enumerate(bands):
            traits[band] = orientation << 4
            if level:
                rows, columns = nodes[band].shape
                children = nodes[bands[level - 1]]
                first_child[band] = children[: 2 * rows : 2, : 2 * columns : 2]
                down, across = (
                    _child_counts(rows, len(children)),
                    _child_counts(columns, children.shape[1]),
                )
                traits[band] |= down[:, None] << 2 | across
    rows, columns = shapes[max(len(shapes) - 2, 0)]
    return nodes[:rows, :columns].ravel()


def _band(shapes: Sequence[tuple[int, int]], level: int, orientation: int) -> tuple[slice, slice]:
    (rows, columns), (low_rows, low_columns) = shapes[level - 1], shapes[level]
    return (
        slice(low_rows, rows) if orientation & 2 else slice(low_rows),
        slice(low_columns, columns) if orientation & 1 else slice(low_columns),
    )


def _child_counts(parents: int, children: int) -> Bytes:
    """Two children each along one side; the last parent takes the one to three that remain."""
    counts = np.full(parents, 2, np.uint8)
    counts[-1] = children - 2 * (parents - 1)
    return counts
