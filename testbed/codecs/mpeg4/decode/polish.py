"""Choosing among repairs that the grammar allows, by how well the picture fits.

With hard bits, an error often has several repairs of about the same probability, and many errors
break no rule at all. So each overruled bit is tried elsewhere, and one more bit is tried wherever
the picture has a seam. A move is taken if bits, symbols and picture together are likelier.
"""

from typing import NamedTuple

import numpy as np

from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.decode.fields import flip
from testbed.codecs.mpeg4.decode.packets import SOUND, Packet, Packets, read_parts
from testbed.codecs.mpeg4.decode.passes import Reading, forward_pass
from testbed.codecs.mpeg4.decode.prediction_fit import SEAMS, prediction_misfit
from testbed.codecs.mpeg4.decode.seams import misfit
from testbed.codecs.mpeg4.decode.trellis import Trellis, best_path
from testbed.codecs.mpeg4.macroblocks import Macroblocks
from testbed.codecs.mpeg4.render import Canvas, Planes, copy_pixels, render
from testbed.codecs.mpeg4.syntax import is_coded, is_intra
from testbed.core.arrays import SOFT_PER_NAT, Bytes, Floats, Ints
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.symbols import peek

_HOPELESS = 25.0
"""In nats. A move whose seams cost more is weighed no further."""


class Effort(NamedTuple):
    weights: Floats
    """The nats that each term of `prediction_fit` is worth. There is a row for intra frames, one
    for predicted frames, and one for moves that change vectors: wrong ones often join better."""
    suspect: float
    """The `misfit` from which a macroblock's own bits are tried."""
    reach: int
    """How far an overruled bit is moved."""
    rounds: int
    slack: float
    """The most that the symbols are expected to gain by a move. It saves working that out."""


class Bench(NamedTuple):
    """Working arrays."""

    kept: Macroblocks
    drawn: Planes
    """The macroblocks and the pixels before a move."""
    suspects: Bytes
    """For each bit of a packet, whether to try it."""
    boundaries: Ints
    trellis: Trellis


@inline
def _moved(frame: Macroblocks, kept: Macroblocks, number: int) -> bool:
    moved = simd.load(frame.vectors, 8 * number, 8) != simd.load(kept.vectors, 8 * number, 8)
    return simd.bitmask(moved) != 0  # type: ignore[no-any-return]


@inline
def _differs(frame: Macroblocks, kept: Macroblocks, number: int) -> bool:
    same = frame.kinds[number] == kept.kinds[number] and frame.quants[number] == kept.quants[number]
    if not same or frame.patterns[number] != kept.patterns[number] or _moved(frame, kept, number):
        return True
    for block in range(6):
        index = 6 * number + block
        if is_intra(frame.kinds[number]) and frame.dc[index] != kept.dc[index]:
            return True
        levels = simd.load(frame.levels, 64 * index, 64) != simd.load(kept.levels, 64 * index, 64)
        if is_coded(frame.patterns[number], block) and simd.bitmask(levels):
            return True
    return False


@inline
def _remember(frame: Macroblocks, canvas: Canvas, bench: Bench, first: int, end: int) -> None:
    kept = bench.kept
    for number in range(first, end):
        kept.kinds[number], kept.quants[number] = frame.kinds[number], frame.quants[number]
        kept.patterns[number] = frame.patterns[number]
        simd.store(kept.vectors, 8 * number, simd.load(frame.vectors, 8 * number, 8))
        for index in range(6 * number, 6 * number + 6):
            kept.dc[index] = frame.dc[index]
            simd.store(kept.levels, 64 * index, simd.load(frame.levels, 64 * index, 64))
    copy_pixels(canvas.planes, bench.drawn, frame.columns, first, end)


@inline
def _overruled(reading: Reading, at: int) -> bool:
    return peek(reading.bits.forward, at) & 1 != (reading.bits.soft[at] < 0)  # type: ignore[no-any-return]


@inline
def _turn(reading: Reading, at: int) -> float:
    """Flip a bit, unless `at` is -1. Returns what that costs."""
    if at < 0:
        return 0.0
    flip(reading.bits.forward, at)
    price = abs(np.int64(reading.bits.soft[at])) / SOFT_PER_NAT
    return price if _overruled(reading, at) else -price


@lean_kernel
def _fit_change(
    reading: Reading, packet: Packet, canvas: Canvas, bench: Bench, effort: Effort
) -> float:
    """The nats by which the packet fits worse as its bits now are; infinite if it is illegal."""
    frame, first, end = reading.frame, packet.first, packet.first + packet.count
    read_parts(reading, packet, bench.boundaries)
    if packet.state != SOUND or packet.read != packet.count or packet.stop != packet.end:
        return np.inf
    low, high, intra, row = end, first, first, reading.coding.predicted
    for number in range(first, end):
        if _differs(frame, bench.kept, number):
            low, high = min(low, number), number + 1
            row = 2 if _moved(frame, bench.kept, number) else row
        if is_intra(frame.kinds[number]):
            intra = number + 1
    if low == end:
        return 0.0
    # Intra macroblocks are predicted from each other, so all are drawn that may have changed.
    if intra > first:
        low, high = first, max(high, intra)
    render(frame, canvas, low, high)
    weights, before = effort.weights[row], misfit(frame, bench.drawn, low, high, packet.quant)
    change = weights[SEAMS] * (misfit(frame, canvas.planes, low, high, packet.quant) - before)
    if row and change < _HOPELESS:
        change += prediction_misfit(frame, canvas, canvas.planes[0], low, high, weights)
        change -= prediction_misfit(bench.kept, canvas, bench.drawn[0], low, high, weights)
    copy_pixels(bench.drawn, canvas.planes, frame.columns, low, high)
    return change  # type: ignore[no-any-return]


@inline
def _mark_suspects(
    reading: Reading, packet: Packet, canvas: Canvas, bench: Bench, effort: Effort
) -> None:
    """The bits of each macroblock with a seam, in each part."""
    coding, first, count, ends = reading.coding, packet.first, packet.count, bench.boundaries
    for at in range(packet.end - packet.body):
        bench.suspects[at] = 0
    parts = syntax.first_part(coding), syntax.SECOND_I + coding.predicted, syntax.TEXTURE
    starts = packet.body, packet.marker + syntax.MARKERS[coding.predicted, 1], packet.texture
    for turn in range(3 if coding.partitioned else 1):
        forward_pass(
            reading, parts[turn], starts[turn], packet.end, first, count, packet.quant, ends
        )
        for item in range(count):
            if ends[item + 1] > ends[item]:
                own = misfit(
                    reading.frame, canvas.planes, first + item, first + item + 1, packet.quant
                )
                for at in range(ends[item], ends[item + 1] if own > effort.suspect else 0):
                    bench.suspects[starts[turn] - packet.body + at] = 1


@inline
def _best_move(
    reading: Reading, packet: Packet, canvas: Canvas, bench: Bench, effort: Effort, undone: int
) -> int:
    """The best bit to flip while `undone` is restored; with -1, while none is. -2 if none gains."""
    symbols = best_path(reading, packet, bench.trellis, 0.0, 1)[1]
    low, high = packet.body, packet.end
    if undone >= 0:
        low, high = max(low, undone - effort.reach), min(high, undone + effort.reach)
    best, least, refund = -2, -1e-6, _turn(reading, undone)
    for at in range(low, high):
        if at == undone or (undone < 0 and not bench.suspects[at - packet.body]):
            continue
        cost = refund + _turn(reading, at)
        cost += _fit_change(reading, packet, canvas, bench, effort)
        if cost - effort.slack < least:
            cost += best_path(reading, packet, bench.trellis, 0.0, 1)[1] - symbols
            if cost < least:
                best, least = at, cost
        _turn(reading, at)
    _turn(reading, undone)
    return best


@lean_kernel
def polish(
    reading: Reading, packets: Packets, canvas: Canvas, bench: Bench, effort: Effort
) -> None:
    """The canvas and `bench.drawn` must hold the frame as it stands. They are kept up to date."""
    frame = reading.frame
    for packet in packets:
        first, end = packet.first, packet.first + packet.count
        if packet.state != SOUND or packet.read != packet.count or packet.stop != packet.end:
            continue
        _remember(frame, canvas, bench, first, end)
        at, added = packet.body, 0
        while added < effort.rounds:
            # First each overruled bit in turn, and then new ones while any gains.
            while at < packet.end and not _overruled(reading, at):
                at += 1
            undone, at = at if at < packet.end else -1, at + 1
            if undone < 0:
                _mark_suspects(reading, packet, canvas, bench, effort)
            move = _best_move(reading, packet, canvas, bench, effort, undone)
            if move >= 0:
                _turn(reading, undone)
                _turn(reading, move)
                packet.repaired = 1
            read_parts(reading, packet, bench.boundaries)
            render(frame, canvas, first, end)
            _remember(frame, canvas, bench, first, end)
            added += (effort.rounds if move < 0 else 1) * (undone < 0)
