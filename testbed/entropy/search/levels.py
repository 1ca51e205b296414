"""Scoring the words of one length by the code that results if every longer word is taken."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from testbed.core import notices
from testbed.core.arrays import Floats, Ints
from testbed.core.bits.code import Code
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel
from testbed.entropy.search.shortlist import (
    HORIZON,
    STARTS,
    WORK,
    Rules,
    Scratch,
    new_scratch,
    rules_for,
    widen,
)
from testbed.entropy.search.words import LONGEST, length_of, ones, spelled

_UNPLACED = 1000.0
"""The score for each symbol that is left without a word."""
_STEPS_PER_CALL = 15_000


class Partial(NamedTuple):
    """The marked words of a code up to some length. Sorting puts the most promising first."""

    score: float
    """The average length once every free longer word is taken."""
    words: tuple[int, ...]


class Levels:
    """Completes and scores partial codes for one source, and remembers the best whole one."""

    def __init__(
        self, probabilities: Sequence[float], distance: int, symmetric: bool, budget: int
    ) -> None:
        self.symbols = len(probabilities)
        self.skipped = 0
        """A bit for each length that is to have no words."""
        self._probabilities, self._budget = np.array(probabilities, float), budget
        self._rules = rules_for(self.symbols, distance, symmetric)
        self._chosen, self._starts = np.zeros(self.symbols, np.int64), np.zeros(STARTS, np.int64)
        self._arena = np.empty(self._rules.per_length, np.int64)
        self._scratch = new_scratch()
        self._best, self._shortest = self._chosen[:0], _UNPLACED

    @property
    def spent(self) -> float:
        """The share of the budget that is used."""
        return int(self._scratch.counters[WORK]) / self._budget

    @property
    def shortest(self) -> float:
        """The average length of the best whole code so far."""
        return self._shortest

    def free_words(self, words: Sequence[int], length: int) -> list[int]:
        """The words of this length that neither begin nor end with one of these shorter ones."""
        self._chosen[: len(words)] = words
        self._starts[HORIZON], self._starts[length] = length - 1, 0
        widen(self._rules, self._chosen, len(words), self._arena, self._starts, self._scratch)
        return list(self._arena[: self._starts[length + 1]].tolist())

    def evaluate(self, words: tuple[int, ...], length: int) -> Partial:
        """Score the code that has these words up to `length` bits, and every free longer one."""
        words = words[: self.symbols]
        self._chosen[: len(words)] = words
        score = _complete(
            self._rules, self._probabilities, self._chosen, len(words), length, self.skipped,
            self._arena, self._starts, self._scratch,
        )  # fmt: skip
        self._scratch.counters[WORK] += _STEPS_PER_CALL
        if score < self._shortest - 1e-12:
            self._best, self._shortest = self._chosen.copy(), score
        return Partial(score, words)

    def descend(
        self,
        partials: Iterable[Partial],
        length: int,
        choices: Callable[[Partial, int], Iterable[Partial]],
        until: int,
        width: int,
    ) -> None:
        """Settle each length after `length` by `choices`, for the first `until` symbols.

        The `width` most promising codes go on each time, and one alone once work runs short.
        """
        with notices.progress("Search by levels, per cent of its budget") as advance:
            while length < LONGEST and self.spent < 1:
                advance(int(100 * self.spent), 100)
                going = best_of((p for p in partials if len(p.words) < until), self.afford(width))
                if not going:
                    return
                length += 1
                skip = self.skipped >> length & 1
                partials = going if skip else [new for old in going for new in choices(old, length)]

    def afford(self, width: int) -> int:
        return width if self.spent < 0.3 else 1

    def best_code(self, name: str) -> Code:
        if not len(self._best):
            raise InputError(
                f"code '{name}' finds no words within {LONGEST} bits for these {self.symbols} "
                "symbols. Try 'rvlc'."
            )
        return Code(spelled(self._best))


def best_of(partials: Iterable[Partial], width: int) -> list[Partial]:
    """Return the `width` best, with one of each score, since equals are mostly mirror images."""
    distinct: dict[float, Partial] = {}
    for partial in sorted(partials):
        distinct.setdefault(partial.score, partial)
    return list(distinct.values())[:width]


@lean_kernel
def _complete(
    rules: Rules,
    probabilities: Floats,
    chosen: Ints,
    count: int,
    settled: int,
    skipped: int,
    arena: Ints,
    starts: Ints,
    scratch: Scratch,
) -> float:
    """Fill `chosen` with every free word longer than `settled`: the larger parity class first."""
    symbols = len(chosen)
    for length in range(settled + 1, LONGEST + 1):
        if count == symbols:
            break
        if skipped >> length & 1:
            continue
        starts[HORIZON], starts[length] = length - 1, 0
        widen(rules, chosen, count, arena, starts, scratch)
        free, first, odd = arena[: starts[length + 1]], count, 0
        for word in free:
            odd += ones(word) & 1
        larger = 2 * odd >= len(free)
        for turn in range(rules.block):
            same_length_end = count
            for word in free:
                fits = rules.block == 1 or ones(word) & 1 == larger ^ turn
                for index in range(first, same_length_end):
                    fits &= ones(word ^ chosen[index]) > 1
                if fits and count < symbols:
                    chosen[count] = word
                    count += 1
    score = _UNPLACED * (symbols - count)
    for symbol in range(count):
        score += probabilities[symbol] * length_of(chosen[symbol])
    return score
