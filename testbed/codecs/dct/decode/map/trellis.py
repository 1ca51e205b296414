"""The bit-level trellis of a code: the least cost to finish a unit from each of its bits.

A word costs -ln of its probability, plus the reliability of every received bit that it overrules.
Both are in 1 / `SOFT_PER_NAT` nats. Balakirsky's trellis has a state for each bit at which a word
may end. Here each is split by a *checksum* of the raw bits and items so far, so that only paths
with the right totals reach the end. Counting modulo a small number is the idea of Malinowski,
Jégou and Guillemot, "Synchronization recovery and state model reduction for soft decoding of
variable length codes".
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.dct.code_tables import Table
from testbed.codecs.dct.syntax import ESCAPE, ends_block, run_of
from testbed.core import simd
from testbed.core.arrays import CERTAIN, Ints, Soft
from testbed.core.jit import inline, lean_kernel

Costs: TypeAlias = NDArray[np.int32]
Shorts: TypeAlias = NDArray[np.uint16]

NEVER = 1 << 28
GROUP = 64
"""So many words are priced at once."""
_CHECKSUMS = 32
_ROW = 2 * _CHECKSUMS
_ITEM_WEIGHTS = np.array([11, 4])
"""An item counts for so many raw bits in the first checksum, and in the second."""
_NO_BIT = 2
_FORBIDDEN = 255
"""A penalty above every limit."""


class Words(NamedTuple):
    """A table's words, shortest first, and what their labels mean."""

    lengths: Ints
    labels: Ints
    costs: Costs
    strides: Ints
    """For each checksum, how far each word moves in `Trellis.to_go`."""
    bits: Shorts
    """Shape (groups, longest, `GROUP`): 0, 1, or `_NO_BIT` past a word's end."""
    padding: Shorts
    """`_FORBIDDEN` in the lanes of the last group that hold no word, and else 0."""
    counts_items: bool
    """False if an escape may end a block: its word does not say so."""
    escaped: Ints
    index_bits: int
    escape_bits: int
    differential: bool
    first: int


class Trellis(NamedTuple):
    contrary: Shorts
    """For each bit of the unit, the value that would overrule it."""
    reliabilities: Shorts
    to_go: Costs
    """By bit and checksum, the least cost from there to the end. A row holds its checksums twice
    over, so that a word's step round them is a plain load."""
    penalties: Shorts
    """For each word of the group last priced, the reliabilities that it overrules."""


def words_of(table: Table) -> Words:
    assert table.costs is not None
    order = np.argsort([len(word) for word in table.code.words], kind="stable")
    words, labels = [table.code.words[index] for index in order], table.word_labels[order]
    lengths, spare = np.array([len(word) for word in words]), -len(words) % GROUP
    bits = np.full((len(words) + spare, lengths[-1]), _NO_BIT, np.uint16)
    for row, word in enumerate(words):
        bits[row, : len(word)] = [*map(int, word)]
    part, escapes = table.partition, labels == ESCAPE
    counts_items = part.differential or not ends_block(table.escaped).any()
    items = 1 if part.differential else (ends_block(labels) & ~escapes) * (1 + run_of(labels))
    steps = np.where(escapes, table.escape_bits, part.raw_bits(labels))
    steps = steps + _ITEM_WEIGHTS[:, None] * items * counts_items
    return Words(
        np.pad(lengths, (0, spare), "edge"),
        labels,
        table.costs[order].astype(np.int32),
        lengths * _ROW + steps % _CHECKSUMS,
        np.ascontiguousarray(bits.reshape(-1, GROUP, lengths[-1]).swapaxes(1, 2)),
        np.repeat(np.array([0, _FORBIDDEN], np.uint16), [len(words), spare]),
        counts_items,
        table.escaped,
        table.index_bits,
        table.escape_bits,
        part.differential,
        part.first,
    )


def trellis_for(words: Words, longest_unit: int) -> Trellis:
    rows = longest_unit + words.bits.shape[1] + 1
    contrary, reliabilities = np.empty((2, rows), np.uint16)
    to_go = np.empty((len(_ITEM_WEIGHTS), rows * _ROW), np.int32)
    return Trellis(contrary, reliabilities, to_go, np.empty(GROUP, np.uint16))


@inline
def state_of(words: Words, checksum: int, at: int, raw_bits: int, items: int) -> int:
    """The place in `Trellis.to_go` of a path that has come so far."""
    weight = _ITEM_WEIGHTS[checksum] * words.counts_items
    return at * _ROW + ((raw_bits + weight * items) & (_CHECKSUMS - 1))  # type: ignore[no-any-return]


@inline
def price_words(words: Words, trellis: Trellis, at: int, group: int, limit: int) -> np.uint64:
    """Fill `trellis.penalties` for the bit `at`. Returns a mask of the words within `limit`."""
    penalties, row = simd.load(words.padding, group * GROUP, GROUP), group * words.bits.shape[1]
    for offset in range(words.lengths[np.uint64(group * GROUP + GROUP - 1)]):
        bit = np.uint64(at + offset)
        overrules = simd.load(words.bits, (row + offset) * GROUP, GROUP) == trellis.contrary[bit]
        penalties = simd.select(overrules, penalties + trellis.reliabilities[bit], penalties)
    simd.store(trellis.penalties, 0, penalties)
    return simd.bitmask(penalties <= limit)  # type: ignore[no-any-return]


@inline
def next_word(words: Words, trellis: Trellis, group: int, mask: np.uint64) -> tuple[np.uint64, int]:
    """The first word of a mask from `price_words`, and its whole cost."""
    lane = trailing_zeros(mask)
    word = np.uint64(group * GROUP) + lane
    return word, words.costs[word] + np.int32(trellis.penalties[lane])


@lean_kernel
def fill_trellis(
    words: Words, checksum: int, unit: Soft, raw_bits: int, items: int, limit: int, trellis: Trellis
) -> None:
    """A Viterbi pass from the back, over the words that overrule at most `limit` and no certain
    bit."""
    to_go, strides = trellis.to_go[checksum], words.strides[checksum]
    for at in range(len(unit)):
        reliability = abs(np.int64(unit[at]))
        trellis.contrary[at] = unit[at] >= 0
        trellis.reliabilities[at] = reliability if reliability < CERTAIN else _FORBIDDEN
    for at in range(len(unit), len(unit) + words.bits.shape[1] + 1):
        trellis.contrary[at], trellis.reliabilities[at] = 0, 0
        simd.store(to_go, at * _ROW, simd.splat(np.int32(NEVER), _ROW))
    goal = state_of(words, checksum, len(unit), raw_bits, items)
    to_go[goal], to_go[goal + _CHECKSUMS] = 0, 0
    for at in range(len(unit) - 1, -1, -1):
        least = simd.splat(np.int32(NEVER), _CHECKSUMS)
        for group in range(len(words.bits)):
            mask = price_words(words, trellis, at, group, limit)
            while mask:
                word, cost = next_word(words, trellis, group, mask)
                onward = simd.load(to_go, at * _ROW + strides[word], _CHECKSUMS)
                least = simd.minimum(least, onward + cost)
                mask &= mask - np.uint64(1)
        simd.store(to_go, at * _ROW, least)
        simd.store(to_go, at * _ROW + _CHECKSUMS, least)
