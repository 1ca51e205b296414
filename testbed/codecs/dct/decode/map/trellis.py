"""The bit-level trellis of a code: the least cost to finish a unit from each of its bits.

A word costs -ln of its probability, plus the reliability of every received bit that it overrules.
Both are in 1 / `SOFT_PER_NAT` nats. Balakirsky's trellis has a state for each bit at which a word
may end. Here each is split by a *checksum* of the raw bits and items so far, so that a path with
the wrong totals seldom reaches the end. Counting modulo a small number is the idea of Malinowski,
Jégou and Guillemot, "Synchronization recovery and state model reduction for soft decoding of
variable length codes". There are two checksums, since one alone lets too many pass by chance.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.syntax import ESCAPE, ends_block, run_of
from testbed.core.arrays import CERTAIN, Bytes, Ints, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline

Costs: TypeAlias = NDArray[np.int32]

NEVER = 1 << 28
GROUP = 64
"""The number of words whose costs are computed at once."""
_MODULUS = 32
_ROW = 4 * _MODULUS
_ITEM_WEIGHTS = 11, 4
"""The weight of an item, in raw bits, in the first checksum and in the second."""


class Words(NamedTuple):
    """A table's words, shortest first, and what their labels mean."""

    facts: Ints
    """For each word, its `LENGTH`, `LABEL` and `COST`, and its stride in each checksum's states."""
    overrules: Bytes
    """By group, offset, received bit and word: 255 where the word has the other bit, else 0."""
    counts_items: bool
    """False if an escape may end a block: its word does not say so."""
    escaped: Ints
    index_bits: int
    escape_bits: int
    differential: bool
    first: int


LENGTH, LABEL, COST, STRIDE, SECOND_STRIDE = range(5)


class Trellis(NamedTuple):
    signs: Bytes
    """The unit's hard decisions, with padding."""
    reliabilities: Bytes
    to_go: Costs
    """The least cost from each bit and state to the end of the unit.

    A row holds each checksum's states twice over, so that a cyclic shift is a plain vector load.
    """
    penalties: Bytes
    """For each word of the group last priced, the reliabilities that it overrules."""


def words_of(table: Table) -> Words:
    assert table.costs is not None
    order = np.argsort([len(word) for word in table.code.words], kind="stable")
    words, labels = [table.code.words[index] for index in order], table.word_labels[order]
    lengths = np.array([len(word) for word in words])
    overrules = np.zeros((len(words) + -len(words) % GROUP, lengths[-1], 2), np.uint8)
    for row, word in enumerate(words):
        overrules[row, range(len(word)), [1 - int(bit) for bit in word]] = 255
    by_group = overrules.reshape(-1, GROUP, lengths[-1], 2).transpose(0, 2, 3, 1)
    part, escapes = table.partition, labels == ESCAPE
    counts_items = part.differential or not ends_block(table.escaped).any()
    items = 1 if part.differential else (ends_block(labels) & ~escapes) * (1 + run_of(labels))
    raw_bits = np.where(escapes, table.escape_bits, part.raw_bits(labels))
    steps = [(raw_bits + weight * items * counts_items) % _MODULUS for weight in _ITEM_WEIGHTS]
    facts = lengths, labels, table.costs[order], *(lengths * _ROW + step for step in steps)
    return Words(
        np.stack(facts, axis=1).astype(np.int64),
        np.ascontiguousarray(by_group),
        counts_items,
        table.escaped,
        table.index_bits,
        table.escape_bits,
        part.differential,
        part.first,
    )


def trellis_for(words: Words, longest_unit: int) -> Trellis:
    rows = longest_unit + words.overrules.shape[1] + 1
    signs, reliabilities = np.empty((2, rows), np.uint8)
    return Trellis(signs, reliabilities, np.empty(rows * _ROW, np.int32), np.empty(GROUP, np.uint8))


@inline
def magnitude(value: np.int8) -> int:
    """A soft bit's reliability."""
    return abs(np.int64(value))  # type: ignore[return-value]


@inline
def states_of(counts_items: bool, at: int, raw_bits: int, items: int) -> tuple[int, int]:
    """The places in `Trellis.to_go` of a path that has come so far, by each checksum."""
    first = (raw_bits + _ITEM_WEIGHTS[0] * items * counts_items) & (_MODULUS - 1)
    second = (raw_bits + _ITEM_WEIGHTS[1] * items * counts_items) & (_MODULUS - 1)
    return at * _ROW + first, at * _ROW + 2 * _MODULUS + second


@inline
def price_words(words: Words, trellis: Trellis, at: int, group: int, limit: int) -> np.uint64:
    """Fill `trellis.penalties` for the bit `at`. Returns a mask of the words within `limit`,
    which must be below `CERTAIN`."""
    count = min(GROUP, len(words.facts) - group * GROUP)
    penalties, row = simd.splat(np.uint8(0), GROUP), group * words.overrules.shape[1]
    for offset in range(words.facts[np.uint64(group * GROUP + count - 1), LENGTH]):
        bit = np.uint64(at + offset)
        overruled = simd.load(
            words.overrules, (2 * (row + offset) + trellis.signs[bit]) * GROUP, GROUP
        )
        penalties = simd.minimum(penalties + (overruled & trellis.reliabilities[bit]), CERTAIN)
    simd.store(trellis.penalties, 0, penalties)
    return simd.bitmask(penalties <= limit) & ~np.uint64(0) >> np.uint64(GROUP - count)  # type: ignore[no-any-return]


@inline
def next_word(facts: Ints, penalties: Bytes, group: int, mask: np.uint64) -> tuple[np.uint64, int]:
    """The first word of a mask from `price_words`, and its whole cost."""
    lane = trailing_zeros(mask)
    word = np.uint64(group * GROUP) + lane
    return word, facts[word, COST] + penalties[lane]


@inline
def fill_trellis(
    words: Words, unit: Soft, raw_bits: int, items: int, limit: int, trellis: Trellis
) -> None:
    """A Viterbi pass from the back, over the words that overrule at most `limit`."""
    to_go, facts = trellis.to_go, words.facts
    for at in range(len(unit)):
        trellis.signs[at], trellis.reliabilities[at] = unit[at] < 0, magnitude(unit[at])
    for at in range(len(unit), len(unit) + words.overrules.shape[1] + 1):
        trellis.signs[at], trellis.reliabilities[at] = 0, CERTAIN
        simd.store(to_go, at * _ROW, simd.splat(np.int32(NEVER), _ROW))
    for goal in states_of(words.counts_items, len(unit), raw_bits, items):
        to_go[goal], to_go[goal + _MODULUS] = 0, 0
    for at in range(len(unit) - 1, -1, -1):
        first = second = simd.splat(np.int32(NEVER), _MODULUS)
        row, half = at * _ROW, at * _ROW + 2 * _MODULUS
        for group in range(len(words.overrules)):
            mask = price_words(words, trellis, at, group, limit)
            while mask:
                word, cost = next_word(facts, trellis.penalties, group, mask)
                mask &= mask - np.uint64(1)
                onward = simd.load(to_go, row + facts[word, STRIDE], _MODULUS)
                first = simd.minimum(first, onward + cost)
                onward = simd.load(to_go, half + facts[word, SECOND_STRIDE], _MODULUS)
                second = simd.minimum(second, onward + cost)
        for copy in (0, _MODULUS):
            simd.store(to_go, row + copy, first)
            simd.store(to_go, half + copy, second)
