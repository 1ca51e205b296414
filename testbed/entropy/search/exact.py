"""Branch and bound over all reversible codes, which ends in a proof if its budget lasts."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.kernels.jit import inline, lean_kernel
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
_MOST_BOUND_STEPS = 2000
"""After this many steps `_may_beat` says yes, which is always safe."""


class Outcome(NamedTuple):
    words: Ints | None
    """The shortest code found that beats the given length."""
    work: int
    finished: bool
    """Whether every branch was accounted for. With no `inflation`, no shorter code exists."""


class _Source(NamedTuple):
    probabilities: Floats
    tails: Floats
    """The probability of symbol i and all after it."""
    ideal: Floats
    """Entry [i, f] is the least extra bits that symbols from i on need, given f free nodes."""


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


class _Profile(NamedTuple):
    """`_may_beat`'s stack: how many words each length gets, from the current length on."""

    caps: Ints
    """The most words of each length that its shortlist allows."""
    taken: Ints
    placed: Ints
    """The number of symbols that have a shorter word."""
    free: Ints
    """Free nodes of the tree."""
    spent: Floats
    """What the shorter lengths have added to the average, in bits."""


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

    def run(self, beat: float, budget: int, inflation: float = 0.0) -> Outcome:
        """Look for codes with an average length below `beat`, for at most `budget` steps.

        `inflation` adds so many bits per unplaced symbol to the bound: quicker, but no proof.
        """
        symbols, counters = len(self._source.probabilities), self._scratch.counters
        chosen, places, levels, nodes, best = np.zeros((5, symbols), np.int64)
        path = _Path(
            chosen, np.zeros((symbols, STARTS), np.int64), places, levels, nodes, np.zeros(symbols),
            self._arena,
        )  # fmt: skip
        caps, taken, placed, free = np.zeros((4, STARTS), np.int64)
        profile = _Profile(caps, taken, placed, free, np.zeros(STARTS))
        counters[:] = 0
        _explore(
            self._rules, self._source, path, profile, beat, budget, inflation, best, self._scratch
        )
        return Outcome(best if best[0] else None, int(counters[WORK]), not counters[CUT_SHORT])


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
    source: _Source, profile: _Profile, count: int, nodes: int, known: int, slack: float
) -> int:
    """Whether any lengths within `profile.caps` need less than `slack` more bits.

    Returns the steps taken, negated if the answer is no.
    """
    tails, ideal = source.tails, source.ideal
    caps, taken, placed, free, spent = profile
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
            if after == symbols or step + 1 == known or work > _MOST_BOUND_STEPS:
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
    profile: _Profile,
    beat: float,
    budget: int,
    inflation: float,
    best: Ints,
    scratch: Scratch,
) -> None:
    chosen, places, levels, nodes = path.chosen, path.places, path.levels, path.nodes
    arena, counters, symbols = path.arena, scratch.counters, len(best)
    count = places[0]
    levels[0], nodes[0] = 1, 2
    while count >= 0:
        starts, level, place = path.starts[count], levels[count], places[count]
        horizon = min(level + rules.window, LONGEST)
        if counters[WORK] > budget or place + STARTS * rules.per_length > _ARENA:
            counters[CUT_SHORT] = 1
            return
        slack = beat - TOLERANCE - path.bits[count] - (level + inflation) * source.tails[count]
        promising = source.ideal[count, min(nodes[count], symbols - count)] < slack
        if promising:
            if starts[HORIZON] < horizon:
                trace_overhangs(rules.free, chosen, count, scratch)
            while starts[HORIZON] < horizon:
                widen(rules, chosen, count, arena, starts, scratch)
            known = horizon - level + 1
            for extra in range(known):
                start, end = max(place, starts[level + extra]), starts[level + extra + 1]
                profile.caps[extra] = _cap(rules, arena, start, end)
            verdict = _may_beat(source, profile, count, nodes[count], known, slack)
            counters[WORK] += 30 + 6 * abs(verdict) + (starts[horizon + 1] - place) // 2
            promising = verdict > 0
        if not promising:
            count -= 1
        elif place == starts[level + 1]:
            levels[count], nodes[count] = level + 1, min(2 * nodes[count], symbols)
            if level == LONGEST:
                counters[CUT_SHORT] = 1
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
