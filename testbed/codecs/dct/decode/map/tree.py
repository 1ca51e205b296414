"""The paths that a search holds: those that it has made, and the branches that wait their turn."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from testbed.codecs.dct.decode.map.evidence import LANES
from testbed.codecs.dct.decode.map.trellis import NEVER, Costs, Words
from testbed.core.arrays import Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline

WIDEST = 32
"""The most paths that may end at one bit. It bounds the work for each bit, whatever the noise."""
_PLACES = np.arange(WIDEST, dtype=np.int32)
_MOST_PATHS = 1 << 19

_NODE = np.dtype(
    [
        ("score", np.int32),
        ("parent", np.int32),
        ("word", np.int32),  # the path's last word
        ("flip", np.int32),  # a mask of that word's raw bits that it overrules
        ("raw_bits", np.int32),  # used so far
        ("items", np.int32),  # finished so far
        ("coefficients", np.int32),  # of the open block
        ("size", np.int32),  # of that block's last level
        ("values", np.int32, 2),  # the sums of differences; or a hash of the open block's labels
        ("last_item", np.int32),  # the latest ancestor that finished an item
    ],
    align=True,
)
_BRANCH = np.dtype([(name, np.int32) for name in ("score", "parent", "word", "flip")], align=True)


class Paths(NamedTuple):
    """The search's tree, and the branches that wait for it to reach the bit at which they end."""

    nodes: NDArray[Any]
    """A `_NODE` for each path. The root is the first."""
    edges: Singles
    """The edge vector of each path's open block, or of the block that it has just finished."""
    branches: NDArray[Any]
    """A ring buffer with `WIDEST` branches for each of the coming bits."""
    estimates: Costs
    """The estimate of each waiting branch."""
    waiting: Costs
    """The number of branches that wait at each bit of the ring."""
    leads: Costs
    """The best estimate at each bit of the ring."""
    best_fits: Costs
    """Entry k is the sum of the least misfits seen for the first k items, or `NEVER`.

    Estimates leave it out, or a path would lead just by finishing a well-fitting block first.
    """


def paths_for(words: Words, longest_unit: int, most_items: int) -> Paths:
    most = min(WIDEST * longest_unit + 2, _MOST_PATHS)
    ring = max(WIDEST, 1 << words.overrules.shape[1].bit_length())
    return Paths(
        np.empty(most, _NODE),
        np.empty((most, LANES), np.float32),
        np.empty(ring * WIDEST, _BRANCH),
        np.empty(ring * WIDEST, np.int32),
        np.empty(ring, np.int32),
        np.empty(ring, np.int32),
        np.empty(most_items + 3, np.int32),
    )


@inline
def note_fit(best_fits: Costs, items: int, misfit: int) -> None:
    """Tell `Paths.best_fits` the misfit of the last of so many items."""
    gain = best_fits[items] - best_fits[items - 1] - misfit
    if best_fits[items] == NEVER:
        best_fits[items], best_fits[items + 1] = best_fits[items - 1] + misfit, NEVER
    elif gain > 0:
        while best_fits[items] != NEVER:
            best_fits[items] -= gain
            items += 1


@inline
def merge(paths: Paths, first: int, path: int) -> bool:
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
def offer(
    paths: Paths, width: int, end: int, estimate: int, fields: tuple[int, int, np.uint64, int]
) -> None:
    """Let a `_BRANCH` wait at the bit `end`, if need be in place of the worst there."""
    row = end & (len(paths.waiting) - 1)
    place = paths.waiting[np.uint64(row)]
    if place < width:
        paths.waiting[np.uint64(row)] += 1
    else:
        estimates = simd.load(paths.estimates, row * WIDEST, WIDEST)
        estimates = simd.select(simd.load(_PLACES, 0, WIDEST) < width, estimates, -NEVER)
        if estimate >= simd.greatest(estimates):
            return
        place = np.int32(trailing_zeros(simd.bitmask(estimates == simd.greatest(estimates))))
    branch = paths.branches[np.uint64(row * WIDEST + place)]
    branch.score, branch.parent, branch.word, branch.flip = fields
    paths.estimates[np.uint64(row * WIDEST + place)] = estimate
    paths.leads[np.uint64(row)] = min(paths.leads[np.uint64(row)], estimate)


@inline
def lead_of(paths: Paths) -> int:
    """The best estimate of all the branches that wait."""
    leads = simd.load(paths.leads, 0, WIDEST)
    for row in range(WIDEST, len(paths.leads), WIDEST):
        leads = simd.minimum(leads, simd.load(paths.leads, row, WIDEST))
    return simd.least(leads)  # type: ignore[no-any-return]
