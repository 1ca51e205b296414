"""The error model's figures again, by sending random codewords through the codec's own reader."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.core.arrays import Bits, Bytes, Floats, Ints
from testbed.core.errors import InputError
from testbed.core.jit import inline, kernel
from testbed.core.stages import ErrorChain
from testbed.entropy.error_model import ErrorFigures, error_figures, stationary
from testbed.entropy.search.words import ZERO
from testbed.entropy.symbols import (
    INVALID,
    PADDING_BYTES,
    SymbolTable,
    read_symbol,
    symbol_table,
)

MAX_EPISODES = 100_000_000
MAX_CODEWORDS = 10_000_000_000

_DETECTED, _SYNCHRONISED, _OPEN = range(3)
_Z_95 = 1.959964
_BUFFER_BYTES = 4096
_FEWEST_FOR_INTERVAL = 100
"""Lengths are skewed, so an interval from fewer episodes of an outcome would mislead."""


@dataclass(frozen=True)
class Simulation:
    episodes: int
    figures: ErrorFigures
    half_widths: ErrorFigures
    """Of each figure's 95 % confidence interval."""


def simulate(
    words: Sequence[str],
    probabilities: Sequence[float],
    chain: ErrorChain | None,
    episodes: int,
    seed: int,
) -> Simulation:
    """Independent episodes. Without a `chain`, one bit is wrong and no other."""
    if not 2 <= episodes <= MAX_EPISODES:
        raise InputError(f"A simulation has 2 to {MAX_EPISODES} episodes, not {episodes}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}; it must be 0 or more.")
    patience = _patience(error_figures(words, probabilities, chain), episodes)
    rng, longest = np.random.default_rng(seed), max(map(len, words))
    bounds = np.cumsum([0, *map(len, words)])
    first_errors = _first_errors(chain, longest)
    chain = chain or ErrorChain(np.ones((1, 1)), np.zeros(1))
    # Drawing the first error directly spares sending the many codewords that arrive intact.
    damaged = np.array(probabilities) * np.cumsum(first_errors.sum(axis=1))[np.diff(bounds) - 1]
    sums = np.zeros((3, 5))
    _run(
        symbol_table(words), np.array(list("".join(words)), np.uint8), bounds,
        np.cumsum(probabilities), np.cumsum(damaged), np.cumsum(first_errors),
        np.cumsum(chain.transitions, axis=1), np.array(chain.error_rates, float),
        np.zeros(_BUFFER_BYTES + longest + PADDING_BYTES, np.uint8), episodes, patience, rng, sums,
    )  # fmt: skip
    shares = [_share(count, episodes) for count in sums[:, 0]]
    means = [_mean(sums[end, 0], *sums[end, at : at + 2]) for at in (1, 3) for end in (0, 1)]
    figures, half_widths = (ErrorFigures(*each) for each in zip(*shares, *means, strict=True))
    return Simulation(episodes, figures, half_widths)


def _patience(model: ErrorFigures, episodes: int) -> int:
    """The codewords after which an episode counts as never ending: no limit if all do end."""
    detect, sync = model.l_detect or 0, model.l_sync or 0
    patience = int(1000 + 100 * max(detect, sync)) if model.p_never else MAX_CODEWORDS * 100
    mean = model.p_detect * detect + model.p_sync * sync + model.p_never * patience
    if mean * episodes > MAX_CODEWORDS:
        raise InputError(
            f"An episode lasts {mean:.3g} codewords on average, and a simulation sends at most "
            f"{MAX_CODEWORDS:.0e}. Ask for fewer episodes, or use a higher error rate."
        )
    return patience


def _first_errors(chain: ErrorChain | None, longest: int) -> Floats:
    """The chance that a word's first error is at each bit, in each state of the channel."""
    if chain is None:
        return np.ones((longest, 1))
    intact, rows = stationary(chain), []
    for _ in range(longest):
        rows.append(intact * chain.error_rates)
        intact = (intact * (1 - chain.error_rates)) @ chain.transitions
    return np.array(rows)


def _share(count: float, episodes: int) -> tuple[float, float]:
    """A share, and the distance to the farther end of Wilson's interval."""
    share, pull = float(count / episodes), _Z_95**2 / episodes
    centre = (share + pull / 2) / (1 + pull)
    spread = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return share, abs(centre - share) + spread


def _mean(count: float, total: float, squares: float) -> tuple[float | None, float | None]:
    if count < _FEWEST_FOR_INTERVAL:
        return (float(total / count) if count else None), None
    variance = max(squares - total**2 / count, 0) / (count - 1)
    return float(total / count), _Z_95 * math.sqrt(variance / count)


@inline
def _pick(cumulative: Floats, size: int, uniform: float) -> int:
    """An index below `size`, with the chances whose running sum is given."""
    target, low, high = uniform * cumulative[size - 1], 0, size - 1
    while low < high:
        middle = (low + high) >> 1
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _run(
    table: SymbolTable,
    bits: Bits,
    bounds: Ints,
    any_word: Floats,
    damaged_word: Floats,
    first_error: Floats,
    transitions: Floats,
    error_rates: Floats,
    received: Bytes,
    episodes: int,
    patience: int,
    rng: np.random.Generator,
    sums: Floats,
) -> None:
    """For each outcome, add up episodes, codewords and their squares, bits and their squares."""
    symbols, states = len(any_word), len(error_rates)
    for _ in range(episodes):
        word = _pick(damaged_word, symbols, rng.random())
        places = (bounds[word + 1] - bounds[word]) * states
        first, state = divmod(_pick(first_error, places, rng.random()), states)
        outcome = _OPEN
        sent = dropped = end = at = ZERO
        while outcome == _OPEN and sent < patience:
            read = at >> 3
            if read >= _BUFFER_BYTES:
                for index in range((end >> 3) + 1):
                    received[index] = received[index + read] if index + read <= end >> 3 else 0
                dropped, first = dropped + 8 * read, -1
                at, end = at - 8 * read, end - 8 * read
            for bit in bits[bounds[word] : bounds[word + 1]]:
                wrong = end == first or (end > first and rng.random() < error_rates[state])
                if end >= first and states > 1:
                    state = _pick(transitions[state], states, rng.random())
                received[end >> 3] |= (bit ^ wrong) << (end & 7)
                end += 1
            sent += 1
            while outcome == _OPEN:
                symbol, after = read_symbol(table, received, at, end)
                if after > end:
                    break
                at = after
                outcome = _DETECTED if symbol == INVALID else _SYNCHRONISED if at == end else _OPEN
            word = _pick(any_word, symbols, rng.random())
        words, length = float(sent), float(dropped + at)
        for column, amount in enumerate((1.0, words, words**2, length, length**2)):
            sums[outcome, column] += amount
        for index in range((end >> 3) + 1):
            received[index] = 0
