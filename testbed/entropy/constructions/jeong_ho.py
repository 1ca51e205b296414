"""Jeong, Yoon and Ho, "Design of Robust Reversible Variable-Length Codes Considering the
Property of the Free Distance"."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

from pydantic import Field

from testbed.core.bits.code import Code
from testbed.core.stages import Construction
from testbed.entropy.constructions.huffman import huffman_lengths
from testbed.entropy.constructions.readings import our_reading
from testbed.entropy.search.levels import Levels, Partial, best_of
from testbed.entropy.search.words import LONGEST

_BUDGET = 1_200_000_000
_BRANCHES = 8
_MOST_SUBSETS = 300


class JeongHo(Construction):
    """Jeong and Ho: free distance 2, by parity classes and the average-length function."""

    name = "jeong-ho"

    symmetric: bool = Field(False, description="whether every word reads the same backwards")
    skip: bool = Field(True, description="leave out the short lengths that Huffman's code skips")

    def remarks(self) -> list[str]:
        english = "length" if self.symmetric else "words"
        outcome = f"it gives the printed English {english}, but few of the Canterbury lengths"
        return our_reading(self, outcome)

    def design(self, probabilities: Sequence[float]) -> Code:
        if not self.symmetric:
            return by_the_text(probabilities, False, self.skip).best_code(self.name)
        # The printed Canterbury lengths are out of reach if Z_L and skipping are compulsory.
        skips = dict.fromkeys((self.skip, False))
        searches = (_search(probabilities, True, skip, any_top=True) for skip in skips)
        return min(searches, key=lambda levels: levels.shortest).best_code(self.name)


def by_the_text(probabilities: Sequence[float], symmetric: bool, skip: bool = True) -> Levels:
    """Run the search as the paper's text gives it, with the all-zero word Z_L at the top."""
    return _search(probabilities, symmetric, skip, any_top=False)


def _search(probabilities: Sequence[float], symmetric: bool, skip: bool, any_top: bool) -> Levels:
    levels = Levels(probabilities, 2, symmetric, _BUDGET)
    lengths = huffman_lengths(probabilities)
    upper = lengths[: math.ceil(len(lengths) / 2)]
    shortest = upper[0]
    gaps = set(range(shortest, min(upper[-1], LONGEST))) - set(upper)
    other = shortest + 1 if gaps else max(shortest - 1, 1)
    levels.skipped = sum(1 << length for length in gaps) * skip
    for start in dict.fromkeys((shortest, other) if symmetric else (shortest,)):
        fewest = 1 if symmetric else lengths.count(shortest)
        tops = _top_level(levels, start, fewest)
        for words in _parity_split(levels.free_words((), start)[1:-1]) if any_top else ():
            tops += _thinned(levels, (), words, start, 1, whole=True)
        levels.descend(tops, start, partial(_level, levels), len(upper), _BRANCHES)
    return levels


def _top_level(levels: Levels, length: int, fewest: int) -> list[Partial]:
    """The all-zero word Z_L, with at least `fewest` words in all if its parity class has them."""
    zeros, *others = levels.free_words((), length)
    even = _parity_split([zeros, *others])[0][1:]
    return list(_thinned(levels, (zeros,), even, length, min(fewest - 1, len(even)), whole=True))


def _level(levels: Levels, above: Partial, length: int) -> Iterator[Partial]:
    free = levels.free_words(above.words, length)
    for words in _parity_split(free):
        yield from _thinned(levels, above.words, words, length, 0, whole=False)


def _parity_split(free: list[int]) -> list[list[int]]:
    """Each parity class, even first, with the words of the other that are 2 away from it.

    The paper's text starts from the larger class only, but its symmetric code for English needs
    the smaller one at length 3.
    """
    classes = [[word for word in free if (word.bit_count() - 1) % 2 == odd] for odd in (0, 1)]
    splits = []
    for first, second in (classes, classes[::-1]):
        near = {word ^ (1 << bit) for word in first for bit in range(word.bit_length() - 1)}
        split = sorted(first + [word for word in second if word not in near])
        splits += [split] * (split not in splits)
    return splits


def _thinned(
    levels: Levels, above: tuple[int, ...], words: list[int], length: int, fewest: int, whole: bool
) -> Iterator[Partial]:
    """Follow the average-length function from all of `words` down, until it rises.

    With `whole`, follow it all the way to `fewest` words.
    """
    best = [levels.evaluate((*above, *words), length)]
    yield from best
    for size in range(len(words) - 1, fewest - 1, -1):
        if math.comb(len(words), size) <= _MOST_SUBSETS:
            subsets = set(combinations(words, size))
        else:  # too many to try: drop one more word from the best of the last size
            kept = [each.words[len(above) :] for each in best[: levels.afford(2)]]
            subsets = {subset[:i] + subset[i + 1 :] for subset in kept for i in range(len(subset))}
        evaluated = (
            levels.evaluate(above + s, length) for s in sorted(subsets) if levels.spent < 1
        )
        previous, best = best, best_of(evaluated, _BRANCHES)
        yield from best
        if not best or (best[0].score > previous[0].score and not whole):
            return
