"""Viterbi decoding of many packets side by side, one in each vector lane.

A path's metric is the sum of the LLRs at the places where it sends a 1. That is its negative
log-likelihood up to a constant, so hard, soft, erased and punctured bits need no cases. Each step
is add-compare-select, where `even` and `odd` are the two states that lead to a state:

    new[state] = min(old[even] + branch metric from it, old[odd] + branch metric from it)
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Bits, Bytes, Soft
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.protection.fec.convolutional import MOST_GENERATORS, Convolutional
from testbed.protection.fec.transpose import transposed

Metrics = NDArray[np.int16]

LANES = 32
# More than the metrics of two states can differ by (memory × generators × 127), yet small enough
# that a forward and a backward metric add up within 16 bits.
UNREACHED = 8000


class _Scratch(NamedTuple):
    """Work arrays for `LANES` packets. Metrics are flat, with the lane varying fastest."""

    branch_metrics: Metrics
    """The metric of each branch label in one step."""
    path_metrics: Metrics
    """The metric of each state, before and after one step."""
    decisions: NDArray[np.uint32]
    """A bit for each lane whose survivor comes from the odd state; shape (steps, states)."""
    traceback: NDArray[np.uint32]
    """Each lane's state on the way back."""


def viterbi(code: Convolutional, soft: Soft, message_bits: int) -> Bits:
    """The likeliest message for each row of reliabilities."""
    columns = into_lanes(code, soft, message_bits)
    steps, states = message_bits + code.memory, 1 << code.memory
    bits = np.empty((steps, columns.shape[1]), np.uint8)
    scratch = _Scratch(
        branch_metrics=aligned(1 << MOST_GENERATORS),
        path_metrics=aligned(2 * states),
        decisions=np.empty((steps, states), np.uint32),
        traceback=np.empty(LANES, np.uint32),
    )
    _decode(columns, code.labels, code.widths, scratch, bits)
    return transposed(bits[:message_bits])[: len(soft)]


def into_lanes(code: Convolutional, soft: Soft, message_bits: int) -> Soft:
    """The rows as columns, at least `LANES` of them."""
    if soft.shape[1:] != (code.size(message_bits),):
        raise ValueError(f"rows must have {code.size(message_bits)} bits, not {soft.shape}")
    if len(soft) < LANES:
        soft = np.vstack([soft, np.zeros((LANES - len(soft), soft.shape[1]), np.int8)])
    return transposed(soft)


def aligned(vectors: int) -> Metrics:
    """Return storage for this many vectors of metrics, aligned to a cache line."""
    storage = np.empty((vectors + 1) * LANES, np.int16)
    skip = -storage.ctypes.data % (2 * LANES) // 2
    return storage[skip : skip + vectors * LANES]


@inline
def start_in_state_zero(path_metrics: Metrics, states: int) -> None:
    for state in range(states):
        simd.store(
            path_metrics, state * LANES, simd.splat(np.int16(UNREACHED if state else 0), LANES)
        )


@inline
def fill_branch_metrics(
    columns: Soft, at: int, width: int, offset: simd.Vector, branch_metrics: Metrics
) -> None:
    """The metric of each label of a step whose bits start at `at`, less `offset`.

    Callers take off the path metric of state 0, which keeps all metrics within 16 bits.
    """
    simd.store(branch_metrics, 0, offset * -1)
    for place in range(width):
        bit = simd.convert(simd.load(columns, at + place * columns.shape[1], LANES), np.int16)
        for label in range(0, LANES << place, LANES):
            simd.store(
                branch_metrics,
                (LANES << place) + label,
                simd.load(branch_metrics, label, LANES) + bit,
            )


@inline
def branch_metric(branch_metrics: Metrics, labels: Bytes, register: int) -> simd.Vector:
    return simd.load(branch_metrics, labels[np.uint64(register)] * LANES, LANES)


@lean_kernel
def _decode(columns: Soft, labels: Bytes, widths: Bytes, scratch: _Scratch, bits: Bits) -> None:
    """`columns` is (code bits, packets) and `bits` is (steps, packets)."""
    branch_metrics, path_metrics, decisions, traceback = scratch
    (steps, states), count = decisions.shape, columns.shape[1]
    half = states // 2
    for batch in range(0, count, LANES):
        at = first = min(batch, count - LANES)  # the last batch may overlap the one before
        old, new = path_metrics[: states * LANES], path_metrics[states * LANES :]
        start_in_state_zero(old, states)
        phase = 0
        for step in range(steps):
            fill_branch_metrics(
                columns, at, widths[phase], simd.load(old, 0, LANES), branch_metrics
            )
            at += widths[phase] * count
            label, chosen = labels[phase], decisions[step]
            for low in range(half):
                even = simd.load(old, 2 * low * LANES, LANES)
                odd = simd.load(old, (2 * low + 1) * LANES, LANES)
                for state in (low, low + half):
                    from_even = even + branch_metric(branch_metrics, label, 2 * state)
                    from_odd = odd + branch_metric(branch_metrics, label, 2 * state + 1)
                    simd.store(new, state * LANES, simd.minimum(from_even, from_odd))
                    chosen[np.uint64(state)] = simd.bitmask(from_odd < from_even)
            old, new = new, old
            phase = phase + 1 if phase + 1 < len(widths) else 0
        for lane in range(LANES):
            traceback[lane] = 0
        for step in range(steps - 1, -1, -1):
            inputs = simd.convert(simd.load(traceback, 0, LANES) >= half, np.uint8)
            simd.store(bits, step * count + first, inputs)
            chosen = decisions[step]
            for lane in range(LANES):
                traceback[lane] = (2 * traceback[lane] + (chosen[traceback[lane]] >> lane & 1)) & (
                    states - 1
                )
