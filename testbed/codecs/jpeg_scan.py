"""What a JPEG receiver does about lost packets before it calls libjpeg.

Restart markers count modulo 8, and libjpeg recovers from the loss of at most two in a row: after
more, it draws the rest of the picture in the wrong place. A receiver knows where packets are
missing and how many intervals there should be, so it can put back enough of the markers.
"""

import re

import numpy as np

from testbed.core.arrays import ERASED, Soft, hard

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FIRST_RESTART, _CYCLE = 0xD0, 8
_BRIDGED = 2  # missing markers in a row that libjpeg gets over by itself
_NEARBY = 3  # intervals on each side of a gap, by whose size its contents are estimated


def close_gaps(soft: Soft, intervals: int) -> bytes:
    """The scan without its erased bytes. Restart intervals that began in a gap are left empty."""
    soft = soft[: soft.size - soft.size % 8]
    data = np.packbits(hard(soft)).tobytes()
    erased = soft == ERASED
    if not erased.any():
        return data
    arrived = np.packbits(erased) == 0
    turns = np.flatnonzero(np.diff(arrived, prepend=False, append=False)).tolist()
    runs = list(zip(turns[::2], turns[1::2], strict=True))
    head = runs.pop(0)[1] if arrived[0] else 0
    # Data after a gap is of no use until a marker says what it is.
    pieces = [(0, head)]
    pieces += [(m.start(), end) for start, end in runs if (m := _RESTART.search(data, start, end))]
    markers = [[m.start() for m in _RESTART.finditer(data, *piece)] for piece in pieces]
    parts, number = [], 0
    missing = _missing_markers(data, pieces, markers, intervals)
    missing[-1] = 0  # nothing follows that could be misplaced
    for (start, end), found, lost in zip(pieces, markers, missing, strict=True):
        number = data[found[-1] + 1] + 1 if found else number
        parts.append(data[start:end].rstrip(b"\xff"))
        needed = range(number + _BRIDGED, number + lost, _BRIDGED + 1)
        parts += [bytes((0xFF, _FIRST_RESTART + n % _CYCLE)) for n in needed]
    return b"".join(parts)


def _missing_markers(
    data: bytes, pieces: list[tuple[int, int]], markers: list[list[int]], intervals: int
) -> list[int]:
    """How many markers were lost after each piece.

    The numbers on either side give each count modulo 8. Whole cycles that are still missing from
    the total go to the gaps that are longest for the intervals around them.
    """
    after = [*markers[1:], []]
    missing, estimates = [], []
    for (_, end), earlier, later in zip(pieces, markers, after, strict=True):
        due = data[earlier[-1] + 1] + 1 if earlier else 0
        missing.append(((data[later[0] + 1] if later else intervals - 1) - due) % _CYCLE)
        sizes = np.concatenate([np.diff(earlier[-_NEARBY - 1 :]), np.diff(later[: _NEARBY + 1])])
        usual = sizes.mean() if sizes.size else len(data) / intervals
        estimates.append(((later[0] if later else len(data)) - end) / usual)
    shortfalls = np.subtract(estimates, missing)
    for _ in range((intervals - 1 - sum(map(len, markers)) - sum(missing)) // _CYCLE):
        gap = int(shortfalls.argmax())
        missing[gap] += _CYCLE
        shortfalls[gap] -= _CYCLE
    return missing
