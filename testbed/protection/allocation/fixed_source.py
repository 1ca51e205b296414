"""Allocators for packets that each hold the same number of source bits."""

from itertools import combinations
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel
from testbed.protection.allocation.packets import Problem, equal
from testbed.protection.allocation.trellis import Trellis

MAX_RATE_STATES = 1 << 26
MAX_SPLITS = 1e10

_GUESSES = 12
_BISECTIONS = 20
_LOG_MULTIPLIERS = -60.0, 10.0
"""The range searched for log₂ λ, with λ in units of the whole stream's gain."""


class _Ladder:
    """The useful options, strongest first, with lengths in units of their common divisor."""

    def __init__(self, problem: Problem) -> None:
        self.options = problem.ladder()
        lengths = problem.channel[self.options]
        unit = int(np.gcd.reduce(lengths))
        self.costs, self.budget = lengths // unit, problem.budget // unit
        self.success = 1 - problem.failure[self.options]
        self.most_packets = int(self.budget // self.costs[-1])
        self.quality = problem.quality(problem.source[0] * np.arange(self.most_packets + 1))


def _too_large(method: str, problem: Problem) -> str:
    return (
        f"A budget of {problem.budget:,} bits is too large for the allocator '{method}'. "
        "Use 'lagrange' or '2-rate', or longer packets."
    )


def quality_optimal(problem: Problem) -> Ints:
    """Chande and Farvardin's dynamic programme over (packets sent, bits spent)."""
    ladder = _Ladder(problem)
    trellis = Trellis(ladder.most_packets, ladder.costs, ladder.success, ladder.budget)
    trellis.require_tractable(_too_large("dp", problem))
    path = trellis.best_path(lambda sent, low, high: np.full(high - low + 1, ladder.quality[sent]))
    return ladder.options[path]


def rate_optimal(problem: Problem) -> Ints:
    """Maximise the expected source bits, by a dynamic programme over the bits left."""
    ladder = _Ladder(problem)
    if ladder.budget > MAX_RATE_STATES:
        raise InputError(_too_large("dp-rate", problem))
    first = np.full(ladder.budget + 1, -1, np.int16)
    _best_first_packets(ladder.costs, ladder.success, np.zeros(len(first)), first)
    path, left = [], ladder.budget
    while first[left] >= 0:
        path.append(first[left])
        left -= ladder.costs[first[left]]
    return ladder.options[np.array(path, np.int64)]


@lean_kernel
def _best_first_packets(
    costs: Ints, success: Floats, packets: Floats, first: NDArray[np.int16]
) -> None:
    """packets[left] = max of success · (1 + packets[left − cost]); `first` says which."""
    for left in range(len(first)):
        for option in range(len(costs)):
            if costs[option] <= left:
                expected = success[option] * (1 + packets[left - costs[option]])
                if expected > packets[left]:
                    packets[left], first[left] = expected, option


def two_rates(problem: Problem) -> Ints:
    """The best split of the stream into two runs, each at one rate."""
    return _few_rates(problem, 2)


def three_rates(problem: Problem) -> Ints:
    return _few_rates(problem, 3)


def _few_rates(problem: Problem, runs: int) -> Ints:
    ladder = _Ladder(problem)
    runs = min(runs, len(ladder.costs))
    if runs == 1:
        return equal(problem)
    sets = np.array(list(combinations(range(len(ladder.costs)), runs)))
    splits = (ladder.budget / ladder.costs[sets[:, :-1]]).prod(axis=1).sum() / (runs - 1)
    if runs == 3 and splits > MAX_SPLITS:
        raise InputError(_too_large("3-rate", problem))
    if runs == 2:
        sets = sets[:, [0, 0, 1]]
    survival = ladder.success[:, None] ** np.arange(ladder.most_packets + 1)
    onward = np.zeros_like(survival)
    _fill_onward_gains(np.diff(ladder.quality), ladder.success, onward)
    counts = np.zeros(sets.shape, np.int64)
    gains = [
        _best_split(rates, ladder.costs, ladder.budget, survival, onward, found)
        for rates, found in zip(np.ascontiguousarray(sets), counts, strict=True)
    ]
    best = np.argmax(gains)
    return np.repeat(ladder.options[sets[best]], counts[best])


@lean_kernel
def _fill_onward_gains(gains: Floats, success: Floats, onward: Floats) -> None:
    """The gain to expect from sending every packet from each one on with each option."""
    for option in range(len(success)):
        for i in range(len(gains) - 1, -1, -1):
            onward[option, i] = success[option] * (gains[i] + onward[option, i + 1])


@lean_kernel
def _best_split(
    rates: Ints, costs: Ints, budget: int, survival: Floats, onward: Floats, counts: Ints
) -> float:
    """The most gain from three runs at `rates`, whose numbers of packets go in `counts`.

    n packets from packet i at the rate r gain onward[r, i] − survival[r, n] · onward[r, i + n].
    """
    a, b, c = rates[0], rates[1], rates[2]
    best = -np.inf
    for first in range(budget // costs[a] + 1 if a != b else 1):
        left = budget - first * costs[a]
        head = onward[a, 0] - survival[a, first] * onward[a, first]
        for second in range(left // costs[b] + 1):
            middle = first + second
            third = (left - second * costs[b]) // costs[c]
            tail = onward[c, middle] - survival[c, third] * onward[c, middle + third]
            rest = onward[b, first] + survival[b, second] * (tail - onward[b, middle])
            if head + survival[a, first] * rest > best:
                best = head + survival[a, first] * rest
                counts[0], counts[1], counts[2] = first, second, third
    return best


def lagrange(problem: Problem) -> Ints:
    """After Nosratinia, Lu and Aazhang: guess the number of packets, and charge λ for each bit.

    For each guess, a recursion from the last packet gives each its rate, and bisection finds the
    λ that meets the budget. The guesses narrow down on the best.
    """
    ladder = _Ladder(problem)
    gains = np.diff(ladder.quality)
    tried: dict[int, tuple[float, Ints]] = {}
    low, high = max(1, int(ladder.budget // ladder.costs[0])), ladder.most_packets
    while True:
        guesses = np.unique(np.linspace(low, high, _GUESSES).round().astype(np.int64)).tolist()
        for packets in guesses:
            if packets not in tried:
                tried[packets] = _meet_budget(problem, ladder, gains[:packets])
        best = int(np.argmax([tried[packets][0] for packets in guesses]))
        if high - low < _GUESSES:
            return max(tried.values(), key=itemgetter(0))[1]
        low, high = guesses[max(best - 1, 0)], guesses[min(best + 1, len(guesses) - 1)]


def _meet_budget(problem: Problem, ladder: _Ladder, gains: Floats) -> tuple[float, Ints]:
    """Bisect for the λ that meets the budget, in two sweeps.

    A packet matters only if those before it arrive, and the first sweep assumes that they all do.
    """
    scale = float(abs(gains).sum()) or 1.0
    reached, sweeps = np.ones(len(gains)), []
    for _ in range(2):
        fitting = np.full(len(gains), len(ladder.costs) - 1)
        low, high = _LOG_MULTIPLIERS
        for _ in range(_BISECTIONS):
            middle, rungs = (low + high) / 2, np.empty_like(fitting)
            penalties = scale * 2**middle * ladder.costs.astype(np.float64)
            _choose_rates(gains, reached, ladder.success, penalties, rungs)
            if ladder.costs[rungs].sum() > ladder.budget:
                low = middle
            else:
                high, fitting = middle, rungs
        sweeps.append((problem.expected_quality(ladder.options[fitting]), ladder.options[fitting]))
        reached[1:] = np.cumprod(ladder.success[fitting[:-1]])
    return max(sweeps, key=itemgetter(0))


@lean_kernel
def _choose_rates(
    gains: Floats, reached: Floats, success: Floats, penalties: Floats, rungs: Ints
) -> None:
    """From the last packet back, maximise P(reached) · success · gain if decoded − λ · bits."""
    onward = 0.0
    for i in range(len(gains) - 1, -1, -1):
        gain_if_decoded, best = gains[i] + onward, -np.inf
        for option in range(len(penalties)):
            net = reached[i] * success[option] * gain_if_decoded - penalties[option]
            if net > best:
                best, rungs[i] = net, option
        onward = success[rungs[i]] * gain_if_decoded
