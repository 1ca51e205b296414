"""The LDPC codes of 5G NR (3GPP TS 38.212): their graphs, encoding and rate matching.

A word is a row of columns of Z bits: the information, filled up with known zeros, then four
columns of core parity, then one column for each further row of checks. The first two columns and
the filler are never sent.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import CERTAIN, Bits, Ints, Soft
from testbed.core.kernels.jit import inline, lean_kernel

SHORTEST, LONGEST, LONGEST_IN_GRAPH_2 = 40, 8448, 3840
"""The limits on the information bits in a block."""
LOWEST_RATE, HIGHEST_RATE = 1 / 5, 11 / 12
CORE_ROWS, PUNCTURED_COLUMNS = 4, 2

LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
"""Table 5.3.2-1: each lifting size Z, and which set of shifts it takes."""

_INFORMATION_COLUMNS, _ROWS = {1: 22, 2: 10}, {1: 46, 2: 42}


class Graph(NamedTuple):
    """The part of a base graph that is in use, lifted."""

    number: int
    lifting: int
    rows: int

    @property
    def information_columns(self) -> int:
        return _INFORMATION_COLUMNS[self.number]

    @property
    def columns(self) -> int:
        return self.information_columns + self.rows

    @property
    def edges(self) -> Ints:
        """(row, column, shift), in order: check i of the row meets bit (i + shift) mod Z."""
        return _edges(self)


@cache
def _base_graph(number: int) -> Ints:
    """Tables 5.3.2-2 and 5.3.2-3: row, column, and a shift for each set."""
    path = Path(__file__).with_name(f"nr_ldpc_bg{number}.csv")
    return np.loadtxt(path, np.int64, delimiter=",", skiprows=1)


@lru_cache(maxsize=256)
def _edges(graph: Graph) -> Ints:
    table = _base_graph(graph.number)
    table = table[table[:, 0] < graph.rows]
    shifts = table[:, 2 + LIFTING_SETS[graph.lifting]] % graph.lifting
    return np.column_stack([table[:, :2], shifts])


def graph_number(k: int, n: int) -> int:
    """Choose the base graph by section 7.2.2, whose sizes leave out a CRC of 16 bits."""
    return 2 if k <= 292 + 16 or (k <= LONGEST_IN_GRAPH_2 and k <= 0.67 * n) else 1


def lifting_size(k: int, number: int) -> int:
    """Choose the lifting size Z by section 5.2.2."""
    columns = 22 if number == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(size for size in LIFTING_SETS if columns * size >= k)


@dataclass(frozen=True)
class Ldpc:
    """`k` information bits in `n`, at redundancy version 0."""

    k: int
    n: int
    symbol_bits: int = 1
    """The rows of the bit interleaver, which gives the information a symbol's safest bits."""

    def __post_init__(self) -> None:
        if not SHORTEST <= self.k <= min(LONGEST, self.n) or self.n % self.symbol_bits:
            raise ValueError(f"there is no code {self}")

    @cached_property
    def graph(self) -> Graph:
        """The lifted graph, without the rows whose parity bits are not sent."""
        number = graph_number(self.k, self.n)
        lifting = lifting_size(self.k, number)
        rows = PUNCTURED_COLUMNS - (self.k - self.n) // lifting
        return Graph(number, lifting, min(max(rows, CORE_ROWS), _ROWS[number]))

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice]]:
        """The rate matching of section 5.4.2.1, as pairs of slices of what is sent and the word."""
        graph, pieces, done = self.graph, [], 0
        information = PUNCTURED_COLUMNS * graph.lifting, self.k
        parity = graph.information_columns * graph.lifting, graph.columns * graph.lifting
        while done < self.n:
            for start, end in (information, parity):
                size = min(end - start, self.n - done)
                pieces.append((slice(done, done + size), slice(start, start + size)))
                done += size
        return pieces

    def words(self, messages: Bits) -> Bits:
        """Section 5.3.2: the whole word for each row of `k` bits."""
        graph, blocks = self.graph, len(messages)
        words = np.zeros((blocks, graph.columns * graph.lifting), np.uint8)
        words[:, : self.k] = messages
        columns, first = words.reshape(blocks, -1, graph.lifting), graph.information_columns

        def checks(edges: Ints) -> Bits:
            sums = np.zeros((blocks, graph.lifting), np.uint8)
            for _, column, shift in edges.tolist():
                sums[:, : graph.lifting - shift] ^= columns[:, column, shift:]
                sums[:, graph.lifting - shift :] ^= columns[:, column, :shift]
            return sums

        # In the sum of the core's rows, all parity cancels but one shift of its first column.
        core = graph.edges[graph.edges[:, 0] < CORE_ROWS]
        shift = np.bitwise_xor.reduce(core[core[:, 1] == first, 2])
        columns[:, first] = np.roll(checks(core), shift, axis=1)
        for row in (*range(CORE_ROWS - 1), *range(CORE_ROWS, graph.rows)):
            edges = graph.edges[graph.edges[:, 0] == row]
            columns[:, edges[-1, 1]] = checks(edges[:-1])
        return words

    def encode(self, messages: Bits) -> Bits:
        """Encode messages of shape (blocks, k) into bits to send, of shape (blocks, n)."""
        words = self.words(messages)
        sent = np.hstack([words[:, piece] for _, piece in self._pieces])
        rows = sent.reshape(len(sent), self.symbol_bits, -1)
        return np.ascontiguousarray(rows.transpose(0, 2, 1)).reshape(len(sent), self.n)

    def gather(self, soft: Soft) -> Soft:
        """Undo rate matching: map (blocks, n) soft bits to their places in the whole words."""
        if soft.shape[1:] != (self.n,):
            raise ValueError(f"rows must have {self.n} bits, not the shape {soft.shape}")
        if self.symbol_bits > 1:
            interleaved, soft = np.require(soft, None, ["C", "W"]), np.empty(soft.shape, np.int8)
            _deinterleave(interleaved, self.symbol_bits, soft)
        graph = self.graph
        words = np.zeros((len(soft), graph.columns * graph.lifting), np.int8)
        words[:, self.k : graph.information_columns * graph.lifting] = CERTAIN
        for sent, piece in self._pieces[:2]:
            words[:, piece] = soft[:, sent]
        for sent, piece in self._pieces[2:]:
            both = words[:, piece].astype(np.int16) + soft[:, sent]
            words[:, piece] = both.clip(-CERTAIN, CERTAIN)
        return words


@lean_kernel
def _deinterleave(soft: Soft, symbol_bits: int, result: Soft) -> None:
    for block in range(len(soft)):
        # Only a stride that the compiler knows becomes vector instructions.
        if symbol_bits == 2:
            _take_strided(soft[block], 2, result[block])
        elif symbol_bits == 4:
            _take_strided(soft[block], 4, result[block])
        else:
            _take_strided(soft[block], symbol_bits, result[block])


@inline
def _take_strided(soft: Soft, stride: int, result: Soft) -> None:
    symbols = len(soft) // stride
    for bit in range(stride):
        for symbol in range(symbols):
            result[np.uint64(bit * symbols + symbol)] = soft[np.uint64(symbol * stride + bit)]
