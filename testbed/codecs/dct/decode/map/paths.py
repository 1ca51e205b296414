"""A beam search through a unit's trellis for the best path that the syntax allows.

As in A*, a path is ranked by its *estimate*: its score so far plus the trellis's cost to go. That
knows the totals of raw bits and items, so few paths are followed that could not end well. Scores
are in 1 / `SOFT_PER_NAT` nats.
"""

from typing import NamedTuple

import numpy as np

from testbed.codecs.dct.decode.map.evidence import (
    LANES,
    Scene,
    ac_misfit,
    context_of,
    dc_misfit,
    level_edges,
    seam_powers,
    side_of,
)
from testbed.codecs.dct.decode.map.tree import WIDEST, Paths, lead_of, merge, note_fit, offer
from testbed.codecs.dct.decode.map.trellis import (
    LABEL,
    LENGTH,
    NEVER,
    SECOND_STRIDE,
    STRIDE,
    Trellis,
    Words,
    magnitude,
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
from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline

RAW_WINDOW = 32
"""The most raw bits that any symbol's value has."""
_LOOK_BACK = 6
"""A neighbour within this many blocks back is taken from the path, and not from the scene."""


class Goal(NamedTuple):
    """The totals that the syntax requires of a complete path."""

    bits: int
    raw_bits: int
    raws: Soft
    """The unit's raw bits, followed by `RAW_WINDOW` bits of padding."""
    items: int
    slots: Indices
    """The blocks that the unit codes; empty if the picture is not used as evidence."""


class Effort(NamedTuple):
    limit: int
    """The most reliability that one word may overrule."""
    beam: int
    """A path is dropped once its estimate is this far behind the best."""
    width: int
    """The most paths that may end at one bit; at most `WIDEST`."""


@inline
def _raw_bits(raws: Soft, start: int) -> int:
    return np.int64(simd.bitmask(simd.load(raws, start, RAW_WINDOW) < 0))  # type: ignore[return-value]


@inline
def _least_to_go(trellis: Trellis, states: tuple[int, int]) -> int:
    """Each checksum gives a lower bound, so the larger holds."""
    return max(trellis.to_go[np.uint64(states[0])], trellis.to_go[np.uint64(states[1])])  # type: ignore[no-any-return]


@inline
def _misfit(differential: bool, slots: Indices, scene: Scene, paths: Paths, path: int) -> int:
    """The cost of how the item that `path` has just finished joins its neighbours."""
    node, width, total = paths.nodes[path], slots.shape[1], 0.0
    mismatches, energies = 1.0, 1.0
    item, start = node.items - 1, scene.items[slots[0, 0]]
    for lane in range(width):
        block = slots[item, lane]
        for side in range(4):
            other = scene.neighbours[block, side]
            if other < 0:
                continue
            theirs, earlier = (scene.items[other] - start) >> (width - 1), -1
            if item < theirs < len(slots):
                continue  # that seam is scored from its other side
            if theirs >= 0 and 0 < item - theirs <= _LOOK_BACK:
                earlier = path
                for _ in range(item - theirs):
                    earlier = paths.nodes[earlier].last_item
            if differential:
                if earlier >= 0 or scene.has_dc[other]:
                    level = paths.nodes[earlier].values[lane] if earlier >= 0 else scene.dc[other]
                    total += dc_misfit(scene, block, other, side, node.values[lane] - level)
            elif earlier >= 0 or scene.has_ac[other]:
                edges, row = (paths.edges, earlier) if earlier >= 0 else (scene.edges, other)
                own, edge = side_of(paths.edges, path, side), side_of(edges, row, side ^ 1)
                mismatch, ours, facing = seam_powers(scene, block, other, own, edge)
                mismatches *= 1 + mismatch
                energies *= 1 + ours + facing
    return int(SOFT_PER_NAT * (total + ac_misfit(mismatches, energies)))


@inline
def _grow(words: Words, goal: Goal, scene: Scene, paths: Paths, place: int, path: int) -> bool:
    """Make `path` of the branch at `place`. False if the syntax forbids it."""
    branch = paths.branches[np.uint64(place)]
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
        misfit = 0  # of the closing difference
        if node.items <= len(goal.slots):
            misfit = _misfit(words.differential, goal.slots, scene, paths, path)
        node.score += misfit
        note_fit(paths.best_fits, node.items, misfit)
    return True


@inline
def _best_whole(differential: bool, goal: Goal, paths: Paths, first: int, count: int) -> int:
    """A chain of differences stays open only if a raw bit is wrong, and that has its cost."""
    open_cost = NEVER
    for at in range(goal.raw_bits if differential and not len(goal.slots) else 0):
        open_cost = min(open_cost, magnitude(goal.raws[at]))
    best, least = 0, NEVER // 2
    for path in range(first, count):
        node = paths.nodes[path]
        score = node.score + (open_cost if node.values[0] or node.values[1] else 0)
        if node.items == goal.items and node.raw_bits == goal.raw_bits and score < least:
            best, least = path, score
    return best


@inline
def best_path(
    words: Words, trellis: Trellis, goal: Goal, scene: Scene, effort: Effort, paths: Paths
) -> int:
    """The best whole path that is found, or 0. The trellis must be filled with the same limit.

    With the picture's help, a path of DC differences may overrule raw bits too.
    """
    limit, beam, width = effort
    nodes, facts, pictured = paths.nodes, words.facts, len(goal.slots) > 0
    for row in range(len(paths.waiting)):
        paths.waiting[row], paths.leads[row] = 0, NEVER
    root = nodes[0]
    root.score, root.raw_bits, root.items, root.coefficients, root.size = 0, 0, 0, 0, 0
    root.values[0], root.values[1] = 0, 0
    paths.best_fits[0], paths.best_fits[1] = 0, NEVER
    first, count = 0, 1
    for at in range(goal.bits + 1):
        ring = np.uint64(at & (len(paths.waiting) - 1))
        waiting, start = paths.waiting[ring], np.int64(ring) * WIDEST
        if at and not waiting:
            continue
        if count + waiting > len(nodes):
            return 0
        bound = lead_of(paths) + beam
        for place in range(start, start + waiting):
            estimate = paths.estimates[np.uint64(place)]
            if estimate <= bound and _grow(words, goal, scene, paths, place, count):
                count += not merge(paths, first, count)
        if at == goal.bits:
            break
        paths.waiting[ring], paths.leads[ring] = 0, NEVER
        lead = lead_of(paths)
        for path in range(first, count):
            node = nodes[np.uint64(path)]
            states = states_of(words.counts_items, at, node.raw_bits, node.items)
            credit = paths.best_fits[np.uint64(node.items * pictured)]
            lead = min(lead, node.score - credit + _least_to_go(trellis, states))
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
                    onward = one + facts[word, STRIDE], two + facts[word, SECOND_STRIDE]
                    score = node.score + cost
                    estimate = score - credit + _least_to_go(trellis, onward)
                    if estimate > bound:
                        continue
                    end, label = at + facts[word, LENGTH], facts[word, LABEL]
                    size = size_of(label) + second_size_of(label)
                    for bit in range(-1, size * (words.differential & pictured)):
                        extra = magnitude(goal.raws[node.raw_bits + bit]) if bit >= 0 else 0
                        if extra < CERTAIN and estimate + extra <= bound:
                            branch = score + extra, path, word, 1 << (bit + 1) >> 1
                            offer(paths, width, end, estimate + extra, branch)
        first = count
    return _best_whole(words.differential, goal, paths, first, count)
