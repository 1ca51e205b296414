"""List decoding of packets whose likeliest path failed its CRC.

The serial list Viterbi algorithm tries the next likeliest paths in turn, as in Soong and Huang's
tree-trellis search. Where none passes, max-log-MAP decoding says how sure each bit is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core import notices
from testbed.core.arrays import CERTAIN, Bits, Bytes, Ints, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.protection.fec.checksum import Checksum, Remainders
from testbed.protection.fec.convolutional import MOST_MEMORY, Convolutional
from testbed.protection.fec.viterbi import (
    LANES,
    UNREACHED,
    Metrics,
    aligned,
    branch_metric,
    fill_branch_metrics,
    into_lanes,
    start_in_state_zero,
)

# A path is its parent up to a step, where it takes the losing branch, and survivors before that.
# Its excess is its metric less the best path's; its syndrome is the CRC's sum from that step on.
_PATH_FIELDS = 5
_EXCESS, _PARENT, _STEP, _STATE, _SYNDROME = range(_PATH_FIELDS)
# What is kept of the best path at each step, and a list of the steps where its margin is small.
_BEST_FIELDS = 4
_BEST_STATE, _BEST_MARGIN, _BEST_SYNDROME, _CLOSE_CALLS = range(_BEST_FIELDS)
_NEVER = 1 << 40
# Most packets need only a few paths, and a short list is much cheaper to keep sorted.
_SHORT_LIST = 6


class _Trellis(NamedTuple):
    """The trellises of `LANES` packets. In a row of metrics, the lane is the fastest index."""

    path_metrics: Metrics
    """Shape (steps + 1, states × lanes)."""
    branch_metrics: Metrics
    """Shape (steps, labels × lanes)."""
    labels: Bytes
    """`Convolutional.labels` for every step."""


class _PathList(NamedTuple):
    """The candidates for one packet."""

    paths: Ints
    """Shape (slots, `_PATH_FIELDS`)."""
    queue: Ints
    """Slots in order of excess: one for each path to be tried, and a spare."""


def list_decode(
    code: Convolutional, soft: Soft, check: Checksum, depth: int
) -> tuple[Soft, NDArray[np.bool_]]:
    """Reliabilities of each row's message and CRC, and whether one of `depth` paths passed."""
    length = len(check.remainders)
    steps, states = length + code.memory, 1 << code.memory
    decoded = np.empty((len(soft), length), np.int8)
    passed = np.zeros(len(soft), np.bool_)
    remainders = np.append(check.remainders, np.zeros(code.memory, np.uint32))
    path_metrics = aligned((steps + 1) * states).reshape(steps + 1, -1)
    branch_metrics = aligned(steps << int(code.widths.max())).reshape(steps, -1)
    labels = code.labels[np.arange(steps) % code.period]
    trellis = _Trellis(path_metrics, branch_metrics, labels)
    widths = code.widths[np.arange(steps) % code.period]
    paths, queue = np.empty((depth + 1, _PATH_FIELDS), np.int64), np.empty(depth + 1, np.int64)
    best, bits = (
        np.zeros((LANES, _BEST_FIELDS, steps + 1), np.int64),
        np.empty((LANES, steps), np.uint8),
    )
    llrs = np.empty((steps, LANES), np.int8)
    for first in notices.counted("Batches of packets decoded", range(0, len(soft), LANES)):
        found, rows = passed[first : first + LANES], decoded[first : first + LANES]
        columns = into_lanes(code, soft[first : first + LANES], length)
        _forward(columns, widths, trellis)
        _walk_best(trellis, remainders, best[: len(found) if depth else 0])
        for tries in sorted({min(depth, _SHORT_LIST), depth} - {0}):
            candidates = _PathList(paths, queue[: tries + 1])
            _search(trellis, remainders, check.target, candidates, best, bits, found)
        if not found.all():
            _backward(trellis, aligned(2 * states), llrs)
            rows[:] = llrs[:length, : len(rows)].T
        rows[found] = np.where(bits[: len(rows), :length][found], -CERTAIN, CERTAIN)
    return decoded, passed


@lean_kernel
def _forward(columns: Soft, widths: Bytes, trellis: _Trellis) -> None:
    """Viterbi's recursion, keeping the metric of every state at every step."""
    path_metrics, branch_metrics, labels = trellis
    states, at = path_metrics.shape[1] // LANES, 0
    start_in_state_zero(path_metrics[0], states)
    for step in range(len(labels)):
        old, new, label, branches = (
            path_metrics[step],
            path_metrics[step + 1],
            labels[step],
            branch_metrics[step],
        )
        fill_branch_metrics(columns, at, widths[step], simd.load(old, 0, LANES), branches)
        at += widths[step] * LANES
        for state in range(states):
            even = (2 * state & states - 1) * LANES
            from_even = simd.load(old, even, LANES) + branch_metric(branches, label, 2 * state)
            from_odd = simd.load(old, even + LANES, LANES) + branch_metric(
                branches, label, 2 * state + 1
            )
            simd.store(new, state * LANES, simd.minimum(from_even, from_odd))


@lean_kernel
def _backward(trellis: _Trellis, backward_metrics: Metrics, llrs: Soft) -> None:
    """Max-log-MAP: each input bit's LLR is (least metric with a 1 − least with a 0) / 2.

    The whole difference is too confident: it ignores all other paths, and the failed CRC.
    """
    path_metrics, branch_metrics, labels = trellis
    states = path_metrics.shape[1] // LANES
    old, new = backward_metrics[: states * LANES], backward_metrics[states * LANES :]
    start_in_state_zero(old, states)
    for step in range(len(labels) - 1, -1, -1):
        forward, label, branches = path_metrics[step + 1], labels[step], branch_metrics[step]
        with_zero = with_one = simd.splat(np.int16(4 * UNREACHED), LANES)
        offset = simd.load(old, 0, LANES) + simd.load(branches, 0, LANES)
        for low in range(states // 2):
            zero, one = low * LANES, (low + states // 2) * LANES
            after_zero, after_one = simd.load(old, zero, LANES), simd.load(old, one, LANES)
            with_zero = simd.minimum(with_zero, simd.load(forward, zero, LANES) + after_zero)
            with_one = simd.minimum(with_one, simd.load(forward, one, LANES) + after_one)
            for state in (2 * low, 2 * low + 1):
                by_zero = after_zero + branch_metric(branches, label, state)
                by_one = after_one + branch_metric(branches, label, state + states)
                simd.store(new, state * LANES, simd.minimum(by_zero, by_one) - offset)
        llr = with_one - with_zero
        llr = simd.select(llr > 0, llr + 1, llr) >> 1  # only a tie may become ERASED
        llr = simd.minimum(simd.maximum(llr, -CERTAIN), CERTAIN)
        simd.store(llrs, step * LANES, simd.convert(llr, np.int8))
        old, new = new, old


@inline
def _survivor(trellis: _Trellis, lane: int, step: int, state: int) -> tuple[int, int]:
    """The state that the best path into `state` left at `step`, and its margin over the other."""
    path_metrics, branch_metrics, labels = trellis
    states = path_metrics.shape[1] // LANES
    even = 2 * state & states - 1
    margin = path_metrics[step, (even + 1) * LANES + lane] - path_metrics[step, even * LANES + lane]
    margin += branch_metrics[step, labels[step, 2 * state + 1] * LANES + lane]
    margin -= branch_metrics[step, labels[step, 2 * state] * LANES + lane]
    if states >> min(step, MOST_MEMORY) > 1:  # so early, no path has reached an odd state
        return even, _NEVER
    return even + (margin < 0), abs(margin)


@lean_kernel
def _walk_best(trellis: _Trellis, remainders: Remainders, bests: Ints) -> None:
    """Trace all lanes' best paths together, so that their cache misses overlap."""
    path_metrics, _, labels = trellis
    for step in range(len(labels) - 1, -1, -1):
        for lane in range(len(bests)):
            state = bests[lane, _BEST_STATE, step + 1]
            remainder = remainders[step] * (2 * LANES * state >= path_metrics.shape[1])
            state, margin = _survivor(trellis, lane, step, state)
            bests[lane, _BEST_STATE, step], bests[lane, _BEST_MARGIN, step] = state, margin
            bests[lane, _BEST_SYNDROME, step] = bests[lane, _BEST_SYNDROME, step + 1] ^ remainder


@inline
def _enqueue(paths: Ints, queue: Ints, queued: int, path: tuple[int, int, int, int, int]) -> int:
    """Insert a path among the first `queued` of the queue, by excess; return the new limit."""
    slot, at = queue[queued], queued
    while paths[queue[at - 1], _EXCESS] > path[_EXCESS]:
        queue[at] = queue[at - 1]
        at -= 1
    queue[at] = slot
    for field in range(_PATH_FIELDS):
        paths[slot, field] = path[field]
    return paths[queue[-2], _EXCESS]  # type: ignore[no-any-return]


@inline
def _trace(
    trellis: _Trellis,
    lane: int,
    paths: Ints,
    path: int,
    best_states: Ints,
    bits: Bits,
) -> None:
    """Write a path's bits: its own from the start of the packet, then each ancestor's."""
    path_metrics, _, labels = trellis
    done = 0
    while done < len(labels):
        state = paths[path, _STATE]
        for step in range(paths[path, _STEP] - 1, done - 1, -1):
            bits[lane, step] = 2 * LANES * state >= path_metrics.shape[1]
            if state == best_states[step + 1]:
                state = best_states[step]
            else:
                state = _survivor(trellis, lane, step, state)[0]
        done, path = paths[path, _STEP], paths[path, _PARENT]


@lean_kernel
def _search(
    trellis: _Trellis,
    remainders: Remainders,
    target: int,
    candidates: _PathList,
    bests: Ints,
    bits: Bits,
    found: NDArray[np.bool_],
) -> None:
    """For each lane not yet `found`, try paths in order of excess until one's CRC sums to `target`.

    `bests` is (lanes, `_BEST_FIELDS`, steps + 1), and `bits` is (lanes, steps).
    """
    (path_metrics, _, labels), (paths, queue) = trellis, candidates
    steps, half, depth = len(labels), path_metrics.shape[1] // LANES // 2, len(queue) - 1
    for lane in range(len(found)):
        if found[lane]:
            continue
        for slot in range(depth + 1):
            queue[slot], paths[slot, _EXCESS] = slot, _NEVER
        for field in range(_PATH_FIELDS):
            paths[0, field] = steps if field == _STEP else 0
        best, limit, queued, close_calls = bests[lane], paths[queue[-2], _EXCESS], 1, steps
        for step in range(steps):
            best[_CLOSE_CALLS, step] = steps - 1 - step
        for rank in range(depth):
            if rank == queued:
                break
            path = queue[rank]
            excess, state = paths[path, _EXCESS], paths[path, _STATE]
            syndrome, end = paths[path, _SYNDROME], paths[path, _STEP]
            while state != best[_BEST_STATE, end]:
                end -= 1
                syndrome ^= remainders[end] if state >= half else 0
                state, margin = _survivor(trellis, lane, end, state)
                if excess + margin < limit:
                    detour = (excess + margin, path, end, state ^ 1, syndrome)
                    limit, queued = _enqueue(paths, queue, queued, detour), min(queued + 1, depth)
            # The path has rejoined the best one, whose steps are already worked out.
            difference = syndrome ^ best[_BEST_SYNDROME, end]
            if difference ^ best[_BEST_SYNDROME, 0] == target:
                found[lane] = True
                _trace(trellis, lane, paths, path, best[_BEST_STATE], bits)
                break
            calls, close_calls = close_calls, 0
            for call in range(calls):
                step = best[_CLOSE_CALLS, call]
                margin, state = best[_BEST_MARGIN, step], best[_BEST_STATE, step]
                if excess + margin >= limit:
                    continue  # for good, since the excess only rises and the limit only falls
                best[_CLOSE_CALLS, close_calls] = step
                close_calls += 1
                if step < end:
                    syndrome = difference ^ best[_BEST_SYNDROME, step]
                    detour = (excess + margin, path, step, state ^ 1, syndrome)
                    limit, queued = _enqueue(paths, queue, queued, detour), min(queued + 1, depth)
