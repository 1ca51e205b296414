"""Which blocks each segment holds, and in which order segments are sent."""

import math
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes, Ints
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format
from testbed.core.pictures.picture import BLOCK, MACROBLOCK

Indices: TypeAlias = NDArray[np.int32]


class Walk(NamedTuple):
    """The items of one partition, segment after segment."""

    slots: Indices
    """The blocks or vector components that each item's values go to; shape (items, 1 or 2)."""
    bounds: Ints
    """Segment s holds the items from `bounds[s]` to `bounds[s + 1]`."""


class Geometry:
    """A frame's blocks are numbered in raster order through Y, then Cb, then Cr.

    Segments are runs of cells: blocks in a grey still, and otherwise macroblocks.
    """

    def __init__(self, form: Format, clip: bool, segment: int, dispersed: bool, spread: bool):
        cell = cell_size(form, clip)
        self.cells = (-(-form.height // cell), -(-form.width // cell))
        side = cell // BLOCK
        down, across = CHROMA_SHIFTS[form.chroma]
        self._per_cell = [(side, side), *[(side >> down, side >> across)] * (len(form.shapes) - 1)]
        self.grids = [(self.cells[0] * tall, self.cells[1] * wide) for tall, wide in self._per_cell]
        self.offsets = [0, *np.cumsum([math.prod(grid) for grid in self.grids]).tolist()]
        self.blocks = self.offsets[-1]
        self._order = _cell_order(*self.cells, dispersed)
        self._bounds = np.append(np.arange(0, len(self._order), segment), len(self._order))
        self.segments = len(self._bounds) - 1
        self.rows = _spread(self.segments) if spread else np.arange(self.segments)
        """Each segment's place among those that its frame sends."""

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shapes of the padded planes."""
        return [(rows * BLOCK, columns * BLOCK) for rows, columns in self.grids]

    def by_plane(self, per_block: Bytes) -> list[Bytes]:
        """One value per block, as a grid for each plane."""
        return [per_block[self.span(p)].reshape(grid) for p, grid in enumerate(self.grids)]

    def span(self, plane: int) -> slice:
        return slice(self.offsets[plane], self.offsets[plane + 1])

    def _blocks_of_cells(self, plane: int) -> Ints:
        (tall, wide), (rows, columns) = self._per_cell[plane], self.cells
        numbers = np.arange(self.offsets[plane], self.offsets[plane + 1])
        by_cell = numbers.reshape(rows, tall, columns, wide).swapaxes(1, 2)
        return by_cell.reshape(rows * columns, -1)[self._order]

    def _walk(self, slots: Ints, width: int) -> Walk:
        per_cell = slots.size // width // len(self._order)
        return Walk(slots.reshape(-1, width).astype(np.int32), self._bounds * per_cell)

    @cached_property
    def luma(self) -> Walk:
        return self._walk(self._blocks_of_cells(0), 1)

    @cached_property
    def chroma_pairs(self) -> Walk:
        """The walk in which each item is a Cb block with its Cr block."""
        return self._walk(np.stack([self._blocks_of_cells(1), self._blocks_of_cells(2)], -1), 2)

    @cached_property
    def chroma(self) -> Walk:
        return Walk(self.chroma_pairs.slots.reshape(-1, 1), self.chroma_pairs.bounds * 2)

    @cached_property
    def vectors(self) -> Walk:
        return self._walk(self._order[:, None] * 2 + np.arange(2), 2)

    @cached_property
    def cell_of_block(self) -> Indices:
        cells = np.empty(self.blocks, np.int32)
        for plane in range(len(self.grids)):
            cells[self._blocks_of_cells(plane)] = self._order[:, None]
        return cells

    @cached_property
    def neighbours(self) -> Indices:
        """The block above, below, left and right of each, or -1; shape (blocks, 4)."""
        tables = []
        for plane, grid in enumerate(self.grids):
            numbers = np.arange(self.offsets[plane], self.offsets[plane + 1], dtype=np.int32)
            ring = np.pad(numbers.reshape(grid), 1, constant_values=-1)
            sides = [ring[:-2, 1:-1], ring[2:, 1:-1], ring[1:-1, :-2], ring[1:-1, 2:]]
            tables.append(np.stack(sides, -1).reshape(-1, 4))
        return np.concatenate(tables)

    @cached_property
    def carriers(self) -> Ints:
        """For each luma block, the block that hides its summary, sent half a frame later."""
        walk = self.luma
        sent = np.argsort(np.repeat(self.rows, np.diff(walk.bounds)), kind="stable")
        blocks = walk.slots[sent, 0]
        carriers = np.empty(len(blocks), np.int64)
        # The offset is an odd number of segments, so losing every other packet spares one of the
        # two.
        segments = self.segments // 2 | (self.segments > 6)
        carriers[blocks] = np.roll(blocks, -(len(blocks) * segments // self.segments))
        return carriers


def cell_size(form: Format, clip: bool) -> int:
    return MACROBLOCK if clip or form.chroma != "mono" else BLOCK


def _cell_order(rows: int, columns: int, dispersed: bool) -> Ints:
    """Raster order, or each pair of rows as the two colours of a chessboard."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    if not dispersed:
        return np.arange(rows * columns)
    return np.lexsort((column, (row + column) % 2, row // 2)).astype(np.int64)


def _spread(count: int) -> Ints:
    """Return an order with a golden-ratio stride, so that a burst hits scattered segments."""
    stride = next(s for s in range(round(0.382 * count), count + 2) if math.gcd(s, count) == 1)
    return np.arange(count) * stride % count
