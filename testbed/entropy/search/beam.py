"""A beam search that adds one word at a time, and ranks partial codes by a forecast length."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.jit import inline, lean_kernel
from testbed.entropy.search.shortlist import (
    HORIZON,
    STARTS,
    WORK,
    Rules,
    Scratch,
    apart,
    narrow,
    new_scratch,
    trace_overhangs,
    widen,
)
from testbed.entropy.search.words import LONGEST, length_of, ones

_NONE = np.int64(0)  # a plain 0 would make numba compile each callee a second time
_WIDEST = 1 << 13
_ARENA = 1 << 22
_MARGIN = 0.2
"""Partial codes that trail the best by this many bits per unplaced symbol are dropped."""


class Outlook(NamedTuple):
    """The forecast's guesses. No values suit every source, so the search tries several."""

    harm: float
    """How much a word thins out the longer ones, as a multiple of its share of the code tree."""
    thrift: float
    """How probable a symbol must be to get a short word, as a multiple of that share."""
    crowding: float
    """How far listed words of one length shut each other out."""
    growth: float
    """How much more room each length has, past the window."""
    bonus: float
    """The worth of listed words beyond those that the forecast uses."""
    spacing: float
    """Forecasts this close count as one, which keeps the beam varied."""
    rarest: float
    """Rarer symbols count as this probable, so that room is kept for them within `LONGEST` bits."""


class _Generation(NamedTuple):
    """Partial codes of one size, each with its shortlist."""

    chosen: Ints
    starts: Ints
    arena: Ints


class _Ranking(NamedTuple):
    """The most promising next words, best first. `size` holds their number and its limit."""

    forecasts: Floats
    moves: Ints
    """A parent's number times `_ARENA`, plus the word's place in its arena; -1 at the start."""
    size: Ints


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
        self._room = np.empty(2 * STARTS)

    @property
    def work(self) -> int:
        return int(self._scratch.meter[WORK])

    def run(self, outlook: Outlook, head: Ints, budget: int, limit: int) -> Ints | None:
        """The best code met that adds longer words to `head`, within about `budget` steps.

        It is None if every path ran out of words, or even one path takes over `limit` steps.
        """
        (parents, children), (ranked, ranking) = self._generations, self._rankings
        probabilities = np.maximum(self._probabilities, outlook.rarest)
        tails = np.append(np.cumsum(probabilities[::-1])[::-1], [0.0, 0.0])
        weights = np.sqrt(probabilities)
        shares = weights / np.cumsum(weights[::-1])[::-1]
        finish, limit, each = self.work + budget, self.work + limit, 1000
        children.chosen[0, : len(head)] = head
        ranked.size[0], ranked.moves[0] = 1, -1
        for count, share in enumerate(shares.tolist()[len(head) :], start=len(head)):
            before = self.work
            allowance = int(max(finish - before, 0) * share)
            ranking.size[:] = 0, min(2 + 2 * allowance // each, len(children.chosen))
            grown = _step(
                self._rules, outlook, probabilities, tails, count, allowance,
                parents, ranked, children, ranking, self._room, self._scratch,
            )  # fmt: skip
            if not ranking.size[0] or self.work > limit:
                return None
            each = 1 + (self.work - before) // grown
            parents, children, ranked, ranking = children, parents, ranking, ranked
        parent, place = divmod(int(ranked.moves[0]), _ARENA)
        return np.append(parents.chosen[parent, :-1], parents.arena[place])


@inline
def _grown(rules: Rules, outlook: Outlook, room: Floats, step: int) -> float:
    """A guess at `room[step]`. Palindromes of odd and of even length grow separately."""
    earlier = room[step - 2] * outlook.growth if rules.symmetric and step > 1 else room[step - 1]
    return float(max(earlier, 0.5) * outlook.growth)


@lean_kernel
def _forecast(
    rules: Rules,
    outlook: Outlook,
    probabilities: Floats,
    tails: Floats,
    count: int,
    nodes: float,
    room: Floats,
    known: int,
    chose: int,
) -> float:
    """What the symbols from `count` on will need beyond the current length, in bits.

    `room[:known]` says how many words each length offers now, and `nodes` how many nodes of the
    tree are free at the current one. The future is played out with fractions of words.
    """
    symbols, placed, left = len(probabilities), float(count), 1.0
    if rules.diverge > 1 and room[known - 1] == 0 and count < symbols:
        return float(LONGEST)  # such rules can leave no way for a longer word to begin
    spare, scale = 0.0, 1 / (rules.window + 1)
    for step in range(rules.window + 1):
        if step >= known:
            room[step] = _grown(rules, outlook, room, step)
        spare += room[step] * scale
        scale /= outlook.growth * 1.01
    if rules.block > 2:  # distance, not the tree, is what runs out
        nodes = min(nodes, 2 * spare + 1)
        if chose and rules.free:  # the shortlist does not show the last word's harm yet
            left = max(1 - outlook.harm / (nodes + 1), 0.3) ** 2
    bits = outlook.bonus * tails[count] * (1 - spare / (nodes + 1))
    for step in range(LONGEST):
        if step > rules.window:
            room[step] = _grown(rules, outlook, room, step)
        reach = placed + min(room[step] * left, nodes)
        if reach >= symbols:
            break
        symbol = int(placed)
        while symbol < reach and (
            (nodes - 1 - (symbol - placed)) * probabilities[np.uint64(symbol)]
            >= outlook.thrift * tails[np.uint64(symbol + 1)]
        ):
            symbol += 1
        taken = max(min(symbol, reach) - placed, 0.0)
        placed += taken
        symbol = min(int(placed), symbols - 1)
        bits += tails[symbol] - (placed - symbol) * probabilities[symbol]
        spared = max(1 - outlook.harm * taken / max(nodes, 1.0), 0.3)
        left *= spared * spared
        nodes = 2 * (nodes - taken)
    return bits


@lean_kernel
def _measure(
    rules: Rules, crowding: float, word: int, level: int, arena: Ints, starts: Ints, room: Floats
) -> int:
    """Fill `room` with how many words each length from `level` would offer after `word`."""
    known = min(starts[HORIZON] - level, rules.window) + 1
    mask = (1 << level) - 1
    for extra in range(known):
        diverge, converge = (rules.diverge if extra else rules.block), rules.converge
        if not word:
            diverge = converge = 0
        listed = odd = 0
        for other in arena[starts[level + extra] : starts[level + extra + 1]]:
            stays = apart(word, other, extra, mask, diverge, converge)
            listed += stays
            odd += stays & ones(other)
        if rules.block <= 2:  # words of one parity are all 2 apart
            room[extra] = listed - (rules.block - 1) * crowding * min(odd, listed - odd)
        else:
            room[extra] = listed / (1 + crowding * np.sqrt(max(listed - 1, 0)))
    return int(known)


@inline
def _rank(ranking: _Ranking, forecast: float, move: int, spacing: float) -> None:
    forecasts, moves, size = ranking
    low, high = 0, size[0]
    while low < high:
        middle = (low + high) >> 1
        if forecasts[middle] < forecast - spacing:
            low = middle + 1
        else:
            high = middle
    # An equal forecast nearly always means the same code again, reordered or mirrored.
    if low == size[0] or forecasts[low] > forecast + spacing:
        for index in range(size[0], low, -1):
            forecasts[index], moves[index] = forecasts[index - 1], moves[index - 1]
        forecasts[low], moves[low] = forecast, move
        size[0] = min(size[0] + 1, size[1])
    elif forecast < forecasts[low]:
        forecasts[low], moves[low] = forecast, move


@inline
def _threshold(ranking: _Ranking, margin: float) -> float:
    forecasts, _, size = ranking
    worst = forecasts[size[0] - 1] if size[0] == size[1] else np.inf
    return float(min(forecasts[0] + margin, worst)) if size[0] else np.inf


@lean_kernel
def _step(
    rules: Rules,
    outlook: Outlook,
    probabilities: Floats,
    tails: Floats,
    count: int,
    allowance: int,
    parents: _Generation,
    ranked: _Ranking,
    children: _Generation,
    ranking: _Ranking,
    room: Floats,
    scratch: Scratch,
) -> int:
    """Make the `ranked` codes of `count` words while work is allowed, and rank their next words."""
    meter, arena, at = scratch.meter, children.arena, _NONE
    finish, margin = meter[WORK] + allowance, _MARGIN * tails[count]
    for number in range(ranked.size[0]):
        if (meter[WORK] > finish and ranking.size[0]) or at + STARTS * rules.per_length > _ARENA:
            return number
        chosen, starts = children.chosen[number], children.starts[number]
        parent, place = divmod(ranked.moves[number], _ARENA)
        if parent >= 0:
            for symbol in range(count - 1):
                chosen[symbol] = parents.chosen[parent, symbol]
            chosen[count - 1] = parents.arena[place]
        level, bits, share = 0, 0.0, 1.0
        for symbol in range(count):
            level = length_of(chosen[symbol])
            bits += probabilities[symbol] * level
            share -= 1 / (1 << level)
        if parent >= 0:
            source, source_starts = parents.arena, parents.starts[parent]
            narrow(rules, chosen, count, source, source_starts, _NONE, arena, starts, at, scratch)
        else:
            starts[HORIZON], starts[level + 1] = level, at
            level += 1
            trace_overhangs(rules.free, chosen, count, scratch)
        while level <= LONGEST and share > 0:
            while starts[HORIZON] < min(level + rules.window, LONGEST):
                widen(rules, chosen, count, arena, starts, scratch)
            nodes, sure = share * (1 << level), bits + level * tails[count]
            first, listed = starts[level], starts[level + 1] - starts[level]
            cost = (
                60 + 2 * (len(probabilities) - count) + (starts[starts[HORIZON] + 1] - first) // 2
            )
            tries = min(listed, max(2, min(24, 100_000 // cost), allowance // cost))
            for attempt in range(tries):
                place = first + attempt * listed // tries
                known = _measure(rules, outlook.crowding, arena[place], level, arena, starts, room)
                forecast = sure + _forecast(
                    rules,
                    outlook,
                    probabilities,
                    tails,
                    count + 1,
                    nodes - 1,
                    room,
                    known,
                    _NONE + 1,
                )
                if forecast < _threshold(ranking, margin):
                    _rank(
                        ranking,
                        forecast,
                        number * _ARENA + place,
                        1e-13 + outlook.spacing * tails[count],
                    )
            meter[WORK] += (tries + 1) * cost
            level += 1
            if level > LONGEST:
                break
            known = _measure(rules, outlook.crowding, _NONE, level, arena, starts, room)
            later = _forecast(
                rules, outlook, probabilities, tails, count, 2 * nodes, room, known, _NONE
            )
            # Listing another length is dear, so a narrow beam does it only for a clear gain.
            leeway = margin if ranking.size[1] > 2 else -1e-13
            if sure + tails[count] + later >= _threshold(ranking, leeway):
                break
        at = starts[starts[HORIZON] + 1]
    return int(ranked.size[0])
