"""The sorting and refinement passes of Said and Pearlman's SPIHT.

Encoder and decoder run the same kernel, so they cannot disagree: at each decision the encoder
writes the answer, and the decoder reads it. Contexts come from what both already know.

As in the paper, LIP, LSP and LIS are the lists of insignificant pixels, significant pixels and
insignificant sets. A set of type A is D(node), its descendants; one of type B is L(node), those
past its children. A threshold is 2ⁿ, in units of `_STEP`.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.spiht import arithmetic
from testbed.codecs.spiht.arithmetic import END, Coder, bits_needed, decide
from testbed.codecs.spiht.trees import Trees, children_of, orientation_of
from testbed.codecs.spiht.wavelet import Samples
from testbed.core.arrays import Bytes, Ints
from testbed.core.kernels.jit import inline, lean_kernel

_STEP = 0.125
"""The last bit plane's threshold: fine enough that 8-bit samples come back exactly."""
_PLANE_COUNT_BITS = 5
# Small coefficients are commoner, so one is reconstructed below the middle of its interval.
_FIRST_OFFSET, _REFINED_OFFSET = 0.40, 0.46

# How many values each feature of a context takes.
_ORIENTATIONS, _SIGN_PAIRS, _PATTERNS, _SITUATIONS = 4, 9, 27, 8
_AGES, _DENSITIES, _A_COUNTS, _WEIGHTS, _B_COUNTS = 4, 3, 7, 6, 5

# Where each family of contexts begins.
_REFINEMENT = _PLANE_COUNT_BITS
_SIGN = _REFINEMENT + 2
_DESCENDANTS = _SIGN + _ORIENTATIONS * _SIGN_PAIRS
_GRANDCHILDREN = _DESCENDANTS + 2 * _AGES * _DENSITIES * _A_COUNTS
_COEFFICIENT = _GRANDCHILDREN + 2 * _WEIGHTS * _B_COUNTS
_CONTEXTS = _COEFFICIENT + _SITUATIONS * _ORIENTATIONS * _PATTERNS

_RETESTED = cast(int, np.int64(0))
"""The situation of a coefficient that failed an earlier test. A literal would compile twice."""
_AFTER_HIT, _NO_HIT, _NO_HIT_LEAF = 1, 3, 4
"""The first situations of a child, by whether a sibling was just found significant."""

# A node's count of neighbours: across | down << 2 | diagonal << 4.
_ACROSS, _DOWN, _DIAGONAL = 1, 4, 16
_COUNTS = np.arange(128)
_PATTERN = (_COUNTS & 3) * 9 + (_COUNTS >> 2 & 3) * 3 + np.minimum(_COUNTS >> 4, 2)
"""0, 1 or 2 neighbours of each kind, as three ternary digits."""
_WEIGHTED_COUNT = 2 * (_COUNTS & 3) + 2 * (_COUNTS >> 2 & 3) + (_COUNTS >> 4)
"""A neighbour count from 0 to 12, in which a diagonal one counts 1 and any other 2."""

_LIP, _LSP, _LIS, _CHANGES = range(4)


class Changes(NamedTuple):
    """Every change to a decoder's coefficients, in order."""

    bits: Ints
    """The shortest prefix of the stream that makes it."""
    nodes: NDArray[np.int32]
    values: Samples


class _State(NamedTuple):
    source: NDArray[np.int32]
    """The encoder's coefficients, in units of `_STEP`."""
    descendant_max: NDArray[np.int32]
    """The encoder's largest magnitude among each node's descendants."""
    values: Samples
    """The reconstruction so far."""
    near_significant: Bytes
    """Each node's significant neighbours, counted in `_ACROSS`, `_DOWN` and `_DIAGONAL`."""
    near_type_a: Bytes
    """Neighbours whose set of type A was found significant."""
    near_type_b: Bytes
    """Neighbours whose set of type B was found significant."""
    lip: NDArray[np.int32]
    lsp: NDArray[np.int32]
    lis: NDArray[np.int32]
    """A node for type A, and a negated one for type B."""
    lengths: Ints
    """The lengths of the lists, indexed by `_LIP`, `_LSP`, `_LIS` and `_CHANGES`."""
    changes: Changes


def encode(coefficients: Samples, trees: Trees, bits: int) -> tuple[Bytes, int]:
    """The packed stream of a value for each node, and its length: `bits`, unless it ends sooner."""
    source = (coefficients * np.float32(1 / _STEP)).astype(np.int32)
    descendant_max = np.zeros(len(source), np.int32)
    _find_largest_descendants(trees, source, descendant_max)
    coder = arithmetic.encoder(min(bits, 64 * len(source)), _CONTEXTS)
    planes = int(max(source.max(), -source.min())).bit_length()
    _run(
        coder,
        trees,
        _start(trees, 0)._replace(source=source, descendant_max=descendant_max),
        planes,
    )
    return arithmetic.finish(coder)


def decode(packed: Bytes, bits: int, trees: Trees) -> Samples:
    """The best guess at each node's value from any `bits` bits."""
    state = _start(trees, 0)
    _run(arithmetic.decoder(packed, bits, _CONTEXTS), trees, state, 0)
    return state.values


def history(packed: Bytes, bits: int, trees: Trees) -> Changes:
    """What `decode` would give for every prefix."""
    capacity = bits + 64
    while True:
        state = _start(trees, capacity)
        _run(arithmetic.decoder(packed, bits, _CONTEXTS), trees, state, 0)
        if (count := int(state.lengths[_CHANGES])) <= capacity:
            changes = state.changes
            return Changes(changes.bits[:count], changes.nodes[:count], changes.values[:count])
        capacity = count


def _start(trees: Trees, capacity: int) -> _State:
    size, roots = len(trees.traits), trees.roots
    parents = roots[trees.first_child[roots] > 0]
    lip, lsp, lis = np.empty((3, size), np.int32)
    lip[: len(roots)], lis[: len(parents)] = roots, parents
    near_significant, near_type_a, near_type_b = np.zeros((3, size), np.uint8)
    unknown = np.empty(0, np.int32)
    return _State(
        source=unknown,
        descendant_max=unknown,
        values=np.zeros(size, np.float32),
        near_significant=near_significant,
        near_type_a=near_type_a,
        near_type_b=near_type_b,
        lip=lip,
        lsp=lsp,
        lis=lis,
        lengths=np.array([len(roots), 0, len(parents), 0]),
        changes=Changes(
            np.empty(capacity, np.int64),
            np.empty(capacity, np.int32),
            np.empty(capacity, np.float32),
        ),
    )


@lean_kernel
def _find_largest_descendants(
    trees: Trees, source: NDArray[np.int32], descendant_max: NDArray[np.int32]
) -> None:
    for node in range(len(source) - 1, 0, -1):  # Children come after their parent.
        first, rows, columns = children_of(trees, node)
        for row in range(rows):
            for child in range(first + row * trees.stride, first + row * trees.stride + columns):
                descendant_max[node] = max(
                    descendant_max[node], descendant_max[child], abs(source[child])
                )


@inline
def _entry(entries: NDArray[np.int32], index: int) -> int:
    return int(np.int64(entries[np.uint64(index)]))


@inline
def _append(state: _State, entries: NDArray[np.int32], which: int, node: int) -> None:
    entries[np.uint64(state.lengths[which])] = node
    state.lengths[which] += 1


@inline
def _count_in_neighbours(counts: Bytes, node: int, stride: int) -> None:
    for side in (-1, 1):
        counts[np.uint64(node + side)] += _ACROSS
        counts[np.uint64(node + side * stride)] += _DOWN
        counts[np.uint64(node + side * stride - 1)] += _DIAGONAL
        counts[np.uint64(node + side * stride + 1)] += _DIAGONAL


@inline
def _set_value(coder: Coder, state: _State, node: int, value: float) -> None:
    state.values[np.uint64(node)] = value
    changes, count = state.changes, state.lengths[_CHANGES]
    if count < len(changes.bits):
        changes.bits[count] = bits_needed(coder)
        changes.nodes[count], changes.values[count] = node, value
    state.lengths[_CHANGES] = count + 1


@inline
def _neighbour_sign(values: Samples, node: int, step: int) -> int:
    """0, 1 or 2 as the two neighbours sum to less than nothing, nothing, or more."""
    both = values[np.uint64(node - step)] + values[np.uint64(node + step)]
    return int(both >= 0) + int(both > 0)


@inline
def _test(
    coder: Coder, trees: Trees, state: _State, node: int, threshold: int, situation: int
) -> int:
    """Code whether a coefficient reaches `threshold`, and if so its sign. Returns 0, 1 or `END`."""
    source = state.source[node] if coder.encoding else 0
    orientation = orientation_of(trees, node)
    pattern = _PATTERN[state.near_significant[np.uint64(node)]]
    context = _COEFFICIENT + (situation * _ORIENTATIONS + orientation) * _PATTERNS + pattern
    found = decide(coder, context, abs(source) >= threshold)
    if found != 1:
        return found
    signs = 3 * _neighbour_sign(state.values, node, 1) + _neighbour_sign(
        state.values, node, trees.stride
    )
    negative = decide(coder, _SIGN + orientation * _SIGN_PAIRS + signs, source < 0)
    if negative == END:
        return END
    _set_value(coder, state, node, (1 - 2 * negative) * (1 + _FIRST_OFFSET) * _STEP * threshold)
    _count_in_neighbours(state.near_significant, node, trees.stride)
    _append(state, state.lsp, _LSP, node)
    return 1


@inline
def _sort_lip(coder: Coder, trees: Trees, state: _State, threshold: int) -> bool:
    kept = 0
    for i in range(state.lengths[_LIP]):
        node = _entry(state.lip, i)
        found = _test(coder, trees, state, node, threshold, _RETESTED)
        if found == END:
            return False
        state.lip[np.uint64(kept)] = node
        kept += 1 - found
    state.lengths[_LIP] = kept
    return True


@inline
def _test_descendants(coder: Coder, trees: Trees, state: _State, node: int, threshold: int) -> int:
    """Code whether any descendant reaches `threshold`, and if so which of the children do."""
    first, rows, columns = children_of(trees, node)
    has_grandchildren = int(trees.first_child[np.uint64(first)] > 0)
    magnitude = abs(state.values[np.uint64(node)]) / _STEP
    # Whether the node is significant, and since this bit plane, the last, or an earlier one.
    age = int(magnitude > 0) + int(magnitude >= 2 * threshold) + int(magnitude >= 4 * threshold)
    around = min(
        (_WEIGHTED_COUNT[state.near_significant[np.uint64(node)]] + 3) // 4, _DENSITIES - 1
    )
    type_a = (_WEIGHTED_COUNT[state.near_type_a[np.uint64(node)]] + 1) // 2
    context = (
        _DESCENDANTS
        + ((has_grandchildren * _AGES + age) * _DENSITIES + around) * _A_COUNTS
        + type_a
    )
    found = decide(coder, context, coder.encoding and state.descendant_max[node] >= threshold)
    if found != 1:
        return found
    _count_in_neighbours(state.near_type_a, node, trees.stride)
    hits, left = 0, rows * columns
    for row in range(rows):
        for child in range(first + row * trees.stride, first + row * trees.stride + columns):
            left -= 1
            # Until a child is found, each miss makes the next likelier, the more so among leaves.
            if hits:
                situation = _AFTER_HIT + has_grandchildren
            else:
                situation = _NO_HIT if has_grandchildren else _NO_HIT_LEAF + min(left, 3)
            found = _test(coder, trees, state, child, threshold, situation)
            if found == END:
                return END
            if not found:
                _append(state, state.lip, _LIP, child)
            hits += found
    if has_grandchildren:
        _append(state, state.lis, _LIS, -node)
    return 1


@inline
def _test_grandchildren(
    coder: Coder, trees: Trees, state: _State, node: int, threshold: int, fresh: bool
) -> int:
    """Code whether anything in L(node) reaches `threshold`, and if so split the set."""
    first, rows, columns = children_of(trees, node)
    largest, weight = 0, 0
    for row in range(rows):
        for child in range(first + row * trees.stride, first + row * trees.stride + columns):
            magnitude = abs(state.values[np.uint64(child)])
            weight += int(magnitude > 0) + int(magnitude >= 2 * _STEP * threshold)
            if coder.encoding:
                largest = max(largest, state.descendant_max[child])
    type_b = (_WEIGHTED_COUNT[state.near_type_b[np.uint64(node)]] + 2) // 3
    context = (
        _GRANDCHILDREN + (int(fresh) * _WEIGHTS + min(weight, _WEIGHTS - 1)) * _B_COUNTS + type_b
    )
    found = decide(coder, context, largest >= threshold)
    if found == 1:
        _count_in_neighbours(state.near_type_b, node, trees.stride)
        for row in range(rows):
            for column in range(columns):
                _append(state, state.lis, _LIS, first + row * trees.stride + column)
    return found


@inline
def _sort_lis(coder: Coder, trees: Trees, state: _State, threshold: int) -> bool:
    kept, i, inherited = 0, 0, state.lengths[_LIS]
    while i < state.lengths[_LIS]:
        entry = _entry(state.lis, i)
        if entry > 0:
            found = _test_descendants(coder, trees, state, entry, threshold)
        else:
            found = _test_grandchildren(coder, trees, state, -entry, threshold, i >= inherited)
        if found == END:
            return False
        state.lis[np.uint64(kept)] = entry
        kept, i = kept + 1 - found, i + 1
    state.lengths[_LIS] = kept
    return True


@inline
def _refine(coder: Coder, state: _State, count: int, threshold: int) -> bool:
    width = _STEP * threshold
    for i in range(count):
        node = _entry(state.lsp, i)
        value = state.values[np.uint64(node)]
        known = np.floor(abs(value) * (0.5 / width))
        is_set = coder.encoding and abs(state.source[node]) & threshold != 0
        bit = decide(coder, _REFINEMENT + int(known > 1), is_set)
        if bit == END:
            return False
        magnitude = (2 * known + bit + _REFINED_OFFSET) * width
        _set_value(coder, state, node, math.copysign(magnitude, value))
    return True


@lean_kernel
def _run(coder: Coder, trees: Trees, state: _State, source_planes: int) -> None:
    planes = 0
    for digit in range(_PLANE_COUNT_BITS):
        bit = decide(coder, digit, source_planes >> digit & 1 != 0)
        if bit == END:
            return
        planes |= bit << digit
    for plane in range(planes - 1, -1, -1):
        threshold, earlier = 1 << plane, state.lengths[_LSP]
        if not (
            _sort_lip(coder, trees, state, threshold)
            and _sort_lis(coder, trees, state, threshold)
            and _refine(coder, state, earlier, threshold)
        ):
            return
