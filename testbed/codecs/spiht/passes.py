"""The sorting and refinement passes of Said and Pearlman's SPIHT.

Encoder and decoder run the same kernel, so they cannot disagree: at each decision the encoder
writes the truth, and the decoder reads it. Contexts come from what both already know.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.spiht import arithmetic
from testbed.codecs.spiht.arithmetic import END, Coder, bits_needed, decide
from testbed.codecs.spiht.trees import Trees
from testbed.codecs.spiht.wavelet import Samples
from testbed.core.arrays import Bytes, Ints
from testbed.core.jit import inline, lean_kernel

_STEP = 0.125
"""The last bit plane's threshold: fine enough that 8-bit samples come back exactly."""
_PLANE_COUNT_BITS = 5
# Small coefficients are commoner, so the best guess lies below the middle of its interval.
_FIRST_GUESS, _LATER_GUESS = 0.40, 0.46

# Where each family of contexts begins.
_REFINEMENT = _PLANE_COUNT_BITS
_SIGN = _REFINEMENT + 2
_DESCENDANTS = _SIGN + 4 * 9
_GRANDCHILDREN = _DESCENDANTS + 2 * 4 * 3 * 7
_COEFFICIENT = _GRANDCHILDREN + 2 * 6 * 5
_CONTEXTS = _COEFFICIENT + 8 * 4 * 27
_RETESTED = cast(int, np.int64(0))
"""The situation of a coefficient that failed an earlier test; a literal would compile twice."""

# A node's count of neighbours: across | down << 2 | diagonal << 4.
_ACROSS, _DOWN, _DIAGONAL = 1, 4, 16
_COUNTS = np.arange(128)
_PATTERN = (_COUNTS & 3) * 9 + (_COUNTS >> 2 & 3) * 3 + np.minimum(_COUNTS >> 4, 2)
_CROWD = 2 * (_COUNTS & 3) + 2 * (_COUNTS >> 2 & 3) + (_COUNTS >> 4)

_WAITING, _SIGNIFICANT, _SETS, _CHANGES = range(4)


class Changes(NamedTuple):
    """Every change to a decoder's coefficients, in order."""

    bits: Ints
    """The shortest prefix of the stream that makes it."""
    nodes: NDArray[np.int32]
    values: Samples


class _Work(NamedTuple):
    truth: NDArray[np.int32]
    """The encoder's coefficients, in units of `_STEP`."""
    below: NDArray[np.int32]
    """The encoder's largest magnitude among each node's descendants."""
    values: Samples
    near_significant: Bytes
    near_opened: Bytes
    """Neighbours whose descendants were found significant."""
    near_split: Bytes
    """Neighbours whose descendants past their children were."""
    waiting: NDArray[np.int32]
    """The list of insignificant pixels."""
    significant: NDArray[np.int32]
    sets: NDArray[np.int32]
    """The list of insignificant sets: a node's descendants, or if negated, all but its children."""
    lengths: Ints
    changes: Changes


def encode(coefficients: Samples, trees: Trees, bits: int) -> tuple[Bytes, int]:
    """The packed stream of a value for each node, and its length: `bits`, unless it ends sooner."""
    truth = (coefficients * np.float32(1 / _STEP)).astype(np.int32)
    below = np.zeros(len(truth), np.int32)
    _find_largest_descendants(trees, truth, below)
    coder = arithmetic.encoder(min(bits, 64 * len(truth)), _CONTEXTS)
    planes = int(max(truth.max(), -truth.min())).bit_length()
    _run(coder, trees, _start(trees, 0)._replace(truth=truth, below=below), planes)
    return arithmetic.finish(coder)


def decode(packed: Bytes, bits: int, trees: Trees) -> Samples:
    """The best guess at each node's value from any `bits` bits."""
    work = _start(trees, 0)
    _run(arithmetic.decoder(packed, bits, _CONTEXTS), trees, work, 0)
    return work.values


def history(packed: Bytes, bits: int, trees: Trees) -> Changes:
    """What `decode` would give for every prefix."""
    room = bits + 64
    while True:
        work = _start(trees, room)
        _run(arithmetic.decoder(packed, bits, _CONTEXTS), trees, work, 0)
        if (count := int(work.lengths[_CHANGES])) <= room:
            changes = work.changes
            return Changes(changes.bits[:count], changes.nodes[:count], changes.values[:count])
        room = count


def _start(trees: Trees, room: int) -> _Work:
    size, roots = len(trees.traits), trees.roots
    parents = roots[trees.first_child[roots] > 0]
    waiting, significant, sets = np.empty((3, size), np.int32)
    waiting[: len(roots)], sets[: len(parents)] = roots, parents
    near_significant, near_opened, near_split = np.zeros((3, size), np.uint8)
    unknown = np.empty(0, np.int32)
    return _Work(
        truth=unknown,
        below=unknown,
        values=np.zeros(size, np.float32),
        near_significant=near_significant,
        near_opened=near_opened,
        near_split=near_split,
        waiting=waiting,
        significant=significant,
        sets=sets,
        lengths=np.array([len(roots), 0, len(parents), 0]),
        changes=Changes(
            np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room, np.float32)
        ),
    )


@inline
def _brood(trees: Trees, node: int) -> tuple[int, int, int]:
    """The first child, and the rows and columns of children."""
    traits = np.int64(trees.traits[np.uint64(node)])
    return int(trees.first_child[np.uint64(node)]), int(traits >> 2 & 3), int(traits & 3)


@lean_kernel
def _find_largest_descendants(
    trees: Trees, truth: NDArray[np.int32], below: NDArray[np.int32]
) -> None:
    for node in range(len(truth) - 1, 0, -1):  # Children come after their parent.
        first, rows, columns = _brood(trees, node)
        for row in range(rows):
            for child in range(first + row * trees.stride, first + row * trees.stride + columns):
                below[node] = max(below[node], below[child], abs(truth[child]))


@inline
def _entry(entries: NDArray[np.int32], index: int) -> int:
    return int(np.int64(entries[np.uint64(index)]))


@inline
def _append(work: _Work, entries: NDArray[np.int32], which: int, node: int) -> None:
    entries[np.uint64(work.lengths[which])] = node
    work.lengths[which] += 1


@inline
def _tell_neighbours(counts: Bytes, node: int, stride: int) -> None:
    for side in (-1, 1):
        counts[np.uint64(node + side)] += _ACROSS
        counts[np.uint64(node + side * stride)] += _DOWN
        counts[np.uint64(node + side * stride - 1)] += _DIAGONAL
        counts[np.uint64(node + side * stride + 1)] += _DIAGONAL


@inline
def _set_value(coder: Coder, work: _Work, node: int, value: float) -> None:
    work.values[np.uint64(node)] = value
    changes, count = work.changes, work.lengths[_CHANGES]
    if count < len(changes.bits):
        changes.bits[count] = bits_needed(coder)
        changes.nodes[count], changes.values[count] = node, value
    work.lengths[_CHANGES] = count + 1


@inline
def _lean(values: Samples, node: int, step: int) -> int:
    """0, 1 or 2 as the two neighbours sum to less than nothing, nothing, or more."""
    both = values[np.uint64(node - step)] + values[np.uint64(node + step)]
    return int(both >= 0) + int(both > 0)


@inline
def _test(coder: Coder, trees: Trees, work: _Work, node: int, level: int, situation: int) -> int:
    """Code whether a coefficient reaches `level`, and if so its sign. Returns 0, 1 or `END`."""
    truth = work.truth[node] if coder.encoding else 0
    orientation = int(np.int64(trees.traits[np.uint64(node)]) >> 4)
    pattern = _PATTERN[work.near_significant[np.uint64(node)]]
    context = _COEFFICIENT + (situation * 4 + orientation) * 27 + pattern
    found = decide(coder, context, abs(truth) >= level)
    if found != 1:
        return found
    leaning = 3 * _lean(work.values, node, 1) + _lean(work.values, node, trees.stride)
    negative = decide(coder, _SIGN + orientation * 9 + leaning, truth < 0)
    if negative == END:
        return END
    _set_value(coder, work, node, (1 - 2 * negative) * (1 + _FIRST_GUESS) * _STEP * level)
    _tell_neighbours(work.near_significant, node, trees.stride)
    _append(work, work.significant, _SIGNIFICANT, node)
    return 1


@inline
def _sort_coefficients(coder: Coder, trees: Trees, work: _Work, level: int) -> bool:
    kept = 0
    for i in range(work.lengths[_WAITING]):
        node = _entry(work.waiting, i)
        found = _test(coder, trees, work, node, level, _RETESTED)
        if found == END:
            return False
        work.waiting[np.uint64(kept)] = node
        kept += 1 - found
    work.lengths[_WAITING] = kept
    return True


@inline
def _test_descendants(coder: Coder, trees: Trees, work: _Work, node: int, level: int) -> int:
    """Code whether any descendant reaches `level`, and if so which of the children do."""
    first, rows, columns = _brood(trees, node)
    deep = int(trees.first_child[np.uint64(first)] > 0)
    size = abs(work.values[np.uint64(node)]) / _STEP
    age = int(size > 0) + int(size >= 2 * level) + int(size >= 4 * level)
    around = min((_CROWD[work.near_significant[np.uint64(node)]] + 3) // 4, 2)
    opened = (_CROWD[work.near_opened[np.uint64(node)]] + 1) // 2
    context = _DESCENDANTS + ((deep * 4 + age) * 3 + around) * 7 + opened
    found = decide(coder, context, coder.encoding and work.below[node] >= level)
    if found != 1:
        return found
    _tell_neighbours(work.near_opened, node, trees.stride)
    hits, left = 0, rows * columns
    for row in range(rows):
        for child in range(first + row * trees.stride, first + row * trees.stride + columns):
            left -= 1
            # Until a child is found, each miss makes the next likelier, the more so among leaves.
            situation = 1 + deep if hits else 3 if deep else 4 + min(left, 3)
            found = _test(coder, trees, work, child, level, situation)
            if found == END:
                return END
            if not found:
                _append(work, work.waiting, _WAITING, child)
            hits += found
    if deep:
        _append(work, work.sets, _SETS, -node)
    return 1


@inline
def _test_grandchildren(
    coder: Coder, trees: Trees, work: _Work, node: int, level: int, fresh: bool
) -> int:
    """Code whether any descendant past the children reaches `level`, and if so split the set."""
    first, rows, columns = _brood(trees, node)
    largest, weight = 0, 0
    for row in range(rows):
        for child in range(first + row * trees.stride, first + row * trees.stride + columns):
            size = abs(work.values[np.uint64(child)])
            weight += int(size > 0) + int(size >= 2 * _STEP * level)
            if coder.encoding:
                largest = max(largest, work.below[child])
    split = (_CROWD[work.near_split[np.uint64(node)]] + 2) // 3
    context = _GRANDCHILDREN + (int(fresh) * 6 + min(weight, 5)) * 5 + split
    found = decide(coder, context, largest >= level)
    if found == 1:
        _tell_neighbours(work.near_split, node, trees.stride)
        for row in range(rows):
            for column in range(columns):
                _append(work, work.sets, _SETS, first + row * trees.stride + column)
    return found


@inline
def _sort_sets(coder: Coder, trees: Trees, work: _Work, level: int) -> bool:
    kept, i, inherited = 0, 0, work.lengths[_SETS]
    while i < work.lengths[_SETS]:
        entry = _entry(work.sets, i)
        if entry > 0:
            found = _test_descendants(coder, trees, work, entry, level)
        else:
            found = _test_grandchildren(coder, trees, work, -entry, level, i >= inherited)
        if found == END:
            return False
        work.sets[np.uint64(kept)] = entry
        kept, i = kept + 1 - found, i + 1
    work.lengths[_SETS] = kept
    return True


@inline
def _refine(coder: Coder, work: _Work, count: int, level: int) -> bool:
    width = _STEP * level
    for i in range(count):
        node = _entry(work.significant, i)
        value = work.values[np.uint64(node)]
        known = np.floor(abs(value) * (0.5 / width))
        truth = coder.encoding and abs(work.truth[node]) & level != 0
        bit = decide(coder, _REFINEMENT + int(known > 1), truth)
        if bit == END:
            return False
        size = (2 * known + bit + _LATER_GUESS) * width
        _set_value(coder, work, node, math.copysign(size, value))
    return True


@lean_kernel
def _run(coder: Coder, trees: Trees, work: _Work, true_planes: int) -> None:
    planes = 0
    for digit in range(_PLANE_COUNT_BITS):
        bit = decide(coder, digit, true_planes >> digit & 1 != 0)
        if bit == END:
            return
        planes |= bit << digit
    for plane in range(planes - 1, -1, -1):
        level, earlier = 1 << plane, work.lengths[_SIGNIFICANT]
        if not (
            _sort_coefficients(coder, trees, work, level)
            and _sort_sets(coder, trees, work, level)
            and _refine(coder, work, earlier, level)
        ):
            return
