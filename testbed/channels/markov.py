"""Markov chains of errors and losses, and what follows from them."""

from collections.abc import Iterable

import numpy as np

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


def loss_counts(gilberts: Iterable[tuple[float, float]], packets: int) -> Floats:
    """P(0, 1, … `packets` are lost) by stationary Gilbert chains, each given as (enter, leave).

    A packet arrives only if every chain is in its good state.
    """
    transitions, stationary = np.ones((1, 1)), np.ones(1)
    for enter, leave in gilberts:
        transitions = np.asarray(np.kron(transitions, two_states(enter, leave)))
        stationary = np.kron(stationary, np.array([leave, enter]) / (enter + leave))
    by_count_and_state = np.zeros((packets + 1, len(stationary)))
    by_count_and_state[0] = stationary
    for _ in range(packets):
        by_count_and_state = by_count_and_state @ transitions
        by_count_and_state[:, 1:] = np.roll(by_count_and_state[:, 1:], 1, axis=0)
    return np.asarray(by_count_and_state.sum(axis=1))
