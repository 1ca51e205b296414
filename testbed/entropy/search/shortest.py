"""How the beam and branch and bound share a budget. More effort only extends the same search."""

import math
import random
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.code import Code
from testbed.entropy.search.beam import Beam, Outlook
from testbed.entropy.search.exact import MOST_SYMBOLS, TOLERANCE, BranchAndBound
from testbed.entropy.search.shortlist import Rules
from testbed.entropy.search.words import marked, spelled

STEPS_PER_EFFORT = 50_000_000

_FIRST_ROUND = 12_000_000
_DOUBTS = (0.2, 0.1, 0.05, 0.025, 0.012, 0.0)


def rules_for(symbols: int, distance: int, symmetric: bool) -> Rules:
    """Rules that admit exactly the reversible codes of this free distance.

    Rival messages of a reversible code differ where they part and again where they meet, so up
    to distance 2 only words of equal length need comparing.
    """
    window = 8 if symmetric else 3 if symbols <= MOST_SYMBOLS else 2
    free = distance if distance > 2 else 0
    return Rules(distance, 1, 1, free, int(symmetric), window, max(4096, 4 * symbols))


def shortest_code(
    probabilities: Sequence[float], distance: int, symmetric: bool, effort: float, floor: float
) -> Code:
    """The shortest reversible code found. `floor` is Huffman's length, which none can beat."""
    if len(probabilities) == 1:
        return Code(("0",), optimal=True)
    search = _Search(np.array(probabilities, float), distance, symmetric, floor)
    search.run(int(effort * STEPS_PER_EFFORT))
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


class _Track:
    """Both searches under one set of rules, each made when first needed."""

    def __init__(self, probabilities: Floats, rules: Rules) -> None:
        self.probabilities, self.rules = probabilities, rules
        self.best: Ints | None = None
        self.length = math.inf
        self.settled = 0
        """How many of `_DOUBTS` have been searched to the end."""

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
        self._main = _Track(probabilities, rules)
        self._tracks = [self._main]
        # Stricter rules leave fewer words to weigh, and so often lead to a shorter code sooner.
        if distance > 2:
            by_pairs = rules._replace(diverge=(distance + 1) // 2, converge=distance // 2, free=0)
            self._tracks.insert(0, _Track(probabilities, by_pairs))
        elif distance == 1 and not symmetric:
            self._tracks.insert(0, _Track(probabilities, rules._replace(block=2)))
        self.best = marked(fixed_length_code(len(probabilities), distance, symmetric))
        self._offer(self._main, self.best)

    @property
    def proven(self) -> bool:
        return self._main.settled == len(_DOUBTS) or self._main.length <= self._floor + TOLERANCE

    def run(self, budget: int) -> None:
        self._climb(_FIRST_ROUND)
        share = _FIRST_ROUND // 2
        while True:
            for track in self._tracks:
                for stage in (self._beams, self._branch):
                    if self.proven or (self._work >= budget and share > _FIRST_ROUND // 2):
                        return
                    if track.settled < len(_DOUBTS):
                        stage(track, share)
            share += share // 4

    def _offer(self, track: _Track, words: Ints | None) -> None:
        if words is None:
            return
        lengths = [word.bit_length() - 1 for word in words.tolist()]
        length = math.fsum(self._probabilities * lengths)
        for holder in (track, self._main):
            if length < holder.length - TOLERANCE:
                holder.best, holder.length = words, length
                if holder is self._main:
                    self.best = words

    def _climb(self, budget: int) -> None:
        """Raise a ceiling from Huffman's length until a code fits. Most sources end here."""
        excess, track = 0.01, self._main
        while len(self._probabilities) <= MOST_SYMBOLS and not self.proven:
            ceiling = min(self._floor + excess, track.length)
            outcome = track.exact.run(ceiling, budget - self._work)
            self._work += outcome.work
            self._offer(track, outcome.words)
            if not outcome.finished:
                return
            if track.length <= ceiling:
                track.settled = len(_DOUBTS)
            excess *= 1.3

    def _branch(self, track: _Track, share: int) -> None:
        finish = self._work + share
        if len(self._probabilities) > MOST_SYMBOLS or track.best is None:
            return
        while track.settled < len(_DOUBTS):
            outcome = track.exact.run(track.length, finish - self._work, _DOUBTS[track.settled])
            self._work += outcome.work
            self._offer(track, outcome.words)
            if not outcome.finished:
                return
            track.settled += 1

    def _beams(self, track: _Track, share: int) -> None:
        """Narrow beams with varied outlooks. Half of them keep the best code's shorter words."""
        finish = self._work + 2 * share
        while self._work < finish:
            head = np.zeros(0, np.int64)
            if track.best is not None and self._random.random() < 0.5:
                cut = track.best[int(self._random.random() ** 2 * len(track.best))]
                head = track.best[track.best < 1 << (int(cut).bit_length() - 1)]
            before, budget = track.beam.work, int(share * self._between(0.1, 0.5))
            words = track.beam.run(self._outlook(track.rules), head, budget, 50 * share)
            self._offer(track, words)
            self._work += track.beam.work - before + 10_000 * (len(self.best) - len(head))

    def _between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random.random()

    def _outlook(self, rules: Rules) -> Outlook:
        between, strict = self._between, rules.block > 2
        growth = between(1.5, 1.9) if strict else 2.0
        return Outlook(
            harm=between(1, 2 * rules.block) * rules.diverge if strict else between(0, 1),
            thrift=between(0.7, 3) * rules.diverge**2 if strict else between(0.5, 1.1),
            crowding=between(0.1, 0.3) * (rules.block - 1) if strict else between(0.5, 1),
            growth=math.sqrt(growth) if rules.symmetric else growth,
            bonus=max(between(-0.1, 0.4), 0.0),
            spacing=max(between(-0.001, 0.001), 0.0),
        )
