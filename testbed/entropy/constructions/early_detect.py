"""A reversible code designed with the error model as its objective."""

import math
import random
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from testbed.core import notices
from testbed.core.bits.code import Code
from testbed.core.components.component import Ratio
from testbed.core.errors import InputError
from testbed.core.stages import Construction
from testbed.entropy.constructions.rvlc import Rvlc
from testbed.entropy.error_model import error_figures
from testbed.entropy.search.detection import detection
from testbed.entropy.search.levels import Levels
from testbed.entropy.search.words import LONGEST, marked, spelled

_MOST_SYMBOLS = 512
_STEPS_PER_EFFORT = 1_000_000_000
_STEPS_PER_TRY = 100_000
_WALKS = 4


class EarlyDetect(Construction):
    """Among reversible codes near the shortest, the one found to detect errors soonest."""

    name = "early-detect"

    overhead: Ratio = Field(
        0.03, ge=0, le=1, description="how much longer than 'rvlc' it may be, such as 3%"
    )
    symmetric: bool = Field(False, description="whether every word reads the same backwards")
    distance: int = Field(1, ge=1, le=2, description="the least free distance")
    effort: float = Field(
        1, gt=0, le=1000, description="the search's budget, at a billion steps a unit"
    )

    def design(self, probabilities: Sequence[float]) -> Code:
        if len(probabilities) > _MOST_SYMBOLS:
            raise InputError(
                f"code '{self.name}' takes up to {_MOST_SYMBOLS} symbols, not {len(probabilities)}."
            )
        return _design(self, tuple(map(float, probabilities)))


@lru_cache(maxsize=256)
def _design(keys: EarlyDetect, probabilities: tuple[float, ...]) -> Code:
    kinds = [(d, s) for d in range(keys.distance, 3) for s in sorted({keys.symmetric, True})]
    methods = (Rvlc.from_keys({"distance": d, "symmetric": s}) for d, s in kinds)
    starts = [marked(method.design(probabilities).words).tolist() for method in methods]
    search = _Annealing(probabilities, keys, starts[0])
    scored = sorted(filter(None, map(search.evaluate, starts)))
    for walk in notices.counted("Walks towards early detection", range(_WALKS)):
        last = walk == _WALKS - 1
        start = search.best if last else scored[walk % len(scored)]
        search.walk(start, keys.effort * _STEPS_PER_EFFORT / _WALKS)
    found, shortest = (spelled(np.array(words)) for words in (search.best.words, starts[0]))
    # The search follows episodes only so far, so the exact model makes the final choice.
    delays = [error_figures(w, probabilities, None).l_detect for w in (found, shortest)]
    return Code(found if (delays[0] or math.inf) <= (delays[1] or math.inf) else shortest)


class _Scored(NamedTuple):
    cost: float
    """Codewords spent in error episodes per detection, over both directions."""
    words: list[int]


class _Annealing:
    """A seeded random walk over marked words in order of length."""

    def __init__(
        self, probabilities: Sequence[float], keys: EarlyDetect, shortest: list[int]
    ) -> None:
        self._probabilities, self._keys = np.array(probabilities, float), keys
        self._random = random.Random(0)  # only `random()`, whose sequence Python keeps fixed
        self._levels = Levels(probabilities, keys.distance, keys.symmetric, 1)
        self._odds = np.cumsum(np.sqrt(self._probabilities)).tolist()
        self._limit = (1 + keys.overhead) * self._length(shortest) + 1e-12
        detected, delay, _ = detection(np.array(shortest), self._probabilities, False)
        self._latest = delay / detected if detected else math.inf
        self._work = 0
        self.best = _Scored(math.inf, shortest)

    def _length(self, words: list[int]) -> float:
        return math.fsum(self._probabilities * [word.bit_length() - 1 for word in words])

    def evaluate(self, words: list[int]) -> _Scored | None:
        """Score a code, or return None if it is too long. A best one may not raise `l_detect`."""
        if self._length(words) > self._limit:
            return None
        both = [detection(np.array(words), self._probabilities, back) for back in (False, True)]
        self._work += 12 * len(words) * sum(word.bit_length() for word in words)
        detected, _, spoiled = map(sum, zip(*both, strict=True))
        lateness = both[0][1] / both[0][0] / self._latest if both[0][0] else 1.0
        scored = _Scored(spoiled / max(detected, 1e-9) * max(lateness, 1), words)
        if lateness <= 1 and scored.cost < self.best.cost:
            self.best = scored
        return scored

    def walk(self, current: _Scored, budget: float) -> None:
        self._work = 0
        with notices.progress("This walk, million steps") as advance:
            while self._work < budget:
                advance(self._work // 10**6, math.ceil(budget / 1e6))
                heat = 0.04 * (1 - self._work / budget) ** 2
                self._work += _STEPS_PER_TRY + 3000 * len(current.words)
                words = self._changed(current.words)
                scored = self.evaluate(words) if words and words != current.words else None
                if scored and scored.cost < current.cost * (1 + heat * self._random.random()):
                    current = scored

    def _below(self, size: int) -> int:
        return int(self._random.random() * size)

    def _changed(self, words: list[int]) -> list[int] | None:
        """Swap two words of one length, or redraw, drop or add one and refit the longer words."""
        symbol = bisect_right(self._odds, self._random.random() * self._odds[-1])
        length, move = words[symbol].bit_length() - 1, self._below(4)
        if move == 0:
            equals = [i for i, word in enumerate(words) if word >> length == 1]
            other, swapped = equals[self._below(len(equals))], list(words)
            swapped[symbol], swapped[other] = words[other], words[symbol]
            return swapped
        first = max(length - (move == 3), 1)
        others = words[:symbol] + words[symbol + 1 :]
        code = [word for word in words if word < 1 << first]
        for level in range(first, LONGEST + 1):
            wanted = sum(word < 2 << level for word in words)
            if level == first:
                wanted += (move == 3) - (move == 2)
            free = self._levels.free_words(code, level)
            kept = set(free).intersection(others)
            order = [word for word in others if word in kept]
            drawn = (w for w in self._shuffled(free) if w not in kept and w != words[symbol])
            self._extend(code, (word for part in (order, drawn) for word in part), wanted)
            if len(code) == len(words):
                return code
            if level > words[-1].bit_length() + 2:
                break
        return None

    def _shuffled(self, words: list[int]) -> Iterator[int]:
        while words:
            yield words.pop(self._below(len(words)))

    def _extend(self, code: list[int], candidates: Iterator[int], size: int) -> None:
        first = len(code)
        while len(code) < size and (word := next(candidates, 0)):
            if self._keys.distance == 1 or all((word ^ w).bit_count() > 1 for w in code[first:]):
                code.append(word)
