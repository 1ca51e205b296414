"""Bilinear interpolation between the nearest good pixels above, below, left and right.

A lost pixel is a mean of two straight lines, one down its gap and one across. Each counts as one
over the square of its length: equally in a square hole, and the short way in a lost row.
"""

import numpy as np

from testbed.concealment.blocks import (
    COLUMNS,
    ROWS,
    load_column,
    load_row,
    repeat_across,
    repeat_down,
    store_block,
)
from testbed.concealment.spatial.base import SpatialConcealer
from testbed.concealment.spatial.means import restore_means
from testbed.concealment.spatial.survey import BORDER, Survey, grid_pitch, survey
from testbed.core.arrays import Bytes, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, kernel, lean_kernel
from testbed.core.pictures.picture import LOST, LOST_AC

GREY = 128
_FLAT_SIDE = 0.4
"""The fitted weight of a side that is known only by block means. One of real pixels has 1."""


class Bilinear(SpatialConcealer):
    """Interpolates from the four sides, keeping whatever survived in a block."""

    name = "bilinear"

    def fill_blocks(self, plane: Plane, flags: Bytes) -> None:
        interpolate_blocks(plane, flags)

    def fill_mask(self, plane: Plane, mask: Bytes) -> None:
        interpolate_mask(plane, mask)


def _flat_block_weights() -> Singles:
    """Return the weights of the four sides and of a hump, for each set of sides with real pixels.

    The hump has mean 1, and restores the block's mean without changing those sides. The shape is
    (16, 5, 64).
    """
    distances = np.stack([ROWS + 1, 8 - ROWS, COLUMNS + 1, 8 - COLUMNS]).astype(np.float64)
    real_sides = np.arange(16)[:, None, None] >> np.arange(4)[:, None] & 1
    weights = np.where(real_sides, 1, _FLAT_SIDE) / distances
    hump = 1 / (weights / distances).sum(axis=1, keepdims=True) ** 0.5
    weights /= weights.sum(axis=1, keepdims=True)
    return np.hstack([weights, hump / hump.mean(axis=2, keepdims=True)]).astype(np.float32)


_WEIGHTS = _flat_block_weights()
_TOP, _BOTTOM, _LEFT, _RIGHT, _HUMP = range(5)
"""Indices on the second axis of `_WEIGHTS`. On the first, bit n says side n has real pixels."""


@inline
def _weights(real_sides: int, which: int) -> simd.Vector:
    return simd.load(_WEIGHTS, 64 * (real_sides * _WEIGHTS.shape[1] + which), 64)


@inline
def _flat_side(states: Bytes, means: Bytes, cell: int, other: int) -> simd.Vector:
    mean = means[other] if states[other] == LOST_AC else means[cell]
    return simd.splat(np.float32(0.5) * (np.float32(mean) + np.float32(means[cell])), 8)


@lean_kernel
def shape_flat_blocks(plane: Plane, damage: Survey) -> None:
    """Interpolate each `LOST_AC` block, keeping its mean."""
    states, means, cells, corners = damage
    width, pitch = plane.shape[1], grid_pitch(plane)
    for index in range(len(cells)):
        cell, at = cells[index], corners[index]
        if states[cell] != LOST_AC:
            continue
        real_sides = 0
        if states[cell - pitch]:
            top = _flat_side(states, means, cell, cell - pitch)
        else:
            top, real_sides = load_row(plane, at - width), real_sides | 1 << _TOP
        if states[cell + pitch]:
            bottom = _flat_side(states, means, cell, cell + pitch)
        else:
            bottom, real_sides = load_row(plane, at + 8 * width), real_sides | 1 << _BOTTOM
        if states[cell - 1]:
            left = _flat_side(states, means, cell, cell - 1)
        else:
            left, real_sides = load_column(plane, at - 1), real_sides | 1 << _LEFT
        if states[cell + 1]:
            right = _flat_side(states, means, cell, cell + 1)
        else:
            right, real_sides = load_column(plane, at + 8), real_sides | 1 << _RIGHT
        block = repeat_down(top) * _weights(real_sides, _TOP)
        block += repeat_down(bottom) * _weights(real_sides, _BOTTOM)
        block += repeat_across(left) * _weights(real_sides, _LEFT)
        block += repeat_across(right) * _weights(real_sides, _RIGHT)
        shortfall = np.float32(means[cell]) - simd.total(block) * np.float32(1 / 64)
        store_block(plane, at, block + _weights(real_sides, _HUMP) * shortfall)


@inline
def _weight(has_start: bool, has_end: bool, length: int) -> float:
    """Of a line; one with a single end is level, and counts as twice as long."""
    return (1 if has_start and has_end else 0.25 if has_start or has_end else 0) / length**2


@inline
def _shares(vertical: float, horizontal: float) -> tuple[np.float32, np.float32]:
    total = max(vertical + horizontal, 1e-30)  # with neither line, both shares are 0
    return np.float32(vertical / total), np.float32(horizontal / total)


@kernel
def _interpolate_lost_blocks(plane: Plane, damage: Survey) -> None:
    """Fill each `LOST` block from the others, and mark it intact."""
    states, _, cells, corners = damage
    width, pitch = plane.shape[1], grid_pitch(plane)
    gaps = np.empty((states.size, 4), np.int32)  # lost blocks beyond each side
    filled = np.empty(len(cells), np.bool_)
    # A block with nothing good in its row or column is filled in a second round, from the first.
    for last_round in range(2):
        for index in range(len(cells)):
            cell = cells[index]
            if states[cell] == LOST:
                gaps[cell, _TOP] = (
                    gaps[cell - pitch, _TOP] + 1 if states[cell - pitch] == LOST else 0
                )
                gaps[cell, _LEFT] = gaps[cell - 1, _LEFT] + 1 if states[cell - 1] == LOST else 0
        for index in range(len(cells) - 1, -1, -1):
            cell, at = cells[index], corners[index]
            filled[index] = False
            if states[cell] != LOST:
                continue
            up, left = gaps[cell, _TOP], gaps[cell, _LEFT]
            down = gaps[cell + pitch, _BOTTOM] + 1 if states[cell + pitch] == LOST else 0
            right = gaps[cell + 1, _RIGHT] + 1 if states[cell + 1] == LOST else 0
            gaps[cell, _BOTTOM], gaps[cell, _RIGHT] = down, right
            has_top = states[cell - (up + 1) * pitch] != BORDER
            has_bottom = states[cell + (down + 1) * pitch] != BORDER
            has_left = states[cell - left - 1] != BORDER
            has_right = states[cell + right + 1] != BORDER
            height, length = 8 * (up + down) + 9, 8 * (left + right) + 9
            vertical, horizontal = _shares(
                _weight(has_top, has_bottom, height), _weight(has_left, has_right, length)
            )
            filled[index] = vertical + horizontal > 0
            block = simd.splat(np.float32(0 if filled[index] else GREY), 64)
            if vertical:
                first, last = at - (8 * up + 1) * width, at + (8 * down + 8) * width
                start = load_row(plane, first if has_top else last)
                slope = (load_row(plane, last if has_bottom else first) - start) / height
                rows = simd.load(ROWS, 0, 64) + (8 * up + 1)
                block += (repeat_down(start) + repeat_down(slope) * rows) * vertical
            if horizontal:
                first, last = at - 8 * left - 1, at + 8 * right + 8
                start = load_column(plane, first if has_left else last)
                slope = (load_column(plane, last if has_right else first) - start) / length
                columns = simd.load(COLUMNS, 0, 64) + (8 * left + 1)
                block += (repeat_across(start) + repeat_across(slope) * columns) * horizontal
            if filled[index] or last_round:
                store_block(plane, at, block)
        waiting = False
        for index in range(len(cells)):
            if filled[index]:
                states[cells[index]] = 0
            waiting |= states[cells[index]] == LOST
        if not waiting:
            break


def interpolate_blocks(plane: Plane, flags: Bytes) -> None:
    """Repair the blocks that `flags` marks."""
    damage = survey(plane, flags)
    if len(damage.cells):
        restore_means(plane, damage)
        shape_flat_blocks(plane, damage)
        _interpolate_lost_blocks(plane, damage)


def interpolate_mask(plane: Plane, mask: Bytes) -> None:
    """Fill the pixels where `mask` is non-zero, whatever their shape."""
    unreached = mask.copy()
    # As for blocks, what the first round cannot reach is filled from its results.
    if _interpolate_pixels(plane, unreached) and _interpolate_pixels(plane, unreached):
        plane.fill(GREY)


@kernel
def _interpolate_pixels(plane: Plane, mask: Bytes) -> int:
    """Clears `mask` where it fills, and returns how many pixels are left."""
    rows, columns = plane.shape
    above, below = np.full(columns, -1, np.int64), np.full(columns, -1, np.int64)
    unreached = 0
    for y in range(rows):
        left = right = -1
        for x in range(columns):
            if not mask[y, x]:
                above[x], left = y, x
                continue
            while below[x] < rows and (below[x] <= y or mask[below[x], x]):
                below[x] = max(below[x], y) + 1
            while right < columns and (right <= x or mask[y, right]):
                right = max(right, x) + 1
            top, bottom = above[x], below[x]
            vertical, horizontal = _shares(
                _weight(top >= 0, bottom < rows, bottom - top),
                _weight(left >= 0, right < columns, right - left),
            )
            value = np.float32(0)
            if vertical:
                start = np.float32(plane[top if top >= 0 else bottom, x])
                end = np.float32(plane[bottom if bottom < rows else top, x])
                slope = (end - start) / np.float32(bottom - top)
                value += (start + slope * np.float32(y - top)) * vertical
            if horizontal:
                start = np.float32(plane[y, left if left >= 0 else right])
                end = np.float32(plane[y, right if right < columns else left])
                slope = (end - start) / np.float32(right - left)
                value += (start + slope * np.float32(x - left)) * horizontal
            if vertical or horizontal:
                plane[y, x], mask[y, x] = np.uint8(value + np.float32(0.5)), 0
            else:
                unreached += 1
    return unreached
