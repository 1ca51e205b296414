"""Markov chains of errors and losses, and what follows from them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats
from testbed.core.stages import ErrorChain


def memoryless(error_rate: float) -> ErrorChain:
    return ErrorChain(np.ones((1, 1)), np.array([error_rate]))


def two_states(enter: float, leave: float) -> Floats:
    """Transitions between a good state 0 and a bad state 1."""
    return np.array([[1 - enter, enter], [leave, 1 - leave]])


def in_series(chains: Iterable[ErrorChain]) -> ErrorChain:
    """Independent chains acting on the same bits, where two flips cancel."""
    transitions, rates = np.ones((1, 1)), np.zeros(1)
    for chain in chains:
        transitions = np.asarray(np.kron(transitions, chain.transitions))
        rates = np.kron(rates, 1 - chain.error_rates) + np.kron(1 - rates, chain.error_rates)
    return ErrorChain(transitions, rates)


class GilbertElliott(NamedTuple):
    """Packet loss by a good and a bad state."""

    enter: float
    """P(bad | the state before was good)."""
    leave: float
    """P(good | the state before was bad)."""
    bad: float = 1.0
    good: float = 0.0
    """The chance of a loss in each state."""

    @property
    def bad_share(self) -> float:
        """The long-run share of the bad state, starting from the good one."""
        return self.enter / (self.enter + self.leave) if self.enter else 0.0


def fit_gilbert(lost: NDArray[np.bool_]) -> tuple[float, float]:
    """Return the likeliest (enter, leave) for a cyclic trace with both losses and arrivals.

    The fitted chain has exactly the trace's loss rate.
    """
    runs, losses = int((lost & ~np.roll(lost, 1)).sum()), int(lost.sum())
    return runs / (len(lost) - losses), runs / losses


def loss_counts(chains: Iterable[GilbertElliott], packets: int) -> Floats:
    """P(0, 1, … `packets` are lost) by stationary chains, each of which a packet must pass."""
    transitions, stationary, passes = np.ones((1, 1)), np.ones(1), np.ones(1)
    for chain in chains:
        transitions = np.asarray(np.kron(transitions, two_states(chain.enter, chain.leave)))
        shares = np.array([chain.leave, chain.enter]) if chain.enter else np.array([1.0, 0.0])
        stationary = np.kron(stationary, shares / shares.sum())
        passes = np.kron(passes, np.array([1 - chain.good, 1 - chain.bad]))
    by_count_and_state = np.zeros((packets + 1, len(stationary)))
    by_count_and_state[0] = stationary
    for _ in range(packets):
        moved = by_count_and_state @ transitions
        by_count_and_state = moved * passes + np.roll(moved, 1, axis=0) * (1 - passes)
    return np.asarray(by_count_and_state.sum(axis=1))
