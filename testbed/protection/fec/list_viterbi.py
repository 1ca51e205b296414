"""A second look at packets whose likeliest path failed its CRC.

The serial list Viterbi algorithm tries the next likeliest paths in turn, as in Soong and Huang's
tree-trellis search. Where none passes, max-log-MAP decoding says how sure each bit is.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.core import simd
from testbed.core.arrays import CERTAIN, Bits, Bytes, Ints, Soft
from testbed.core.jit import inline, lean_kernel
from testbed.protection.fec.checksum import Checksum, Remainders
from testbed.protection.fec.convolutional import Convolutional
from testbed.protection.fec.viterbi import (
    LANES,
    UNREACHED,
    Costs,
    aligned,
    into_lanes,
    price,
    price_labels,
    start_in_state_zero,
)

# A path is its parent up to a step, where it takes the losing branch, and survivors before that.
_EXCESS, _PARENT, _STEP, _STATE, _SYNDROME = range(5)
# What is kept of the best path at each step, and a list of the steps where its lead is small.
_BEST_STATE, _BEST_LEAD, _BEST_SYNDROME, _CLOSE_CALLS = range(4)
_NEVER = 1 << 40
# Most packets need only a few paths, and a short list is much cheaper to keep sorted.
_SHORT_LIST = 6


def list_decode(
    code: Convolutional, soft: Soft, check: Checksum, depth: int
) -> tuple[Soft, NDArray[np.bool_]]:
    """Reliabilities of each row's message and CRC, and whether one of `depth` paths passed."""
    length = len(check.remainders)
    steps, states = length + code.memory, 1 << code.memory
    decoded = np.empty((len(soft), length), np.int8)
    passed = np.zeros(len(soft), np.bool_)
    remainders = np.append(check.remainders, np.zeros(code.memory, np.uint32))
    costs = aligned((steps + 1) * states).reshape(steps + 1, -1)
    prices = aligned(steps << int(code.widths.max())).reshape(steps, -1)
    labels = code.labels[np.arange(steps) % code.period]
    widths = code.widths[np.arange(steps) % code.period]
    paths, queue = np.empty((depth + 1, 5), np.int64), np.empty(depth + 1, np.int64)
    best, bits = np.zeros((LANES, 4, steps + 1), np.int64), np.empty((LANES, steps), np.uint8)
    ratios = np.empty((steps, LANES), np.int8)
    for first in range(0, len(soft), LANES):
        found, rows = passed[first : first + LANES], decoded[first : first + LANES]
        columns = into_lanes(code, soft[first : first + LANES], length)
        _forward(columns, labels, widths, prices, costs)
        _walk_best(costs, prices, labels, remainders, best[: len(found) if depth else 0])
        for tries in sorted({min(depth, _SHORT_LIST), depth} - {0}):
            line = queue[: tries + 1]
            _search(costs, prices, labels, remainders, check.target, paths, line, best, bits, found)
        if not found.all():
            _backward(costs, prices, labels, aligned(2 * states), ratios)
            rows[:] = ratios[:length, : len(rows)].T
        rows[found] = np.where(bits[: len(rows), :length][found], -CERTAIN, CERTAIN)
    return decoded, passed


@lean_kernel
def _forward(columns: Soft, labels: Bytes, widths: Bytes, prices: Costs, costs: Costs) -> None:
    """Viterbi's recursion, keeping the cost of every state at every step."""
    states, at = costs.shape[1] // LANES, 0
    start_in_state_zero(costs[0], states)
    for step in range(len(labels)):
        old, new, label, priced = costs[step], costs[step + 1], labels[step], prices[step]
        price_labels(columns, at, widths[step], simd.load(old, 0, LANES), priced)
        at += widths[step] * LANES
        for state in range(states):
            even = (2 * state & states - 1) * LANES
            from_even = simd.load(old, even, LANES) + price(priced, label, 2 * state)
            from_odd = simd.load(old, even + LANES, LANES) + price(priced, label, 2 * state + 1)
            simd.store(new, state * LANES, simd.minimum(from_even, from_odd))


@lean_kernel
def _backward(costs: Costs, prices: Costs, labels: Bytes, ahead: Costs, ratios: Soft) -> None:
    """For each input bit, half of what the best path with a 1 costs more than the best with a 0.

    The whole difference is too confident: it ignores all other paths, and the failed CRC.
    """
    states = costs.shape[1] // LANES
    old, new = ahead[: states * LANES], ahead[states * LANES :]
    start_in_state_zero(old, states)
    for step in range(len(labels) - 1, -1, -1):
        behind, label, priced = costs[step + 1], labels[step], prices[step]
        with_zero = with_one = simd.splat(np.int16(4 * UNREACHED), LANES)
        offset = simd.load(old, 0, LANES) + simd.load(priced, 0, LANES)
        for low in range(states // 2):
            zero, one = low * LANES, (low + states // 2) * LANES
            after_zero, after_one = simd.load(old, zero, LANES), simd.load(old, one, LANES)
            with_zero = simd.minimum(with_zero, simd.load(behind, zero, LANES) + after_zero)
            with_one = simd.minimum(with_one, simd.load(behind, one, LANES) + after_one)
            for state in (2 * low, 2 * low + 1):
                by_zero = after_zero + price(priced, label, state)
                by_one = after_one + price(priced, label, state + states)
                simd.store(new, state * LANES, simd.minimum(by_zero, by_one) - offset)
        ratio = with_one - with_zero
        ratio = simd.select(ratio > 0, ratio + 1, ratio) >> 1  # only a tie may become ERASED
        ratio = simd.minimum(simd.maximum(ratio, -CERTAIN), CERTAIN)
        simd.store(ratios, step * LANES, simd.convert(ratio, np.int8))
        old, new = new, old


@inline
def _survivor(
    costs: Costs, prices: Costs, labels: Bytes, lane: int, step: int, state: int
) -> tuple[int, int]:
    """The state that the best path into `state` left at `step`, and its lead over the other."""
    states = costs.shape[1] // LANES
    even = 2 * state & states - 1
    lead = costs[step, (even + 1) * LANES + lane] - costs[step, even * LANES + lane]
    lead += prices[step, labels[step, 2 * state + 1] * LANES + lane]
    lead -= prices[step, labels[step, 2 * state] * LANES + lane]
    if states >> min(step, 16) > 1:  # so early, no path has reached an odd state
        return even, _NEVER
    return even + (lead < 0), abs(lead)


@lean_kernel
def _walk_best(
    costs: Costs, prices: Costs, labels: Bytes, remainders: Remainders, bests: Ints
) -> None:
    """Trace all lanes' best paths together, so that their cache misses overlap."""
    for step in range(len(labels) - 1, -1, -1):
        for lane in range(len(bests)):
            state = bests[lane, _BEST_STATE, step + 1]
            remainder = remainders[step] * (2 * LANES * state >= costs.shape[1])
            state, lead = _survivor(costs, prices, labels, lane, step, state)
            bests[lane, _BEST_STATE, step], bests[lane, _BEST_LEAD, step] = state, lead
            bests[lane, _BEST_SYNDROME, step] = bests[lane, _BEST_SYNDROME, step + 1] ^ remainder


@inline
def _offer(paths: Ints, queue: Ints, queued: int, path: tuple[int, int, int, int, int]) -> int:
    """Insert a path among the first `queued` of the queue, by excess; return the new limit."""
    slot, at = queue[queued], queued
    while paths[queue[at - 1], _EXCESS] > path[_EXCESS]:
        queue[at] = queue[at - 1]
        at -= 1
    queue[at] = slot
    for field in range(5):
        paths[slot, field] = path[field]
    return paths[queue[-2], _EXCESS]  # type: ignore[no-any-return]


@inline
def _trace(
    costs: Costs,
    prices: Costs,
    labels: Bytes,
    lane: int,
    paths: Ints,
    path: int,
    best_states: Ints,
    bits: Bits,
) -> None:
    """Write a path's bits: its own from the start of the packet, then each ancestor's."""
    done = 0
    while done < len(labels):
        state = paths[path, _STATE]
        for step in range(paths[path, _STEP] - 1, done - 1, -1):
            bits[lane, step] = 2 * LANES * state >= costs.shape[1]
            if state == best_states[step + 1]:
                state = best_states[step]
            else:
                state = _survivor(costs, prices, labels, lane, step, state)[0]
        done, path = paths[path, _STEP], paths[path, _PARENT]


@lean_kernel
def _search(
    costs: Costs,
    prices: Costs,
    labels: Bytes,
    remainders: Remainders,
    target: int,
    paths: Ints,
    queue: Ints,
    bests: Ints,
    bits: Bits,
    found: NDArray[np.bool_],
) -> None:
    steps, half, depth = len(labels), costs.shape[1] // LANES // 2, len(queue) - 1
    for lane in range(len(found)):
        if found[lane]:
            continue
        for slot in range(depth + 1):
            queue[slot], paths[slot, _EXCESS] = slot, _NEVER
        for field in range(5):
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
                state, lead = _survivor(costs, prices, labels, lane, end, state)
                if excess + lead < limit:
                    detour = (excess + lead, path, end, state ^ 1, syndrome)
                    limit, queued = _offer(paths, queue, queued, detour), min(queued + 1, depth)
            # The path has rejoined the best one, whose steps are already worked out.
            difference = syndrome ^ best[_BEST_SYNDROME, end]
            if difference ^ best[_BEST_SYNDROME, 0] == target:
                found[lane] = True
                _trace(costs, prices, labels, lane, paths, path, best[_BEST_STATE], bits)
                break
            calls, close_calls = close_calls, 0
            for call in range(calls):
                step = best[_CLOSE_CALLS, call]
                lead, state = best[_BEST_LEAD, step], best[_BEST_STATE, step]
                if excess + lead >= limit:
                    continue  # for good, since the excess only rises and the limit only falls
                best[_CLOSE_CALLS, close_calls] = step
                close_calls += 1
                if step < end:
                    syndrome = difference ^ best[_BEST_SYNDROME, step]
                    detour = (excess + lead, path, step, state ^ 1, syndrome)
                    limit, queued = _offer(paths, queue, queued, detour), min(queued + 1, depth)
