"""A beam search through a unit's trellis for the best path that the syntax allows.

As in A*, a path is ranked by its *outlook*: its score so far plus the trellis's cost to go. That
knows the totals of raw bits and items, so few paths are followed that could not end well. Scores
are in 1 / `SOFT_PER_NAT` nats.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.dct.decode.map.evidence import (
    LANES,
    Scene,
    power,
    context_of,
    dc_misfit,
    facing,
    level_edges,
    side_of,
)
from testbed.codecs.dct.decode.map.trellis import (
    COST,
    LABEL,
    LENGTH,
    NEVER,
    SECOND_STRIDE,
    STRIDE,
    Costs,
    Trellis,
    Words,
    next_word,
    price_words,
    states_of,
)
from testbed.codecs.dct.geometry import Indices
from testbed.codecs.dct.syntax import (
    ESCAPE,
    ends_block,
    join_value,
    run_of,
    second_size_of,
    size_of,
)
from testbed.core import simd
from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Singles, Soft
from testbed.core.jit import inline, lean_kernel

RAW_WINDOW = 32
"""No symbol's value has more raw bits."""
_WIDTH = 32
_PLACES = np.arange(_WIDTH, dtype=np.int32)
"""The most paths that may end at one bit. It bounds the work for each bit, whatever the noise."""
_MOST_PATHS = 1 << 19
_LOOK_BACK = 6
"""A neighbour so many blocks back on a path is taken from the path, and not from the scene."""

_NODE = np.dtype(
    [
        ("score", np.int32),
        ("parent", np.int32),
        ("word", np.int32),  # its last
        ("flip", np.int32),  # a mask of that word's raw bits that it overrules
        ("raw_bits", np.int32),  # used so far
        ("items", np.int32),  # finished so far
        ("coefficients", np.int32),  # of the open block
        ("size", np.int32),  # of that block's last level
        ("values", np.int32, 2),  # the sums of differences; or a hash of the open block's labels
        ("last_item", np.int32),  # the latest path before it on its way that finished an item
    ],
    align=True,
)
_BRANCH = np.dtype([(name, np.int32) for name in ("score", "parent", "word", "flip")], align=True)


class Paths(NamedTuple):
    """The search's tree, and the branches that wait for it to reach the bit at which they end."""

    nodes: NDArray[Any]
    """A `_NODE` for each path. The root is the first."""
    edges: Singles
    """Those of each path's open block, or of the block that it has just finished."""
    branches: NDArray[Any]
    """`_WIDTH` of `_BRANCH` for each of the coming bits, in a ring."""
    outlooks: Costs
    """Of those branches."""
    waiting: Costs
    """How many there are at each bit of the ring."""
    leads: Costs
    """The best outlook at each."""
    best_fits: Costs
    """Entry k sums the least misfit so far of each of the first k items, or is `NEVER`. Outlooks
    leave that out, or a path would take the lead just by finishing a well-fitting block first."""


class Goal(NamedTuple):
    """What the syntax fixes of a whole path."""

    bits: int
    raw_bits: int
    raws: Soft
    """Those bits, and `RAW_WINDOW` more of any value."""
    items: int
    slots: Indices
    """The blocks that it gives; none if the picture is no evidence."""


def paths_for(words: Words, longest_unit: int, most_items: int) -> Paths:
    most = min(_WIDTH * longest_unit + 2, _MOST_PATHS)
    ring = max(_WIDTH, 1 << words.overrules.shape[1].bit_length())
    return Paths(
        np.empty(most, _NODE),
        np.empty((most, LANES), np.float32),
        np.empty(ring * _WIDTH, _BRANCH),
        np.empty(ring * _WIDTH, np.int32),
        np.empty(ring, np.int32),
        np.empty(ring, np.int32),
        np.empty(most_items + 3, np.int32),
    )


@inline
def _raw_bits(raws: Soft, start: int) -> int:
    return np.int64(simd.bitmask(simd.load(raws, start, RAW_WINDOW) < 0))  # type: ignore[return-value]


@inline
def _misfit(words: Words, goal: Goal, scene: Scene, paths: Paths, path: int) -> int:
    """The cost of how the item that `path` has just finished joins its neighbours."""
    node, width, total = paths.nodes[path], goal.slots.shape[1], 0.0
    mismatches, energies = 1.0, 1.0
    item, start = node.items - 1, scene.items[goal.slots[0, 0]]
    for lane in range(width):
        block = goal.slots[item, lane]
        for side in range(4):
            other = scene.neighbours[block, side]
            if other < 0:
                continue
            theirs, earlier = (scene.items[other] - start) >> (width - 1), -1
            if item < theirs < len(goal.slots):
                continue  # that seam is scored from its other side
            if theirs >= 0 and 0 < item - theirs <= _LOOK_BACK:
                earlier = path
                for _ in range(item - theirs):
                    earlier = paths.nodes[earlier].last_item
            if words.differential:
                if earlier >= 0 or scene.has_dc[other]:
                    level = paths.nodes[earlier].values[lane] if earlier >= 0 else scene.dc[other]
                    total += dc_misfit(scene, block, other, side, node.values[lane] - level)
            elif earlier >= 0 or scene.has_ac[other]:
                edges, row = (paths.edges, earlier) if earlier >= 0 else (scene.edges, other)
                edge, known = facing(scene, block, other, side_of(edges, row, side ^ 1))
                own = side_of(paths.edges, path, side)
                mismatches *= power(scene, own - edge, known, scene.T[2])
                energies *= power(scene, own, known, 1.0) + power(scene, edge, known, 1.0) - 1
    total += scene.T[0] * math.log(mismatches) - scene.T[1] * math.log(energies)
    return int(SOFT_PER_NAT * total)


@inline
def _note_fit(best_fits: Costs, items: int, misfit: int) -> None:
    gain = best_fits[items] - best_fits[items - 1] - misfit
    if best_fits[items] == NEVER:
        best_fits[items], best_fits[items + 1] = best_fits[items - 1] + misfit, NEVER
    elif gain > 0:
        while best_fits[items] != NEVER:
            best_fits[items] -= gain
            items += 1


@inline
def _grow(words: Words, goal: Goal, scene: Scene, paths: Paths, branch: Any, path: int) -> bool:
    """Make `path` of a branch. False if the syntax forbids it."""
    parent, node, pictured = paths.nodes[branch.parent], paths.nodes[path], len(goal.slots) > 0
    label, value_at = words.facts[np.uint64(branch.word), LABEL], parent.raw_bits
    node.raw_bits = value_at + size_of(label) + second_size_of(label) * words.differential
    if label == ESCAPE:
        index = _raw_bits(goal.raws, value_at) & ((1 << words.index_bits) - 1)
        label = words.escaped[index] if index < len(words.escaped) else -1
        node.raw_bits, value_at = value_at + words.escape_bits, value_at + words.index_bits
    node.items, node.coefficients, node.size = parent.items, 0, size_of(label)
    if words.differential:
        node.items += 1
    elif ends_block(label):
        node.items += 1 + run_of(label)
    else:
        node.coefficients = parent.coefficients + run_of(label) + 1
    if label < 0 or parent.items == goal.items or node.items > goal.items:
        return False
    if node.raw_bits > goal.raw_bits or words.first + node.coefficients > 64:
        return False
    node.score, node.parent, node.word = branch.score, branch.parent, branch.word
    node.flip, node.values[0], node.values[1] = branch.flip, 0, 0
    node.last_item = parent.last_item if parent.coefficients else branch.parent
    bits = _raw_bits(goal.raws, value_at) ^ branch.flip
    value = join_value(node.size, bits)
    if words.differential:
        node.values[0] = parent.values[0] + value
        node.values[1] = parent.values[1] + join_value(second_size_of(label), bits >> node.size)
    elif pictured:
        node.score += scene.context[context_of(parent.coefficients, parent.size), label]
        edges = level_edges(scene, node.coefficients, value)
        if parent.coefficients:
            edges += simd.load(paths.edges, branch.parent * LANES, LANES)
        simd.store(paths.edges, path * LANES, edges)
        if node.coefficients:
            node.values[0] = parent.values[0] * 33 + label
    if pictured and not node.coefficients:
        misfit = _misfit(words, goal, scene, paths, path) if node.items <= len(goal.slots) else 0
        node.score += misfit
        _note_fit(paths.best_fits, node.items, misfit)
    return True


@inline
def _merge(paths: Paths, first: int, path: int) -> bool:
    """If a path from `first` on is in the same state as `path`, keep the better in its place."""
    node = paths.nodes[path]
    for other in range(first, path):
        rival = paths.nodes[np.uint64(other)]
        differs = (rival.raw_bits ^ node.raw_bits) | (rival.items ^ node.items)
        differs |= (rival.values[0] ^ node.values[0]) | (rival.values[1] ^ node.values[1])
        if not differs | (rival.coefficients ^ node.coefficients):
            if node.score < rival.score:
                paths.nodes[other] = node
                simd.store(paths.edges, other * LANES, simd.load(paths.edges, path * LANES, LANES))
            return True
    return False


@inline
def _offer(paths: Paths, width: int, end: int, outlook: int, fields: tuple[int, int, int, int]) -> None:
    """Let a `_BRANCH` wait at the bit `end`, if need be in place of the worst there."""
    row = end & (len(paths.waiting) - 1)
    place = paths.waiting[np.uint64(row)]
    if place < width:
        paths.waiting[np.uint64(row)] += 1
    else:
        outlooks = simd.load(paths.outlooks, row * _WIDTH, _WIDTH)
        outlooks = simd.select(simd.load(_PLACES, 0, _WIDTH) < width, outlooks, -NEVER)
        if outlook >= simd.greatest(outlooks):
            return
        place = np.int32(trailing_zeros(simd.bitmask(outlooks == simd.greatest(outlooks))))
    branch = paths.branches[np.uint64(row * _WIDTH + place)]
    branch.score, branch.parent, branch.word, branch.flip = fields
    paths.outlooks[np.uint64(row * _WIDTH + place)] = outlook
    paths.leads[np.uint64(row)] = min(paths.leads[np.uint64(row)], outlook)


@inline
def _lead(paths: Paths) -> int:
    """The best outlook of all the branches that wait."""
    leads = simd.load(paths.leads, 0, _WIDTH)
    for row in range(_WIDTH, len(paths.leads), _WIDTH):
        leads = simd.minimum(leads, simd.load(paths.leads, row, _WIDTH))
    return simd.least(leads)  # type: ignore[no-any-return]


@inline
def _best_whole(words: Words, goal: Goal, paths: Paths, first: int, count: int) -> int:
    """A chain of differences stays open only if a raw bit is wrong, and that has its cost."""
    open_cost = NEVER
    for at in range(goal.raw_bits if words.differential and not len(goal.slots) else 0):
        open_cost = min(open_cost, abs(np.int64(goal.raws[at])))
    best, least = 0, NEVER // 2
    for path in range(first, count):
        node = paths.nodes[path]
        score = node.score + (open_cost if node.values[0] or node.values[1] else 0)
        if node.items == goal.items and node.raw_bits == goal.raw_bits and score < least:
            best, least = path, score
    return best


@lean_kernel
def best_path(
    words: Words, trellis: Trellis, goal: Goal, scene: Scene, limit: int, beam: int, width: int, paths: Paths
) -> int:
    """The best whole path of those that never fall `beam` behind the lead; 0 if there is none.

    `limit` is that of `fill_trellis`. With the picture's help, DC paths may overrule raw bits too.
    """
    nodes, facts, to_go, pictured = paths.nodes, words.facts, trellis.to_go, len(goal.slots) > 0
    for row in range(len(paths.waiting)):
        paths.waiting[row], paths.leads[row] = 0, NEVER
    root = nodes[0]
    root.score, root.raw_bits, root.items, root.coefficients, root.size = 0, 0, 0, 0, 0
    root.values[0], root.values[1] = 0, 0
    paths.best_fits[0], paths.best_fits[1] = 0, NEVER
    first, count = 0, 1
    for at in range(goal.bits + 1):
        row = np.uint64(at & (len(paths.waiting) - 1))
        waiting, start = paths.waiting[row], np.int64(row) * _WIDTH
        if at and not waiting:
            continue
        if count + waiting > len(nodes):
            return 0
        bound = _lead(paths) + beam
        for place in range(start, start + waiting):
            branch, outlook = paths.branches[np.uint64(place)], paths.outlooks[np.uint64(place)]
            if outlook <= bound and _grow(words, goal, scene, paths, branch, count):
                count += not _merge(paths, first, count)
        if at == goal.bits:
            break
        paths.waiting[row], paths.leads[row] = 0, NEVER
        lead = _lead(paths)
        for path in range(first, count):
            node = nodes[np.uint64(path)]
            one, two = states_of(words.counts_items, at, node.raw_bits, node.items)
            credit = paths.best_fits[np.uint64(node.items * pictured)]
            lead = min(lead, node.score - credit + max(to_go[np.uint64(one)], to_go[np.uint64(two)]))
        bound = min(lead + beam, NEVER // 2)
        for group in range(len(words.overrules) if first < count else 0):
            within = price_words(words, trellis, at, group, limit)
            for path in range(first, count):
                node, mask = nodes[np.uint64(path)], within
                one, two = states_of(words.counts_items, at, node.raw_bits, node.items)
                credit = paths.best_fits[np.uint64(node.items * pictured)]
                while mask:
                    word, cost = next_word(facts, trellis.penalties, group, mask)
                    mask &= mask - np.uint64(1)
                    score = node.score + cost
                    outlook = score - credit + max(
                        to_go[np.uint64(one + facts[word, STRIDE])],
                        to_go[np.uint64(two + facts[word, SECOND_STRIDE])],
                    )
                    if outlook > bound:
                        continue
                    end, label = at + facts[word, LENGTH], facts[word, LABEL]
                    _offer(paths, width, end, outlook, (score, path, word, 0))
                    size = (size_of(label) + second_size_of(label)) * (words.differential & pictured)
                    for bit in range(size):
                        extra = abs(np.int64(goal.raws[node.raw_bits + bit]))
                        if extra < CERTAIN and outlook + extra <= bound:
                            _offer(paths, width, end, outlook + extra, (score + extra, path, word, 1 << bit))
        first = count
    return _best_whole(words, goal, paths, first, count)
