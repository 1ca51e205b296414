"""Branch and bound over all reversible codes, which ends in a proof if its budget lasts."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.jit import inline, lean_kernel
from testbed.entropy.search.shortlist import (
    CUT_SHORT,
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
from testbed.entropy.search.words import LONGEST, length_of

MOST_SYMBOLS = 512
TOLERANCE = 1e-12
"""Average lengths this close count as equal."""

_ARENA = 1 << 22


class Outcome(NamedTuple):
    words: Ints | None
    """The shortest code found that beats the given length."""
    work: int
    finished: bool
    """Whether every branch was accounted for. With no `doubt`, no shorter code exists."""


class _Source(NamedTuple):
    probabilities: Floats
    tails: Floats
    """The probability of symbol i and all after it."""
    ideal: Floats
    """[i, f]: the least that symbols from i on need beyond a length with f free nodes, in bits."""


class _Path(NamedTuple):
    """The branch being explored: row k describes the code of its first k words."""

    chosen: Ints
    starts: Ints
    places: Ints
    """The next word of the shortlist to try."""
    levels: Ints
    nodes: Ints
    """Free nodes of the tree at that word's length, or enough for all symbols if there are more."""
    bits: Floats
    arena: Ints
    trial: Ints
    """Working rows for `_may_beat`."""
    spent: Floats


class BranchAndBound:
    """Searches for one source of at most `MOST_SYMBOLS` under one set of rules."""

    def __init__(self, probabilities: Floats, rules: Rules) -> None:
        symbols = len(probabilities)
        tails = np.append(np.cumsum(probabilities[::-1])[::-1], 0.0)
        self._rules = rules
        self._source = _Source(probabilities, tails, np.zeros((symbols + 1, symbols + 1)))
        _fill_ideal(tails, self._source.ideal)
        self._arena = np.empty(_ARENA, np.int64)
        self._scratch = new_scratch()

    def run(self, beat: float, budget: int, doubt: float = 0.0) -> Outcome:
        """Look for codes with an average length below `beat`, for at most `budget` steps.

        `doubt` adds so many bits per unplaced symbol to the bound: quicker, but no proof.
        """
        symbols, meter = len(self._source.probabilities), self._scratch.meter
        chosen, places, levels, nodes, best = np.zeros((5, symbols), np.int64)
        path = _Path(
            chosen, np.zeros((symbols, STARTS), np.int64), places, levels, nodes, np.zeros(symbols),
            self._arena, np.zeros((4, STARTS), np.int64), np.zeros(STARTS),
        )  # fmt: skip
        meter[:] = 0
        _explore(self._rules, self._source, path, beat, budget, doubt, best, self._scratch)
        return Outcome(best if best[0] else None, int(meter[WORK]), not meter[CUT_SHORT])


@lean_kernel
def _fill_ideal(tails: Floats, ideal: Floats) -> None:
    symbols = len(tails) - 1
    for symbol in range(symbols - 1, -1, -1):
        left = symbols - symbol
        ideal[symbol, 0] = np.inf
        for nodes in range(left - 1, 0, -1):
            deeper = tails[symbol] + ideal[symbol, min(2 * nodes, left)]
            ideal[symbol, nodes] = min(ideal[symbol + 1, nodes - 1], deeper)


@lean_kernel
def _cap(rules: Rules, arena: Ints, start: int, end: int) -> int:
    """No fewer than the most words of this run that one code can hold."""
    listed = end - start
    if rules.block == 1 or listed < 2:
        return listed
    # Words that differ only in their last bits shut each other out; in a palindrome, the middle.
    length = length_of(arena[start])
    shift = (length + rules.block - 1) // 2 if rules.symmetric else rules.block - 1
    groups = 1
    for index in range(start + 1, end):
        groups += (arena[index] ^ arena[index - 1]) >> shift != 0
    return groups


@lean_kernel
def _may_beat(
    source: _Source, path: _Path, count: int, nodes: int, known: int, slack: float
) -> int:
    """Whether any lengths within the caps in `path.trial[0]` need less than `slack` more bits.

    Returns the steps taken, negated if the answer is no.
    """
    tails, ideal, spent = source.tails, source.ideal, path.spent
    caps, placed, free, taken = path.trial[0], path.trial[1], path.trial[2], path.trial[3]
    symbols = len(tails) - 1
    step, work = 0, 1
    placed[0], free[0], spent[0], taken[0] = count, nodes, 0.0, caps[0] + 1
    while step >= 0:
        work += 1
        taken[step] = min(taken[step] - 1, free[step], symbols - placed[step])
        if taken[step] < 0:
            step -= 1
            continue
        after = placed[step] + taken[step]
        bits = eager = spent[step] + tails[after]
        reach = after
        for later in range(step + 1, known):
            reach = min(reach + caps[later], symbols)
            eager += tails[reach]
        deeper = min(2 * (free[step] - taken[step]), symbols - after)
        if eager >= slack:  # even with every cap filled; taking fewer cannot help
            step -= 1
        elif bits + ideal[after, deeper] < slack:
            if after == symbols or step + 1 == known or work > 2000:
                return work
            step += 1
            placed[step], free[step], spent[step], taken[step] = after, deeper, bits, caps[step] + 1
    return -work


@inline
def _is_least_image(word: int) -> bool:
    """Whether no mirror image or complement of `word` is smaller. Those give equal codes."""
    length = length_of(word)
    mirrored = 1
    for bit in range(length):
        mirrored = 2 * mirrored + ((word >> bit) & 1)
    mask = (1 << length) - 1
    return word <= min(word ^ mask, mirrored, mirrored ^ mask)


@lean_kernel
def _explore(
    rules: Rules,
    source: _Source,
    path: _Path,
    beat: float,
    budget: int,
    doubt: float,
    best: Ints,
    scratch: Scratch,
) -> None:
    chosen, places, levels, nodes = path.chosen, path.places, path.levels, path.nodes
    arena, meter, symbols = path.arena, scratch.meter, len(best)
    count = places[0]
    levels[0], nodes[0] = 1, 2
    while count >= 0:
        starts, level, place = path.starts[count], levels[count], places[count]
        horizon = min(level + rules.window, LONGEST)
        if meter[WORK] > budget or place + STARTS * rules.per_length > _ARENA:
            meter[CUT_SHORT] = 1
            return
        slack = beat - TOLERANCE - path.bits[count] - (level + doubt) * source.tails[count]
        promising = source.ideal[count, min(nodes[count], symbols - count)] < slack
        if promising:
            if starts[HORIZON] < horizon:
                trace_overhangs(rules.free, chosen, count, scratch)
            while starts[HORIZON] < horizon:
                widen(rules, chosen, count, arena, starts, scratch)
            known = horizon - level + 1
            for extra in range(known):
                start, end = max(place, starts[level + extra]), starts[level + extra + 1]
                path.trial[0, extra] = _cap(rules, arena, start, end)
            verdict = _may_beat(source, path, count, nodes[count], known, slack)
            meter[WORK] += 30 + 6 * abs(verdict) + (starts[horizon + 1] - place) // 2
            promising = verdict > 0
        if not promising:
            count -= 1
        elif place == starts[level + 1]:
            levels[count], nodes[count] = level + 1, min(2 * nodes[count], symbols)
            if level == LONGEST:
                meter[CUT_SHORT] = 1
                count -= 1
        else:
            places[count] += 1
            chosen[count] = arena[place]
            bits = path.bits[count] + level * source.probabilities[count]
            if count == symbols - 1:
                beat = bits
                for symbol in range(symbols):
                    best[symbol] = chosen[symbol]
            elif count or _is_least_image(chosen[0]):
                count += 1
                at, below = starts[horizon + 1], path.starts[count]
                narrow(rules, chosen, count, arena, starts, place, arena, below, at, scratch)
                places[count], levels[count], path.bits[count] = at, level, bits
                nodes[count] = nodes[count - 1] - 1
