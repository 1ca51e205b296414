"""A stand-in for a lost frame, for the one case that FFmpeg does not bridge by itself.

FFmpeg fills a gap in frame numbers with copies of the last frame. But when the lost frame is the
one where the numbers restart, it takes the following frames for late ones, and shows none of them.
So the receiver writes that copy itself, as raw (I_PCM) macroblocks, for x264's parameter sets.
"""

import numpy as np

from testbed.core.media import Frame
from testbed.core.picture import MACROBLOCK

_I_SLICE, _I_PCM, _NO_DEBLOCKING = 7, 25, 1
_IDR, _REFERENCE = b"\x65", b"\x41"
_STOP_BIT = b"\x80"


def frame_number_bits(parameter_sets: bytes) -> int:
    """The width of `frame_num`, from a baseline SPS that follows a three-byte start code."""
    fields = f"{int.from_bytes(parameter_sets[7:10]):024b}"[1:]  # after the SPS's id, 0
    zeros = fields.index("1")
    return 4 + int(fields[: 2 * zeros + 1], 2) - 1


def frozen_slice(frame: Frame, idr: bool, number_bits: int) -> bytes:
    """A whole 4:2:0 frame of whole macroblocks as one slice, with the frame number 0."""
    first_macroblock = parameter_set = qp_change = _golomb(0)
    marking = _golomb(2) + "00" if idr else "0"  # x264's own IDR frames have the ids 0 and 1
    header = first_macroblock + _golomb(_I_SLICE) + parameter_set + "0" * number_bits
    header += marking + qp_change + _golomb(_NO_DEBLOCKING)
    sides = (MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2)
    tiles = [
        plane.reshape(len(plane) // side, side, -1, side).swapaxes(1, 2).reshape(-1, side * side)
        for plane, side in zip(frame, sides, strict=True)
    ]
    samples = np.maximum(np.hstack(tiles), 1)  # zeros could look like a start code
    mode = _aligned(_golomb(_I_PCM))
    body = _aligned(header + _golomb(_I_PCM)) + mode.join(map(bytes, samples))
    return (_IDR if idr else _REFERENCE) + body + _STOP_BIT


def _golomb(value: int) -> str:
    return f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1)


def _aligned(bits: str) -> bytes:
    return np.packbits([int(bit) for bit in bits]).tobytes()
