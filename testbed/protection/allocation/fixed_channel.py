"""Allocators for packets that each take the same number of bits on the channel."""

from collections.abc import Iterator

import numpy as np

from testbed.core.arrays import Ints
from testbed.protection.allocation.packets import Problem
from testbed.protection.allocation.trellis import Trellis


def _packets(problem: Problem) -> int:
    return int(problem.budget // problem.channel[0])


def rate_optimal(problem: Problem) -> Ints:
    """Stankovic, Hamzaoui and Saupe: the most source bits to expect, from the last packet back."""
    ladder = problem.ladder()
    source, success = problem.source[ladder], 1 - problem.failure[ladder]
    rungs, onward = np.empty(_packets(problem), np.int64), 0.0
    for i in reversed(range(len(rungs))):
        expected = success * (source + onward)
        rungs[i] = expected.argmax()
        onward = expected[rungs[i]]
    return ladder[rungs]


def viterbi(problem: Problem) -> Ints:
    """A Viterbi search over (packets sent, source bits in them), after Banister and others.

    It runs from the last packet back, which makes it exact: what follows a state does not depend
    on the way there.
    """
    unit = int(np.gcd.reduce(problem.source))
    packets, steps = _packets(problem), problem.source // unit
    last_state = packets * int(steps.max())
    trellis = Trellis(packets, steps, 1 - problem.failure, last_state)
    trellis.require_tractable(
        f"{packets:,} packets are too many for the allocator 'viterbi'. "
        "Use 'local' or 'rate-optimal', or longer packets."
    )
    quality = problem.quality(unit * np.arange(last_state + 1))
    return trellis.best_path(lambda stage, low, high: quality[low : high + 1])


def local(problem: Problem) -> Ints:
    """Hamzaoui, Stankovic and Xiong: from the rate-optimal answer, strengthen while it helps."""
    ladder = problem.ladder()
    counts = np.bincount(rate_optimal(problem), minlength=len(problem.source))[ladder]
    while True:
        candidates = [counts, *_stronger(counts)]
        best = np.argmax(
            [problem.expected_quality(np.repeat(ladder, found)) for found in candidates]
        )
        if best == 0:
            return np.repeat(ladder, counts)
        counts = candidates[best]


def _stronger(counts: Ints) -> Iterator[Ints]:
    """Yield the packet counts after 1, 2, 4, … packets move to a code one or two stronger."""
    for rung in np.flatnonzero(counts).tolist():
        for higher in range(max(rung - 2, 0), rung):
            for doubling in range(int(counts[rung]).bit_length() + 1):
                moved, neighbour = min(1 << doubling, counts[rung]), counts.copy()
                neighbour[[rung, higher]] += (-moved, moved)
                yield neighbour
