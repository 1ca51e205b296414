"""A recursive systematic convolutional code, and its exact BCJR decoder.

The decoder multiplies likelihoods, which gives log-MAP's results without a logarithm in the
recursions. Its vector lanes are the states of one step, so a single block runs at full speed, and
no window's edge is guessed. It keeps the forward metrics only at every `_WINDOW` steps, and works
out those between them again on the way back.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Bits, Bytes, Floats, Singles
from testbed.core.bits.likelihoods import LANES, log_ratio, odds_of_one, padded
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.simd import Vector
from testbed.protection.fec.byte_shuffle import look_up

MOST_MEMORY = 6
MOST_LLR = 20.0
"""LLRs are clipped to this on input and output, so that single precision is enough."""

_LEAST_MEMORY = 4
"""A shorter register is lengthened by cells without taps, to fill the vectors."""
_HALF, _BYTES = LANES // 2, 4 * LANES
_WINDOW = 128
_INVERSE_BITS = (2 * 127 + 42) << 23
"""Subtracting a float's bits from this gives about 2⁴² divided by that float."""
_join = simd.shuffler(list(range(LANES)))
_unzip = simd.shuffler([*range(0, LANES, 2), *range(1, LANES, 2)])
_swap_4, _swap_2, _swap_1 = (simd.shuffler([n ^ by for n in range(_HALF)]) for by in (4, 2, 1))
_zip_all = simd.shuffler([lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)])
_zip_pairs = simd.shuffler([n // 4 * 2 + n % 2 + (n & 2) * LANES for n in range(4 * LANES)])
_zip = simd.shuffler([lane // 2 + lane % 2 * _HALF for lane in range(LANES)])


@dataclass(frozen=True)
class Recursive:
    """The code (1, `forward` / `feedback`). It starts in state 0, and is not terminated.

    The highest bit of `feedback` is the tap on the newest cell, as in MATLAB and IT++.

    >>> Recursive(0b11, 0b10).parity(np.array([1, 0, 0, 1, 0], np.uint8))  # an accumulator
    array([1, 1, 1, 0, 0], dtype=uint8)
    """

    feedback: int
    forward: int

    def __post_init__(self) -> None:
        if not 1 <= self.memory <= MOST_MEMORY or not 0 < self.forward < 2 << self.memory:
            raise ValueError(f"there is no code {self}")

    @property
    def memory(self) -> int:
        return self.feedback.bit_length() - 1

    @cached_property
    def _outputs(self) -> Bits:
        """The input and the parity bit for each content of the register, newest cell highest."""
        spare = max(_LEAST_MEMORY - self.memory, 0)
        registers = np.arange(2 << self.memory + spare) >> spare
        taps = np.array([[self.feedback], [self.forward]])
        return np.asarray(np.bitwise_count(registers & taps) & 1, np.uint8)

    @cached_property
    def _labels(self) -> Bytes:
        """The four bytes at which each branch finds its likelihood in a step's table of four.

        The order is by `LANES` states, new cell, oldest cell, and then state.
        """
        labels = (2 * self._outputs[0] + self._outputs[1]).reshape(2, -1, _HALF, 2)
        places = 4 * labels.transpose(1, 0, 3, 2)[..., None] + np.arange(4)
        return np.asarray(places, np.uint8).ravel()

    def parity(self, bits: Bits) -> Bits:
        parity = np.empty(len(bits), np.uint8)
        _encode(np.require(bits, np.uint8, ["C", "W"]), self._outputs, parity)
        return parity

    def extrinsic(self, inputs: Floats, parity: Floats) -> Floats:
        """Return each input bit's extrinsic LLR, given LLRs of the inputs and of the parity.

        A bit's own entry in `inputs` is left out of its result.
        """
        if inputs.shape != parity.shape or inputs.ndim != 1:
            raise ValueError(f"the shapes {inputs.shape} and {parity.shape} do not fit")
        states, spare = self._outputs.shape[1] // 2, -len(inputs) % _WINDOW
        result = padded(inputs, spare)
        scratch = _Scratch(
            np.empty(4 * len(result), np.float32),
            np.zeros((len(result) // _WINDOW + 1) * states, np.float32),
            np.empty(2 * (_WINDOW + 1) * states, np.float32),
            np.ones(2 * states, np.float32),
            *np.empty((2, _WINDOW), np.float32),
        )
        _bcjr(result, padded(parity, spare), self._labels, scratch)
        return result[: len(inputs)]


class _Scratch(NamedTuple):
    gammas: Singles
    """For each step, the likelihoods of (input, parity) = 00, 01, 10 and 11."""
    checkpoints: Singles
    """The forward metrics at the start of each window."""
    alphas: Singles
    """The forward metrics of two windows, before each step and after the last."""
    betas: Singles
    """The backward metrics on either side of one step."""
    for_zero: Singles
    for_one: Singles


@lean_kernel
def _encode(bits: Bits, outputs: Bits, parity: Bits) -> None:
    states, state = outputs.shape[1] // 2, 0
    for at in range(len(bits)):
        register = state + states * (outputs[0, np.uint64(state)] != bits[at])
        parity[at], state = outputs[1, np.uint64(register)], register >> 1


@lean_kernel
def _bcjr(inputs: Floats, parity: Floats, labels: Bytes, scratch: _Scratch) -> None:
    """`inputs` become the extrinsic LLRs."""
    for at in range(0, len(inputs), LANES):
        zero, one = _likelihoods(simd.load(inputs, at, LANES))
        even, odd = _likelihoods(simd.load(parity, at, LANES))
        table = _zip_pairs(_zip_all(zero * even, zero * odd), _zip_all(one * even, one * odd))
        simd.store(scratch.gammas, 4 * at, table)
    # With a number of states that the compiler knows, the inner loops vanish.
    if len(labels) == 8 * LANES:
        _both_passes(inputs, labels, LANES, scratch)
    else:
        _both_passes(inputs, labels, len(labels) // 8, scratch)


@inline
def _clipped(llrs: Vector) -> Vector:
    return simd.minimum(simd.maximum(llrs, -MOST_LLR), MOST_LLR)


@inline
def _likelihoods(llrs: Vector) -> tuple[Vector, Vector]:
    odds = simd.convert(odds_of_one(_clipped(llrs)), np.float32)
    return simd.minimum(simd.splat(np.float32(1), LANES) / odds, 1), simd.minimum(odds, 1)


@inline
def _both_passes(inputs: Floats, labels: Bytes, states: int, scratch: _Scratch) -> None:
    gammas, checkpoints, alphas, _, for_zero, for_one = scratch
    windows, rows = len(inputs) // _WINDOW, _WINDOW + 1
    checkpoints[0] = 2.0**42
    for window in range(windows):
        row = window % 2 * rows
        _copy(checkpoints, window, alphas, row, states)
        for step in range(_WINDOW):
            _forward(gammas, window * _WINDOW + step, labels, states, alphas, row + step)
        _copy(alphas, row + _WINDOW, checkpoints, window + 1, states)
    for window in range(windows - 1, -1, -1):
        # The window before is worked out again meanwhile: neither pass waits for the other.
        before, row, other = max(window - 1, 0), window % 2 * rows, (window + 1) % 2 * rows
        _copy(checkpoints, before, alphas, other, states)
        for step in range(_WINDOW):
            _forward(gammas, before * _WINDOW + step, labels, states, alphas, other + step)
            back = _WINDOW - 1 - step
            _backward(window * _WINDOW + back, labels, states, scratch, row + back)
        for at in range(0, _WINDOW, LANES):
            zero = simd.convert(simd.load(for_zero, at, LANES), np.float64)
            one = simd.convert(simd.load(for_one, at, LANES), np.float64)
            own = _clipped(simd.load(inputs, window * _WINDOW + at, LANES))
            simd.store(inputs, window * _WINDOW + at, _clipped(log_ratio(zero, one) - own))


@inline
def _copy(source: Singles, row: int, target: Singles, to_row: int, states: int) -> None:
    for state in range(0, states, LANES):
        simd.store(target, to_row * states + state, simd.load(source, row * states + state, LANES))


@inline
def _rescale(metrics: Singles, at: int, states: int) -> None:
    """To a sum of about 2⁴². No metric stays below 1, so that no product of them underflows."""
    total = simd.load(metrics, at, _HALF)
    for state in range(_HALF, states, _HALF):
        total += simd.load(metrics, at + state, _HALF)
    total += _swap_4(total, total)
    total += _swap_2(total, total)
    total += _swap_1(total, total)
    bits = simd.splat(np.uint32(_INVERSE_BITS), _HALF) - simd.reinterpret(total, np.uint32)
    for state in range(0, states, _HALF):
        scaled = simd.load(metrics, at + state, _HALF) * simd.reinterpret(bits, np.float32)
        simd.store(metrics, at + state, simd.maximum(scaled, 1))


@inline
def _gamma(gammas: Singles, step: int, labels: Bytes, state: int, cell: int) -> Vector:
    """Of the branches that shift `cell` in, from `LANES` states: the even ones, then the odd."""
    table = simd.reinterpret(simd.load(gammas, 4 * step, 4), np.uint8)
    places = simd.load(labels, 8 * state + cell * _BYTES, _BYTES)
    return simd.reinterpret(look_up(table, places), np.float32)


@inline
def _sum_of_halves(values: Vector) -> Vector:
    return simd.part(values, 0, _HALF) + simd.part(values, _HALF, _HALF)


@inline
def _forward(
    gammas: Singles, step: int, labels: Bytes, states: int, alphas: Singles, row: int
) -> None:
    for state in range(0, states, LANES):
        old = simd.load(alphas, row * states + state, LANES)
        for cell in range(2):
            new = _sum_of_halves(_unzip(old, old) * _gamma(gammas, step, labels, state, cell))
            simd.store(alphas, (row + 1) * states + ((cell * states + state) >> 1), new)
    if step & 1:
        _rescale(alphas, (row + 1) * states, states)


@inline
def _backward(step: int, labels: Bytes, states: int, scratch: _Scratch, row: int) -> None:
    gammas, _, alphas, betas, for_zero, for_one = scratch
    after, before = (step & 1) * states, (~step & 1) * states
    zeros = ones = simd.splat(np.float32(0), _HALF)
    for state in range(0, states, LANES):
        old = simd.load(alphas, row * states + state, LANES)
        low = simd.load(betas, after + (state >> 1), _HALF)
        low = _join(low, low) * _gamma(gammas, step, labels, state, 0)
        high = simd.load(betas, after + ((states + state) >> 1), _HALF)
        high = _join(high, high) * _gamma(gammas, step, labels, state, 1)
        simd.store(betas, before + state, _zip(low + high, low + high))
        low_is_one = simd.reinterpret(simd.load(labels, 8 * state, _BYTES), np.int32) << 28 < 0
        zeros += _sum_of_halves(_unzip(old, old) * simd.select(low_is_one, high, low))
        ones += _sum_of_halves(_unzip(old, old) * simd.select(low_is_one, low, high))
    place = np.uint64(step & (_WINDOW - 1))
    for_zero[place], for_one[place] = simd.total(zeros), simd.total(ones)
    if not step & 1:
        _rescale(betas, before, states)
