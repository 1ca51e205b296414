"""Which words of a given length may join a reversible code, however long its words are."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, product

from testbed.core.bits.probabilities import MAX_SYMBOLS

_FLIP = str.maketrans("01", "10")


def complement(word: str) -> str:
    return word.translate(_FLIP)


def neighbours(word: str) -> list[str]:
    """The words that differ from `word` in one bit."""
    return [word[:i] + complement(word[i]) + word[i + 1 :] for i in range(len(word))]


class FreeWords:
    """The unused branches of a code's tree, and of the tree of its reversed words.

    >>> FreeWords(["0", "11"]).of_length(4, symmetric=False)
    ['1001']
    """

    def __init__(self, words: Iterable[str] = ()) -> None:
        self._heads, self._tails = {""}, {""}
        for word in words:
            self.take(word)

    def take(self, word: str) -> None:
        for stems, path in ((self._heads, word), (self._tails, word[::-1])):
            depth = next(n for n in range(len(path), -1, -1) if path[:n] in stems)
            stems.remove(path[:depth])
            stems.update(path[:n] + complement(path[n]) for n in range(depth, len(path)))

    def of_length(self, length: int, symmetric: bool) -> list[str]:
        """List the free words in rising order, or only some if there are far too many."""
        heads = sorted(head for head in self._heads if len(head) <= length)
        words = _palindromes(heads, length) if symmetric else self._joined(heads, length)
        return sorted(islice(words, 4 * MAX_SYMBOLS))

    def _joined(self, heads: list[str], length: int) -> Iterator[str]:
        tails = sorted(tail[::-1] for tail in self._tails if len(tail) <= length)
        for size in sorted({len(head) for head in heads}):
            # What a tail adds to a head of this size, by the bits that they must share.
            endings = defaultdict(list)
            for tail in tails:
                shared = max(size + len(tail) - length, 0)
                endings[tail[:shared]].append(tail[shared:])
            overlaps = sorted({len(shared) for shared in endings})
            for head, shared in product((h for h in heads if len(h) == size), overlaps):
                for ending in endings.get(head[size - shared :], ()):
                    for middle in _all_words(length - size - len(ending)):
                        yield head + middle + ending


def _all_words(length: int) -> Iterator[str]:
    return map("".join, product("01", repeat=length))


def _palindromes(heads: list[str], length: int) -> Iterator[str]:
    half = (length + 1) // 2
    for head in heads:
        for middle in _all_words(max(half - len(head), 0)):
            front = head[:half] + middle
            word = front + front[: length - half][::-1]
            if word.startswith(head):
                yield word
