"""A prefix code's tree as a machine that takes one bit at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError

ROOT = 0
OFF_TREE = -1

_MOST_NODES = 1 << 20


@dataclass(frozen=True, eq=False)
class CodeTree:
    """The inner nodes of a code's tree. A word's last bit leads back to `ROOT`."""

    children: Ints
    """The node that each bit leads to, or `OFF_TREE`; shape (nodes, 2)."""
    weights: Floats
    """The total weight of the words that take each branch; shape (nodes, 2)."""

    @classmethod
    def full(cls, words: Sequence[str], weights: Sequence[float]) -> Self:
        """A node for every proper prefix. Parents come before their children."""
        children, totals = [[OFF_TREE, OFF_TREE]], [[0.0, 0.0]]
        for word, weight in zip(words, weights, strict=True):
            node = ROOT
            for left, bit in zip(range(len(word) - 1, -1, -1), map(int, word), strict=True):
                totals[node][bit] += weight
                if children[node][bit] == OFF_TREE:
                    children[node][bit] = len(children) if left else ROOT
                    if left:
                        children.append([OFF_TREE, OFF_TREE])
                        totals.append([0.0, 0.0])
                node = children[node][bit]
            if len(children) > _MOST_NODES:
                raise InputError(f"This code's tree has over {_MOST_NODES} nodes, the limit.")
        return cls(np.array(children, np.int64), np.array(totals))

    @classmethod
    def of(cls, words: Sequence[str]) -> "CodeTree":
        """The smallest machine that reads these words."""
        return cls.full(words, [0.0] * len(words)).merged(weighted=False)[0]

    @property
    def chances(self) -> Floats:
        """The probability of each branch, given its node."""
        totals = self.weights.sum(axis=1, keepdims=True)
        return np.asarray(self.weights / np.where(totals > 0, totals, 1))

    def merged(self, weighted: bool) -> tuple["CodeTree", Ints]:
        """Merge nodes with identical subtrees, and return the tree and each node's new number.

        The new weights are branch probabilities. The numbers end in `OFF_TREE`, so that indexing
        with it gives `OFF_TREE`.
        """
        chances = (self.chances if weighted else np.zeros_like(self.weights)).tolist()
        children = self.children.tolist()
        numbers = [ROOT] * len(children) + [OFF_TREE]
        kinds: dict[tuple[float, ...], int] = {}
        for node in range(len(children) - 1, ROOT, -1):
            kind = (*(numbers[child] for child in children[node]), *chances[node])
            numbers[node] = kinds.setdefault(kind, len(kinds) + 1)
        root = (*(numbers[child] for child in children[ROOT]), *chances[ROOT])
        table = np.array([root, *kinds])
        return CodeTree(table[:, :2].astype(np.int64), table[:, 2:]), np.array(numbers, np.int64)
