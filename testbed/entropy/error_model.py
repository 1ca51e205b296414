"""What a decoder does after bit errors, exactly, as an absorbing Markov chain.

An episode starts with a sent codeword that has at least one error. It ends as *detected* when the
decoder's path leaves the code's tree, or as *synchronised* when the decoder is at the root at the
end of a sent codeword.

Bit by bit, the state is the sender's node, the decoder's node and the channel's state. That is too
many to solve for, so the chain is followed only from one moment at which the sender or the decoder
is at the root to the next. With Q the moves between those states and R the moves to the outcomes,
the outcomes have the chances (I − Q)⁻¹·R, and (I − Q)⁻¹ counts the visits.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.code_tree import OFF_TREE, ROOT, CodeTree
from testbed.core.errors import InputError
from testbed.core.stages import ErrorChain
from testbed.core.text.notebook import facts_html
from testbed.entropy.absorption import absorb

MAX_STATES = 8000

_MOST_STEPS = 4e9
_ENTRIES_AT_ONCE = 1 << 24
_MOVING = -1


@dataclass(frozen=True)
class ErrorFigures:
    """How episodes end. A mean length is None where its outcome cannot happen."""

    p_detect: float
    p_sync: float
    p_never: float
    """The probability that the decoder stays out of step for ever, and never notices."""
    l_detect: float | None
    """Sent codewords up to the detection, the first and the last included."""
    l_sync: float | None
    bits_detect: float | None
    """Bits from the start of the first codeword to the detection."""
    bits_sync: float | None

    def _repr_html_(self) -> str:
        return facts_html(asdict(self))


@dataclass(frozen=True)
class ModelFigures(ErrorFigures):
    """What follows a bit error, as `analyze_code` calculates it.

    An episode starts when an error hits a codeword while the decoder is in step. A mean length is
    None where its outcome cannot happen.

    Attributes:
        p_detect: The chance that an episode ends with the decoder meeting an invalid word.
        p_sync: The chance that it ends with the decoder back in step.
        p_never: The chance that neither ever happens.
        l_detect, l_sync: The mean codewords sent until that outcome, the first and last included.
        bits_detect, bits_sync: The mean bits from the start of the first codeword to that outcome.
        p_damaged: The chance that a codeword has an error, and so starts an episode. Without a
            channel it is None, as are the next two.
        p_detect_unconditional, p_sync_unconditional: `p_detect` and `p_sync` times `p_damaged`.
    """

    p_damaged: float | None
    p_detect_unconditional: float | None
    p_sync_unconditional: float | None


def stationary(channel: ErrorChain) -> Floats:
    """The long-run share of each of the channel's states."""
    rates = channel.transitions - np.diag(np.diag(channel.transitions))
    rates -= np.diag(rates.sum(axis=1))
    system = np.vstack([rates.T / max(np.abs(rates).max(), 1e-300), np.ones(len(rates))])
    shares = np.linalg.lstsq(system, np.eye(len(system))[-1])[0]
    if len(rates) == 2 and rates.any():  # in closed form a rare state keeps all its digits
        shares = np.array([rates[1, 0], rates[0, 1]])
    return np.asarray(shares.clip(0) / shares.clip(0).sum())


def error_figures(
    words: Sequence[str], probabilities: Sequence[float], channel: ErrorChain | None
) -> ModelFigures:
    """The model for a prefix code. Without a `channel`, one bit is wrong and no other."""
    pairs = _PairChain(CodeTree.full(words, probabilities), channel, max(map(len, words)))
    first_errors, damaged = pairs.first_errors()
    jumps, bits = pairs.jumps(first_errors)
    size = len(pairs.root_states)
    # Row `size` is the start; the columns from `size` are the two outcomes.
    ends = _can_reach(jumps[:size], size, [size, size + 1])
    live = np.flatnonzero(ends)
    rows = jumps[np.append(live, size)]
    stuck = rows[:, np.flatnonzero(~ends)].sum(axis=1)
    moves = np.column_stack([rows[:, np.append(live, [size, size + 1])].toarray(), stuck])
    chances, visits = np.eye(size + 2, 3, -size), np.eye(1, size + 1, size)[0]
    with np.errstate(all="ignore"):
        chances[live], visits[live] = absorb(moves)
        outcome = moves[-1, -3:]
        codewords = outcome + (visits[:size] * pairs.starts_word) @ chances[:size]
        totals = np.array([codewords, visits @ (bits @ chances)])
    if not np.isfinite(totals).all():
        raise InputError("This code stays out of step for more codewords than a float can hold.")
    p_detect, p_sync, p_never = (outcome / outcome.sum()).tolist()
    means = (
        float(row[end] / outcome[end]) if outcome[end] else None for row in totals for end in (0, 1)
    )
    shares = (damaged * share if channel else None for share in (1, p_detect, p_sync))
    return ModelFigures(p_detect, p_sync, p_never, *means, *shares)


def _can_reach(jumps: sparse.csr_array, size: int, ends: list[int]) -> Ints:
    graph = sparse.vstack([jumps, sparse.csr_array((len(ends), jumps.shape[1]))]).T.tocsr()
    graph.eliminate_zeros()
    reached = np.zeros(jumps.shape[1], bool)
    for end in ends:
        reached[csgraph.breadth_first_order(graph, end, return_predecessors=False)] = True
    return reached[:size]


class _PairChain:
    """The chain that takes one bit a step. The decoder's last node stands for leaving the tree."""

    def __init__(self, tree: CodeTree, channel: ErrorChain | None, longest: int) -> None:
        sender, self._senders = tree.merged(weighted=True)
        decoder, self._decoders = tree.merged(weighted=False)
        self._tree, self._single = tree, channel is None
        channel = channel or ErrorChain(np.ones((1, 1)), np.zeros(1))
        self._shape = senders, decoders, states = (
            len(sender.children), len(decoder.children) + 1, len(channel.error_rates),
        )  # fmt: skip
        needed = (senders + decoders) * states
        if needed > MAX_STATES or senders * decoders * states * longest > _MOST_STEPS:
            raise InputError(
                f"The model of this code on this channel has {needed} states and words of up to "
                f"{longest} bits, which is past the limit ({MAX_STATES} states, and fewer for "
                "words of over 250 bits)."
            )
        self._start = stationary(channel)
        self._right = (1 - channel.error_rates)[:, None] * channel.transitions
        self._wrong = channel.error_rates[:, None] * channel.transitions
        reads = [_moves(decoder, bit, np.ones(decoders - 1), decoders) for bit in (0, 1)]
        self._step: sparse.csr_array = sum(
            sparse.kron(
                _moves(sender, bit, sender.weights[:, bit], senders),
                sparse.kron(reads[bit], sparse.csr_array(self._right), "csr")
                + sparse.kron(reads[1 - bit], sparse.csr_array(self._wrong), "csr"),
                "csr",
            )
            for bit in (0, 1)
        )
        at_root = np.zeros(self._shape, bool)
        at_root[ROOT, 1:-1] = at_root[1:, ROOT] = True
        self.root_states = np.flatnonzero(at_root)
        """The states in which either the sender or the decoder, but not both, is at the root."""
        self.starts_word = self.root_states < decoders * states
        columns = np.full(self._shape, _MOVING, np.int32)
        columns[at_root] = np.arange(len(self.root_states))
        columns[:, OFF_TREE], columns[ROOT, ROOT] = len(self.root_states), len(self.root_states) + 1
        self._columns = columns.ravel()

    def jumps(self, first_errors: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the probabilities, and probabilities × bits, of moves between stops.

        Rows are `root_states` and then the start. Columns are `root_states` and then the outcomes.
        """
        rows = max(_ENTRIES_AT_ONCE // len(self.root_states), 1) if len(self.root_states) else 1
        parts = [
            self._follow(self._step[self.root_states[at : at + rows]])
            for at in range(0, len(self.root_states), rows)
        ]
        start, start_bits = self._follow(first_errors)
        parts.append((start[[0]], start_bits[[0]] + start[[1]]))
        chances, bits = (sparse.csr_array(sparse.vstack(each)) for each in zip(*parts, strict=True))
        return chances, bits

    def _follow(self, front: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Carry each row, which has taken one bit, on to where it next stops."""
        shape = front.shape[0], len(self.root_states) + 2
        stops: list[tuple[Floats, Floats, Ints, Ints]] = []
        while True:
            columns = self._columns[front.indices]
            stopped = columns != _MOVING
            rows = np.repeat(np.arange(shape[0]), np.diff(front.indptr))
            chances = front.data[stopped]
            stops.append((chances, chances * (len(stops) + 1), rows[stopped], columns[stopped]))
            if stopped.all():
                break
            front.data[stopped] = 0
            front.eliminate_zeros()
            front = front @ self._step
        chances, bits, *places = map(np.concatenate, zip(*stops, strict=True))
        return sparse.csr_array((chances, places), shape), sparse.csr_array((bits, places), shape)

    def first_errors(self) -> tuple[sparse.csr_array, float]:
        """The state after an episode's first wrong bit, and the chance that a codeword has one.

        The rows are chances, and chances × the bits before.
        """
        children, (_, decoders, states) = self._tree.children, self._shape
        depths, intact = np.zeros(len(children)), np.tile(self._start, (len(children), 1))
        for node, bit in np.argwhere(children > ROOT).tolist():
            depths[children[node, bit]] = depths[node] + 1
            intact[children[node, bit]] = intact[node] @ self._right
        nodes, bits = np.nonzero(self._tree.weights)
        flips = intact if self._single else intact @ self._wrong
        chances = self._tree.weights[nodes, bits, None] * flips[nodes]
        damaged = float(chances.sum())
        if not damaged > 1e-290:
            raise InputError("This channel makes no errors, so there are no episodes to study.")
        chances /= damaged
        sender = self._senders[children[nodes, bits]]
        decoder = self._decoders[children[nodes, 1 - bits]] % decoders
        places = ((sender * decoders + decoder)[:, None] * states + np.arange(states)).ravel()
        values = np.concatenate([chances.ravel(), (chances * depths[nodes, None]).ravel()])
        rows = np.repeat([0, 1], len(places))
        shape = 2, len(self._columns)
        return sparse.csr_array((values, (rows, np.tile(places, 2))), shape), damaged


def _moves(tree: CodeTree, bit: int, chances: Floats, size: int) -> sparse.csr_array:
    nodes = np.flatnonzero(chances)
    return sparse.csr_array(
        (chances[nodes], (nodes, tree.children[nodes, bit] % size)), (size, size)
    )
