"""How the beam and branch and bound share a budget. More effort only extends the same search."""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from testbed.core import notices
from testbed.core.arrays import Floats, Ints
from testbed.core.bits.code import Code
from testbed.core.notices import Advance
from testbed.entropy.search.beam import Beam
from testbed.entropy.search.exact import MOST_SYMBOLS, TOLERANCE, BranchAndBound
from testbed.entropy.search.forecast import Heuristic
from testbed.entropy.search.shortlist import Rules, rules_for
from testbed.entropy.search.words import LONGEST, marked, spelled

STEPS_PER_EFFORT = 50_000_000

_COSTLY = 10
"""Testing a free distance of 3 or more is slow, so effort then buys this many times the steps."""
_STEPS_PER_CALL = 10_000
_RETRIES = 12
_SLOW_INCUMBENTS_AT = 4
_INFLATIONS = (0.2, 0.1, 0.05, 0.025, 0.012, 0.0)
"""The bound's inflation in successive searches. Only the last, a true bound, proves anything."""


Incumbents = Callable[[bool], Iterable[Sequence[str]]]
"""Valid codes made in other ways, to improve on: the quick ones, or with `True` the slow ones."""


def shortest_code(
    probabilities: Sequence[float],
    distance: int,
    symmetric: bool,
    effort: float,
    floor: float,
    incumbents: Incumbents,
) -> Code:
    """The shortest reversible code found. `floor` is Huffman's length, which none can beat."""
    if len(probabilities) == 1:
        return Code(("0",), optimal=True)
    search = _Search(np.array(probabilities, float), distance, symmetric, floor)
    unit = STEPS_PER_EFFORT * (_COSTLY if distance > 2 else 1)
    with notices.progress("Search for a short code, million steps") as advance:
        search.run(effort, unit, incumbents, advance)
    return Code(spelled(search.best), optimal=search.proven)


def fixed_length_code(symbols: int, distance: int, symmetric: bool) -> list[str]:
    """Words of a greedy linear block code: an answer for any source, if seldom a good one."""
    if symmetric:
        return [w + w[::-1] for w in fixed_length_code(symbols, (distance + 1) // 2, False)]
    data_bits = max(symbols - 1, 1).bit_length()
    words = np.zeros(1, np.int64)
    for bit in range(data_bits):
        row = 1 << bit
        while np.bitwise_count(words ^ row).min() < distance:
            row += 1 << data_bits
        words = np.concatenate([words, words ^ row])
    return [format(word, f"0{int(words.max()).bit_length()}b") for word in words[:symbols].tolist()]


def _helpers(rules: Rules) -> list[Rules]:
    """Return stricter rules, which leave fewer words to try and often find a short code sooner."""
    palindromes = [] if rules.symmetric else [rules._replace(symmetric=1, window=6)]
    if not rules.free:
        return palindromes + ([rules._replace(block=2)] if palindromes and rules.block == 1 else [])
    by_pairs = rules._replace(diverge=(rules.free + 1) // 2, converge=rules.free // 2, free=0)
    return [by_pairs, *palindromes, rules._replace(window=rules.window // 2)]


class _Track:
    """Both searches under one set of rules, each made when first needed."""

    def __init__(self, probabilities: Floats, rules: Rules) -> None:
        self.probabilities, self.rules = probabilities, rules
        self.best: Ints | None = None
        self.length = math.inf
        self.settled = 0
        """How many of `_INFLATIONS` have been searched to the end."""
        self.failures = 0
        """The number of beam searches that ran out of words before any found a code."""

    @cached_property
    def beam(self) -> Beam:
        return Beam(self.probabilities, self.rules)

    @cached_property
    def exact(self) -> BranchAndBound:
        return BranchAndBound(self.probabilities, self.rules)


class _Search:
    def __init__(self, probabilities: Floats, distance: int, symmetric: bool, floor: float) -> None:
        self._probabilities, self._floor = probabilities, floor
        self._random = random.Random(0)  # only `random()`, whose sequence Python keeps fixed
        self._work = 0
        rules = rules_for(len(probabilities), distance, symmetric)
        self._tracks = [_Track(probabilities, each) for each in (*_helpers(rules), rules)]
        self._main = self._tracks[-1]
        self.best = marked(fixed_length_code(len(probabilities), distance, symmetric))
        self._length = self._length_of(self.best)

    @property
    def proven(self) -> bool:
        return self._main.settled == len(_INFLATIONS) or self._length <= self._floor + TOLERANCE

    def run(self, effort: float, unit: int, incumbents: Incumbents, advance: Advance) -> None:
        millions = math.ceil(effort * unit / 1e6)
        self._climb(STEPS_PER_EFFORT // 4)
        share = unit // (4 * len(self._tracks) + 2)
        pending = {False: 0, True: _SLOW_INCUMBENTS_AT * unit}
        while not self.proven:
            for slow in [slow for slow, due in pending.items() if self._work >= due]:
                del pending[slow]
                for words in incumbents(slow):
                    if max(map(len, words)) <= LONGEST:
                        self._offer(self._main, marked(words))
            for track in self._tracks:
                for stage in (self._beams, self._branch):
                    if not self.proven and track.settled < len(_INFLATIONS):
                        advance(min(self._work // 10**6, millions), millions)
                        stage(track, share)
            if self._work >= effort * unit:
                return
            share += share // 8

    def _length_of(self, words: Ints) -> float:
        return math.fsum(self._probabilities * [word.bit_length() - 1 for word in words.tolist()])

    def _offer(self, track: _Track, words: Ints | None) -> None:
        if words is not None:
            length = self._length_of(words)
            if length < track.length - TOLERANCE:
                track.best, track.length = words, length
            if length < self._length - TOLERANCE:
                self.best, self._length = words, length

    def _is_general(self, track: _Track) -> bool:
        """Whether its rules admit every code that is wanted, and so the best one so far."""
        return track.rules._replace(window=self._main.rules.window) == self._main.rules

    def _climb(self, budget: int) -> None:
        """Raise a ceiling from Huffman's length until a code fits. Most sources end here."""
        excess, track = 0.01, self._main
        while len(self._probabilities) <= MOST_SYMBOLS and not self.proven:
            ceiling = min(self._floor + excess, self._length)
            outcome = track.exact.run(ceiling, budget - self._work)
            self._work += outcome.work
            self._offer(track, outcome.words)
            if not outcome.finished:
                return
            if self._length <= ceiling:
                track.settled = len(_INFLATIONS)
            excess *= 1.3

    def _branch(self, track: _Track, share: int) -> None:
        finish = self._work + share
        while len(self._probabilities) <= MOST_SYMBOLS and track.settled < len(_INFLATIONS):
            outcome = track.exact.run(self._length, finish - self._work, _INFLATIONS[track.settled])
            self._work += outcome.work
            self._offer(track, outcome.words)
            if not outcome.finished:
                return
            track.settled += 1

    def _beams(self, track: _Track, share: int) -> None:
        """Narrow beams with varied heuristics. Half of them keep the best code's shorter words."""
        finish, symbols, cheap = self._work + 2 * share, len(self.best), not track.rules.free
        limit = 20 * share + cheap * 500 * symbols**2
        while self._work < finish or (cheap and track.best is None and track.failures < _RETRIES):
            head = self.best[:0]
            if track.best is not None and self._random.random() < 0.5:
                best = self.best if self._is_general(track) else track.best
                cut = best[int(self._random.random() ** 2 * symbols)]
                head = best[best < 1 << (int(cut).bit_length() - 1)]
            before, budget = track.beam.work, int(share * self._between(0.1, 0.5))
            self._offer(track, track.beam.run(self._heuristic(track), head, budget, limit))
            work = track.beam.work - before
            self._work += work + _STEPS_PER_CALL * (symbols - len(head))
            track.failures += (track.best is None) * (_RETRIES if work > limit else 1)

    def _between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random.random()

    def _heuristic(self, track: _Track) -> Heuristic:
        """Guesses from the ranges that did best on text, pictures and power laws."""
        between, rules, strict = self._between, track.rules, track.rules.block > 2
        growth = between(1.4, 1.9) if strict else 2.0
        rarest_bits = between(8, 18) if strict else between(12, 24)
        return Heuristic(
            thinning=between(0.5, 2) if strict else between(0, 1),
            selectivity=between(0.5, 2.5) if strict else between(0.5, 1.1),
            crowding=between(0.05, 0.3) * (rules.block - 1) if strict else between(0.5, 1),
            growth=math.sqrt(growth) if rules.symmetric else growth,
            bonus=max(between(-0.1, 0.4), 0.0),
            spacing=max(between(-0.001, 0.001), 0.0),
            rarest=0.5 ** max(int(rarest_bits) - min(track.failures, _RETRIES), 6),
        )
