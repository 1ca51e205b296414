"""Wrong bits that break no rule, but show in the picture.

One in an intra frame's DC level brightens or darkens the rest of its packet, and one high in an
escape's level draws a loud pattern. What cannot be mended, and is plainly wrong, is concealed.
"""

import numpy as np

from testbed.codecs.mpeg4.decode.packets import BAD_FIRST, Packets
from testbed.codecs.mpeg4.decode.seams import misfit
from testbed.codecs.mpeg4.macroblocks import INTACT, Macroblocks, dc_scaler, dc_size
from testbed.codecs.mpeg4.render import Canvas, place_of, render
from testbed.codecs.mpeg4.syntax import FIRST_CODED, UNKNOWN, is_intra
from testbed.core.arrays import Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.tiles import load_tile

_LEAST_CHANGE = 10
"""In grey levels."""
_STEP_LEFT = 0.5
"""A change is tried only if it leaves at most this share of the step from an earlier block."""
_GLARING = 25.0
"""In grey levels: how far the end of a packet may stand out from both rows beside it."""
_LOUD, _LEAST_ESCAPED = 256, 32
"""A level's top bit is doubted if it adds so much to a coefficient, and no word has that level."""
_LEFT, _RIGHT = (simd.shuffler([8 * row + column for row in range(8)]) for column in (3, 4))


@inline
def _mean(pixels: simd.Vector) -> float:
    return simd.total(simd.convert(pixels, np.int32)) / 8  # type: ignore[no-any-return]


@inline
def _steps(plane: Plane, top: int, left: int) -> tuple[float, float]:
    """How much brighter a block's edge is than that above it, and than that on its left."""
    width, down, on = plane.shape[1], 0.0, 0.0
    at = top * width + left
    if top:
        down = _mean(simd.load(plane, at, 8)) - _mean(simd.load(plane, at - width, 8))
    if left:
        tile = load_tile(plane, at - 4, width)
        on = _mean(_RIGHT(tile, tile)) - _mean(_LEFT(tile, tile))
    return down, on


@inline
def _with_bit_flipped(difference: int, bit: int) -> int:
    full = (1 << dc_size(difference)) - 1
    raw = (difference if difference > 0 else difference + full) ^ 1 << bit
    return raw if 2 * raw > full else raw - full


@inline
def _standing_out(frame: Macroblocks, luma: Plane, number: int) -> float:
    """By how much a macroblock is brighter, or darker, than both that above and that below."""
    (row, column), columns = divmod(number, frame.columns), frame.columns
    if not columns <= number < len(frame.kinds) - columns:
        return 0.0
    above, below = 0.0, 0.0
    for left in range(16 * column, 16 * column + 16, 8):
        above += _steps(luma, 16 * row, left)[0] / 2
        below -= _steps(luma, 16 * row + 16, left)[0] / 2
    known = frame.kinds[number - columns] != UNKNOWN, frame.kinds[number + columns] != UNKNOWN
    above, below = above if known[0] else below / 2, below if known[1] else above / 2
    return min(abs(above), abs(below)) * (above * below > 0) * (known[0] or known[1])  # type: ignore[no-any-return]


@inline
def _give_up_glaring(frame: Macroblocks, canvas: Canvas, first: int, end: int) -> None:
    total, most, start = 0.0, _GLARING, end
    for number in range(end - 1, first - 1, -1):
        total += _standing_out(frame, canvas.planes[0], number) - _GLARING
        if total > most:
            most, start = total, number
    for number in range(start, end):
        frame.kinds[number] = UNKNOWN
    render(frame, canvas, start, end)


@lean_kernel
def mend_means(frame: Macroblocks, packets: Packets, canvas: Canvas, price: float) -> None:
    """The canvas must hold the frame. A bit is changed if `misfit` falls by more than `price`."""
    for packet in packets:
        first, end, quant = packet.first, packet.first + packet.read, packet.quant
        best, best_index, best_difference = price, -1, 0
        before = -1.0
        for index in range(6 * first, 6 * end if packet.state != BAD_FIRST else 0):
            number, block = divmod(index, 6)
            own, (row, column) = np.int64(frame.dc[index]), divmod(number, frame.columns)
            step = dc_scaler(frame.quants[number], block) / 8
            if 3 * abs(own) * step < _LEAST_CHANGE:
                continue
            plane, top, left = place_of(row, column, block)
            down, on = _steps(canvas.planes[plane], top, left)
            alone = index == 6 * first and (
                not row or frame.kinds[number - frame.columns] == UNKNOWN
            )
            for bit in range(dc_size(own)):  # type: ignore[arg-type]
                other = _with_bit_flipped(own, bit)  # type: ignore[arg-type]
                change = (other - own) * step
                smooths = abs(down + change) < _STEP_LEFT * abs(down)
                smooths |= abs(on + change) < _STEP_LEFT * abs(on)
                if abs(change) < _LEAST_CHANGE or not (smooths or alone):
                    continue
                if before < 0:
                    before = misfit(frame, canvas.planes, first, end, quant)
                frame.dc[index] = other
                render(frame, canvas, number, end)
                gain = before - misfit(frame, canvas.planes, first, end, quant)
                frame.dc[index] = own
                render(frame, canvas, number, end)
                if gain > best:
                    best, best_index, best_difference = gain, index, other
        if best_index >= 0:
            frame.dc[best_index] = best_difference
            render(frame, canvas, first, end)
        if packet.state != BAD_FIRST:
            _give_up_glaring(frame, canvas, first, end)


@inline
def _quieten(frame: Macroblocks, canvas: Canvas, index: int, end: int, price: float) -> None:
    """Clear the top bit of a block's largest level, if the picture then fits better."""
    number, levels, position = index // 6, frame.levels[index], 0
    for other in range(64):
        position = other if abs(levels[other]) > abs(levels[position]) else position
    own, quant = levels[position], frame.quants[number]
    top = 1 << dc_size(own) - 1
    if 2 * quant * top < _LOUD:
        return
    end = end if is_intra(frame.kinds[number]) else number + 1  # AC prediction may carry it on
    before = misfit(frame, canvas.planes, number, end, quant)
    levels[position] = own - top if own > 0 else own + top
    render(frame, canvas, number, end)
    if before - misfit(frame, canvas.planes, number, end, quant) <= price:
        levels[position] = own
        render(frame, canvas, number, end)


@lean_kernel
def mend_levels(frame: Macroblocks, packets: Packets, canvas: Canvas, price: float) -> None:
    """As `mend_means`, for the levels that were kept."""
    for packet in packets:
        end = packet.first + packet.count
        for number in range(packet.first, end):
            kept = frame.origins[number] >= INTACT and frame.kinds[number] != UNKNOWN
            remaining = frame.patterns[number] & 63 if kept else 0
            while remaining:
                block = FIRST_CODED[remaining]
                remaining ^= 32 >> block
                levels = simd.load(frame.levels, 64 * (6 * number + block), 64)
                if simd.greatest(simd.maximum(levels, levels * -1)) >= _LEAST_ESCAPED:
                    _quieten(frame, canvas, 6 * number + block, end, price)
