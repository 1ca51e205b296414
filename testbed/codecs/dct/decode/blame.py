"""Which cause is to blame for each luma block's error, found by comparing with what was sent."""

import numpy as np

from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode.forward import Reading, pass_of, segment_of
from testbed.codecs.dct.decode.frames import ParsedFrame
from testbed.codecs.dct.decode.state import FROM_BACK, FROM_FRONT, IN_PART, NOWHERE
from testbed.codecs.merge.passes import MISSING
from testbed.codecs.merge.received import ReceivedBits
from testbed.core.arrays import Bytes
from testbed.core.bits.damage_model import PARTS
from testbed.core.kernels.jit import lean_kernel

_CONCEALED, _WRONGLY_KEPT, _AMPLITUDE_BITS, _SEGMENTS_LOST, _PROPAGATED = range(1, len(PARTS))


def blame(
    sent: ParsedFrame, got: ParsedFrame, wrong_levels: Bytes, wrong_values: np.ndarray
) -> Bytes:
    """Return `FrameAudit.causes` for a decoded frame.

    `wrong_levels` flags each block whose levels differ from those sent, and `wrong_values` each one
    whose DC level or motion does.
    """
    geometry = got.header.geometry
    values, levels = (syntax.MOTION, syntax.RESIDUAL) if got.predicted else (syntax.DC, syntax.AC)
    luma, walk = geometry.span(0), geometry.luma
    of_levels = np.full(geometry.blocks, _PROPAGATED, np.uint8)
    readings = sent.readings[levels], got.readings[levels]
    _blame_levels(
        sent.received, got.received, *readings, got.blocks.level_origins, wrong_levels, of_levels
    )
    of_levels = of_levels[luma]
    origins = got.blocks.dc_origins
    if got.vector_origins is not None:
        origins = got.vector_origins[geometry.cell_of_block]
    missing = np.empty(len(walk.slots), bool)
    missing[walk.slots[:, 0]] = (got.readings[values].front.outcomes == MISSING).repeat(
        np.diff(walk.bounds)
    )
    of_values = np.where(wrong_values[luma], np.uint8(_WRONGLY_KEPT), of_levels)
    of_values[origins[luma] == NOWHERE] = _CONCEALED
    of_values[missing] = _SEGMENTS_LOST
    return np.array(
        [of_values, np.where(got.predicted | (of_levels == _PROPAGATED), of_values, of_levels)]
    )


@lean_kernel
def _blame_levels(
    sent: ReceivedBits,
    got: ReceivedBits,
    truth: Reading,
    found: Reading,
    origins: Bytes,
    wrong: Bytes,
    causes: Bytes,
) -> None:
    """A wrong block owes it to its amplitude bits if its pass had met no wrong codeword bit."""
    for segment in range(len(found.front.whole)):
        (slots, span), (_, received) = segment_of(truth, segment), segment_of(found, segment)
        bits, first, last = span.words_end - span.words, -1, -1
        for item in range(len(slots)):
            block = slots[item, 0]
            if found.front.outcomes[segment] == MISSING:
                causes[block] = _SEGMENTS_LOST
            elif origins[block] == NOWHERE or origins[block] == IN_PART:
                causes[block] = _CONCEALED
            elif wrong[block] and received.words_end - received.words != bits:
                causes[block] = _WRONGLY_KEPT
            elif wrong[block]:
                for at in range(bits if first < 0 else 0):
                    if (sent.soft[span.words + at] < 0) != (got.soft[received.words + at] < 0):
                        first, last = at if first < 0 else first, at
                first = bits if first < 0 else first
                boundaries = pass_of(truth.front, truth.walk, segment).boundaries
                before = origins[block] != FROM_BACK and boundaries[item + 1] <= first
                # Backwards, a block is closed by the last word of the one before it.
                needed = item - (origins[block] == FROM_BACK and item > 0)
                while needed > 0 and boundaries[needed] == boundaries[needed + 1]:
                    needed -= 1
                after = origins[block] != FROM_FRONT and boundaries[needed] > last
                causes[block] = _AMPLITUDE_BITS if before or after else _WRONGLY_KEPT
