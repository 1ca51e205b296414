"""A prefix code as a construction returns it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from testbed.core.errors import InputError

MAX_SYMBOLS = 4096
MAX_WORD_BITS = 8192


@dataclass(frozen=True)
class Code:
    """Prefix-free codewords, such as `"0110"`, in the order of the source's symbols."""

    words: tuple[str, ...]
    optimal: bool = False
    """True only if no shorter code of its kind exists, and that was proven."""

    def __post_init__(self) -> None:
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

    def suffix_clash(self) -> tuple[str, str] | None:
        """A word and another that ends in it, or None if the code is reversible."""
        clash = _prefix_clash(word[::-1] for word in self.words)
        return (clash[0][::-1], clash[1][::-1]) if clash else None

    @property
    def reversible(self) -> bool:
        return self.suffix_clash() is None


def _prefix_clash(words: Iterable[str]) -> tuple[str, str] | None:
    ordered = sorted(words)
    pairs = pairwise(ordered)
    return next(((short, long) for short, long in pairs if long.startswith(short)), None)
