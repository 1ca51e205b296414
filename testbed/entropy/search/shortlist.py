"""The words that may still join a partial code, for the next few lengths.

Words are chosen in order of length. A shortlist is a run of marked words in a shared `arena`,
with a row of `starts`: those of length m are `arena[starts[m]:starts[m + 1]]`, in rising order,
and `starts[HORIZON]` is the greatest length listed so far.
"""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Ints
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.search.words import LONGEST, length_of, ones

HORIZON = 0
STARTS = LONGEST + 2

WORK, CUT_SHORT, OVERHANGS = range(3)
"""Cells of `Scratch.counters`: steps taken, whether a limit hid some word, overhangs held.

A step is a rough unit of time. Kernels count steps, so that no result depends on a clock.
"""

_MOST_STEMS = 1 << 16
_MOST_OVERHANGS = 1 << 13


class Rules(NamedTuple):
    """What any two words, and the code as a whole, must keep to."""

    block: int
    """The least Hamming distance between words of one length."""
    diverge: int
    """The least distance between a word and the start of a longer one."""
    converge: int
    """The least distance between a word and the end of a longer one."""
    free: int
    """The least free distance, tested in full; 0 where the three above already ensure it."""
    symmetric: int
    window: int
    """How many lengths to list beyond the current one."""
    per_length: int
    """The most words to list of any one length."""


def rules_for(symbols: int, distance: int, symmetric: bool) -> Rules:
    """Rules that admit exactly the reversible codes of this free distance.

    Two messages of a reversible code differ where they part and again where they meet, so up
    to distance 2 only words of equal length need comparing.
    """
    window = 8 if symmetric else 3 if symbols <= 512 else 2
    free = distance if distance > 2 else 0
    return Rules(distance, 1, 1, free, int(symmetric), window, max(4096, 4 * symbols))


class Scratch(NamedTuple):
    prefixes: Ints
    """The prefixes that a new word may have, as marked words."""
    suffixes: Ints
    """The suffixes that a new word may have, as marked words."""
    overhangs: Ints
    """The dangling suffixes of the free-distance test; see `_admit`."""
    distances: Ints
    """The Hamming distance that leads up to each overhang."""
    counters: Ints


def new_scratch() -> Scratch:
    sizes = (2 * _MOST_STEMS, 2 * _MOST_STEMS, _MOST_OVERHANGS, _MOST_OVERHANGS)
    prefixes, suffixes, overhangs, distances = (np.empty(size, np.int64) for size in sizes)
    return Scratch(prefixes, suffixes, overhangs, distances, np.zeros(3, np.int64))


@inline
def apart(word: int, other: int, extra: int, mask: int, diverge: int, converge: int) -> bool:
    """Whether `other`, which is `extra` bits longer, differs enough at its start and its end."""
    return (ones((other >> extra) ^ word) >= diverge) & (ones((other ^ word) & mask) >= converge)


@inline
def _keep_apart(
    word: int,
    source: Ints,
    start: int,
    end: int,
    target: Ints,
    at: int,
    diverge: int,
    converge: int,
) -> int:
    """Copy those words of one length that are apart from `word`. Returns the new `at`."""
    if start < end:
        length = length_of(word)
        extra, mask = length_of(source[start]) - length, (1 << length) - 1
        for index in range(start, end):
            other = source[np.uint64(index)]
            target[np.uint64(at)] = other
            at += apart(word, other, extra, mask, diverge, converge)
    return at


@lean_kernel
def _admit(free: int, word: int, chosen: Ints, count: int, scratch: Scratch) -> int:
    """The number of overhangs once `word` joins `chosen[:count]`, or -1 if it breaks `free`.

    An overhang is what one message has left when another ends a word, with their distance so far.
    A suffix-free code adds at least 1 when they end together, so only those 2 short are kept.
    """
    overhangs, distances, counters = scratch.overhangs, scratch.distances, scratch.counters
    old = held = counters[OVERHANGS]
    for index in range(-1, _MOST_OVERHANGS):
        if index == held:
            break
        ahead, before = (word, 0) if index < 0 else (overhangs[index], distances[index])
        first = count if 0 <= index < old else 0
        counters[WORK] += 2 * (count + 1 - first)
        for number in range(first, count + (index >= 0)):
            other = word if number == count else chosen[np.uint64(number)]
            long, short = max(ahead, other), min(ahead, other)
            extra = length_of(long) - length_of(short)
            distance = before + ones((long >> extra) ^ short)
            if extra == 0:
                if distance < free:
                    return -1
            elif distance <= free - 2:
                rest = (long & ((1 << extra) - 1)) | (1 << extra)
                known = False
                for k in range(held):
                    known |= (overhangs[k] == rest) & (distances[k] <= distance)
                counters[WORK] += 8 + held // 4
                if not known:
                    if held == _MOST_OVERHANGS - 1:
                        counters[CUT_SHORT] = 1
                        return -1
                    overhangs[held], distances[held] = rest, distance
                    held += 1
    return int(held)


@lean_kernel
def trace_overhangs(free: int, chosen: Ints, count: int, scratch: Scratch) -> None:
    """Make `scratch` describe this code, as `narrow` and `widen` expect."""
    scratch.counters[OVERHANGS] = 0
    for number in range(count if free else 0):
        scratch.counters[OVERHANGS] = _admit(free, chosen[number], chosen, number, scratch)


@lean_kernel
def _keep_free(
    free: int, chosen: Ints, count: int, arena: Ints, start: int, end: int, scratch: Scratch
) -> int:
    if not free:
        return end
    at = start
    for index in range(start, end):
        arena[at] = arena[index]
        at += _admit(free, arena[index], chosen, count, scratch) >= 0
    return at


@lean_kernel
def narrow(
    rules: Rules,
    chosen: Ints,
    count: int,
    source: Ints,
    source_starts: Ints,
    skip: int,
    arena: Ints,
    starts: Ints,
    at: int,
    scratch: Scratch,
) -> None:
    """List at `arena[at:]` what is left of `source[skip:]` now that the code has its last word."""
    word = chosen[count - 1]
    level = length_of(word)
    starts[HORIZON] = min(source_starts[HORIZON], level + rules.window)
    trace_overhangs(rules.free, chosen, count, scratch)
    for length in range(level, starts[HORIZON] + 1):
        starts[length] = at
        start, end = max(source_starts[length], skip), source_starts[length + 1]
        diverge = rules.block if length == level else rules.diverge
        at = _keep_apart(word, source, start, end, arena, at, diverge, rules.converge)
        at = _keep_free(rules.free, chosen, count, arena, starts[length], at, scratch)
        scratch.counters[WORK] += 10 + end - start
    starts[starts[HORIZON] + 1] = at


@lean_kernel
def _grow_stems(rules: Rules, chosen: Ints, count: int, length: int, scratch: Scratch) -> int:
    """List how a word of `length` bits may begin and end, each list closed by a 0.

    Returns the bits in these stems, at least half of `length`. Longer words are not yet checked.
    """
    prefixes, suffixes, counters = scratch.prefixes, scratch.suffixes, scratch.counters
    prefixes[0] = suffixes[0] = 1
    prefix_count, suffix_count = 1, 1 - rules.symmetric
    depth = number = 0
    while 2 * depth < length or (number < count and not rules.symmetric):
        if max(prefix_count, suffix_count) >= _MOST_STEMS:
            if 2 * depth >= length:
                break
            prefix_count = min(prefix_count, _MOST_STEMS - 1)
            suffix_count = min(suffix_count, _MOST_STEMS - 1)
            counters[CUT_SHORT] = 1
        for index in range(prefix_count - 1, -1, -1):
            prefix = 2 * prefixes[index]
            prefixes[2 * index], prefixes[2 * index + 1] = prefix, prefix + 1
        for index in range(suffix_count):
            suffixes[suffix_count + index] = suffixes[index] + (2 << depth)
            suffixes[index] += 1 << depth
        prefix_count, suffix_count, depth = 2 * prefix_count, 2 * suffix_count, depth + 1
        counters[WORK] += 10 + prefix_count + suffix_count
        while number < count and length_of(chosen[number]) == depth:
            word, number = chosen[number], number + 1
            prefix_count = _keep_apart(
                word, prefixes, 0, prefix_count, prefixes, 0, rules.diverge, 0
            )
            suffix_count = _keep_apart(
                word, suffixes, 0, suffix_count, suffixes, 0, 0, rules.converge
            )
            counters[WORK] += prefix_count + suffix_count
    prefixes[prefix_count] = 0
    suffixes[suffix_count] = 0
    return depth


@inline
def _first_at_least(ordered: Ints, size: int, value: int) -> int:
    low = 0
    while size > 0:
        half = size >> 1
        below = ordered[np.uint64(low + half)] < value
        low += below * (size - half)
        size = half
    return low


@lean_kernel
def widen(
    rules: Rules, chosen: Ints, count: int, arena: Ints, starts: Ints, scratch: Scratch
) -> None:
    """Add the next length to a shortlist that is the last in its arena."""
    length = starts[HORIZON] + 1
    prefixes, suffixes, counters = scratch.prefixes, scratch.suffixes, scratch.counters
    depth = _grow_stems(rules, chosen, count, length, scratch)
    extra, shared = length - depth, 2 * depth - length
    start = at = starts[length]
    full = start + rules.per_length
    suffix_count = 0
    while suffixes[suffix_count]:
        suffix_count += 1
    for prefix in prefixes:
        if prefix == 0 or at == full:
            break
        if rules.symmetric:
            word = prefix
            for bit in range(shared, depth):
                word = 2 * word + ((prefix >> bit) & 1)
            arena[at] = word
            at += 1
        else:
            overlap = (prefix & ((1 << shared) - 1)) | (1 << shared)
            index = _first_at_least(suffixes, suffix_count, overlap << extra)
            while suffixes[index] >> extra == overlap and at < full:
                arena[at] = (prefix << extra) | (suffixes[index] & ((1 << extra) - 1))
                at, index = at + 1, index + 1
        counters[WORK] += 16
    counters[CUT_SHORT] |= at == full
    for word in chosen[:count]:
        if length_of(word) > depth:
            counters[WORK] += at - start
            at = _keep_apart(word, arena, start, at, arena, start, rules.diverge, rules.converge)
    starts[length + 1] = _keep_free(rules.free, chosen, count, arena, start, at, scratch)
    starts[HORIZON] = length
    counters[WORK] += at - start
