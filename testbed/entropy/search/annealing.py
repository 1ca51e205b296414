"""Simulated annealing over reversible codes, for any objective.

A move gives one symbol another word. Words that then clash with it are evicted, and each gets the
shortest word that is still free. Words here are plain integers, first bit highest, with a length.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from testbed.core import notices
from testbed.core.arrays import Floats, Ints
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.episodes import Words

LONGEST = 40
_MOST_EVICTED = 12
_MOST_TRIES = 300
"""The words tried at each length before a longer one is looked for."""
_UNPLACED = 0
_SEED = 0


class _Code(NamedTuple):
    values: Ints
    lengths: Ints


def anneal(
    words: Sequence[str],
    chances: Floats,
    cost: Callable[[Words, float], float],
    moves: int,
    temperature: float,
) -> tuple[str, ...]:
    """The code of least cost that was met. It cools from `temperature` to 3 % of that.

    `cost` is also told the most that would be accepted, and may give up above it. No word of
    `words` may be longer than `LONGEST`.
    """
    rng, table = np.random.default_rng(_SEED), Words.of(words, LONGEST)
    current = _Code(np.array([int(word, 2) for word in words]), table.lengths.copy())
    trial = _Code(*(each.copy() for each in current))
    best, least = words, cost(table, math.inf)
    now, weights = least, np.sqrt(chances)
    symbols = rng.choice(len(words), (moves, 2), p=weights / weights.sum()).tolist()
    draws, heats = rng.integers(1 << 62, size=moves).tolist(), rng.exponential(size=moves)
    for step, (symbol, other) in enumerate(notices.counted("Changes tried in a code", symbols)):
        if not _move(current, symbol, other, draws[step], trial, table):
            continue
        allowed = now + temperature * 0.03 ** (step / moves) * heats[step]
        if (found := cost(table, allowed)) < allowed:
            current, trial, now = trial, current, found
            if now < least:
                pairs = zip(current.values.tolist(), current.lengths.tolist(), strict=True)
                best, least = [f"{value:0{length}b}" for value, length in pairs], now
    return tuple(best)


@inline
def _shares_start(code: _Code, word: int, value: int, length: int) -> bool:
    common = min(length, code.lengths[word])
    return bool(value >> (length - common) == code.values[word] >> (code.lengths[word] - common))


@inline
def _shares_end(code: _Code, word: int, value: int, length: int) -> bool:
    return bool((value ^ code.values[word]) & ((1 << min(length, code.lengths[word])) - 1) == 0)


@inline
def _place(code: _Code, symbol: int, shortest: int, draw: int) -> bool:
    """Give a symbol a free word, looking upwards from a random one at each length."""
    for length in range(shortest, LONGEST + 1):
        first = draw & ((1 << length) - 1)
        passed = 0
        for _ in range(_MOST_TRIES):
            value, step = (first + passed) & ((1 << length) - 1), 0
            for word in range(len(code.values)):
                if code.lengths[word] == _UNPLACED:
                    continue
                if _shares_start(code, word, value, length):
                    # All that start with a shorter word can be passed over at once.
                    span = 1 << max(length - code.lengths[word], 0)
                    step = span - (value & (span - 1))
                    break
                if _shares_end(code, word, value, length):
                    step = 1
            if not step:
                code.values[symbol], code.lengths[symbol] = value, length
                return True
            passed += step
            if passed >> length:
                break
    return False


@lean_kernel
def _move(current: _Code, symbol: int, other: int, draw: int, trial: _Code, table: Words) -> bool:
    """Make `trial` a neighbour of `current`, and spell it out in `table`. False if none came."""
    for word in range(len(current.values)):
        trial.values[word], trial.lengths[word] = current.values[word], current.lengths[word]
    value, length = current.values[symbol], current.lengths[symbol]
    kind, bit, place = draw % 7, draw >> 8 & 1, (draw >> 9) % length
    draw >>= 20
    if kind < 2:  # swap words with another symbol, or with the next in rank
        other = other if kind else (symbol + 1 + bit) % len(current.values)
        if other == symbol:
            return False
        trial.values[symbol], trial.lengths[symbol] = current.values[other], current.lengths[other]
        trial.values[other], trial.lengths[other] = value, length
    elif kind == 2:  # take a free word of about the same length
        trial.lengths[symbol] = _UNPLACED
        if (
            not _place(trial, symbol, max(length - 1 + bit, 1), draw)
            or trial.values[symbol] == value
        ):
            return False
    else:
        low = value & ((1 << place) - 1)
        if kind == 3:
            value ^= 1 << place
        elif kind == 4 and length > 1:
            value, length = (value >> (place + 1)) << place | low, length - 1
        elif kind == 5 and length < LONGEST:
            value, length = ((value >> place) << 1 | bit) << place | low, length + 1
        else:
            value = draw & ((1 << length) - 1)
        trial.values[symbol], trial.lengths[symbol], evicted = value, length, 0
        for word in range(len(trial.values)):
            clashes = _shares_start(current, word, value, length) or _shares_end(
                current, word, value, length
            )
            if clashes and word != symbol:
                trial.lengths[word], evicted = _UNPLACED, evicted + 1
        if evicted > _MOST_EVICTED:
            return False
        for word in range(len(trial.values)):
            shortest = max(current.lengths[word] - 2, 1)
            if trial.lengths[word] == _UNPLACED and not _place(
                trial, word, shortest, draw + 77 * word
            ):
                return False
    for word in range(len(trial.values)):
        table.lengths[word] = trial.lengths[word]
        for at in range(trial.lengths[word]):
            table.bits[word, at] = trial.values[word] >> (trial.lengths[word] - 1 - at) & 1
    return True
