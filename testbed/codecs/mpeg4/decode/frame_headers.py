"""A frame's header: as it reads, and as it may have been sent if it was hit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.codecs.mpeg4.decode.fields import fit
from testbed.codecs.mpeg4.layer import FRAME_START, START, Layer
from testbed.codecs.mpeg4.syntax import Coding
from testbed.core.arrays import Bytes, Floats, Ints, Soft
from testbed.core.kernels.jit import inline, lean_kernel

I_FRAME, P_FRAME, B_FRAME, SPRITE_FRAME = range(4)
CODE_BITS = 8 * len(FRAME_START)
_CODE = int.from_bytes(FRAME_START)
_USER_DATA = 0xB2
_ENCODER_NAMES = b"Lavc", b"XviD", b"DivX"
"""They open user data, which they give away even if its start code was hit."""
_WINDOW = 32
"""Bytes that are looked at for a header. That allows a pause of three minutes before a frame."""
_AFTER_TIME = 12
"""The most bits of a header that follow its time."""
_UNUSUAL_THRESHOLD, _PER_FCODE = 8.0, 0.5
"""In nats: against a DC threshold that the stream has not had, and each step of fcode."""
_MOST_GUESSES = 3 * 2 * (7 + 1)
"""Seconds, thresholds, and each fcode or an intra frame."""
_ONES = np.array([byte.bit_count() for byte in range(256)])
_MOST_WRONG_BITS = 4


class FrameHeader(NamedTuple):
    kind: int
    tick: int
    """Within the second."""
    coding: Coding | None
    """None if the frame is not coded, and repeats the one before."""
    body: int
    """The bit after it."""


def read_frame_header(data: bytes, start: int, layer: Layer) -> FrameHeader | None:
    """That whose start code is at the bit `start`; None if it is impossible."""
    first = (start + CODE_BITS) // 8
    window = int.from_bytes(data[first : first + _WINDOW].ljust(_WINDOW, b"\0"))
    kind, rest = divmod(window, 1 << 8 * _WINDOW - 2)
    # A 1 for each second that has passed; then 0, 1, the tick, 1, and whether the frame is coded.
    left = (rest ^ (1 << 8 * _WINDOW - 2) - 1).bit_length() - layer.time_bits - 4
    if left < _AFTER_TIME or not window >> left + 1 & window >> left + 2 + layer.time_bits & 1:
        return None
    tick, coding = window >> left + 2 & (1 << layer.time_bits) - 1, None
    if window >> left & 1:
        predicted = min(kind, 1)
        left -= 8 + 4 * predicted  # [rounding(1)] threshold(3) quant(5) [fcode(3)]
        fields = (window >> left & 0xFFF) if predicted else (window >> left & 255) << 3 | 1
        rounding, threshold, quant, fcode = (
            fields >> 11,
            fields >> 8 & 7,
            fields >> 3 & 31,
            fields & 7,
        )
        if not (quant and fcode):
            return None
        coding = layer.coding(predicted, rounding, threshold, quant, fcode)
    body = start + CODE_BITS + 8 * _WINDOW - left
    return FrameHeader(kind, tick, coding, body) if body < 8 * len(data) else None


def is_other_code(data: bytes, at: int) -> bool:
    """Whether the start code of some other header stands at this byte, and no frame's that was hit.

    That of user data is one bit from a frame's, but text follows it.
    """
    if data.startswith(_ENCODER_NAMES, at + len(FRAME_START)):
        return True
    if data[at : at + 3] != START or at + 3 >= len(data):
        return False
    text = data[at + 3] == _USER_DATA and all(32 <= byte < 127 for byte in data[at + 4 : at + 7])
    return text or (data[at + 3] ^ FRAME_START[3]).bit_count() > 1


def guesses(
    soft: Soft, start: int, layer: Layer, usual: Coding
) -> Iterator[tuple[float, FrameHeader]]:
    """The headers that may have been sent, with their log likelihood ratios, best first."""
    found = np.empty((_MOST_GUESSES, 8))
    found = found[: _guesses(soft, start, usual, found)]
    for weight, *fields in found[np.argsort(-found[:, 0], kind="stable")].tolist():
        tick, body, predicted, *rest = map(int, fields)
        yield weight, FrameHeader(predicted, tick, layer.coding(predicted, *rest), body)


@inline
def _as_read(soft: Soft, at: int, width: int) -> int:
    value = 0
    for bit in range(at, at + width):
        value = 2 * value + (bit < len(soft) and soft[bit] < 0)
    return value


@lean_kernel
def _guesses(soft: Soft, start: int, usual: Coding, found: Floats) -> int:
    """Fill a row for each: its weight, tick and body, and the fields of its `Coding`."""
    count = 0
    for predicted in (P_FRAME, I_FRAME):
        for seconds in range(3):
            # Its kind, a 1 for each second, a 0 and a marker bit.
            lead = (_CODE << 2 | predicted) << seconds + 2 | (4 << seconds) - 3
            time = start + CODE_BITS + seconds + 4
            at = time + usual.time_bits + 2 + predicted
            weight = fit(soft, start, lead, time - start)
            weight += fit(soft, time + usual.time_bits, 0b11, 2) - seconds
            for unusual in range(1 + (_as_read(soft, at, 3) != usual.dc_threshold)):
                threshold = _as_read(soft, at, 3) if unusual else usual.dc_threshold
                known = weight + fit(soft, at, threshold, 3) - _UNUSUAL_THRESHOLD * unusual
                for fcode in range(1, 8 if predicted else 2):
                    row, count = found[count], count + 1
                    row[0] = known + fit(soft, at + 8, fcode, 3 * predicted)
                    row[0] -= predicted * _PER_FCODE * (3 + abs(fcode - usual.fcode))
                    row[1] = _as_read(soft, time, usual.time_bits)
                    row[2] = min(at + 8 + 3 * predicted, len(soft))
                    row[3], row[4], row[5] = predicted, _as_read(soft, at - 1, predicted), threshold
                    row[6], row[7] = _as_read(soft, at + 3, 5) or usual.quant, fcode
    return count


@lean_kernel
def pattern_fit(soft: Soft, at: int, value: int, width: int) -> float:
    return fit(soft, at, value, width)


def near_start_codes(data: Bytes) -> list[int]:
    """The bits at which the frames' start code stands, or something like it."""
    places = np.empty(len(data), np.int64)
    return places[: _near_start_codes(data, places)].tolist()  # type: ignore[no-any-return]


@lean_kernel
def _near_start_codes(data: Bytes, places: Ints) -> int:
    count = 0
    for at in range(len(data) - 4):
        wrong = _ONES[data[at]] + _ONES[data[at + 1]]
        if wrong <= _MOST_WRONG_BITS:
            wrong += _ONES[data[at + 2] ^ 1] + _ONES[data[at + 3] ^ (_CODE & 255)]
            if wrong <= _MOST_WRONG_BITS:
                places[count], count = 8 * at, count + 1
    return count
