"""Layered belief propagation for 5G's LDPC codes, with the Z checks of a row side by side.

A check works out two magnitudes, as in Jones, Vallés, Smith and Villasenor, "Approximate-min*
constraint node updating for LDPC code decoding": the exact one for its least reliable bit, and
one for all the others. Everything is in bytes, so every machine gives the same result.

A column's beliefs are kept turned as the last row to write them saw them, and repeated with the
period Z. Any row then reads its own turn of them with plain loads, and lanes past Z only repeat
the work of earlier ones.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Bits, Floats, Ints, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.simd import Vector
from testbed.protection.fec import saturating
from testbed.protection.fec.byte_shuffle import look_up
from testbed.protection.fec.checksum import Checksum, Remainders
from testbed.protection.fec.ldpc import CORE_ROWS, PUNCTURED_COLUMNS, Graph, Ldpc

_LANES = 64
_STEPS_PER_NAT = 6
"""The finest LLR scale at which the correction term dies away within a table of 16."""
_CORRECTION = _STEPS_PER_NAT * np.log1p(np.exp(-np.arange(16) / _STEPS_PER_NAT))
"""f(x) = ln(1 + e⁻ˣ)."""
_EXACT = np.rint(_CORRECTION).astype(np.uint8)
_DAMPED = np.rint(0.8 * _CORRECTION).astype(np.uint8)
"""The correction for the magnitude that most bits share, damped as it includes their own."""
_FULL, _STRONGEST_MESSAGE = 127, 63
"""The limits on a belief and on a message, so that no one check overturns a full belief."""


class _Schedule(NamedTuple):
    """A graph as the kernel walks it. Edges to bits that have only one check are left out."""

    lifting: int
    width: int
    """Z, rounded up to whole vectors."""
    rows: Ints
    """The graph's row that each layer is."""
    firsts: Ints
    """Each layer's first edge, and then the number of edges."""
    reads: Ints
    """The offset in the beliefs from which each edge reads its bits."""
    writes: Ints
    turns: Ints
    """The cyclic shift in which each column is stored between iterations."""
    core_firsts: Ints
    core_reads: Ints
    """As `firsts` and `reads`, for the core's checks between iterations."""


def decode(
    code: Ldpc, soft: Soft, check: Checksum, iterations: int
) -> tuple[Bits, NDArray[np.bool_]]:
    """The `k` bits of each row of `n` reliabilities, and whether they pass the CRC at their end.

    A block is done once both its core's checks and its CRC hold.
    """
    if len(check.remainders) != code.k:
        raise ValueError(f"the CRC is for {len(check.remainders)} bits, not {code.k}")
    return _run(code, code.gather(soft), check, iterations)[:2]


def extrinsic(
    code: Ldpc, soft: Soft, prior: Floats, check: Checksum, iterations: int
) -> tuple[Floats, bool]:
    """Decode one block, given prior LLRs for its first bits.

    Returns those bits' extrinsic LLRs and False or, if the CRC passes, their posteriors and True.
    """
    words, known = code.gather(soft[None]), len(prior)
    channel = words[0, :known].copy()
    words[0, :known] = np.rint(channel + SOFT_PER_NAT * prior).clip(-CERTAIN, CERTAIN)
    added = (words[0, :known].astype(np.int64) - channel) / SOFT_PER_NAT
    _, (passed,), memory = _run(code, words, check, iterations)
    beliefs = memory.word[:known] / _STEPS_PER_NAT
    return beliefs if passed else beliefs - added, bool(passed)


def _run(
    code: Ldpc, words: Soft, check: Checksum, iterations: int
) -> tuple[Bits, NDArray[np.bool_], "_Memory"]:
    """Decode the blocks. The returned memory's `word` holds the last block's beliefs."""
    graph, schedule = code.graph, _schedule(code.graph)
    bits, passed = np.empty((len(words), code.k), np.uint8), np.empty(len(words), np.bool_)
    width, degree = schedule.width, int(np.diff(schedule.firsts).max())
    memory = _Memory(
        _aligned(len(schedule.turns) * 2 * width),
        _aligned(len(schedule.reads) * width),
        _aligned(graph.rows * width),
        _aligned((degree + 3) * width),
        _aligned(words.shape[1] + _LANES),
        _aligned(4 * width),
    )
    _decode(words, schedule, memory, check.remainders, check.target, iterations, bits, passed)
    return bits, passed, memory


class _Memory(NamedTuple):
    beliefs: Soft
    """The posterior LLRs of each column that has several checks."""
    messages: Soft
    """The check-to-variable messages of each edge."""
    parity: Soft
    """For each row, the channel LLRs of the parity bits that only it checks."""
    inputs: Soft
    """The variable-to-check messages of the current row, followed by the row's results."""
    word: Soft
    ring: Soft
    """One column, repeated."""


def _aligned(size: int) -> Soft:
    """Return an array aligned to a cache line, since a straddling vector takes twice as long."""
    spare = np.empty(size + _LANES, np.int8)
    return spare[-spare.ctypes.data % _LANES :][:size]


@lru_cache(maxsize=256)
def _schedule(graph: Graph) -> _Schedule:
    lifting, columns = graph.lifting, graph.information_columns + CORE_ROWS
    width = -(-lifting // _LANES) * _LANES
    shared = graph.edges[graph.edges[:, 1] < columns]
    by_row = [shared[shared[:, 0] == row, 1:] for row in range(graph.rows)]
    # Rows of low degree give the most reliable messages; taking them first saves an iteration.
    punctured = [np.count_nonzero(edges[:, 0] < PUNCTURED_COLUMNS) for edges in by_row]
    rows = sorted(range(graph.rows), key=lambda row: (len(by_row[row]), punctured[row]))
    edges = np.concatenate([by_row[row] for row in rows])
    turns, reads = dict(edges.tolist()), []
    for column, shift in edges.tolist():
        reads.append(column * 2 * width + (shift - turns[column]) % lifting)
        turns[column] = shift
    last = np.array([turns[column] for column in range(columns)])
    core_columns, core_shifts = np.concatenate(by_row[:CORE_ROWS]).T
    return _Schedule(
        lifting,
        width,
        np.array(rows),
        np.cumsum([0, *(len(by_row[row]) for row in rows)]),
        np.array(reads),
        edges[:, 0] * 2 * width,
        last,
        np.cumsum([0, *map(len, by_row[:CORE_ROWS])]),
        core_columns * 2 * width + (core_shifts - last[core_columns]) % lifting,
    )


@lean_kernel
def _decode(
    words: Soft,
    schedule: _Schedule,
    memory: _Memory,
    remainders: Remainders,
    target: int,
    iterations: int,
    bits: Bits,
    passed: NDArray[np.bool_],
) -> None:
    for block in range(len(words)):
        _start(words[block], schedule, memory)
        for left in range(iterations - 1, -1, -1):
            for layer in range(len(schedule.rows)):
                _update_row(layer, schedule, memory)
            if left == 0 or _core_holds(schedule, memory.beliefs):
                _decide(schedule, memory, bits[block])
                passed[block] = _remainder(bits[block], remainders) == target
                if passed[block]:
                    break


@inline
def _start(word: Soft, schedule: _Schedule, memory: _Memory) -> None:
    lifting, width, shared = schedule.lifting, schedule.width, len(schedule.turns)
    scaled, ring, messages = memory.word, memory.ring, memory.messages
    for i in range(len(word)):
        size = np.uint16(abs(word[i]) * _STEPS_PER_NAT + SOFT_PER_NAT // 2) // SOFT_PER_NAT
        scaled[i] = -size if word[i] < 0 else size
    for column in range(len(word) // lifting):
        for at in range(0, 2 * lifting + width, lifting):
            _copy(scaled, column * lifting, ring, at, lifting)
        if column < shared:
            _copy(ring, schedule.turns[column], memory.beliefs, 2 * column * width, lifting + width)
        else:
            _copy(ring, 0, memory.parity, (column - shared + CORE_ROWS) * width, width)
    for i in range(CORE_ROWS * width):
        memory.parity[i] = CERTAIN
    for i in range(len(messages)):
        messages[i] = 0


@inline
def _copy(source: Soft, start: int, target: Soft, at: int, size: int) -> None:
    """In whole vectors, so both arrays need room past the end."""
    for i in range(0, size, _LANES):
        simd.store(target, at + i, simd.load(source, start + i, _LANES))


@inline
def _magnitude(values: Vector) -> Vector:
    negated = simd.splat(np.int8(0), _LANES) - values
    return simd.reinterpret(simd.maximum(values, negated), np.uint8)


@inline
def _box_plus(left: Vector, right: Vector, table: Vector) -> Vector:
    """The reliability of the sum of two bits: min(a, b) − f(|a − b|) + f(a + b)."""
    low, high = simd.minimum(left, right), simd.maximum(left, right)
    apart = look_up(table, simd.minimum(high - low, 15))
    together = look_up(table, simd.minimum(saturating.add(high, low), 15))
    return low + together - apart


@inline
def _update_row(layer: int, schedule: _Schedule, memory: _Memory) -> None:
    beliefs, messages, inputs = memory.beliefs, memory.messages, memory.inputs
    first, end, width = schedule.firsts[layer], schedule.firsts[layer + 1], schedule.width
    results, table = (end - first) * width, simd.load(_EXACT, 0, 16)
    for lane in range(0, width, _LANES):
        signs = simd.load(memory.parity, schedule.rows[layer] * width + lane, _LANES)
        least, others = _magnitude(signs), simd.splat(np.uint8(_STRONGEST_MESSAGE), _LANES)
        for edge in range(np.uint64(first), np.uint64(end)):
            place = np.int64(edge)
            belief = simd.load(beliefs, schedule.reads[edge] + lane, _LANES)
            given = saturating.subtract(belief, simd.load(messages, place * width + lane, _LANES))
            simd.store(inputs, (place - first) * width + lane, given)
            signs, size = signs ^ given, _magnitude(given)
            others = _box_plus(others, simd.maximum(size, least), table)
            least = simd.minimum(size, least)
        simd.store(inputs, results + lane, signs)
        simd.store(inputs, results + width + lane, simd.reinterpret(least, np.int8))
        simd.store(inputs, results + 2 * width + lane, simd.reinterpret(others, np.int8))
    zero = simd.splat(np.int8(0), _LANES)
    for lane in range(0, width, _LANES):
        signs = simd.load(inputs, results + lane, _LANES)
        least = simd.reinterpret(simd.load(inputs, results + width + lane, _LANES), np.uint8)
        others = simd.reinterpret(simd.load(inputs, results + 2 * width + lane, _LANES), np.uint8)
        to_least = simd.reinterpret(others, np.int8)
        to_others = simd.reinterpret(_box_plus(least, others, simd.load(_DAMPED, 0, 16)), np.int8)
        for edge in range(np.uint64(first), np.uint64(end)):
            place = np.int64(edge)
            given = simd.load(inputs, (place - first) * width + lane, _LANES)
            size = simd.select(_magnitude(given) == least, to_least, to_others)
            message = simd.select((signs ^ given) < 0, zero - size, size)
            belief = saturating.add(given, message)
            # A full belief has lost count of its parts. Taking them out would make it collapse.
            kept = simd.select(_magnitude(belief) < _FULL, message, 0)
            simd.store(messages, place * width + lane, kept)
            at = schedule.writes[edge] + lane
            simd.store(beliefs, at, belief)
            simd.store(beliefs, at + schedule.lifting, belief)


@inline
def _core_holds(schedule: _Schedule, beliefs: Soft) -> bool:
    for row in range(CORE_ROWS):
        for lane in range(0, schedule.width, _LANES):
            signs = simd.splat(np.int8(0), _LANES)
            for edge in range(schedule.core_firsts[row], schedule.core_firsts[row + 1]):
                signs ^= simd.load(beliefs, schedule.core_reads[edge] + lane, _LANES)
            if simd.least(signs) < 0:
                return False
    return True


@inline
def _decide(schedule: _Schedule, memory: _Memory, bits: Bits) -> None:
    lifting, word = schedule.lifting, memory.word
    for column in range(len(schedule.turns) - CORE_ROWS):
        start = 2 * column * schedule.width + (lifting - schedule.turns[column]) % lifting
        _copy(memory.beliefs, start, word, column * lifting, lifting)
    for i in range(len(bits)):
        bits[i] = word[i] < 0


@inline
def _remainder(bits: Bits, remainders: Remainders) -> np.uint32:
    total = np.uint32(0)
    for i in range(len(bits)):
        total = np.uint32(total ^ (remainders[i] & -np.int32(bits[i])))
    return total
