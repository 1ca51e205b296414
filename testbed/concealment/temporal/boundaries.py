"""Boundary matching of lost macroblocks in one other frame."""

from typing import NamedTuple

import numpy as np

from testbed.concealment.temporal.search import PITCH, Template, search
from testbed.core.arrays import Bytes, Ints, Plane
from testbed.core.kernels.jit import lean_kernel
from testbed.core.kernels.tiles import store_tile
from testbed.core.pictures.motion import chroma_block
from testbed.core.pictures.picture import BLOCK, LOST, LOST_MOTION, MACROBLOCK


class Matches(NamedTuple):
    """The best matches, with an element for each macroblock that was matched."""

    rows: Ints
    columns: Ints
    down: Ints
    across: Ints
    """This and `down` are in whole pixels."""
    costs: Ints
    """SSD, plus the motion-vector penalty."""
    pixels: Ints
    """The number of pixels that were compared."""


@lean_kernel
def _region_is_intact(flags: Bytes, row: int, column: int) -> bool:
    """Of the 3×3 macroblocks round this one."""
    for y in range(max(2 * row - 2, 0), min(2 * row + 4, flags.shape[0])):
        for x in range(max(2 * column - 2, 0), min(2 * column + 4, flags.shape[1])):
            if flags[y, x] & (LOST | LOST_MOTION):
                return False
    return True


@lean_kernel
def _gather_bands(
    luma: Plane, missing: Bytes, top: int, left: int, band: int, template: Template
) -> int:
    """The good pixels of the four bands, and of the macroblock itself."""
    (height, width), count = luma.shape, 0
    for y in range(max(top - band, 0), min(top + MACROBLOCK + band, height)):
        reach = band if top <= y < top + MACROBLOCK else 0
        for x in range(max(left - reach, 0), min(left + MACROBLOCK + reach, width)):
            if not missing[np.uint64(y), np.uint64(x)]:
                template.offsets[np.uint64(count)] = (y - top) * PITCH + x - left
                template.values[np.uint64(count)] = luma[np.uint64(y), np.uint64(x)]
                count += 1
    return count


@lean_kernel
def match_bands(
    luma: Plane,
    missing: Bytes,
    reference: Plane,
    reference_flags: Bytes,
    waiting: Bytes,
    band: int,
    penalty: float,
    template: Template,
    found: Matches,
) -> int:
    """Match each waiting macroblock whose region is intact in `reference`, and strike it off.

    `band` is in pixels, and `penalty` is added to the MSE for each pixel of displacement.
    Returns how many elements of `found` it filled.
    """
    (height, width), matched = luma.shape, 0
    for row in range(waiting.shape[0]):
        for column in range(waiting.shape[1]):
            if not waiting[row, column] or not _region_is_intact(reference_flags, row, column):
                continue
            top, left = MACROBLOCK * row, MACROBLOCK * column
            count = _gather_bands(luma, missing, top, left, band, template)
            # The block and its bands stay inside the region, and the block inside the picture.
            slack = MACROBLOCK - band
            up, down = min(slack, top), min(slack, height - MACROBLOCK - top)
            limits = -up, down, -min(slack, left), min(slack, width - MACROBLOCK - left)
            found.rows[matched], found.columns[matched], found.pixels[matched] = row, column, count
            found.down[matched], found.across[matched], found.costs[matched] = search(
                reference, top, left, template, count, limits, int(penalty * count)
            )
            waiting[row, column] = 0
            matched += 1
    return matched


@lean_kernel
def fetch(source: Plane, grid: tuple[int, int], found: Matches, out: Plane) -> None:
    """Copy each match of `match_bands` into its macroblock of `out`, a plane of any sampling."""
    width = out.shape[1]
    tall, wide = len(out) // (BLOCK * grid[0]), width // (BLOCK * grid[1])
    for index in range(len(found.rows)):
        for block in range(tall * wide):
            y = BLOCK * (found.rows[index] * tall + block // wide)
            x = BLOCK * (found.columns[index] * wide + block % wide)
            y8, x8 = 8 * y + 4 * found.down[index] * tall, 8 * x + 4 * found.across[index] * wide
            store_tile(out, y * width + x, width, chroma_block(source, y8, x8))
