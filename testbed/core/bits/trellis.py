"""Viterbi and BCJR decoding of a prefix code, on Balakirsky's bit-level trellis.

The trellis's states are the code tree's inner nodes. A node has one parent, so all paths pass
through the root between words, and only the root's metric needs a recursion. The rest is a walk
over the tree for each bit at which a word may start, and `LANES` such bits walk side by side. The
results are exact, and the memory is a few floats for each bit, whatever the size of the code.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.likelihoods import LANES, clipped, log_ratio, odds_of_one, padded
from testbed.core.errors import InputError
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel

MOST_BITS = 1 << 24
MOST_BRANCHES = 1 << 16
MOST_STEPS = 1 << 35
"""The limit on bits × branches in one call."""

_SUREST = 1e9
"""Stands for an infinite LLR in sums."""


class Trellis(NamedTuple):
    """The tree's branches: first those to inner nodes, level by level; then those that end words.

    Inner branch k leads to node k + 1, and the root is node 0.
    """

    parents: Ints
    taps: Ints
    """For each branch, twice its bit's position in the word, plus the bit's value."""
    symbols: Ints
    """The symbol of each branch that ends a word, shortest word first."""
    chances: Floats
    """The probability of each word, in the order of `symbols`."""
    costs: Floats
    """−ln of each word's probability."""
    lengths: Ints
    """The lengths that words have, rising."""
    firsts: Ints
    """The first word of each length, and then the number of words."""
    levels: Ints
    """The first node at each depth, and then the number of nodes."""
    children: Ints
    """By node and bit: the next node, or the number of nodes where the branch ends a word."""
    factors: Floats
    """By node and bit: 1 on the way to a node, a word's probability, or 0 off the tree."""


def trellis_of(words: Sequence[str], probabilities: Sequence[float]) -> Trellis:
    """Build the trellis of a code, leaving out words of probability 0."""
    used = sorted((n for n, p in enumerate(probabilities) if p > 0), key=lambda n: len(words[n]))
    inner: list[tuple[int, int]] = []
    ends, levels, reached = [], [0], dict.fromkeys(used, 0)
    for place in range(len(words[used[-1]])):
        levels.append(len(inner) + 1)
        nodes: dict[tuple[int, int], int] = {}
        for symbol, node in list(reached.items()):
            branch = node, 2 * place + int(words[symbol][place])
            if len(words[symbol]) == place + 1:
                ends.append(branch)
                del reached[symbol]
            else:
                reached[symbol] = nodes.setdefault(branch, levels[-1] + len(nodes))
        inner += nodes
        if len(inner) + len(used) > MOST_BRANCHES:
            raise InputError(
                f"This code's tree has over {MOST_BRANCHES:,} branches, the limit for decoding "
                "on its trellis."
            )
    parents, taps = np.array(inner + ends, np.int64).T.copy()
    lengths, firsts = np.unique([len(words[symbol]) for symbol in used], return_index=True)
    chances = np.array([probabilities[symbol] for symbol in used], np.float64)
    children, factors = np.full((levels[-1], 2), levels[-1]), np.zeros((levels[-1], 2))
    children[parents[: len(inner)], taps[: len(inner)] & 1] = np.arange(1, levels[-1])
    factors[parents, taps & 1] = np.append(np.ones(len(inner)), chances)
    return Trellis(
        parents,
        taps,
        np.array(used, np.int64),
        chances,
        np.array([-math.log(chance) for chance in chances]),
        lengths,
        np.append(firsts, len(used)),
        np.array(levels),
        children,
        factors,
    )


def require_size(trellis: Trellis, bits: int) -> None:
    most = min(MOST_BITS, MOST_STEPS // len(trellis.taps))
    if bits > most:
        raise InputError(
            f"A block of {bits:,} bits is past the limit for decoding on this code's trellis, "
            f"which is {most:,}. Use shorter blocks."
        )


class _Scratch(NamedTuple):
    """Work arrays for `LANES` starting bits at a time. The lane is the fastest index."""

    taps: Floats
    """The likelihood, or the cost, of each tap."""
    down: Floats
    """The likelihood, or the cost, of the bits from the root to each node."""
    up: Floats
    """The likelihood of the rest of the block after each node, and lastly after a word's end."""
    by_length: Floats
    """The combined likelihood, or the least cost, of the words of each length."""


def _scratch(trellis: Trellis) -> _Scratch:
    nodes = len(trellis.children)
    sizes = 2 * trellis.lengths[-1], nodes, nodes + 1, len(trellis.lengths)
    return _Scratch(*(_aligned(size * LANES) for size in sizes))


def _aligned(size: int) -> Floats:
    """Return an array of zeros that is aligned to a cache line."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def viterbi(trellis: Trellis, llrs: Floats) -> Ints | None:
    """The most probable symbols whose words fill the block, or None if no words can."""
    require_size(trellis, len(llrs))
    llrs, size = padded(llrs.clip(-_SUREST, _SUREST), trellis.lengths[-1] + LANES), len(llrs)
    costs, words = np.full(len(llrs), np.inf), np.zeros(len(llrs), np.int64)
    winners = np.empty(len(trellis.lengths) * LANES, np.int64)
    _viterbi(trellis, llrs, size, _scratch(trellis), winners, costs, words)
    if costs[size] == np.inf:
        return None
    return words[_trace_back(trellis, size, words) : size + 1]


@lean_kernel
def _viterbi(
    trellis: Trellis,
    llrs: Floats,
    size: int,
    scratch: _Scratch,
    winners: Ints,
    costs: Floats,
    words: Ints,
) -> None:
    """For each bit, the least cost of whole words up to it, and the last of those words."""
    parents, taps, _, _, word_costs, lengths, firsts, _, _, _ = trellis
    down, inner = scratch.down, len(taps) - len(word_costs)
    costs[0] = 0
    for start in range(0, size, LANES):
        for place in range(lengths[-1]):
            llr = simd.load(llrs, start + place, LANES)
            simd.store(scratch.taps, 2 * place * LANES, simd.maximum(llr * -1.0, 0.0))
            simd.store(scratch.taps, (2 * place + 1) * LANES, simd.maximum(llr, 0.0))
        for branch in range(inner):
            cost = _row(down, parents[branch]) + _row(scratch.taps, taps[branch])
            simd.store(down, (branch + 1) * LANES, cost)
        for group in range(len(lengths)):
            least, winner = simd.splat(np.inf, LANES), simd.splat(np.int64(0), LANES)
            for word in range(firsts[group], firsts[group + 1]):
                cost = _row(down, parents[inner + word]) + _row(scratch.taps, taps[inner + word])
                cost += word_costs[word]
                winner = simd.select(cost >= least, winner, word)
                least = simd.minimum(least, cost)
            simd.store(scratch.by_length, group * LANES, least)
            simd.store(winners, group * LANES, winner)
        for lane in range(LANES):
            for group in range(len(lengths)):
                cell, end = (
                    np.uint64(group * LANES + lane),
                    np.uint64(start + lane + lengths[group]),
                )
                total = costs[np.uint64(start + lane)] + scratch.by_length[cell]
                words[end] = winners[cell] if total < costs[end] else words[end]
                costs[end] = min(total, costs[end])


@lean_kernel
def _trace_back(trellis: Trellis, size: int, words: Ints) -> int:
    """Overwrite the end of `words[: size + 1]` with the path's symbols; return where they start."""
    at, first, inner = size, size + 1, len(trellis.taps) - len(trellis.symbols)
    while at:
        word = words[at]
        at -= trellis.taps[inner + word] // 2 + 1
        first -= 1
        words[first] = trellis.symbols[word]
    return first


class _Block(NamedTuple):
    """Work arrays with a value for each bit of the longest block."""

    zeros: Floats
    ones: Floats
    """The likelihoods of a 0 and of a 1, of which the larger is 1."""
    alphas: Floats
    """The likelihood of the bits before, if a word starts here."""
    betas: Floats
    """The likelihood of the bits from here on, if a word starts here."""
    scales: Floats
    """For each `LANES` bits, the power of 2 that its `alphas` were divided by."""
    for_zero: Floats
    for_one: Floats


def bcjr(trellis: Trellis, llrs: Floats, starts: Ints, lengths: Ints, extrinsic: Floats) -> int:
    """Write the extrinsic LLRs of the blocks that lie at these places in `llrs`.

    Returns the number of blocks that no words can fill. Their extrinsic LLRs are 0.
    """
    ends = starts + lengths
    if len(starts) and (min(starts.min(), lengths.min()) < 0 or ends.max() > len(llrs)):
        raise ValueError("a block lies outside the LLRs")
    if len(extrinsic) != len(llrs):
        raise ValueError("there must be an extrinsic LLR for each LLR")
    longest = int(lengths.max(initial=0))
    require_size(trellis, longest)
    room = longest + trellis.lengths[-1] + 3 * LANES
    block = _Block(*(np.empty(room) for _ in _Block._fields))
    return _bcjr(trellis, llrs, starts, lengths, _scratch(trellis), block, extrinsic)


@lean_kernel
def _bcjr(
    trellis: Trellis,
    llrs: Floats,
    starts: Ints,
    lengths: Ints,
    scratch: _Scratch,
    block: _Block,
    extrinsic: Floats,
) -> int:
    impossible = 0
    for index in range(len(starts)):
        start, size = starts[index], lengths[index]
        _begin(llrs[start : start + size], trellis.lengths[-1], block)
        _forward(trellis, size, scratch, block)
        if block.alphas[size] > 0:
            _backward(trellis, size, scratch, block)
        else:
            impossible += 1
        for at in range(0, size, LANES):
            zero, one = simd.load(block.for_zero, at, LANES), simd.load(block.for_one, at, LANES)
            simd.store(block.for_zero, at, clipped(log_ratio(zero, one)))
        for at in range(size):
            extrinsic[np.uint64(start + at)] = block.for_zero[at]
    return impossible


@inline
def _row(table: Floats, row: int | np.int64) -> simd.Vector:
    return simd.load(table, row * LANES, LANES)


@inline
def _add(table: Floats, at: int, values: simd.Vector) -> None:
    simd.store(table, at, simd.load(table, at, LANES) + values)


@inline
def _begin(llrs: Floats, longest: int, block: _Block) -> None:
    nothing, one = simd.splat(0.0, LANES), simd.splat(1.0, LANES)
    for at in range(len(llrs)):
        block.ones[at] = llrs[at]
    for at in range(len(llrs), len(llrs) + longest + 3 * LANES):
        block.ones[at] = 0
    for at in range(0, len(llrs) + longest + 2 * LANES, LANES):
        odds = odds_of_one(simd.load(block.ones, at, LANES))
        simd.store(block.zeros, at, simd.minimum(one / odds, 1.0))
        simd.store(block.ones, at, simd.minimum(odds, 1.0))
        for table in (block.alphas, block.betas, block.for_zero, block.for_one):
            simd.store(table, at, nothing)


@inline
def _walk_down(trellis: Trellis, start: int, scratch: _Scratch, block: _Block) -> None:
    parents, taps, _, chances, _, lengths, firsts, _, _, _ = trellis
    down, inner = scratch.down, len(taps) - len(chances)
    for place in range(lengths[-1]):
        simd.store(scratch.taps, 2 * place * LANES, simd.load(block.zeros, start + place, LANES))
        at = (2 * place + 1) * LANES
        simd.store(scratch.taps, at, simd.load(block.ones, start + place, LANES))
    simd.store(down, 0, simd.splat(1.0, LANES))
    for branch in range(inner):
        onward = _row(down, parents[branch]) * _row(scratch.taps, taps[branch])
        simd.store(down, (branch + 1) * LANES, onward)
    for group in range(len(lengths)):
        total = simd.splat(0.0, LANES)
        for word in range(np.uint64(firsts[group]), np.uint64(firsts[group + 1])):
            end = np.uint64(inner) + word
            total += _row(down, parents[end]) * _row(scratch.taps, taps[end]) * chances[word]
        simd.store(scratch.by_length, group * LANES, total)


@inline
def _rescale(values: Floats) -> int:
    """Divide by the power of 2 that brings the largest near 1, and return that power."""
    largest = 1e-300
    for at in range(len(values)):
        largest = max(largest, values[at])
    power = math.frexp(largest)[1]
    inverse = math.ldexp(1.0, -power)
    for at in range(len(values)):
        values[at] *= inverse
    return power


@inline
def _forward(trellis: Trellis, size: int, scratch: _Scratch, block: _Block) -> None:
    alphas, lengths, scale = block.alphas, trellis.lengths, 0
    alphas[0] = 1
    for start in range(0, size + 1, LANES):
        scale += _rescale(alphas[start : start + lengths[-1]])
        block.scales[start // LANES] = scale
        _walk_down(trellis, start, scratch, block)
        for lane in range(LANES):
            alpha = alphas[np.uint64(start + lane)]
            for group in range(len(lengths)):
                words = scratch.by_length[np.uint64(group * LANES + lane)]
                alphas[np.uint64(start + lane + lengths[group])] += alpha * words


@inline
def _backward(trellis: Trellis, size: int, scratch: _Scratch, block: _Block) -> None:
    betas, lengths = block.betas, trellis.lengths
    # Dividing by the whole block's likelihood makes the sums probabilities, so none overflows.
    scale = -int(block.scales[size // LANES]) - math.frexp(block.alphas[size])[1]
    betas[size] = 1
    for start in range(size // LANES * LANES, -1, -LANES):
        _walk_down(trellis, start, scratch, block)
        for lane in range(min(LANES, size - start) - 1, -1, -1):
            beta = 0.0
            for group in range(len(lengths) - 1, -1, -1):
                words = scratch.by_length[np.uint64(group * LANES + lane)]
                beta += words * betas[np.uint64(start + lane + lengths[group])]
            betas[np.uint64(start + lane)] = beta
        weight = math.ldexp(1.0, min(int(block.scales[start // LANES]) + scale, 900))
        _walk_up(trellis, start, simd.load(block.alphas, start, LANES) * weight, scratch, block)
        scale += _rescale(betas[start : start + lengths[-1]])


@inline
def _walk_up(
    trellis: Trellis, start: int, alphas: simd.Vector, scratch: _Scratch, block: _Block
) -> None:
    """Add the paths on which a word starts at these bits to the sums for 0 and for 1."""
    levels, children, factors, up = trellis.levels, trellis.children, trellis.factors, scratch.up
    for place in range(len(levels) - 2, -1, -1):
        around = alphas * simd.load(block.betas, start + place + 1, LANES)
        simd.store(up, len(children) * LANES, around)
        for_zero = for_one = simd.splat(0.0, LANES)
        for node in range(np.uint64(levels[place]), np.uint64(levels[place + 1])):
            down = _row(scratch.down, np.int64(node))
            zero = _row(up, children[node, 0]) * factors[node, 0]
            for_zero += down * zero
            zero *= _row(scratch.taps, 2 * place)
            one = _row(up, children[node, 1]) * factors[node, 1]
            for_one += down * one
            simd.store(up, np.int64(node) * LANES, zero + one * _row(scratch.taps, 2 * place + 1))
        _add(block.for_zero, start + place, for_zero)
        _add(block.for_one, start + place, for_one)
