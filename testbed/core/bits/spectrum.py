"""A prefix code's distance spectrum, and the union bound on its symbol error rate.

An *error event* is a pair of symbol sequences with the same number of bits, which differ in their
first word and share no word boundary before their end (Buttigieg and Farrell, "Variable-length
error-correcting codes"). There are endless events at each Hamming distance, so their sums come
from a linear system over pairs of the tree's nodes, and nothing is cut off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from testbed.core.arrays import Floats
from testbed.core.bits.code_tree import OFF_TREE, ROOT, CodeTree
from testbed.core.bounds import whole
from testbed.core.errors import InputError

MOST_NODES = 200
MOST_DISTANCE = 100

_MOST_LEAD = 2
"""The largest lead in words of one sequence that is tracked. Clipping only raises the bound."""
_LEADS = 2 * _MOST_LEAD + 1
_DAMPING = 1 - 1e-13
"""Keeps the linear system non-singular where two sequences can stay out of step for ever."""
_ENDLESS = 1e10
_MOST_LAST_TERMS = 0.01


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Sums over the error events that start at one symbol. Index h is the Hamming distance."""

    events: Floats
    """The events, each weighted by the probability of the sequence sent. Papers call it A_h."""
    symbol_errors: Floats
    """The events, each weighted by √(P(sent) × P(decoded)) and by its symbol errors.

    The symbol errors are taken as the longer sequence's length, which bounds the Levenshtein
    distance.
    """

    def rows(self) -> list[dict[str, float | None]]:
        """Return a row for each distance that occurs. A sum that diverges is None."""
        return [
            {"distance": distance}
            | {
                key: None if np.isinf(sums[distance]) else float(sums[distance])
                for key, sums in vars(self).items()
            }
            for distance in np.flatnonzero(self.events).tolist()
        ]

    def union_bound(self, snr: float) -> float | None:
        """A bound on the symbol error rate of `Code.viterbi`, for BPSK at this Es/N0 in dB.

        It is Σ `symbol_errors[h]` × Q(√(2 h Es/N0)). The result is None at an SNR so low that the
        sum passes 1, or has not settled by its last terms.
        """
        ratio = 10 ** (min(snr, 300) / 10)
        if np.isinf(self.symbol_errors).any():
            return None
        tails = [math.erfc(math.sqrt(h * ratio)) / 2 for h in range(len(self.symbol_errors))]
        terms = self.symbol_errors * tails
        total = float(terms.sum())
        settled = self.symbol_errors.any() and terms[-2:].sum() <= _MOST_LAST_TERMS * total
        return total if settled and total <= 1 else None


def spectrum_of(words: Sequence[str], probabilities: Sequence[float], most: int) -> Spectrum:
    most = whole("The largest distance", most, 1, MOST_DISTANCE)
    used = [n for n, p in enumerate(probabilities) if p > 0]
    full = CodeTree.full([words[n] for n in used], [probabilities[n] for n in used])
    tree = full.merged(weighted=True)[0]
    if len(tree.children) > MOST_NODES:
        raise InputError(
            f"This code's tree has {len(tree.children):,} distinct inner nodes; the limit for its "
            f"distance spectrum is {MOST_NODES}."
        )
    roots = np.sqrt(tree.weights)
    return Spectrum(
        _sums(tree, tree.weights, np.ones_like(roots), most)[0], _sums(tree, roots, roots, most)[1]
    )


def _moves(tree: CodeTree, weights: Floats, bit: int, ends_word: bool) -> sparse.csr_array:
    children, size = tree.children[:, bit], len(tree.children)
    nodes = np.flatnonzero((children != OFF_TREE) & ((children == ROOT) == ends_word))
    return sparse.csr_array((weights[nodes, bit], (nodes, children[nodes])), (size, size))


def _lead_moves(one_ends: bool, other_ends: bool) -> tuple[Floats, Floats]:
    """Return the lead's transition matrix, and its part in which the longer sequence grows."""
    leads = np.arange(-_MOST_LEAD, _MOST_LEAD + 1)
    moves = np.eye(_LEADS)[
        (leads + one_ends - other_ends).clip(-_MOST_LEAD, _MOST_LEAD) + _MOST_LEAD
    ]
    grows = (one_ends & (leads >= 0)) | (other_ends & (leads <= 0))
    return moves, moves * grows[:, None]


def _sums(tree: CodeTree, sent: Floats, decoded: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the events' total weight at each distance, and that weighted by their symbols.

    A state is both sequences' nodes and the lead. The first `_LEADS` states end an event.
    """
    size = len(tree.children) ** 2 * _LEADS
    steps, counted = ([sparse.csr_array((size, size)) for _ in range(2)] for _ in range(2))
    for one, other, one_ends, other_ends in product((0, 1), (0, 1), (False, True), (False, True)):
        pair = sparse.kron(
            _moves(tree, sent, one, one_ends), _moves(tree, decoded, other, other_ends)
        )
        for total, leads in zip((steps, counted), _lead_moves(one_ends, other_ends), strict=True):
            total[one ^ other] += sparse.kron(pair, sparse.csr_array(leads), "csr")
    under_way = np.arange(size) >= _LEADS
    same = sparse.diags_array(under_way * _DAMPING) @ steps[0]
    solve = splu(sparse.csc_array(sparse.eye_array(size) - same.T)).solve
    start = np.eye(1, size, _MOST_LEAD)[0]
    sums = np.zeros((2, most + 1))
    visits = start + solve(start @ steps[0]) * under_way
    symbols = np.zeros(size)
    for distance in range(1, most + 1):
        reached = solve(visits @ steps[1])
        lasting = reached * under_way
        symbols = solve(symbols @ steps[1] + visits @ counted[1] + lasting @ counted[0])
        sums[:, distance] = reached[:_LEADS].sum(), symbols[:_LEADS].sum()
        visits, symbols = lasting, symbols * under_way
    # Solving leaves rounding noise where a sum is 0, and only the damping limits a divergent sum.
    sums[sums < 1e-15 * sums.max(axis=1, keepdims=True).clip(max=1)] = 0
    before = np.maximum.accumulate(sums, axis=1).clip(min=1)[:, :-1]
    endless = np.logical_or.accumulate(sums[:, 1:] > _ENDLESS * before, axis=1)
    sums[:, 1:][endless & (sums[:, 1:] > 0)] = np.inf
    return sums[0], sums[1]
