"""A stand-in for a reference frame of which nothing arrived, as raw (I_PCM) macroblocks.

It takes the lost frame's number and marking, so later frames find their references where they
expect them. It has a picture parameter set of its own, so that it can use CAVLC in any stream.
"""

import re
from collections.abc import Sequence

import numpy as np

from testbed.codecs.h264.arrivals import FramePlan
from testbed.core.arrays import Plane
from testbed.core.bits.fields import to_bytes, unsigned

_I_SLICE, _I_PCM, _NO_DEBLOCKING = 7, 25, 1
_IDR, _REFERENCE, _PICTURE_SET = b"\x65", b"\x41", b"\x68"
_STOP_BIT = b"\x80"
_ZERO = unsigned(0)


def stand_in(planes: Sequence[Plane], plan: FramePlan, picture_id: int) -> list[bytes]:
    """A parameter set with this id, and a slice. Planes that are left out are grey."""
    sequence = plan.sequence
    grey = [np.full(shape, 128, np.uint8) for shape in sequence.shapes[len(planes) :]]
    pair = 1 + sequence.paired
    rows, columns = sequence.rows // pair, sequence.columns
    tiles = [
        plane.reshape(rows, pair, -1, columns, plane.shape[1] // columns)
        .transpose(0, 3, 1, 2, 4)
        .reshape(rows * columns * pair, -1)
        for plane in (*planes, *grey)
    ]
    # The first macroblock of a pair signals that the pair is not field coded.
    modes = ["0" * (sequence.paired and not lower) + unsigned(_I_PCM) for lower in range(pair)]
    first_macroblock = qp_change = _ZERO
    header = first_macroblock + unsigned(_I_SLICE) + unsigned(picture_id) + plan.numbering
    header += plan.marking + qp_change + unsigned(_NO_DEBLOCKING)
    aligned = np.array([list(to_bytes(mode)) for mode in modes], np.uint8)
    body = np.hstack([np.tile(aligned, (rows * columns, 1)), *tiles]).tobytes()
    payload = to_bytes(header + modes[0]) + body[aligned.shape[1] :] + _STOP_BIT
    unit = (_IDR if plan.idr else _REFERENCE) + _escaped(payload)
    return [_picture_set(picture_id, sequence.id), unit]


def _picture_set(picture_id: int, sequence_id: int) -> bytes:
    """Return a PPS (7.3.2.2) with all off, but bottom field order and deblocking control."""
    cavlc_and_order, groups_and_references, unweighted = "01", _ZERO * 3, "000"
    qp_offsets, controls_and_stop = _ZERO * 3, "100" + "1"
    fields = unsigned(picture_id) + unsigned(sequence_id) + cavlc_and_order + groups_and_references
    return _PICTURE_SET + to_bytes(fields + unweighted + qp_offsets + controls_and_stop)


def _escaped(payload: bytes) -> bytes:
    """Insert emulation prevention bytes, so that nothing looks like a start code."""
    return re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", payload)
