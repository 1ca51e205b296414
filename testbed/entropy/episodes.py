"""The error model, extended to a codec's syntax: what one wrong bit does to a pass.

As in `error_model`, the sent words are independent, and the state is the decoder's node in the
code's tree. It also holds the *drift*: how many more items and raw bits the decoder has counted
than were sent. An episode ends in one of four ways:

    invalid     the path leaves the tree
    overflow    a block runs past 64 coefficients
    benign      it resynchronises with no drift, so only the item that was hit is wrong
    blind       it resynchronises with drift, which shows only at the partition's far end
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bytes, Floats, Ints, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

STEPS = 400
"""An episode that lasts more words than this counts as blind."""

# The drift is one number modulo `_DRIFTS`: raw bits + `_PER_ITEM` × items.
_DRIFTS, _PER_ITEM = 64, 16
_ROOT, _OFF_TREE, _FIRST_LEAF = 0, -1, -2
INVALID, OVERFLOW, BENIGN, BLIND = range(4)
_ONE_ITEM_SHORT = (abs(np.arange(_DRIFTS) - (_DRIFTS - _PER_ITEM)) < _PER_ITEM // 2).astype("f4")


class Effort(NamedTuple):
    words: int
    """The words followed exactly. After that, episodes end at the rates reached so far."""
    negligible: float
    """A path of lower probability is dropped, and the others are scaled up in its place."""


THOROUGH = Effort(32, 1e-6)


class Syntax(NamedTuple):
    """What the decoder can check, for each word."""

    raw_bits: Ints
    items: Ints
    """The items that it completes."""
    overflows: Floats
    """The chance that a block overflows if the word is read into it by mistake."""
    joined_overflow: float
    """The chance that two blocks overflow when the end of the first is missed."""

    @classmethod
    def counting(cls, words: int) -> "Syntax":
        """Return the syntax of a decoder that can check only the number of symbols."""
        return cls(np.zeros(words, np.int64), np.ones(words, np.int64), np.zeros(words), 0.0)


class Words(NamedTuple):
    bits: Bytes
    """Shape (words, longest)."""
    lengths: Ints

    @classmethod
    def of(cls, words: Sequence[str], room: int = 0) -> "Words":
        bits = np.zeros((len(words), max(room, *map(len, words))), np.uint8)
        for row, word in zip(bits, words, strict=True):
            row[: len(word)] = np.frombuffer(word.encode(), np.uint8) & 1
        return cls(bits, np.array([*map(len, words)], np.int64))


class Scratch(NamedTuple):
    children: NDArray[np.int32]
    """For each inner node and bit: a node, `_OFF_TREE`, or `_FIRST_LEAF` less the word."""
    now: Singles
    """The probabilities by node and drift. Each row is doubled, so a slice is a rotation."""
    later: Singles
    """The probabilities by node and drift after the next word."""
    masses: Floats
    arriving: Floats
    """The sums of each node's drifts, in `now` and in `later`."""
    ended: Floats
    """The probability that the latest word added to each ending."""

    @classmethod
    def of(cls, nodes: int) -> "Scratch":
        now, later = (np.zeros((nodes, n * _DRIFTS), np.float32) for n in (2, 1))
        return cls(
            np.empty((nodes, 2), np.int32),
            now,
            later,
            np.zeros(nodes),
            np.zeros(nodes),
            np.zeros(4),
        )


def episodes(words: Sequence[str], chances: Floats, syntax: Syntax, backwards: bool) -> Floats:
    """The chances of how and when an episode ends, by [ending, sent words since the one hit].

    The wrong bit is as likely to be any bit of the words sent as any other.
    """
    table, endings = Words.of(words), np.empty((4, STEPS))
    prefixes = {
        word[::-1][:n] if backwards else word[:n] for word in words for n in range(len(word))
    }
    follow(table, chances, syntax, backwards, THOROUGH, Scratch.of(len(prefixes)), endings)
    return endings


@inline
def _bit(words: Words, word: int, place: int, backwards: bool) -> int:
    return int(words.bits[word, words.lengths[word] - 1 - place if backwards else place])


@inline
def _plant(words: Words, backwards: bool, children: NDArray[np.int32]) -> int:
    """Build the tree, and return the number of its inner nodes."""
    children[_ROOT, 0], children[_ROOT, 1], nodes = _OFF_TREE, _OFF_TREE, 1
    for word in range(len(words.lengths)):
        node, last = _ROOT, words.lengths[word] - 1
        for place in range(last):
            bit = _bit(words, word, place, backwards)
            if children[node, bit] == _OFF_TREE:
                children[node, bit], children[nodes, 0], children[nodes, 1] = nodes, -1, -1
                nodes += 1
            node = children[node, bit]
        children[node, _bit(words, word, last, backwards)] = _FIRST_LEAF - word
    return nodes


@inline
def _read(
    words: Words,
    syntax: Syntax,
    backwards: bool,
    children: NDArray[np.int32],
    node: int,
    word: int,
    flipped: int,
) -> tuple[int, int, float]:
    """Feed it one sent word: the decoder's next node, its drift, and the chance of no overflow."""
    drift, fits = -syntax.raw_bits[word] - _PER_ITEM * syntax.items[word], 1.0
    for place in range(words.lengths[word]):
        node = children[node, _bit(words, word, place, backwards) ^ (place == flipped)]
        if node == _OFF_TREE:
            break
        if node < 0:
            read, node = _FIRST_LEAF - node, _ROOT
            drift += syntax.raw_bits[read] + _PER_ITEM * syntax.items[read]
            fits *= 1 - syntax.overflows[read]
    return node, drift & (_DRIFTS - 1), fits


@inline
def _arrive(syntax: Syntax, scratch: Scratch, nodes: int, ended: Floats) -> float:
    """End the episodes that are back at the root, and make the rest current. Returns their mass."""
    later, going_on = scratch.later, 0.0
    joined = simd.total(simd.load(later, 0, _DRIFTS) * simd.load(_ONE_ITEM_SHORT, 0, _DRIFTS))
    ended[OVERFLOW] += joined * syntax.joined_overflow
    ended[BENIGN] += later[_ROOT, 0]
    ended[BLIND] += scratch.arriving[_ROOT] - later[_ROOT, 0] - joined * syntax.joined_overflow
    for node in range(nodes):
        mass = scratch.arriving[node]
        scratch.masses[node], scratch.arriving[node] = 0.0 if node == _ROOT else mass, 0
        going_on += scratch.masses[node]
        if mass > 0:
            drifts = simd.load(later, node * _DRIFTS, _DRIFTS)
            simd.store(scratch.now, node * 2 * _DRIFTS, drifts)
            simd.store(scratch.now, (node * 2 + 1) * _DRIFTS, drifts)
            simd.store(later, node * _DRIFTS, simd.splat(np.float32(0), _DRIFTS))
    return going_on


@lean_kernel
def follow(
    words: Words,
    chances: Floats,
    syntax: Syntax,
    backwards: bool,
    effort: Effort,
    scratch: Scratch,
    endings: Floats,
) -> None:
    """Fill `endings`, as `episodes` gives them."""
    children, later, ended = scratch.children, scratch.later, scratch.ended
    nodes, mean_length, left = _plant(words, backwards, children), 0.0, 1.0
    for word in range(len(chances)):
        mean_length += chances[word] * words.lengths[word]
    total = 1.0
    for step in range(STEPS):
        if step < effort.words and left > effort.negligible:
            for ending in range(len(ended)):
                ended[ending] = 0
            for node in range(nodes if step else 0):
                mass = scratch.masses[node]
                for word in range(len(chances) if mass > effort.negligible * left else 0):
                    chance = mass * chances[word]
                    if chance < effort.negligible * left / len(chances):
                        continue
                    after, drift, fits = _read(words, syntax, backwards, children, node, word, -1)
                    if after == _OFF_TREE:
                        ended[INVALID] += chance
                        continue
                    ended[OVERFLOW] += chance * (1 - fits)
                    moved = simd.load(scratch.now, (node * 2 + 1) * _DRIFTS - drift, _DRIFTS)
                    moved = moved * (chances[word] * fits)
                    simd.store(
                        later, after * _DRIFTS, simd.load(later, after * _DRIFTS, _DRIFTS) + moved
                    )
                    scratch.arriving[after] += chance * fits
            for word in range(0 if step else len(chances)):
                chance = chances[word] / mean_length
                hit = chance * words.lengths[word] > effort.negligible
                for flipped in range(words.lengths[word] if hit else 0):
                    after, drift, fits = _read(
                        words, syntax, backwards, children, _ROOT, word, flipped
                    )
                    if after == _OFF_TREE:
                        ended[INVALID] += chance
                        continue
                    ended[OVERFLOW] += chance * (1 - fits)
                    later[after, drift] += chance * fits
                    scratch.arriving[after] += chance * fits
            total = _arrive(syntax, scratch, nodes, ended) + 1e-300
            for ending in range(len(ended)):
                total += ended[ending]
        before = left
        for ending in range(len(ended)):
            endings[ending, step] = before * ended[ending] / total
            left -= endings[ending, step]


def words_astray(endings: Floats) -> float:
    """The mean length of an episode."""
    return float(STEPS + 1 - endings.sum(axis=0) @ _STEPS_LEFT)


_STEPS_LEFT = np.arange(STEPS, 0, -1.0)
DELAYS = np.array([0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048], np.float64)
"""The distances, in bits, at which a `Detection` is tabulated."""


class Detection(NamedTuple):
    """How soon a pass in one direction detects an error, measured in bits."""

    noticed: Floats
    """The probability that the pass has stopped within each of `DELAYS` after the wrong bit."""
    benign: float
    astray: float = 0.0
    """The mean bits that it reads out of step with the words, before any ending."""

    @classmethod
    def of(
        cls, endings: Floats, word_bits: float, item_bits: float, runaway: float = 0.0
    ) -> "Detection":
        """Tabulate detection in bits, from the `endings` that `episodes` gives in words.

        The wrong bit is taken to lie half way through its word, and an overflow to show before its
        block ends. `runaway` is the chance per bit that a sum of garbled differences leaves its
        range.
        """
        ends = np.append(0, np.arange(STEPS) + 0.5) * word_bits
        invalid, overflow = np.pad(np.cumsum(endings[: OVERFLOW + 1], axis=1), ((0, 0), (1, 0)))
        lags = DELAYS[:, None] - np.array([0.25, 0.75]) * item_bits
        noticed = np.interp(DELAYS, ends, invalid) + np.interp(lags, ends, overflow).mean(axis=1)
        benign = float(endings[BENIGN].sum())
        astray = word_bits * words_astray(endings)
        return cls(noticed + (1 - benign - noticed) * -np.expm1(-runaway * DELAYS), benign, astray)

    def exposure(self, bits: Floats) -> Floats:
        """Return the integral of `noticed` up to each distance.

        At the error rate p, a pass gets that far with the probability exp(-p × this).
        """
        areas = np.append(
            0, np.cumsum(np.diff(DELAYS) * (self.noticed[1:] + self.noticed[:-1]) / 2)
        )
        beyond = np.maximum(bits - DELAYS[-1], 0) * self.noticed[-1]
        return np.asarray(np.interp(bits, DELAYS, areas) + beyond)


def blind_share(forward: Detection, backward: Detection | None, bits: float) -> float:
    """Return the mean share of a partition of `bits` bits that one wrong bit costs.

    It runs from where the backward pass stops to where the forward one does. With no backward pass,
    nothing after the error can be kept either. A benign error costs nothing.
    """
    distances = (np.arange(256) + 0.5) / 256 * bits

    def overrun(detection: Detection) -> float:
        return float(np.mean(distances * (1 - detection.benign) - detection.exposure(distances)))

    ahead = overrun(forward) if backward else bits / 2 * (1 - forward.benign)
    return (ahead + overrun(backward or forward)) / bits
