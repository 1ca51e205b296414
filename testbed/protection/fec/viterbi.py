"""Viterbi decoding of many packets side by side, one in each vector lane.

A path's cost is the sum of the reliabilities at the places where it sends a 1. That is its
log-likelihood up to a constant, so hard, soft, erased and punctured bits need no cases.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.core import simd
from testbed.core.arrays import Bits, Bytes, Soft
from testbed.core.jit import inline, lean_kernel
from testbed.protection.fec.convolutional import MOST_GENERATORS, Convolutional
from testbed.protection.fec.transpose import transposed

Costs = NDArray[np.int16]

LANES = 32
# More than the costs of two states can differ by (memory × generators × 127), yet small enough
# that a forward and a backward cost add up within 16 bits.
UNREACHED = 8000


def viterbi(code: Convolutional, soft: Soft, message_bits: int) -> Bits:
    """The likeliest message for each row of reliabilities."""
    columns = into_lanes(code, soft, message_bits)
    steps, states = message_bits + code.memory, 1 << code.memory
    bits = np.empty((steps, columns.shape[1]), np.uint8)
    _decode(
        columns,
        code.labels,
        code.widths,
        aligned(1 << MOST_GENERATORS),
        aligned(2 * states),
        np.empty((steps, states), np.uint32),
        np.empty(LANES, np.uint32),
        bits,
    )
    return transposed(bits[:message_bits])[: len(soft)]


def into_lanes(code: Convolutional, soft: Soft, message_bits: int) -> Soft:
    """The rows as columns, at least `LANES` of them."""
    if soft.shape[1:] != (code.size(message_bits),):
        raise ValueError(f"rows must have {code.size(message_bits)} bits, not {soft.shape}")
    if len(soft) < LANES:
        soft = np.vstack([soft, np.zeros((LANES - len(soft), soft.shape[1]), np.int8)])
    return transposed(soft)


def aligned(vectors: int) -> Costs:
    """Room for so many vectors of costs, none of which straddles two cache lines."""
    room = np.empty((vectors + 1) * LANES, np.int16)
    skip = -room.ctypes.data % (2 * LANES) // 2
    return room[skip : skip + vectors * LANES]


@inline
def start_in_state_zero(costs: Costs, states: int) -> None:
    for state in range(states):
        simd.store(costs, state * LANES, simd.splat(np.int16(UNREACHED if state else 0), LANES))


@inline
def price_labels(columns: Soft, at: int, width: int, offset: simd.Vector, prices: Costs) -> None:
    """The cost of each label of a step whose bits start at `at`, less `offset`."""
    simd.store(prices, 0, offset * -1)
    for place in range(width):
        bit = simd.convert(simd.load(columns, at + place * columns.shape[1], LANES), np.int16)
        for label in range(0, LANES << place, LANES):
            simd.store(prices, (LANES << place) + label, simd.load(prices, label, LANES) + bit)


@inline
def price(prices: Costs, labels: Bytes, register: int) -> simd.Vector:
    return simd.load(prices, labels[np.uint64(register)] * LANES, LANES)


@lean_kernel
def _decode(
    columns: Soft,
    labels: Bytes,
    widths: Bytes,
    prices: Costs,
    costs: Costs,
    choices: NDArray[np.uint32],
    path: NDArray[np.uint32],
    bits: Bits,
) -> None:
    (steps, states), count = choices.shape, columns.shape[1]
    half = states // 2
    for batch in range(0, count, LANES):
        at = first = min(batch, count - LANES)  # the last batch may overlap the one before
        old, new = costs[: states * LANES], costs[states * LANES :]
        start_in_state_zero(old, states)
        phase = 0
        for step in range(steps):
            price_labels(columns, at, widths[phase], simd.load(old, 0, LANES), prices)
            at += widths[phase] * count
            label, chosen = labels[phase], choices[step]
            for low in range(half):
                even = simd.load(old, 2 * low * LANES, LANES)
                odd = simd.load(old, (2 * low + 1) * LANES, LANES)
                for state in (low, low + half):
                    from_even = even + price(prices, label, 2 * state)
                    from_odd = odd + price(prices, label, 2 * state + 1)
                    simd.store(new, state * LANES, simd.minimum(from_even, from_odd))
                    chosen[np.uint64(state)] = simd.bitmask(from_odd < from_even)
            old, new = new, old
            phase = phase + 1 if phase + 1 < len(widths) else 0
        for lane in range(LANES):
            path[lane] = 0
        for step in range(steps - 1, -1, -1):
            inputs = simd.convert(simd.load(path, 0, LANES) >= half, np.uint8)
            simd.store(bits, step * count + first, inputs)
            chosen = choices[step]
            for lane in range(LANES):
                path[lane] = (2 * path[lane] + (chosen[path[lane]] >> lane & 1)) & (states - 1)
