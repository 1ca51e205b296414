"""Finding how far FFmpeg can read damaged slices, which it does not report.

A new decoder that conceals nothing is given the slices after a grey frame. Its memory starts as
zeros, which no picture has in all planes, so what stays zero was not read.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.h264.arrivals import FramePlan
from testbed.codecs.h264.ffmpeg import Ffmpeg
from testbed.codecs.h264.stand_in import stand_in
from testbed.codecs.h264.syntax import ParameterSets, SequenceSet
from testbed.core.bits.fields import signed, unsigned

_BACK_OFF = 50
"""FFmpeg also conceals this many macroblocks before the one at which an error shows."""


def unread(
    plan: FramePlan, slices: Sequence[bytes], sets: ParameterSets, cut: Sequence[bool]
) -> NDArray[np.bool_]:
    """The macroblocks to conceal in the slices that are not empty. Those `cut` lack their ends."""
    owners = plan.owners()
    lost = np.zeros(owners.shape, bool)
    # Neighbouring slices are decoded separately, to show when one runs on into the next.
    for half in (range(0, len(slices), 2), range(1, len(slices), 2)):
        if not (chosen := [index for index in half if slices[index]]):
            continue
        read = _read(plan.sequence, [slices[index] for index in chosen], sets)
        for index in chosen:
            start = plan.starts[index]
            end = start + np.count_nonzero(owners == index)
            reached = start + int(np.argmin(np.append(read[start : end + 1], False)))
            if reached > end:
                lost[start:end] = True
            elif reached < end or cut[index]:
                lost[max(start, reached - (_BACK_OFF >> plan.sequence.paired)) : end] = True
    return plan.as_grid(lost)


def _read(sequence: SequenceSet, slices: list[bytes], sets: ParameterSets) -> NDArray[np.bool_]:
    """Flag each macroblock, or pair of them, that FFmpeg wrote, in the order of the scan."""
    decoder = Ffmpeg(ec="0", skip_loop_filter="all")
    decoder.decode([*sets.units, *_grey_frame(sequence, sets.unused_id)])
    rows, columns = sequence.rows >> sequence.paired, sequence.columns
    if (decoded := decoder.decode(slices)) is None:
        return np.zeros(rows * columns, bool)
    corners = [p[:: len(p) // rows, :: p.shape[1] // columns] for p in decoded.planes]
    return np.asarray(np.any(corners, axis=0).ravel())


@lru_cache(maxsize=1)
def _grey_frame(sequence: SequenceSet, picture_id: int) -> list[bytes]:
    numbering = "0" * (sequence.number_bits + sequence.interlaced) + unsigned(2)
    if sequence.order_bits:
        numbering += (signed(0) if sequence.order_type else "0" * sequence.order_bits) + signed(0)
    return stand_in([], FramePlan(0, (0,), sequence, True, numbering, "00", []), picture_id)
