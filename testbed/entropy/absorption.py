"""Solving an absorbing Markov chain without a single subtraction.

A nearly complete code can stay out of step for 10^15 codewords. Ordinary elimination would lose
every digit in 1 − (chance of staying); adding up the chances of leaving loses none. This is the
state reduction of Grassmann, Taksar and Heyman, a block of states at a time.
"""

import numpy as np

from testbed.core.arrays import Floats

_BLOCK = 64


def absorb(moves: Floats) -> tuple[Floats, Floats]:
    """Each state's chance of each ending, and the mean visits to each state from the start.

    `moves` has a row for each state and a last one for the start, and a column for each state and
    then each ending. Every state must be able to end. `moves` is overwritten.
    """
    states = len(moves) - 1
    endings = moves.shape[1] - states
    blocks = [slice(at, min(at + _BLOCK, states)) for at in range(0, states, _BLOCK)]
    for block in blocks:
        rest = slice(block.stop, None)
        moves[block, block] = _visits_within(moves[block, block], moves[block, rest].sum(axis=1))
        moves[block, rest] = moves[block, block] @ moves[block, rest]
        moves[rest, rest] += moves[rest, block] @ moves[block, rest]
    chances = np.vstack([np.zeros((states, endings)), np.eye(endings)])
    visits = np.append(np.zeros(states), 1.0)
    for block in reversed(blocks):
        rest = slice(block.stop, None)
        chances[block] = moves[block, rest] @ chances[rest]
        visits[block] = visits[rest] @ moves[rest, block] @ moves[block, block]
    return chances[:states], visits[:states]


def _visits_within(moves: Floats, leaving: Floats) -> Floats:
    """The inverse of I − `moves`, given each state's chance of leaving the block."""
    size = len(moves)
    table = np.hstack([moves, leaving[:, None], np.eye(size)])
    for state, row in enumerate(table):
        row[state] = 0
        row /= row[: size + 1].sum()
        arriving = table[:, state].copy()
        table[:, state] = 0
        table += np.outer(arriving, row)
    return table[:, size + 1 :]
