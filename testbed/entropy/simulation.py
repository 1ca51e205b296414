"""The error model's figures again, by drawing episodes and walking the code's tree.

An episode is drawn given that its first word is damaged, which a channel's noise cannot be. Error
rates of whole blocks come from the link's chain instead.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from testbed.core import notices
from testbed.core.arrays import Bits, Floats, Ints
from testbed.core.bits.code_tree import OFF_TREE, ROOT, CodeTree
from testbed.core.bounds import MAX_SEED, whole
from testbed.core.errors import InputError
from testbed.core.intervals import Z_95, wilson_interval
from testbed.core.kernels.jit import inline, kernel
from testbed.core.stages import ErrorChain
from testbed.core.text.notebook import table_html
from testbed.entropy.error_model import ErrorFigures, error_figures, stationary
from testbed.entropy.search.words import ZERO

MAX_EPISODES = 100_000_000
MAX_CODEWORDS = 10_000_000_000

_DETECTED, _SYNCHRONISED, _OPEN = range(3)
_CODEWORDS_AT_A_TIME = 1_000_000
"""A kernel cannot be interrupted, so each call is given only this many codewords."""
_FEWEST_FOR_INTERVAL = 100
"""Lengths are skewed, so an interval from fewer episodes of an outcome would mislead."""


@dataclass(frozen=True)
class Simulation:
    episodes: int
    figures: ErrorFigures
    half_widths: ErrorFigures
    """The half-width of each figure's 95 % confidence interval."""

    def _repr_html_(self) -> str:
        widths = asdict(self.half_widths)
        rows = ((key, value, widths[key]) for key, value in asdict(self.figures).items())
        return table_html(rows, ("", "Measured", "± (95 %)"), f"{self.episodes:,} episodes")


class _Source(NamedTuple):
    children: Ints
    """The children of each node of the code's tree."""
    bits: Bits
    """All the codewords, end to end."""
    bounds: Ints
    any_word: Floats
    """Running sums of the words' chances."""
    damaged_word: Floats
    """Running sums of the words' chances, given that the word has an error."""


class _Errors(NamedTuple):
    first_error: Floats
    """Running sums over (bit of a word, state of the channel), flat."""
    transitions: Floats
    """Running sums along each state's row."""
    error_rates: Floats


class _Sums(NamedTuple):
    """Sums over the episodes, indexed by outcome."""

    episodes: Floats
    codewords: Floats
    codewords_squared: Floats
    bits: Floats
    bits_squared: Floats


def simulate(
    words: Sequence[str],
    probabilities: Sequence[float],
    channel: ErrorChain | None,
    episodes: int,
    seed: int,
) -> Simulation:
    """Independent episodes. Without a `channel`, one bit is wrong and no other."""
    episodes = whole("The number of episodes", episodes, 2, MAX_EPISODES)
    seed = whole("seed", seed, 0, MAX_SEED)
    cutoff, mean_codewords = _cutoff(error_figures(words, probabilities, channel), episodes)
    rng, longest = np.random.default_rng(seed), max(map(len, words))
    bounds = np.cumsum([0, *map(len, words)])
    first_errors = _first_errors(channel, longest)
    channel = channel or ErrorChain(np.ones((1, 1)), np.zeros(1))
    # Drawing the first error directly spares sending the many codewords that arrive intact.
    damaged = np.array(probabilities) * np.cumsum(first_errors.sum(axis=1))[np.diff(bounds) - 1]
    source = _Source(
        children=CodeTree.of(words).children,
        bits=np.array(list("".join(words)), np.uint8),
        bounds=bounds,
        any_word=np.cumsum(probabilities),
        damaged_word=np.cumsum(damaged),
    )
    errors = _Errors(
        first_error=np.cumsum(first_errors),
        transitions=np.cumsum(channel.transitions, axis=1),
        error_rates=np.array(channel.error_rates, float),
    )
    sums = _Sums(*np.zeros((len(_Sums._fields), _OPEN + 1)))
    batch = max(int(_CODEWORDS_AT_A_TIME / max(mean_codewords, 1)), 1)
    with notices.progress("Episodes") as advance:
        for done in range(0, episodes, batch):
            advance(done, episodes)
            _run(source, errors, min(batch, episodes - done), cutoff, rng, sums)
    shares = [_share(count, episodes) for count in sums.episodes]
    moments = (sums.codewords, sums.codewords_squared), (sums.bits, sums.bits_squared)
    means = [
        _mean(sums.episodes[end], totals[end], squares[end])
        for totals, squares in moments
        for end in (_DETECTED, _SYNCHRONISED)
    ]
    figures, half_widths = (ErrorFigures(*each) for each in zip(*shares, *means, strict=True))
    return Simulation(episodes, figures, half_widths)


def _cutoff(model: ErrorFigures, episodes: int) -> tuple[int, float]:
    """Return the cut-off in codewords for endless episodes, and an episode's mean length."""
    detect, sync = model.l_detect or 0, model.l_sync or 0
    cutoff = int(1000 + 100 * max(detect, sync)) if model.p_never else MAX_CODEWORDS * 100
    mean = model.p_detect * detect + model.p_sync * sync + model.p_never * cutoff
    if mean * episodes > MAX_CODEWORDS:
        raise InputError(
            f"An episode lasts {mean:.3g} codewords on average, and a simulation sends at most "
            f"{MAX_CODEWORDS:.0e}. Ask for fewer episodes, or use a higher error rate."
        )
    return cutoff, mean


def _first_errors(channel: ErrorChain | None, longest: int) -> Floats:
    """The chance that a word's first error is at each bit, in each state of the channel."""
    if channel is None:
        return np.ones((longest, 1))
    intact, rows = stationary(channel), []
    for _ in range(longest):
        rows.append(intact * channel.error_rates)
        intact = (intact * (1 - channel.error_rates)) @ channel.transitions
    return np.array(rows)


def _share(count: float, episodes: int) -> tuple[float, float]:
    """A share, and the distance to the farther end of Wilson's interval."""
    share = float(count / episodes)
    return share, max(abs(end - share) for end in wilson_interval(count, episodes))


def _mean(count: float, total: float, squares: float) -> tuple[float | None, float | None]:
    if count < _FEWEST_FOR_INTERVAL:
        return (float(total / count) if count else None), None
    variance = max(squares - total**2 / count, 0) / (count - 1)
    return float(total / count), Z_95 * math.sqrt(variance / count)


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
    source: _Source,
    errors: _Errors,
    episodes: int,
    cutoff: int,
    rng: np.random.Generator,
    sums: _Sums,
) -> None:
    children, bits, bounds, any_word, damaged_word = source
    first_error, transitions, error_rates = errors
    symbols, states = len(any_word), len(error_rates)
    for _ in range(episodes):
        word = _pick(damaged_word, symbols, rng.random())
        places = (bounds[word + 1] - bounds[word]) * states
        first, state = divmod(_pick(first_error, places, rng.random()), states)
        outcome = _OPEN
        sent = at = read = node = ZERO
        while outcome == _OPEN and sent < cutoff:
            for bit in bits[bounds[word] : bounds[word + 1]]:
                wrong = at == first or (at > first and rng.random() < error_rates[state])
                if at >= first and states > 1:
                    state = _pick(transitions[state], states, rng.random())
                at += 1
                if node != OFF_TREE:
                    node, read = children[node, bit ^ wrong], at
            outcome = _DETECTED if node == OFF_TREE else _SYNCHRONISED if node == ROOT else _OPEN
            sent, word = sent + 1, _pick(any_word, symbols, rng.random())
        sums.episodes[outcome] += 1
        sums.codewords[outcome] += sent
        sums.codewords_squared[outcome] += float(sent) ** 2
        sums.bits[outcome] += read
        sums.bits_squared[outcome] += float(read) ** 2
