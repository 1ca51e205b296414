"""Reversible codes that follow Huffman's count of words per length.

At each length they rank the words that clash with none chosen, take as many as Huffman's code
has, and carry any shortfall to the next length. They differ in the ranking.
"""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import count, islice

from pydantic import Field

from testbed.core.bits.code import MAX_WORD_BITS, Code
from testbed.core.errors import InputError
from testbed.core.stages import Construction
from testbed.entropy.constructions.free_words import FreeWords, complement, neighbours
from testbed.entropy.constructions.huffman import huffman_lengths
from testbed.entropy.constructions.readings import our_reading


class _HuffmanBased(Construction):
    symmetric: bool = Field(False, description="whether every word reads the same backwards")

    @abstractmethod
    def _ranked(self, candidates: list[str], free: FreeWords) -> Iterator[str]:
        """The candidates of one length that may be taken, best first."""

    def design(self, probabilities: Sequence[float]) -> Code:
        lengths = huffman_lengths(probabilities)
        words: list[str] = []
        free = FreeWords()
        for length in range(lengths[0], MAX_WORD_BITS + 1):
            wanted = bisect_right(lengths, length) - len(words)
            if wanted and (candidates := free.of_length(length, self.symmetric)):
                for word in list(islice(self._ranked(candidates, free), wanted)):
                    free.take(word)
                    words.append(word)
            if len(words) == len(lengths):
                return Code(tuple(words))
        raise InputError(f"code '{self.name}' needs words of over {MAX_WORD_BITS} bits here.")


class Takishima(_HuffmanBased):
    """Takishima, Wada and Murakami: Huffman's lengths, with words taken in numerical order."""

    name = "takishima"

    def remarks(self) -> list[str]:
        outcome = "on English it gives 4.28223 bits, not the 4.36068 attributed to it"
        return [] if self.symmetric else our_reading(self, outcome, printed=False)

    def _ranked(self, candidates: list[str], free: FreeWords) -> Iterator[str]:
        return iter(sorted(candidates, key=_with_complement) if self.symmetric else candidates)


class TsaiWu(_HuffmanBased):
    """Tsai and Wu: Huffman's lengths, with the words ranked by how they overlap themselves."""

    name = "tsai-wu"

    def remarks(self) -> list[str]:
        outcome = "it gives the printed English words, but shorter Canterbury codes than printed"
        return [] if self.symmetric else our_reading(self, outcome)

    def _ranked(self, candidates: list[str], free: FreeWords) -> Iterator[str]:
        return iter(by_overlap(candidates, self.symmetric))


class Lakovic(_HuffmanBased):
    """Lakovic and Villasenor: Huffman's lengths, keeping the most words for the next length."""

    name = "lakovic"

    distance: int = Field(2, ge=1, le=2, description="the least free distance")

    def remarks(self) -> list[str]:
        if self.distance == 1:
            return our_reading(self, "we know of no printed results at distance 1", printed=False)
        misses = "one Canterbury length" if self.symmetric else "the Canterbury lengths"
        return our_reading(self, f"it gives most of the printed English words, and misses {misses}")

    def _ranked(self, candidates: list[str], free: FreeWords) -> Iterator[str]:
        longer = set(free.of_length(len(candidates[0]) + 1, self.symmetric))
        spoils = {
            word: longer & {word + "0", word + "1", "0" + word, "1" + word}
            for word in by_overlap(candidates, self.symmetric)
        }
        while spoils:
            best = min(spoils, key=lambda word: len(spoils[word]))
            yield best
            for lost in spoils.pop(best):
                for word in (lost[1:], lost[:-1]):
                    spoils.get(word, set()).discard(lost)
            for word in neighbours(best) if self.distance == 2 else ():
                spoils.pop(word, None)


def _with_complement(word: str) -> tuple[str, str]:
    """An order in which each word is followed by its complement."""
    return min(word, complement(word)), word


def by_overlap(words: list[str], symmetric: bool) -> list[str]:
    """Palindromes with the shortest palindromic suffix first; other words by repetition gap."""
    sign = -1 if symmetric else 1
    return sorted(words, key=lambda word: (sign * _repetition_gap(word), _with_complement(word)))


def _repetition_gap(word: str) -> int:
    """Return the least shift at which a word agrees with itself.

    What overlaps then is, for a palindrome, its longest proper palindromic suffix.
    """
    return next(gap for gap in count(1) if word.startswith(word[gap:]))
