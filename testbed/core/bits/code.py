"""A prefix code: its properties, its encoder, and its hard and soft decoders."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from os.path import commonprefix
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.core.arrays import Bits, Floats, Ints
from testbed.core.bits import distances
from testbed.core.bits.probabilities import (
    MAX_SYMBOLS,
    average_length,
    entropy_of,
    normalised,
    require_list,
)
from testbed.core.errors import InputError, excerpt
from testbed.core.text.notebook import table_html

if TYPE_CHECKING:
    from testbed.core.bits.spectrum import Spectrum
    from testbed.core.bits.trellis import Trellis

MAX_WORD_BITS = 8192


@dataclass(frozen=True)
class Decoding:
    """The symbols that `Code.decode` read, and where it stopped.

    Attributes:
        symbols: The complete symbols, in their order in the bits, even when decoding backwards.
        bits_read: The bits consumed from the starting end, including those of a word that failed.
        outcome: Why it stopped. "complete" means that all bits were read, "illegal" that no word
            matched, and "incomplete" that the bits ended inside a word.
    """

    symbols: tuple[int, ...]
    bits_read: int
    outcome: Literal["complete", "illegal", "incomplete"]


@dataclass(frozen=True)
class Code:
    """A prefix-free entropy code, with its encoder and its hard and soft decoders.

    A symbol is the index of its codeword. A log-likelihood ratio (LLR) is ln(P(0) / P(1)), in nats.

    Attributes:
        words: The codewords, such as "0110", in the order of the source's symbols.
        optimal: True only if it was proven that no shorter code of its kind exists.
        probabilities: The symbols' probabilities or counts. The soft decoders, `average_length` and
            `entropy` need them.

    >>> code = Code(["00", "11", "010", "101"], probabilities=[4, 2, 1, 1])
    >>> code.average_length, code.free_distance, code.reversible
    (2.25, 2, True)
    >>> code.to_bits([1, 2])
    array([1, 1, 0, 1, 0], dtype=uint8)
    >>> code.viterbi([-3.0, 0.5, 2.0, -4.0, 1.0])  # the second bit is wrong
    array([1, 2])
    """

    words: tuple[str, ...]
    optimal: bool = False
    probabilities: Sequence[float] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        require_list(self.words, "Codewords")
        object.__setattr__(self, "words", tuple(self.words))
        if not 1 <= len(self.words) <= MAX_SYMBOLS:
            raise InputError(f"A code has 1 to {MAX_SYMBOLS} words, not {len(self.words)}.")
        for number, word in enumerate(self.words, start=1):
            if not isinstance(word, str) or not word or word.strip("01"):
                raise InputError(f"Codeword {number} is {word!r}, not a string of 0s and 1s.")
            if len(word) > MAX_WORD_BITS:
                raise InputError(
                    f"Codeword {number} has {len(word)} bits; the limit is {MAX_WORD_BITS}."
                )
        if clash := _prefix_clash(self.words):
            short, long = clash
            relation = "is given twice" if short == long else f"is a prefix of {long}"
            raise InputError(f"The code is not prefix-free: {short} {relation}.")
        if self.probabilities is not None:
            object.__setattr__(self, "probabilities", shares := normalised(self.probabilities))
            if len(shares) != len(self.words):
                raise InputError(f"There are {len(self.words)} words for {len(shares)} symbols.")

    def suffix_clash(self) -> tuple[str, str] | None:
        """A word and another that ends in it, or None if the code is reversible."""
        clash = _prefix_clash(word[::-1] for word in self.words)
        return (clash[0][::-1], clash[1][::-1]) if clash else None

    @property
    def reversible(self) -> bool:
        """Whether no word is the ending of another, so that the code can be read backwards."""
        return self.suffix_clash() is None

    @property
    def kraft_sum(self) -> float:
        """The sum of 2^-length over the words. Below 1, some bit patterns are invalid."""
        return math.fsum(math.ldexp(1, -len(word)) for word in self.words)

    @property
    def average_length(self) -> float:
        """The mean length of a codeword, in bits per symbol."""
        return average_length(self.words, self._shares)

    @property
    def entropy(self) -> float:
        """The entropy of the source, in bits per symbol."""
        return entropy_of(self._shares)

    @property
    def block_distance(self) -> int | None:
        """The least Hamming distance between words of one length; None if no two share one."""
        return distances.block_distance(self.words)

    @cached_property
    def free_distance(self) -> int | None:
        """The least Hamming distance between messages of one length; None for a single word."""
        return distances.free_distance(self.words, self.reversible)

    def spectrum(self, most: int | None = None) -> "Spectrum":
        """Return the distance spectrum up to the Hamming distance `most`.

        By default it ends 12 past the free distance.
        """
        from testbed.core.bits.spectrum import spectrum_of

        most = (self.free_distance or 0) + 12 if most is None else most
        return spectrum_of(self.words, self._shares, most)

    def encode(self, symbols: Iterable[int]) -> str:
        """Return the codewords of these symbols, joined into one string.

        >>> Code(("0", "11", "101")).encode([2, 0, 1])
        '101011'
        """
        return "".join(map(self.words.__getitem__, self._symbols(symbols)))

    def to_bits(self, symbols: Iterable[int]) -> Bits:
        """Return the codewords of these symbols as one array of 0s and 1s."""
        return np.frombuffer(self.encode(symbols).encode(), np.uint8) & np.uint8(1)

    def decode(self, bits: str | Iterable[int], *, backward: bool = False) -> Decoding:
        """Read words from the first bit, or from the last. Damaged bits raise no error.

        >>> Code(("0", "11", "101")).decode("100011")
        Decoding(symbols=(), bits_read=3, outcome='illegal')
        >>> Code(("0", "11", "101")).decode("100011", backward=True)
        Decoding(symbols=(0, 0, 0, 1), bits_read=6, outcome='incomplete')
        """
        if backward and (clash := self.suffix_clash()):
            raise InputError(f"The code cannot be read backwards: {clash[1]} ends in {clash[0]}.")
        step = -1 if backward else 1
        text = _bit_text(bits)[::step]
        symbol_of = {word[::step]: symbol for symbol, word in enumerate(self.words)}
        words, longest = sorted(symbol_of), max(map(len, symbol_of))
        symbols: list[int] = []
        at = 0
        while at < len(text):
            # In sorted order, the words that share most with these bits lie on either side.
            ahead = text[at : at + longest]
            place = bisect_right(words, ahead)
            if place and ahead.startswith(words[place - 1]):
                symbols.append(symbol_of[words[place - 1]])
                at += len(words[place - 1])
                continue
            nearest = words[max(place - 1, 0) : place + 1]
            at += max(len(commonprefix([word, ahead])) for word in nearest)  # noqa: RUF071
            if at == len(text):
                return Decoding(tuple(symbols[::step]), at, "incomplete")
            return Decoding(tuple(symbols[::step]), at + 1, "illegal")
        return Decoding(tuple(symbols[::step]), at, "complete")

    def viterbi(self, llrs: ArrayLike) -> Ints:
        """Return the most probable symbols whose words fill a block, given each bit's LLR."""
        from testbed.core.bits.trellis import viterbi

        block = _llrs(llrs, "llrs")
        if block.ndim != 1:
            raise InputError(f"viterbi takes one block of LLRs, not the shape {block.shape}.")
        symbols = viterbi(self.trellis, block)
        if symbols is None:
            raise InputError(f"No sequence of this code's words has {len(block):,} bits.")
        return symbols

    def bcjr(self, llrs: ArrayLike, prior: ArrayLike | None = None) -> Floats:
        """Return each bit's extrinsic LLR: what the code and the other bits say about it.

        The last axis of `llrs` is a block of whole words, and any other axes are a batch. `prior`
        holds a further LLR for each bit. The posterior LLR is `llrs + prior + extrinsic`. LLRs
        beyond ±30 count as ±30.
        """
        from testbed.core.bits.trellis import bcjr

        given = _llrs(llrs, "llrs")
        if prior is not None:
            if (more := _llrs(prior, "prior")).shape != given.shape:
                raise InputError(f"prior has the shape {more.shape}, but llrs has {given.shape}.")
            given = given.clip(-1e300, 1e300) + more.clip(-1e300, 1e300)
        size, extrinsic = given.shape[-1], np.zeros(given.shape)
        starts = np.arange(0, given.size, max(size, 1))
        lengths = np.full(len(starts), size)
        if bcjr(self.trellis, given.ravel(), starts, lengths, extrinsic.ravel()):
            raise InputError(f"No sequence of this code's words has {size:,} bits.")
        return extrinsic

    def fills(self, lengths: Ints) -> NDArray[np.bool_]:
        """Return, for each length in bits, whether some possible message is that long."""
        most, reached = int(lengths.max(initial=0)), 1
        for step in self.trellis.lengths.tolist():
            while step <= most:  # bit n of `reached` says whether n is a sum of the lengths so far
                reached, step = (reached | reached << step) & ((2 << most) - 1), 2 * step
        return np.array([reached >> length & 1 for length in lengths.tolist()], bool)

    @cached_property
    def trellis(self) -> "Trellis":
        """The bit-level trellis that the soft decoders run on."""
        from testbed.core.bits.trellis import trellis_of

        return trellis_of(self.words, self._shares)

    @property
    def _shares(self) -> Sequence[float]:
        if self.probabilities is None:
            raise InputError(
                "This needs the symbols' probabilities. Make the code as "
                "Code(words, probabilities=...), or with design_code."
            )
        return self.probabilities

    def _symbols(self, symbols: Iterable[int]) -> list[int]:
        listed = _listed(symbols, "symbols")
        if isinstance(symbols, np.ndarray) and symbols.dtype.kind in "iu" and symbols.ndim == 1:
            if ((symbols >= 0) & (symbols < len(self.words))).all():
                return listed
        for place, symbol in enumerate(listed):
            if not isinstance(symbol, Integral) or not 0 <= int(symbol) < len(self.words):
                raise InputError(
                    f"symbols[{place}] is {excerpt(symbol)}. This code's symbols are the whole "
                    f"numbers from 0 to {len(self.words) - 1}."
                )
        return listed

    def _repr_html_(self) -> str:
        kind = "reversible" if self.reversible else "prefix"
        proof = ", proven the shortest of its kind" * self.optimal
        rows = ((symbol, word, len(word)) for symbol, word in enumerate(self.words))
        caption = f"A {kind} code of {len(self.words):,} words{proof}"
        return table_html(rows, ("Symbol", "Codeword", "Bits"), caption)


def _listed(values: Any, name: str) -> list[Any]:
    try:
        return list(values.tolist() if isinstance(values, np.ndarray) else values)
    except TypeError:
        raise InputError(f"{name} must be a sequence, not {excerpt(values)}.") from None


def _llrs(values: ArrayLike, name: str) -> Floats:
    try:
        given = np.asarray(values)
    except ValueError:
        raise InputError(f"The blocks of {name} differ in length. Decode one at a time.") from None
    if given.dtype.kind not in "fiub" or not given.ndim:
        raise InputError(f"{name} must be an array of LLRs, not {excerpt(values)}.")
    if given.dtype.kind != "f" and given.any() and ((given == 0) | (given == 1)).all():
        raise InputError(
            f"{name} holds bits, not LLRs. An LLR is ln(P(0) / P(1)), so a bit that is wrong with "
            "probability p has (1 - 2 * bit) * ln((1 - p) / p). For plain bits, use decode."
        )
    if np.isnan(given).any():
        raise InputError(f"{name} holds NaN. An erased bit has the LLR 0.")
    return np.ascontiguousarray(given, np.float64)


def _bit_text(bits: str | Iterable[int]) -> str:
    """Return bits as a string of 0s and 1s. Spaces in a given string are dropped."""
    if isinstance(bits, str):
        text = "".join(bits.split())
        if stray := text.strip("01"):
            raise InputError(f"Bits are 0s and 1s, but these hold {stray[0]!r}.")
        return text
    listed = _listed(bits, "bits")
    for place, bit in enumerate(listed):
        if not isinstance(bit, Integral | np.bool_) or int(bit) not in (0, 1):
            raise InputError(f"bits[{place}] is {excerpt(bit)}, not the whole number 0 or 1.")
    return "".join("01"[int(bit)] for bit in listed)


def _prefix_clash(words: Iterable[str]) -> tuple[str, str] | None:
    ordered = sorted(words)
    pairs = pairwise(ordered)
    return next(((short, long) for short, long in pairs if long.startswith(short)), None)
