"""Puts the MCUs that were read in their places.

Where too many or too few lie between two markers, they are aligned with the row above, as in an
edit distance: each is placed or dropped, and each place is filled or left empty.
"""

import numpy as np

from testbed.codecs.jpeg.header import LEVELS, Layout
from testbed.codecs.jpeg.markers import MARKER_BYTES
from testbed.codecs.jpeg.parsing import (
    DOUBTFUL,
    MISSING,
    READ,
    SLACK,
    Mcus,
    flip_weak_bit,
    missing_mcus,
    read_stretch,
)
from testbed.codecs.jpeg.received import Received
from testbed.core.arrays import Bytes, Floats, Ints
from testbed.core.kernels.jit import inline, kernel

_PLACE, _DROP, _SKIP = range(3)
_BLOCKS_420 = 6
_EDITS = np.array([2.0, 2.4, 2.0, 0.05])
"""The cost of a drop or a skip, by the state of the MCU beside it. Fitted, like those below."""
_CAUTION, _RAREST = 2.7, 1e-12
"""The extra cost beside a `READ` MCU per nat against an error, and the least error rate."""
_USUAL = 2.0
"""The cost of a match that is as good as none."""
_ACROSS = (0, 1, 5)
"""Zigzag positions of the lowest horizontal frequencies."""
_WEIGHTS, _FLOORS = np.array([2.0, 1.0, 1.0, 1.0]), np.array([8.0, 54.0, 54.0, 54.0])
"""The weights of an MCU's bits and those coefficients, and the sizes below which all are alike."""
_DRIFT = 0.02
"""The cost of each MCU too many or too few that is left for later rows."""
_SPARE = 32
"""MCUs that one row may drop."""
_ROWS_UP = 3
"""How far to look for an MCU that arrived."""


@kernel
def place_mcus(
    scan: Received, places: Ints, numbers: Ints, layout: Layout
) -> tuple[Mcus, Floats, bool]:
    """The picture's MCUs, the errors to expect in each, and whether any damage showed."""
    picture, errors = missing_mcus(layout.mcus, layout), np.zeros(layout.mcus)
    firsts = np.minimum(numbers * layout.spacing, layout.mcus)
    read = missing_mcus(2 * np.diff(firsts).max() + _SPARE, layout)
    buffer = np.zeros(scan.data.size + SLACK, np.uint8)
    damaged, surprises = False, 0
    for index in range(len(places) - 1):
        start, end = places[index] + MARKER_BYTES, places[index + 1]
        first, due = firsts[index], firsts[index + 1] - firsts[index]
        expected = scan.errors[end] - scan.errors[start]
        count, legal = read_stretch(scan, start, end, due, layout, buffer, read)
        if not legal:
            damaged = True
            flip_weak_bit(scan, start, end, due, layout, buffer, read)
            count, legal = read_stretch(scan, start, end, due, layout, buffer, read)
        if legal:
            for mcu in range(due):
                _copy(read, mcu, picture, first + mcu)
        else:
            if scan.lost[end] == scan.lost[start]:
                surprises += 1
                expected += 1
            edits = _EDITS.copy()
            edits[READ] -= _CAUTION * np.log(min(expected / due + _RAREST, 1))
            _align(read, count, picture, first, due, layout, edits)
        for mcu in range(first, first + due):
            errors[mcu] = expected * picture.bits[mcu] / max(8 * (end - start), 1)
    # About one error shows for each that does not, whatever the reliabilities claim.
    unforeseen = max(surprises - scan.errors[-1], 0) / max(8 * scan.data.size, 1)
    return picture, errors + unforeseen * picture.bits, damaged


@inline
def _copy(read: Mcus, mcu: int, picture: Mcus, place: int) -> None:
    picture.states[place] = read.states[mcu]
    if read.states[mcu] != MISSING:
        picture.bits[place] = read.bits[mcu]
        for block in range(read.levels.shape[1]):
            for index in range(LEVELS):
                picture.levels[place, block, index] = read.levels[mcu, block, index]


@inline
def _contrast(one: float, other: float, floor: float) -> float:
    return abs(one - other) / (abs(one) + abs(other) + floor)


@inline
def _describe(mcus: Mcus, mcu: int, block: int, layout: Layout, out: Floats, column: int) -> None:
    """The traits that carry on from row to row."""
    out[0, column] = mcus.bits[mcu]
    for trait, index in enumerate(_ACROSS):
        out[1 + trait, column] = mcus.levels[mcu, block, index] * layout.steps[0, index]


@kernel
def _align(
    read: Mcus, count: int, picture: Mcus, first: int, due: int, layout: Layout, edits: Floats
) -> None:
    """Fit `count` MCUs to `due` places. A long stretch goes by windows of one row, and only the
    first half of each is settled, so that every choice has evidence after it."""
    used, start, end = 0, first, first + due
    while start < end:
        width = min(layout.columns, end - start)
        later = end - start - width
        offered = min(count - used, width + _SPARE) if later else count - used
        matches = _match_costs(read, used, offered, picture, start, width, layout)
        if later:
            _centre(matches)
        costs, moves = _edit_distances(matches, read, used, edits)
        place, taken = width, offered
        if later:
            surplus = count - used - later - np.arange(offered + 1)
            taken = int(np.argmin(costs[width] + _DRIFT * np.abs(surplus)))
            while place > (width + 1) // 2:
                move = moves[place, taken]
                place, taken = place - (move != _DROP), taken - (move != _SKIP)
        _follow(moves[: place + 1], taken, read, used, picture, start)
        used, start = used + taken, start + place


@kernel
def _match_costs(
    read: Mcus, used: int, offered: int, picture: Mcus, start: int, width: int, layout: Layout
) -> Floats:
    """Of each MCU at each place, or 0 where either is unknown; shape (width, offered)."""
    costs = np.zeros((width, offered))
    own, other = np.empty((len(_FLOORS), offered)), np.empty((len(_FLOORS), 1))
    for mcu in range(offered):
        _describe(read, used + mcu, 0, layout, own, mcu)
    bottom_left = 2 if len(layout.planes) == _BLOCKS_420 else 0
    for place in range(width):
        above = _above(picture, start + place, layout)
        if above < 0:
            continue
        _describe(picture, above, bottom_left, layout, other, 0)
        for trait in range(len(_FLOORS)):
            value, weight, floor = other[trait, 0], _WEIGHTS[trait], _FLOORS[trait]
            for mcu in range(offered):
                costs[place, mcu] += weight * _contrast(own[trait, mcu], value, floor)
        for mcu in range(offered):
            known = read.states[used + mcu] != MISSING
            costs[place, mcu] = costs[place, mcu] - _USUAL if known else 0.0
    return costs


@inline
def _centre(matches: Floats) -> None:
    """Take each MCU's mean from its known costs, so that merely using more MCUs gains nothing."""
    for mcu in range(matches.shape[1]):
        total, known = 0.0, 0
        for place in range(len(matches)):
            total, known = total + matches[place, mcu], known + (matches[place, mcu] != 0)
        for place in range(len(matches)):
            if matches[place, mcu]:
                matches[place, mcu] -= total / known


@kernel
def _edit_distances(matches: Floats, read: Mcus, used: int, edits: Floats) -> tuple[Floats, Bytes]:
    """The least cost of filling so many places from so many MCUs, and its last move."""
    costs = np.full((matches.shape[0] + 1, matches.shape[1] + 1), np.inf)
    moves = np.zeros(costs.shape, np.uint8)
    costs[0, 0] = 0
    for place in range(costs.shape[0]):
        for taken in range(costs.shape[1]):
            edit = edits[read.states[used + taken - 1] if used + taken else READ]
            best, move = costs[place, taken], _PLACE
            if place and taken:
                best = costs[place - 1, taken - 1] + matches[place - 1, taken - 1]
            if taken and costs[place, taken - 1] + edit < best:
                best, move = costs[place, taken - 1] + edit, _DROP
            if place and costs[place - 1, taken] + edit < best:
                best, move = costs[place - 1, taken] + edit, _SKIP
            costs[place, taken], moves[place, taken] = best, move
    return costs, moves


@inline
def _above(picture: Mcus, place: int, layout: Layout) -> int:
    for _ in range(_ROWS_UP):
        place -= layout.columns
        if place < 0 or picture.states[place] != MISSING:
            return place
    return -1


@inline
def _follow(moves: Bytes, taken: int, read: Mcus, used: int, picture: Mcus, start: int) -> None:
    """Trace the moves back. An edit casts doubt on the MCUs beside it."""
    width = place = len(moves) - 1
    edited = False
    while place or taken:
        move = moves[place, taken]
        if move == _PLACE:
            _copy(read, used + taken - 1, picture, start + place - 1)
            if edited:
                picture.states[start + place - 1] = max(read.states[used + taken - 1], DOUBTFUL)
        elif place < width:
            picture.states[start + place] = max(picture.states[start + place], DOUBTFUL)
        edited = move != _PLACE
        place -= move != _DROP
        taken -= move != _SKIP
