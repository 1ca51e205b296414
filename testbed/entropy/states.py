"""Where in the code's tree one damaged codeword leaves the decoder."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from testbed.core.bits.code_tree import OFF_TREE, ROOT, CodeTree
from testbed.core.bits.probabilities import average_length
from testbed.core.errors import InputError
from testbed.core.stages import ErrorChain
from testbed.entropy.error_model import stationary

MOST_NODES = 1024


class StateChance(NamedTuple):
    kind: Literal["synchronised", "detected", "inner"]
    """Whether the decoder is at the end of a word, off the tree, or within a word."""
    bits: str
    """The path from the root."""
    chance: float


def state_chances(
    words: Sequence[str], probabilities: Sequence[float], channel: ErrorChain | None
) -> list[StateChance]:
    """The chance that a word sent in step is damaged, and leaves the decoder in each state.

    Without a `channel`, one bit of the word is wrong, and the chances sum to 1.
    """
    children = CodeTree.full(words, probabilities).children
    if len(children) > MOST_NODES:
        raise InputError(
            f"This code's tree has {len(children):,} inner nodes; the limit for listing its "
            f"states is {MOST_NODES:,}."
        )
    if channel is None:
        start, right = np.ones(1), np.ones((1, 1))
        first_wrong, wrong = right / average_length(words, probabilities), 0 * right
    else:
        start, right = stationary(channel), (1 - channel.error_rates)[:, None] * channel.transitions
        first_wrong = wrong = channel.error_rates[:, None] * channel.transitions
    on_tree, chances = children != OFF_TREE, np.zeros(children.shape)
    for word, probability in zip(words, probabilities, strict=True):
        node, intact = ROOT, probability * start
        damaged = np.zeros((len(children), len(start)))
        for left, bit in zip(range(len(word) - 1, -1, -1), map(int, word), strict=True):
            taken = np.stack([damaged @ (right, wrong)[read != bit] for read in (0, 1)], axis=1)
            taken[node, 1 - bit] += intact @ first_wrong
            chances += taken.sum(axis=2) * (~on_tree if left else 1)
            damaged = np.zeros_like(damaged)
            np.add.at(damaged, children[on_tree], taken[on_tree])
            node, intact = children[node, bit], intact @ right
    paths, states = {ROOT: ""}, []
    for (node, bit), child in np.ndenumerate(children):
        bits, chance = f"{paths[node]}{bit}", float(chances[node, bit])
        if child > ROOT:
            paths[int(child)] = bits
            states.append(StateChance("inner", bits, chance))
        else:
            states.append(StateChance("detected" if child else "synchronised", bits, chance))
    order = "synchronised", "detected", "inner"
    return sorted(states, key=lambda state: (order.index(state.kind), len(state.bits), state.bits))
