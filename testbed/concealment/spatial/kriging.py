"""The linear system behind a best linear estimate: covariances × weights = values.

It is solved here, not by LAPACK, so that every machine gives the same pixels, and because a call
to LAPACK would take longer than the whole of a small system.
"""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel

LANES = 32
"""The side of a matrix is a multiple of this."""
_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_STEP = 16
"""The columns that are eliminated at a time. Those before a row's diagonal are skipped."""
_LEAST_PIVOT = 1e-3


class System(NamedTuple):
    """Storage for up to `side` equations: (side, side) for the matrices, else (side,)."""

    matrix: Singles
    """Covariances. A row is read from the multiple of `LANES` at or before its diagonal."""
    weights: Singles
    """The solution."""
    inverse_pivots: Singles
    """The diagonal of D⁻¹."""
    multipliers: Singles
    """Lᵀ, laid out as the matrix is."""


def new_system(side: int) -> System:
    matrix, multipliers = np.zeros((2, side, side), np.float32)
    weights, inverse_pivots = np.zeros((2, side), np.float32)
    return System(matrix, weights, inverse_pivots, multipliers)


@lean_kernel
def solve(system: System, values: Singles, count: int) -> None:
    """Solve the first `count` equations of a positive definite system, by LDLᵀ.

    The matrix is overwritten by DLᵀ, and `values` by L⁻¹·values.
    """
    matrix, weights, inverse_pivots, multipliers = system
    side = len(matrix)
    for row in range(count):
        own = np.uint64(row)
        for column in range(row & -_STEP, count, _STEP):
            used = simd.load(_LANE_NUMBERS, 0, _STEP) < count - column
            rest = simd.select(used, simd.load(matrix, row * side + column, _STEP), 0)
            for earlier in range(own):
                above = simd.load(matrix, np.int64(earlier) * side + column, _STEP)
                rest -= above * multipliers[earlier, own]
            simd.store(matrix, row * side + column, rest)
        # An equation that rounding has left with nothing new to say is dropped.
        pivot = matrix[own, own]
        inverse_pivots[own] = np.float32(1) / pivot if pivot > _LEAST_PIVOT else 0
        value = values[own]
        for column in range(row & -_STEP, count, _STEP):
            factors = simd.load(matrix, row * side + column, _STEP) * inverse_pivots[own]
            simd.store(multipliers, row * side + column, factors)
            later, rest = (
                simd.load(_LANE_NUMBERS, 0, _STEP) > row - column,
                simd.load(values, column, _STEP),
            )
            simd.store(values, column, simd.select(later, rest - factors * value, rest))
    for column in range(side):
        weights[column] = 0
    for row in range(count - 1, -1, -1):
        known = simd.splat(np.float32(0), LANES)
        for column in range(row - row % LANES, count, LANES):
            terms = simd.load(matrix, row * side + column, LANES) * simd.load(
                weights, column, LANES
            )
            known += simd.select(simd.load(_LANE_NUMBERS, 0, LANES) < count - column, terms, 0)
        weights[row] = (values[row] - simd.total(known)) * inverse_pivots[row]
