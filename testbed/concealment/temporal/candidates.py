"""The motion vectors that a lost macroblock may have had, and the prior of each.

A macroblock whose vector is known votes for it. In a quarter of the lost macroblock whose centre is
d pixels from the voter's, the vote counts (1 + d² / `_NEARNESS_SCALE`)⁻².
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.concealment.temporal.fields import MotionField
from testbed.core.arrays import Ints, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.pictures.picture import BLOCK, MACROBLOCK

MOST_CANDIDATES = 12
QUARTERS = 4
"""The 8×8 blocks of a macroblock, in raster order."""

_FARTHEST_ROW = 3
"""How many rows of macroblocks up and down a known vector is looked for."""
_NEARNESS_SCALE = 150
"""The fitted scale of a vote's fall with squared distance, in pixels²."""
_ZERO_VOTE, _PLAIN_VOTE, _CORRECTED_VOTE = 0.03, 1.0, 1.5
"""The fitted votes for zero motion, a plain vector, and a vector corrected by a guide."""


class Candidates(NamedTuple):
    """The candidate vectors of each lost macroblock. Only the first `counts` are set."""

    vectors: Ints
    """(down, across) in quarter pixels; shape (lost, candidates, 2)."""
    priors: Singles
    """The sums of the votes, not normalised; shape (lost, candidates, quarters)."""
    counts: Ints


class _Guides(NamedTuple):
    """Motion fields, stacked along a first axis."""

    vectors: Ints
    known: NDArray[np.bool_]


def propose(field: MotionField, guides: list[MotionField], lost: Ints) -> Candidates:
    """Propose up to `MOST_CANDIDATES` vectors for each (row, column) of `lost`.

    `field` is the picture's own motion. `guides` are the fields of other moments, which also show
    how the motion of a lost macroblock differs from its neighbours'.
    """
    stacked = _Guides(
        np.array([guide.vectors for guide in guides], np.int64).reshape(-1, *field.vectors.shape),
        np.array([guide.known for guide in guides], np.bool_).reshape(-1, *field.known.shape),
    )
    # No motion; then each of 3×3 macroblocks votes once for `field` and twice for each guide.
    votes = 1 + 9 * (1 + 2 * len(guides))
    candidates = Candidates(
        np.empty((len(lost), votes, 2), np.int64),
        np.empty((len(lost), votes, QUARTERS), np.float32),
        np.empty(len(lost), np.int64),
    )
    _propose(field, stacked, lost, candidates)
    return candidates


def _nearness() -> Singles:
    """Return the vote's weight from each (row, column) offset to each quarter of the lost one."""
    rows, columns = np.mgrid[-_FARTHEST_ROW : _FARTHEST_ROW + 1, -1:2] * MACROBLOCK
    down, across = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * (BLOCK // 2)
    squares = (rows[..., None] - down) ** 2 + (columns[..., None] - across) ** 2
    return np.asarray((1 + squares / _NEARNESS_SCALE) ** -2.0, np.float32)


_NEARNESS = _nearness()


@lean_kernel
def _propose(field: MotionField, guides: _Guides, lost: Ints, out: Candidates) -> None:
    for index in range(len(lost)):
        vectors, priors = out.vectors[index], out.priors[index]
        count = _collect_votes(field, guides, lost[index, 0], lost[index, 1], vectors, priors)
        out.counts[index] = _keep_likeliest(vectors, priors, count)


@inline
def _vote(
    vectors: Ints,
    priors: Singles,
    count: int,
    vector: tuple[int, int],
    voter: tuple[int, int],
    weight: float,
) -> int:
    """Add the vote of the macroblock at the offset `voter`, and return the new count."""
    index = 0
    while index < count and (vectors[index, 0], vectors[index, 1]) != vector:
        index += 1
    nearness = simd.load(
        _NEARNESS, QUARTERS * (3 * (voter[0] + _FARTHEST_ROW) + voter[1] + 1), QUARTERS
    )
    votes = simd.convert(nearness, np.float64) * weight
    if index < count:
        votes += simd.convert(simd.load(priors, QUARTERS * index, QUARTERS), np.float64)
    simd.store(priors, QUARTERS * index, simd.convert(votes, np.float32))
    vectors[index, 0], vectors[index, 1] = vector
    return max(count, index + 1)


@inline
def _collect_votes(
    field: MotionField, guides: _Guides, row: int, column: int, vectors: Ints, priors: Singles
) -> int:
    """Fill one macroblock's `vectors` and `priors`, and return how many there are."""
    known, (rows, columns) = field.known, field.known.shape
    zero = 0 * row  # not a literal, for which numba would compile a second `_vote`
    count = _vote(vectors, priors, zero, (zero, zero), (zero, zero), _ZERO_VOTE)
    for near in range(9):
        down, across = near // 3 - 1, near % 3 - 1
        y, x = row + down, column + across
        if not (0 <= y < rows and 0 <= x < columns):
            continue
        for guide in range(len(guides.known)):
            if guides.known[guide, y, x]:
                vector = guides.vectors[guide, y, x, 0], guides.vectors[guide, y, x, 1]
                count = _vote(vectors, priors, count, vector, (down, across), _PLAIN_VOTE)
        while down and not known[y, x] and abs(y - row) < _FARTHEST_ROW and 0 <= y + down < rows:
            y += down
        if not known[y, x]:
            continue
        y4, x4, voter = field.vectors[y, x, 0], field.vectors[y, x, 1], (y - row, across)
        count = _vote(vectors, priors, count, (y4, x4), voter, _PLAIN_VOTE)
        for guide in range(len(guides.known)):
            if guides.known[guide, y, x] and guides.known[guide, row, column]:
                here, there = guides.vectors[guide, row, column], guides.vectors[guide, y, x]
                corrected = y4 + here[0] - there[0], x4 + here[1] - there[1]
                count = _vote(vectors, priors, count, corrected, voter, _CORRECTED_VOTE)
    return count


@inline
def _keep_likeliest(vectors: Ints, priors: Singles, count: int) -> int:
    """Drop those with the fewest votes until `MOST_CANDIDATES` are left, and return the count."""
    while count > MOST_CANDIDATES:
        weakest, fewest = 0, np.inf
        for index in range(count):
            votes = priors[index, 0] + priors[index, 1] + priors[index, 2] + priors[index, 3]
            if votes < fewest:
                weakest, fewest = index, votes
        count -= 1
        vectors[weakest, 0], vectors[weakest, 1] = vectors[count, 0], vectors[count, 1]
        simd.store(priors, QUARTERS * weakest, simd.load(priors, QUARTERS * count, QUARTERS))
    return count
