"""A plane with a margin, and how far each pixel is from damage, for methods that work by windows.

Such methods estimate the blocks at the rim of the damage, one window of 32×32 pixels at a time.
What lies deeper is beyond their reach, and is interpolated from the finished rim.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.concealment.blocks import COLUMNS, ROWS, store_block
from testbed.concealment.spatial.survey import Survey
from testbed.core.arrays import Bytes, Ints, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.tiles import load_tile
from testbed.core.pictures.picture import BLOCK, LOST, LOST_AC

MARGIN = 24
WINDOW = 32
INSET = (WINDOW - BLOCK) // 2
"""The pixels from a window's corner to its block's corner."""

# Costs rank pixels as evidence, in quarter pixels of distance. The first ring round the damage
# screens those behind it, so each further ring costs as much as being seven pixels away.
_RING, _RINGS = 28, 3
OUTSIDE, MISSING = 150, 160
_REACH = 36
"""A block is at the rim if some good pixel ranks below this: its cost plus its distance."""
NO_MEAN = -1

_INSIDE = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
_steps = np.maximum(_RINGS - np.arange(16), np.arange(16) - (_RINGS + BLOCK - 1))
_rings = np.maximum.outer(_steps[: BLOCK + 2 * _RINGS], _steps)
_AROUND = np.where(_rings > 0, (_rings - 1) * _RING, MISSING).astype(np.uint8)
"""The costs in and around a missing block, 16 to a row."""

_offsets = np.arange(WINDOW) - (WINDOW - 1) / 2
RADII = np.hypot(_offsets[:, None], _offsets)
"""Each pixel's distance from the centre of a window."""
_DISTANCES = np.round(4 * RADII).astype(np.uint8)
_hump = (ROWS + 2) * (9 - ROWS) * (COLUMNS + 2) * (9 - COLUMNS)
_HUMP = (_hump / _hump.mean()).astype(np.float32)
"""A bump of mean 1 that is low at the edges, so it moves a block's mean without a step."""


class Canvas(NamedTuple):
    """A plane being concealed. `pixels`, `costs` and `means` include the margin."""

    pixels: Plane
    costs: Bytes
    """`MISSING`, `OUTSIDE`, or less for a good pixel."""
    means: Singles
    """The mean of each block that kept only its mean, else `NO_MEAN`."""
    blocks: Ints
    """The flat index of the first pixel of each block at the rim of the damage."""
    deep: Bytes
    """`LOST` for each block with no mean and no good pixel in or near it."""

    @property
    def inside(self) -> Plane:
        return self.pixels[_INSIDE]


class Points(NamedTuple):
    """The observations that a block is estimated from."""

    y: Singles
    x: Singles
    """`x` and `y` are in pixels from the block's top left corner."""
    values: Singles


def new_points(most: int) -> Points:
    return Points(*np.zeros((3, most), np.float32))


def canvas_of_mask(plane: Plane, missing: Bytes) -> Canvas:
    """Build a canvas from a mask that is 1 at each missing pixel."""
    canvas = _blank_canvas(plane)
    costs = canvas.costs
    costs[:] = 0
    costs[_INSIDE] = missing
    _grade(costs, np.zeros_like(costs))
    costs[:MARGIN] = costs[-MARGIN:] = costs[:, :MARGIN] = costs[:, -MARGIN:] = OUTSIDE
    return canvas._replace(blocks=canvas.blocks[: _find_rim(canvas)])


def canvas_of_blocks(plane: Plane, damage: Survey) -> Canvas:
    """Build a canvas for damage in whole blocks, whose costs need no search."""
    canvas = _blank_canvas(plane)
    canvas.costs.fill(OUTSIDE)
    canvas.costs[_INSIDE] = _RINGS * _RING
    return canvas._replace(blocks=canvas.blocks[: _grade_blocks(canvas, damage)])


def _blank_canvas(plane: Plane) -> Canvas:
    rows, columns = plane.shape
    shape, grid = (rows + 2 * MARGIN, columns + 2 * MARGIN), (rows // BLOCK, columns // BLOCK)
    pixels = np.zeros(shape, np.uint8)
    pixels[_INSIDE] = plane
    means = np.empty((shape[0] // BLOCK, shape[1] // BLOCK), np.float32)
    means.fill(NO_MEAN)
    blocks = np.empty(grid[0] * grid[1], np.int64)
    return Canvas(pixels, np.empty(shape, np.uint8), means, blocks, np.zeros(grid, np.uint8))


@lean_kernel
def _grade_blocks(canvas: Canvas, damage: Survey) -> int:
    """Set the costs and means of the damaged blocks. Returns how many are at the rim."""
    costs, width, count = canvas.costs, canvas.costs.shape[1], 0
    pitch = canvas.deep.shape[1] + 2
    for cell in damage.cells:
        if not damage.states[cell]:
            continue
        row, column = cell // pitch - 1, cell % pitch - 1
        if damage.states[cell] == LOST_AC:
            canvas.means[row + MARGIN // BLOCK, column + MARGIN // BLOCK] = damage.means[cell]
        corner = _first_pixel(canvas, row, column) - _RINGS * (width + 1)
        for line in range(len(_AROUND)):
            old, new = (
                simd.load(costs, corner + line * width, 16),
                simd.load(_AROUND, 16 * line, 16),
            )
            lower = simd.select(old < OUTSIDE, simd.minimum(old, new), old)
            simd.store(costs, corner + line * width, simd.select(new == MISSING, new, lower))
    for cell in damage.cells:
        if damage.states[cell]:
            count = _place(canvas, cell // pitch - 1, cell % pitch - 1, count)
    return count


@lean_kernel
def _grade(costs: Bytes, spare: Bytes) -> None:
    """Turn ones at missing pixels into costs. Each dilation adds one wherever damage is near."""
    width = costs.shape[1]
    start, stop = width + 1, costs.size - width - 65
    for ring in range(_RINGS):
        source, target = (spare, costs) if ring == 1 else (costs, spare)
        for at in range(start, stop, 64):
            near = own = simd.load(source, at, 64)
            for row in range(at - width, at + 2 * width, width):
                near |= simd.load(source, row - 1, 64) | simd.load(source, row + 1, 64)
                near |= simd.load(source, row, 64)
            simd.store(target, at, own + simd.minimum(near, 1))
    for at in range(start, stop, 64):
        nearness = simd.load(spare, at, 64)
        known = (simd.splat(np.uint8(_RINGS), 64) - nearness) * _RING
        simd.store(costs, at, simd.select(nearness <= _RINGS, known, MISSING))


@inline
def _count_within(costs: Bytes, corner: int, limit: int) -> int:
    """How many pixels of the window at the flat index `corner` rank below `limit`."""
    counts = simd.splat(np.uint8(0), 32)
    for row in range(WINDOW):
        ranks = simd.load(costs, corner + row * costs.shape[1], 32)
        counts += simd.convert(ranks + simd.load(_DISTANCES, 32 * row, 32) < limit, np.uint8)
    return int(simd.total(simd.convert(counts, np.int16)))


@inline
def _first_pixel(canvas: Canvas, row: int, column: int) -> int:
    return int((MARGIN + BLOCK * row) * canvas.costs.shape[1] + MARGIN + BLOCK * column)


@inline
def _place(canvas: Canvas, row: int, column: int, count: int) -> int:
    """Add a damaged block to the `count` that are at the rim, or else see if it is deep."""
    at = _first_pixel(canvas, row, column)
    if _count_within(canvas.costs, at - INSET * (canvas.costs.shape[1] + 1), _REACH):
        canvas.blocks[count] = at
        return count + 1
    if known_mean(canvas, at) == NO_MEAN:
        canvas.deep[row, column] = LOST
    return count


@lean_kernel
def _find_rim(canvas: Canvas) -> int:
    count = 0
    for row in range(canvas.deep.shape[0]):
        for column in range(canvas.deep.shape[1]):
            tile = load_tile(canvas.costs, _first_pixel(canvas, row, column), canvas.costs.shape[1])
            if simd.bitmask(tile == MISSING):
                count = _place(canvas, row, column, count)
    return count


@lean_kernel
def choose_points(pixels: Plane, costs: Bytes, at: int, most: int, points: Points) -> int:
    """Put up to `most` of the best good pixels round a block in `points`; return how many."""
    width = costs.shape[1]
    corner = at - INSET * (width + 1)
    limit, excessive = 0, OUTSIDE + 1
    while excessive - limit > 1:
        middle = (limit + excessive) // 2
        if _count_within(costs, corner, middle) <= most:
            limit = middle
        else:
            excessive = middle
    count = 0
    for row in range(WINDOW):
        start = corner + row * width
        ranks = simd.load(costs, start, 32) + simd.load(_DISTANCES, 32 * row, 32)
        chosen = simd.bitmask(ranks < limit)
        while chosen:
            column = np.int64(trailing_zeros(chosen))
            chosen &= chosen - np.uint64(1)
            points.y[np.uint64(count)], points.x[np.uint64(count)] = row - INSET, column - INSET
            points.values[np.uint64(count)] = simd.total(simd.load(pixels, start + column, 1))
            count += 1
    return count


@inline
def known_mean(canvas: Canvas, at: int) -> float:
    """Of the block at the flat index `at`, or `NO_MEAN`."""
    row, column = divmod(at, canvas.pixels.shape[1])
    return canvas.means[row // BLOCK, column // BLOCK]  # type: ignore[no-any-return]


@inline
def store_estimate(canvas: Canvas, at: int, block: simd.Vector) -> None:
    """Write the missing pixels of a block, moved to its mean if that is known."""
    pixels, costs, mean = canvas.pixels, canvas.costs, known_mean(canvas, at)
    width = pixels.shape[1]
    if mean != NO_MEAN:
        block += simd.load(_HUMP, 0, 64) * (mean - simd.total(block) / 64)
    good = simd.convert(load_tile(pixels, at, width), np.float32)
    store_block(pixels, at, simd.select(load_tile(costs, at, width) == MISSING, block, good))
