"""Reading a block of hard bits, forwards or from both ends.

A pass that leaves the code's tree drops the bits of that word, and starts a new word at the next
bit. So it reads on through any number of errors, as a complete code's decoder does.
"""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Bits, Ints
from testbed.core.bits.code import Code
from testbed.core.bits.code_tree import OFF_TREE, ROOT, CodeTree
from testbed.core.kernels.jit import lean_kernel


class Pass(NamedTuple):
    symbols: Ints
    """`OFF_TREE` stands for bits that fit no word."""
    bounds: Ints
    """The bit at which each symbol starts, and at which the last one ends."""


class HardDecoder:
    def __init__(self, code: Code) -> None:
        self._ahead = _machine(code.words)
        self._back = _machine(tuple(word[::-1] for word in code.words)) if code.reversible else None

    def forward(self, bits: Bits) -> Pass:
        return _read(self._ahead, bits)

    def two_way(self, bits: Bits) -> Ints:
        """Decode from both ends, and merge the two passes.

        Between two word boundaries that they share, the passes differ only if both met an error. It
        lies between the places where each first noticed one, so each pass's symbols are kept up to
        the middle of those two places.
        """
        assert self._back is not None
        front, reverse = self.forward(bits), _read(self._back, bits[::-1].copy())
        back = Pass(reverse.symbols[::-1], len(bits) - reverse.bounds[::-1])
        shared = np.intersect1d(front.bounds, back.bounds, assume_unique=True)
        fronts, backs = (np.searchsorted(shared, p.bounds[:-1], "right") - 1 for p in (front, back))
        latest, earliest = shared[1:].copy(), shared[:-1].copy()
        np.minimum.at(latest, fronts[front.symbols < 0], front.bounds[1:][front.symbols < 0])
        np.maximum.at(earliest, backs[back.symbols < 0], back.bounds[:-1][back.symbols < 0])
        middles = [p.bounds[:-1] + p.bounds[1:] for p in (front, back)]  # doubled, as `cuts` is
        cuts = latest + earliest
        kept = np.append(middles[0] < cuts[fronts], middles[1] >= cuts[backs])
        order = np.argsort(np.concatenate(middles)[kept], kind="stable")
        symbols = np.append(front.symbols, back.symbols)[kept][order]
        return np.asarray(symbols[symbols >= 0])


def _machine(words: tuple[str, ...]) -> tuple[Ints, Ints]:
    """Return the next node, and the symbol that ends there, for each node and bit."""
    children = CodeTree.full(words, [0.0] * len(words)).children
    symbols = np.full_like(children, OFF_TREE)
    for symbol, word in enumerate(words):
        node = ROOT
        for bit in word[:-1]:
            node = children[node, int(bit)]
        symbols[node, int(word[-1])] = symbol
    return children, symbols


def _read(machine: tuple[Ints, Ints], bits: Bits) -> Pass:
    symbols, bounds = np.zeros((2, len(bits) + 1), np.int64)
    count = _walk(*machine, bits, symbols, bounds)
    return Pass(symbols[:count], bounds[: count + 1])


@lean_kernel
def _walk(children: Ints, labels: Ints, bits: Bits, symbols: Ints, bounds: Ints) -> int:
    node = count = 0
    for at in range(len(bits)):
        symbols[count], bounds[count + 1] = labels[node, bits[at]], at + 1
        node = max(children[node, bits[at]], ROOT)
        count += node == ROOT
    return count + (node != ROOT)
