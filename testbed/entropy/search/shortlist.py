"""The words that may still join a partial code, for the next few lengths.

Words are chosen in order of length. A shortlist is a run of marked words in a shared `arena`,
with a row of `starts`: those of length m are `arena[starts[m]:starts[m + 1]]`, in rising order,
and `starts[HORIZON]` is the greatest length listed so far.
"""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Ints
from testbed.core.jit import inline, lean_kernel
from testbed.entropy.search.words import LONGEST, length_of, ones

HORIZON = 0
STARTS = LONGEST + 2

WORK, CUT_SHORT, OVERHANGS = range(3)
"""Cells of `Scratch.meter`: steps taken, whether a limit hid some word, overhangs held."""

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

    Rival messages of a reversible code differ where they part and again where they meet, so up
    to distance 2 only words of equal length need comparing.
    """
    window = 8 if symmetric else 3 if symbols <= 512 else 2
    free = distance if distance > 2 else 0
    return Rules(distance, 1, 1, free, int(symmetric), window, max(4096, 4 * symbols))


class Scratch(NamedTuple):
    heads: Ints
    tails: Ints
    overhangs: Ints
    distances: Ints
    meter: Ints


def new_scratch() -> Scratch:
    sizes = (2 * _MOST_STEMS, 2 * _MOST_STEMS, _MOST_OVERHANGS, _MOST_OVERHANGS)
    heads, tails, overhangs, distances = (np.empty(size, np.int64) for size in sizes)
    return Scratch(heads, tails, overhangs, distances, np.zeros(3, np.int64))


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

    An overhang is what one message has left when a rival ends a word, with their distance so far.
    A suffix-free code adds at least 1 when they end together, so only those 2 short are kept.
    """
    overhangs, distances, meter = scratch.overhangs, scratch.distances, scratch.meter
    old = held = meter[OVERHANGS]
    for index in range(-1, _MOST_OVERHANGS):
        if index == held:
            break
        ahead, before = (word, 0) if index < 0 else (overhangs[index], distances[index])
        first = count if 0 <= index < old else 0
        meter[WORK] += 2 * (count + 1 - first)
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
                meter[WORK] += 8 + held // 4
                if not known:
                    if held == _MOST_OVERHANGS - 1:
                        meter[CUT_SHORT] = 1
                        return -1
                    overhangs[held], distances[held] = rest, distance
                    held += 1
    return int(held)


@lean_kernel
def trace_overhangs(free: int, chosen: Ints, count: int, scratch: Scratch) -> None:
    """Make `scratch` describe this code, as `narrow` and `widen` expect."""
    scratch.meter[OVERHANGS] = 0
    for number in range(count if free else 0):
        scratch.meter[OVERHANGS] = _admit(free, chosen[number], chosen, number, scratch)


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
        scratch.meter[WORK] += 10 + end - start
    starts[starts[HORIZON] + 1] = at


@lean_kernel
def _grow_stems(rules: Rules, chosen: Ints, count: int, length: int, scratch: Scratch) -> int:
    """List how a word of `length` bits may begin and end, each list closed by a 0.

    Returns the bits in these stems, at least half of `length`. Longer words are not yet checked.
    """
    heads, tails, meter = scratch.heads, scratch.tails, scratch.meter
    heads[0] = tails[0] = 1
    head_count, tail_count = 1, 1 - rules.symmetric
    depth = number = 0
    while 2 * depth < length or (number < count and not rules.symmetric):
        if max(head_count, tail_count) >= _MOST_STEMS:
            if 2 * depth >= length:
                break
            head_count = min(head_count, _MOST_STEMS - 1)
            tail_count = min(tail_count, _MOST_STEMS - 1)
            meter[CUT_SHORT] = 1
        for index in range(head_count - 1, -1, -1):
            head = 2 * heads[index]
            heads[2 * index], heads[2 * index + 1] = head, head + 1
        for index in range(tail_count):
            tails[tail_count + index] = tails[index] + (2 << depth)
            tails[index] += 1 << depth
        head_count, tail_count, depth = 2 * head_count, 2 * tail_count, depth + 1
        meter[WORK] += 10 + head_count + tail_count
        while number < count and length_of(chosen[number]) == depth:
            word, number = chosen[number], number + 1
            head_count = _keep_apart(word, heads, 0, head_count, heads, 0, rules.diverge, 0)
            tail_count = _keep_apart(word, tails, 0, tail_count, tails, 0, 0, rules.converge)
            meter[WORK] += head_count + tail_count
    heads[head_count] = 0
    tails[tail_count] = 0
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
    heads, tails, meter = scratch.heads, scratch.tails, scratch.meter
    depth = _grow_stems(rules, chosen, count, length, scratch)
    extra, shared = length - depth, 2 * depth - length
    start = at = starts[length]
    full = start + rules.per_length
    tail_count = 0
    while tails[tail_count]:
        tail_count += 1
    for head in heads:
        if head == 0 or at == full:
            break
        if rules.symmetric:
            word = head
            for bit in range(shared, depth):
                word = 2 * word + ((head >> bit) & 1)
            arena[at] = word
            at += 1
        else:
            overlap = (head & ((1 << shared) - 1)) | (1 << shared)
            index = _first_at_least(tails, tail_count, overlap << extra)
            while tails[index] >> extra == overlap and at < full:
                arena[at] = (head << extra) | (tails[index] & ((1 << extra) - 1))
                at, index = at + 1, index + 1
        meter[WORK] += 16
    meter[CUT_SHORT] |= at == full
    for word in chosen[:count]:
        if length_of(word) > depth:
            meter[WORK] += at - start
            at = _keep_apart(word, arena, start, at, arena, start, rules.diverge, rules.converge)
    starts[length + 1] = _keep_free(rules.free, chosen, count, arena, start, at, scratch)
    starts[HORIZON] = length
    meter[WORK] += at - start
