"""Full search for the displacement at which a set of pixels best matches another frame."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.core.kernels.tiles import join_16
from testbed.core.pictures.motion import PATCH_COLUMNS, extend_edges
from testbed.core.pictures.picture import MACROBLOCK

RANGE = 16
"""Displacements run from −16 to 15 pixels, so that a row of them fills one SIMD vector."""
WIDEST_BAND = 8
"""How far outside its macroblock a template may reach."""
PITCH = MACROBLOCK + 2 * (RANGE + WIDEST_BAND)
"""The side of the region that a search reads."""

_SHIFTS = np.arange(-RANGE, RANGE, dtype=np.int32).reshape(-1, 2).T.ravel()
"""Each lane's displacement across: the even ones, then the odd."""
_WORST = 2**31 - 1
_EXIT_INTERVAL = 16
"""The pixels between checks that drop a row of displacements if none of them can win."""
_LANE_BITS = 5


class Template(NamedTuple):
    """The pixels to be matched, of which the caller keeps the count."""

    offsets: NDArray[np.int16]
    """y · `PITCH` + x, from the macroblock's first pixel."""
    values: NDArray[np.int16]


def new_template() -> Template:
    most = (MACROBLOCK + 2 * WIDEST_BAND) ** 2
    return Template(np.empty(most, np.int16), np.empty(most, np.int16))


@lean_kernel
def search(
    reference: Plane,
    y: int,
    x: int,
    template: Template,
    count: int,
    limits: tuple[int, int, int, int],
    penalty: int,
) -> tuple[int, int, int]:
    """The (down, across) from the pixel (y, x) of least cost, and that cost:

        SSD over `count` pixels of the template + penalty · (|down| + |across|)

    The shorter wins a tie. Past its edges, the reference repeats its last pixel. `limits` are the
    least and greatest down, then across; they must allow (0, 0).
    """
    offsets, values = template
    region = local_array((PITCH, PITCH), np.int16)
    least_down, most_down, least_across, most_across = limits
    top, left = y - RANGE - WIDEST_BAND, x - RANGE - WIDEST_BAND
    patch = local_array((PITCH, PATCH_COLUMNS), np.uint8)
    for column in range(0, PITCH, PATCH_COLUMNS):
        extend_edges(reference, top, left + column, len(patch), patch)
        for row in range(PITCH):
            pixels = simd.load(patch, row * PATCH_COLUMNS, PATCH_COLUMNS)
            simd.store(region, row * PITCH + column, simd.convert(pixels, np.int16))
    shifts = simd.load(_SHIFTS, 0, 32)
    lengths = simd.maximum(shifts, shifts * -1)
    allowed = (shifts >= least_across) & (shifts <= most_across)
    best, best_length, best_down, best_across = _WORST, 0, 0, 0
    for turn in range(2 * RANGE):
        down = -(turn + 1) // 2 if turn & 1 else turn // 2  # 0, −1, 1, …: good matches early
        if not least_down <= down <= most_down:
            continue
        origin = (down + RANGE + WIDEST_BAND) * PITCH + WIDEST_BAND
        costs = simd.select(allowed, (lengths + abs(down)) * penalty, _WORST // 2)
        for first in range(0, count, _EXIT_INTERVAL):
            # Two squares share 32 bits. The upper is also summed alone, to be taken out again.
            both = odd = simd.splat(np.uint32(0), 16)
            for index in range(np.uint64(first), np.uint64(min(first + _EXIT_INTERVAL, count))):
                differences = simd.load(region, origin + offsets[index], 32) - values[index]
                squares = simd.reinterpret(differences * differences, np.uint32)
                both, odd = both + squares, odd + (squares >> 16)
            costs += simd.reinterpret(join_16(both - (odd << 16), odd), np.int32)
            if not simd.bitmask(costs <= best):
                break
        cost = simd.least(costs)
        if cost <= best:
            # The length above the lane, so that the least key is the shortest displacement.
            keys = (lengths << _LANE_BITS) + shifts + RANGE
            key = simd.least(simd.select(costs == cost, keys, _WORST))
            length, lane = (key >> _LANE_BITS) + abs(down), key & ((1 << _LANE_BITS) - 1)
            if cost < best or length < best_length:
                best, best_length, best_down, best_across = cost, length, down, lane - RANGE
    return best_down, best_across, best
