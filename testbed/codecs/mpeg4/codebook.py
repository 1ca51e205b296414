"""A stream's code tables, laid out for kernels that read and write them."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.mpeg4 import syntax, tables
from testbed.core.arrays import Ints
from testbed.entropy.constructions.standards import MPEG4_ESCAPE, MPEG4_WORDS
from testbed.entropy.symbols import symbol_table

TextureCode: TypeAlias = tuple[str, ...] | None
"""The escape's word, then one for each row of the reversible table ("" if the row is escaped too).
None stands for the ordinary codes."""

STANDARD_RVLC = (MPEG4_ESCAPE, *MPEG4_WORDS)
SYMBOLS = len(STANDARD_RVLC)
ESCAPE = 0
LONGEST_WORD = 24
LAST, RUN, LEVEL = range(3)
VALUE, LENGTH = range(2)
SHORT_BITS = 12


class Codebook(NamedTuple):
    lookup: NDArray[np.int32]
    """A `SymbolTable` in each row, by the numbers in `syntax`."""
    short_events: NDArray[np.int16]
    """By inter or intra, and by the next `SHORT_BITS` bits, the event that they hold whole with
    its sign, as level(5) run(6) last(1) length(4); or 0. It spares most events two look-ups."""
    words: Ints
    """By table and symbol, a word's `VALUE` (first bit highest) and its `LENGTH`, or 0."""
    events: Ints
    """By inter or intra, and by symbol: its `LAST`, `RUN` and `LEVEL`."""
    symbols: Ints
    """By inter or intra, last, run and level below 64: its symbol, or `ESCAPE`."""
    largest: Ints
    """By inter or intra, and last: the largest level that has a word, for each run; and the
    longest run, for each level. The ordinary escapes count from these."""
    ordinary: int
    """Whether escapes have the ordinary codes' three forms."""
    reversible: int


def words_of_tables(code: TextureCode) -> list[dict[int, str]]:
    """For each table that is read forwards, the word of each symbol."""
    stuffing = {4 * syntax.STUFFING: tables.MCBPC_STUFFING}
    # A predicted frame's not_coded flag is taken as the first bit of the mode.
    coded = dict(enumerate(tables.MCBPC_P)) | stuffing
    textures = [code, code]
    if code is None:
        textures = [(tables.VLC_ESCAPE, *each) for each in (tables.VLC_INTER, tables.VLC_INTRA)]
    plain = ["01", tables.CBPY, ["00", "01", "10", "11"], tables.MVD]
    plain += [tables.DC_SIZE_LUMA, tables.DC_SIZE_CHROMA, *(each or () for each in textures)]
    return [
        dict(enumerate(tables.MCBPC_I, 4 * syntax.INTRA)) | stuffing,
        {symbol: f"0{word}" for symbol, word in coded.items()} | {4 * syntax.SKIPPED: "1"},
        *({symbol: word for symbol, word in enumerate(words) if word} for words in plain),
    ]


def _suffix_free(words: list[str]) -> bool:
    ordered = sorted(word[::-1] for word in words)
    return not any(map(str.startswith, ordered[1:], ordered))


def _short_events(words: dict[int, str], events: Ints) -> NDArray[np.int16]:
    table = np.zeros(1 << SHORT_BITS, np.int16)
    for symbol, word in words.items():
        last, run, level = events[symbol].tolist()
        if len(word) < SHORT_BITS and 0 < level < 16:
            for sign, bits in ((1, f"{word}0"), (-1, f"{word}1")):
                entry = sign * level << 11 | run << 5 | last << 4 | len(bits)
                table[int(bits[::-1], 2) :: 1 << len(bits)] = entry
    return table


@lru_cache(maxsize=16)
def codebook(code: TextureCode) -> Codebook:
    coded = words_of_tables(code)
    reversible = code is not None and _suffix_free([*coded[-1].values()])
    coded.append({symbol: word[::-1] for symbol, word in coded[-1].items() if reversible})
    readers = [symbol_table([*table.values()], [*table]) for table in coded]
    lookup = np.zeros((len(coded), max(map(len, readers))), np.int32)
    words = np.zeros((len(coded), SYMBOLS, 2), np.int64)
    for number, (table, reader) in enumerate(zip(coded, readers, strict=True)):
        lookup[number, : len(reader)] = reader
        for symbol, word in table.items():
            words[number, symbol] = int(word, 2), len(word)
    meanings = [tables.RVLC_INTER, tables.RVLC_INTRA]
    if code is None:
        meanings = [[*tables.VLC_INTER.values()], [*tables.VLC_INTRA.values()]]
    events, largest = np.zeros((2, SYMBOLS, 3), np.int64), np.zeros((2, 2, 2, 64), np.int64)
    symbols = np.full((2, 2, 64, 64), ESCAPE, np.int64)
    for intra, listed in enumerate(meanings):
        for symbol, (last, run, level) in enumerate(listed, 1):
            events[intra, symbol] = last, run, level
            if symbol in coded[syntax.INTER_EVENTS + intra]:
                symbols[intra, last, run, level] = symbol
                levels, runs = largest[intra, last]
                levels[run], runs[level] = max(levels[run], level), max(runs[level], run)
    short = np.array([*map(_short_events, coded[syntax.INTER_EVENTS :], events)])
    kind = int(code is None), int(reversible)
    return Codebook(lookup, short, words, events, symbols, largest, *kind)
