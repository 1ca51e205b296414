"""A beam search that adds one word at a time, and ranks partial codes by a forecast length."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.search.forecast import Heuristic, bits_to_come, measure_supply
from testbed.entropy.search.shortlist import (
    HORIZON,
    STARTS,
    WORK,
    Rules,
    Scratch,
    narrow,
    new_scratch,
    trace_overhangs,
    widen,
)
from testbed.entropy.search.words import LONGEST, ZERO, length_of

_WIDEST = 1 << 13
_ARENA = 1 << 22
_MARGIN = 0.2
"""Partial codes that trail the best by this many bits per unplaced symbol are dropped."""
_TIE = 1e-13
"""Forecasts this close differ only by rounding."""
_FEWEST_TRIES, _MOST_TRIES, _MOST_TRY_STEPS = 2, 24, 100_000
"""Limits on how many words of one length are tried as a code's next word."""
_HELD, _WIDTH = range(2)


class _Generation(NamedTuple):
    """Partial codes of one size, each with its shortlist."""

    chosen: Ints
    """Marked words; shape (codes, symbols)."""
    starts: Ints
    """Shape (codes, `STARTS`)."""
    arena: Ints


class _Ranking(NamedTuple):
    """The most promising next words, best first."""

    forecasts: Floats
    moves: Ints
    """A parent's number times `_ARENA`, plus the word's place in its arena; -1 at the start."""
    size: Ints
    """Two cells: the number of entries at `_HELD`, and its limit at `_WIDTH`."""


class Beam:
    """Searches for one source under one set of rules. It keeps its memory between runs."""

    def __init__(self, probabilities: Floats, rules: Rules) -> None:
        self._probabilities, self._rules = probabilities, rules
        width = min(_WIDEST, (1 << 20) // len(probabilities))
        self._generations = [
            _Generation(
                np.empty((width, len(probabilities)), np.int64),
                np.empty((width, STARTS), np.int64),
                np.empty(_ARENA, np.int64),
            )
            for _ in range(2)
        ]
        self._rankings = [
            _Ranking(np.empty(width + 1), np.empty(width + 1, np.int64), np.zeros(2, np.int64))
            for _ in range(2)
        ]
        self._scratch = new_scratch()
        self._supply = np.empty(2 * STARTS)

    @property
    def work(self) -> int:
        return int(self._scratch.counters[WORK])

    def run(self, heuristic: Heuristic, head: Ints, budget: int, limit: int) -> Ints | None:
        """The best code met that adds longer words to `head`, within about `budget` steps.

        It is None if every path ran out of words, or even one path takes over `limit` steps.
        """
        (parents, children), (ranked, ranking) = self._generations, self._rankings
        probabilities = np.maximum(self._probabilities, heuristic.rarest)
        tails = np.append(np.cumsum(probabilities[::-1])[::-1], [0.0, 0.0])
        weights = np.sqrt(probabilities)
        shares = weights / np.cumsum(weights[::-1])[::-1]
        finish, limit, steps_per_code = self.work + budget, self.work + limit, 1000
        children.chosen[0, : len(head)] = head
        ranked.size[_HELD], ranked.moves[0] = 1, -1
        for count, share in enumerate(shares.tolist()[len(head) :], start=len(head)):
            before = self.work
            allowance = int(max(finish - before, 0) * share)
            ranking.size[:] = 0, min(2 + 2 * allowance // steps_per_code, len(children.chosen))
            grown = _step(
                self._rules, heuristic, probabilities, tails, count, allowance,
                parents, ranked, children, ranking, self._supply, self._scratch,
            )  # fmt: skip
            if not ranking.size[_HELD] or self.work > limit:
                return None
            steps_per_code = 1 + (self.work - before) // grown
            parents, children, ranked, ranking = children, parents, ranking, ranked
        parent, place = divmod(int(ranked.moves[0]), _ARENA)
        return np.append(parents.chosen[parent, :-1], parents.arena[place])


@inline
def _rank(ranking: _Ranking, forecast: float, move: int, spacing: float) -> None:
    forecasts, moves, size = ranking
    low, high = 0, size[_HELD]
    while low < high:
        middle = (low + high) >> 1
        if forecasts[middle] < forecast - spacing:
            low = middle + 1
        else:
            high = middle
    # An equal forecast nearly always means the same code again, reordered or mirrored.
    if low == size[_HELD] or forecasts[low] > forecast + spacing:
        for index in range(size[_HELD], low, -1):
            forecasts[index], moves[index] = forecasts[index - 1], moves[index - 1]
        forecasts[low], moves[low] = forecast, move
        size[_HELD] = min(size[_HELD] + 1, size[_WIDTH])
    elif forecast < forecasts[low]:
        forecasts[low], moves[low] = forecast, move


@inline
def _threshold(ranking: _Ranking, margin: float) -> float:
    forecasts, _, size = ranking
    worst = forecasts[size[_HELD] - 1] if size[_HELD] == size[_WIDTH] else np.inf
    return float(min(forecasts[0] + margin, worst)) if size[_HELD] else np.inf


@lean_kernel
def _step(
    rules: Rules,
    heuristic: Heuristic,
    probabilities: Floats,
    tails: Floats,
    count: int,
    allowance: int,
    parents: _Generation,
    ranked: _Ranking,
    children: _Generation,
    ranking: _Ranking,
    supply: Floats,
    scratch: Scratch,
) -> int:
    """Make the `ranked` codes of `count` words while work is allowed, and rank their next words.

    `tails[i]` is the probability of symbol i and all after it. Returns how many codes it made.
    """
    counters, arena, at = scratch.counters, children.arena, ZERO
    finish, margin = counters[WORK] + allowance, _MARGIN * tails[count]
    full = _ARENA - STARTS * rules.per_length
    crowding, spacing = heuristic.crowding, _TIE + heuristic.spacing * tails[count]
    for number in range(ranked.size[_HELD]):
        if (counters[WORK] > finish and ranking.size[_HELD]) or at > full:
            return number
        chosen, starts = children.chosen[number], children.starts[number]
        parent, place = divmod(ranked.moves[number], _ARENA)
        if parent >= 0:
            for symbol in range(count - 1):
                chosen[symbol] = parents.chosen[parent, symbol]
            chosen[count - 1] = parents.arena[place]
        level, bits, kraft_left = 0, 0.0, 1.0
        for symbol in range(count):
            level = length_of(chosen[symbol])
            bits += probabilities[symbol] * level
            kraft_left -= 1 / (1 << level)
        if parent >= 0:
            source, source_starts = parents.arena, parents.starts[parent]
            narrow(rules, chosen, count, source, source_starts, ZERO, arena, starts, at, scratch)
        else:
            starts[HORIZON], starts[level + 1] = level, at
            level += 1
            trace_overhangs(rules.free, chosen, count, scratch)
        while level <= LONGEST and kraft_left > 0:
            while starts[HORIZON] < min(level + rules.window, LONGEST):
                widen(rules, chosen, count, arena, starts, scratch)
            nodes, sure = kraft_left * (1 << level), bits + level * tails[count]
            first, listed = starts[level], starts[level + 1] - starts[level]
            ahead = starts[starts[HORIZON] + 1] - first
            cost = 60 + 2 * (len(probabilities) - count) + ahead // 2  # steps to weigh one word
            usual = min(_MOST_TRIES, _MOST_TRY_STEPS // cost)
            tries = min(listed, max(_FEWEST_TRIES, usual, allowance // cost))
            for attempt in range(tries):
                place = first + attempt * listed // tries
                known = measure_supply(rules, crowding, arena[place], level, arena, starts, supply)
                forecast = sure + bits_to_come(
                    rules,
                    heuristic,
                    probabilities,
                    tails,
                    count + 1,
                    nodes - 1,
                    supply,
                    known,
                    ZERO + 1,
                )
                if forecast < _threshold(ranking, margin):
                    _rank(ranking, forecast, number * _ARENA + place, spacing)
            counters[WORK] += (tries + 1) * cost
            level += 1
            if level > LONGEST:
                break
            known = measure_supply(rules, crowding, ZERO, level, arena, starts, supply)
            later = bits_to_come(
                rules, heuristic, probabilities, tails, count, 2 * nodes, supply, known, ZERO
            )
            # Listing another length is dear, so a narrow beam does it only for a clear gain.
            leeway = margin if ranking.size[_WIDTH] > 2 else -_TIE
            if sure + tails[count] + later >= _threshold(ranking, leeway):
                break
        at = starts[starts[HORIZON] + 1]
    return int(ranked.size[_HELD])
