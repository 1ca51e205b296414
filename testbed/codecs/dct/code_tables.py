"""A partition's code table: trained on its symbols, then used to write and to read them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.codecs.dct.syntax import ESCAPE, Partition, Tokens
from testbed.core.arrays import SOFT_PER_NAT, Bits, Ints
from testbed.core.bits.code import Code
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel
from testbed.core.stages import Construction
from testbed.entropy.symbols import SymbolTable, symbol_table


class Reader(NamedTuple):
    """A table as the decoding kernels take it."""

    forward: SymbolTable
    backward: SymbolTable
    """The table of reversed words; empty if the code is not to be read backwards."""
    escaped: Ints
    """The label for each index that may follow an escape."""
    index_bits: int
    escape_bits: int
    """The raw bits after an escape: the index, then room for the longest value.

    The length is fixed, so that the backward pass knows how many bits to take.
    """


class Writer(NamedTuple):
    """A table as the encoding kernel takes it. All arrays but `words` are indexed by label."""

    word_starts: Ints
    word_lengths: Ints
    raw_lengths: Ints
    raw_shifts: Ints
    raw_indices: Ints
    words: Bits


@dataclass(frozen=True, eq=False)
class Table:
    partition: Partition
    labels: Ints
    """The labels, most probable first. If words are fewer, the last one escapes to the rest."""
    code: Code
    costs: Ints | None = None
    """-ln(probability) × `SOFT_PER_NAT` for each word; sent only if the decoder needs it."""

    @property
    def escaped(self) -> Ints:
        words = len(self.code.words)
        return self.labels[words - 1 if words < len(self.labels) else words :]

    @property
    def word_labels(self) -> Ints:
        direct = self.labels[: len(self.labels) - len(self.escaped)]
        return np.append(direct, ESCAPE) if len(self.escaped) else direct

    @property
    def index_bits(self) -> int:
        return max(len(self.escaped) - 1, 0).bit_length()

    @property
    def escape_bits(self) -> int:
        return self.index_bits + int(self.partition.raw_bits(self.escaped).max(initial=0))

    def word_counts(self, counts: Ints) -> Ints:
        """How often each word is used, given the counts by label."""
        ranked = counts[self.labels]
        return np.add.reduceat(ranked, np.arange(len(self.code.words)))

    def weighted_code(self) -> Code | None:
        """Return the code with the header's probabilities, or None if the header has none."""
        if self.costs is None:
            return None
        chances = [math.exp(-cost / SOFT_PER_NAT) for cost in self.costs.tolist()]
        return Code(self.code.words, probabilities=chances)

    def reader(self, backwards: bool) -> Reader:
        words, labels = self.code.words, self.word_labels.tolist()
        forward = symbol_table(words, labels)
        backward = (
            symbol_table([word[::-1] for word in words], labels) if backwards else forward[:0]
        )
        return Reader(forward, backward, self.escaped, self.index_bits, self.escape_bits)

    @cached_property
    def writer(self) -> Writer:
        lengths = np.array([len(word) for word in self.code.words])
        word_of, shifts, indices = np.zeros((3, ESCAPE), np.int64)
        word_of[self.labels] = np.minimum(np.arange(len(self.labels)), len(lengths) - 1)
        raw_lengths = self.partition.raw_bits(np.arange(ESCAPE))
        raw_lengths[self.escaped], shifts[self.escaped] = self.escape_bits, self.index_bits
        indices[self.escaped] = np.arange(len(self.escaped))
        bits = np.frombuffer("".join(self.code.words).encode(), np.uint8) & np.uint8(1)
        starts = np.cumsum(lengths) - lengths
        return Writer(starts[word_of], lengths[word_of], raw_lengths, shifts, indices, bits)

    def unit_lengths(self, tokens: Tokens) -> Ints:
        """Bits of codewords and raw bits in each segment, shape (segments, 2)."""
        per_label = (self.writer.word_lengths, self.writer.raw_lengths)
        sums = [np.add.reduceat(bits[tokens.labels], tokens.bounds[:-1]) for bits in per_label]
        return np.stack(sums, axis=1)

    def write(self, tokens: Tokens, starts: Ints, bits: Bits) -> None:
        """Put each segment's two units at `starts`, shape (segments, 2)."""
        _write(tokens, self.writer, np.ascontiguousarray(starts), bits)


def train(
    partition: Partition,
    counts: Ints,
    construction: Construction,
    priced: bool,
    complete: bool = False,
) -> Table:
    """Design a table from each label's count. `priced` adds the words' costs.

    If it is to be `complete`, one more word escapes to all the symbols that never occur.
    """
    labels = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    unseen = np.setdiff1d(partition.possible_labels(), labels) if complete else labels[:0]
    if len(unseen):
        counts = np.where(np.arange(len(counts)) == unseen[0], 1, counts)
    weights = counts[np.append(labels, unseen[:1])]
    code = construction.design((weights / counts.sum()).tolist())
    labels = np.append(labels, unseen)
    if len(code.words) > len(labels):
        raise InputError(f"The code '{construction}' gave more words than there are symbols.")
    table = Table(partition, labels, code)
    if not priced:
        return table
    costs = -SOFT_PER_NAT * np.log(table.word_counts(counts) / counts.sum())
    return Table(partition, labels, code, np.minimum(np.rint(costs), 255).astype(np.int64))


@lean_kernel
def _write(tokens: Tokens, writer: Writer, starts: Ints, bits: Bits) -> None:
    for segment in range(len(starts)):
        word_at, raw_at = starts[segment, 0], starts[segment, 1]
        for token in range(tokens.bounds[segment], tokens.bounds[segment + 1]):
            label = tokens.labels[token]
            for offset in range(writer.word_lengths[label]):
                bits[word_at + offset] = writer.words[writer.word_starts[label] + offset]
            raw = tokens.raws[token] << writer.raw_shifts[label] | writer.raw_indices[label]
            for offset in range(writer.raw_lengths[label]):
                bits[raw_at + offset] = raw >> offset & 1
            word_at += writer.word_lengths[label]
            raw_at += writer.raw_lengths[label]
