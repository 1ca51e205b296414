"""Settling damaged packets: which macroblocks to keep of each pass, by the merge rules."""

from typing import NamedTuple

import numpy as np

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.merge.likely import Belief, Prior, belief_for
from testbed.codecs.merge.passes import DamagedPartition, Pass, report_of
from testbed.codecs.merge.rules import LIKELY, MPEG4, OWN, PICTURE, merge
from testbed.codecs.mpeg4.decode.packets import (
    BAD_FIRST,
    BAD_SECOND,
    BAD_TEXTURE,
    SOUND,
    Packet,
    Packets,
    Passes,
)
from testbed.codecs.mpeg4.decode.passes import Reading
from testbed.codecs.mpeg4.decode.seams import texture_evidence
from testbed.codecs.mpeg4.decode.search import worth_searching
from testbed.codecs.mpeg4.decode.unnoticed import mend_levels, mend_means
from testbed.codecs.mpeg4.macroblocks import (
    FROM_BACK,
    FROM_FRONT,
    NO_PATTERN,
    NO_TEXTURE,
    Macroblocks,
)
from testbed.codecs.mpeg4.render import Canvas, Planes, copy_of, copy_pixels, render
from testbed.codecs.mpeg4.syntax import UNKNOWN, is_intra
from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Floats, reliability
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.stages import Decoder


class Weights(NamedTuple):
    texture: Prior
    first: Prior
    """For a first part or a combined one."""
    evidence: float
    """The weight of `texture_evidence`."""


# Fitted for PSNR on Foreman and Carphone; for intra frames, then for predicted ones.
WEIGHTS = (
    Weights(Prior((0.0, 1.0, 0.15), 0.5), Prior((0.0, 1.0, 0.15), 0.1), 0.8),
    Weights(Prior((0.0, 1.0, 0.15), 0.5), Prior((0.0, 1.0, 0.15), 0.3), 0.8),
)
_USUAL_TRUST = reliability(1e-3)
"""Stands in for reliabilities that vary."""
_MARGIN = 10.0
"""In nats, what a change to a DC level must gain beyond the price of a wrong bit."""


def passes_over(passes: Passes, packet: Packet) -> tuple[Pass, Pass]:
    """The forward pass over a damaged packet, and the backward one."""
    front, back = passes.boundaries[:, 3 * packet["first"] :]
    return (
        Pass(int(packet["front_whole"]), int(packet["front_outcome"]), front),
        Pass(int(packet["back_whole"]), int(packet["back_outcome"]), back),
    )


def settle(
    reading: Reading, packets: Packets, passes: Passes, rule: int, decoder: Decoder, canvas: Canvas
) -> None:
    """The canvas holds the frame as far as it is known, before and after."""
    frame, weights = reading.frame, WEIGHTS[reading.coding.predicted]
    gains = np.zeros((2, len(frame.kinds)))
    if rule == PICTURE:
        _weigh_textures(frame, packets, passes, canvas, copy_of(canvas.planes), gains)
    for packet in packets[packets["state"] % 2 == 0] if rule == OWN else ():
        front, back = passes_over(passes, packet)
        items = int(packet["count" if packet["state"] == BAD_FIRST else "read"])
        reports = report_of(front, items), report_of(back, items) if packet["two_way"] else None
        kept = decoder.keep(*reports, items, int(packet["pass_end"] - packet["pass_start"]))
        row = np.searchsorted(packets["first"], packet["first"])
        packets["kept_front"][row], packets["kept_back"][row] = kept
    beliefs = belief_for(len(frame.kinds)), belief_for(len(frame.kinds))
    _merge_packets(reading, packets, passes, rule, weights, gains, *beliefs)
    _redraw(frame, packets, canvas)
    trust = reading.bits.reliability or _USUAL_TRUST
    if rule in (PICTURE, MPEG4) and trust != CERTAIN:
        mend_levels(frame, packets, canvas, trust / SOFT_PER_NAT)
        if not reading.coding.predicted:
            unsearched = (
                packets[~worth_searching(reading, packets)] if decoder.searches else packets
            )
            mend_means(frame, unsearched, canvas, trust / SOFT_PER_NAT + _MARGIN)


@lean_kernel
def _redraw(frame: Macroblocks, packets: Packets, canvas: Canvas) -> None:
    for packet in packets:
        if packet.state != SOUND:
            render(frame, canvas, packet.first, packet.first + packet.count)


@inline
def _swap_levels(own: Levels, other: Levels, first: int, end: int) -> None:
    for at in range(6 * 64 * first, 6 * 64 * end, 64):
        held = simd.load(own, at, 64)
        simd.store(own, at, simd.load(other, at, 64))
        simd.store(other, at, held)


@lean_kernel
def _weigh_textures(
    frame: Macroblocks, packets: Packets, passes: Passes, canvas: Canvas, bare: Planes, fits: Floats
) -> None:
    """Draw each pass's macroblocks, note their `texture_evidence`, and take them out again."""
    for packet in packets:
        first, end = packet.first, packet.first + packet.read
        for backward in range(1 + packet.two_way if packet.state == BAD_TEXTURE else 0):
            start = end - packet.back_whole if backward else first
            stop = end if backward else first + packet.front_whole
            _swap_levels(frame.levels, passes.back_levels, start, stop if backward else start)
            for number in range(start, stop):
                frame.origins[number] = FROM_FRONT
            render(frame, canvas, start, stop)
            for number in range(start, stop):
                fits[backward, number] = texture_evidence(frame, bare, canvas.planes, number)
                frame.origins[number] = NO_TEXTURE
            _swap_levels(frame.levels, passes.back_levels, start, stop if backward else start)
            copy_pixels(bare, canvas.planes, frame.columns, start, stop)


@lean_kernel
def _merge_packets(
    reading: Reading,
    packets: Packets,
    passes: Passes,
    rule: int,
    weights: Weights,
    gains: Floats,
    of_front: Belief,
    of_back: Belief,
) -> None:
    bits, frame, partitioned = reading.bits, reading.frame, reading.coding.partitioned
    for packet in packets:
        if packet.state == SOUND or packet.state == BAD_SECOND:
            continue
        ends = passes.boundaries[0, 3 * packet.first :], passes.boundaries[1, 3 * packet.first :]
        front = Pass(packet.front_whole, packet.front_outcome, ends[0])
        back = Pass(packet.back_whole, packet.back_outcome, ends[1])
        textured, first = packet.state == BAD_TEXTURE, packet.first
        items = packet.read if textured else packet.count
        if rule != OWN:
            of_front.evidence[0] = of_back.evidence[0] = 0
            for k in range(items):
                ahead, behind = gains[0, first + k], gains[1, first + items - 1 - k]
                of_front.evidence[k + 1] = of_front.evidence[k] + weights.evidence * ahead
                of_back.evidence[k + 1] = of_back.evidence[k] + weights.evidence * behind
            span = bits.soft, bits.reliability, packet.pass_start, packet.pass_end
            damaged = DamagedPartition(*span, items, front, back, packet.two_way == 1)
            prior = weights.texture if textured else weights.first
            # Annex E's strategies are for the texture. They say nothing of a first part.
            own = LIKELY if rule == MPEG4 and partitioned and not textured else rule
            packet.kept_front, packet.kept_back = merge(own, damaged, prior, of_front, of_back)
        for item in range(items):
            number, from_back = first + item, item >= items - packet.kept_back
            if item >= packet.kept_front and not from_back:
                if not textured:
                    frame.kinds[number] = UNKNOWN
            elif not textured:
                frame.origins[number] = NO_PATTERN if partitioned else FROM_FRONT
            elif rule != MPEG4 or not is_intra(frame.kinds[number]):
                frame.origins[number] = FROM_BACK if from_back else FROM_FRONT
                _swap_levels(frame.levels, passes.back_levels, number, number + from_back)
