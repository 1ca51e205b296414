"""FEC-MDC allocators that search over whole rows.

Each takes the quality of every prefix in bytes, the chance of each number of lost packets, and the
number of rows. It returns the parity of each row.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel

MAX_OPTIMAL_BYTES = 1 << 17
"""The largest block for `optimal`, whose search keeps bytes² / 4 bits: half a gigabyte."""


def row_ends(parity: Ints, packets: int) -> Ints:
    """Source bytes in the first 0, 1, … L rows."""
    return np.append(0, np.cumsum(packets - parity))


def rows_surviving(parity: Ints, packets: int) -> Ints:
    """Rows decoded when 0, 1, … N packets are lost."""
    return np.searchsorted(-parity, -np.arange(packets + 1), side="right")


def expected_quality(quality: Floats, chances: Floats, parity: Ints) -> float:
    packets = len(chances) - 1
    return float(
        (chances * quality[row_ends(parity, packets)[rows_surviving(parity, packets)]]).sum()
    )


def equal(quality: Floats, chances: Floats, rows: int) -> Ints:
    """The best parity that is the same in every row."""
    packets = len(chances) - 1
    gains = quality[rows * (packets - np.arange(packets))] - quality[0]
    return np.full(rows, np.argmax(np.cumsum(chances[:-1]) * gains))


def local(quality: Floats, chances: Floats, rows: int) -> Ints:
    """From the rate-optimal answer, add parity to the best number of first rows, while it helps."""
    packets = len(chances) - 1
    parity = equal(np.arange(len(quality), dtype=np.float64), chances, rows)
    raised = np.arange(rows + 1)[:, None]
    while parity[0] < packets - 1:
        before = rows_surviving(parity, packets)
        after = np.maximum(before, np.minimum(raised, np.append(rows, before[:-1])))
        decoded = row_ends(parity, packets)[after] - np.minimum(after, raised)
        best = np.argmax((quality[decoded] * chances).sum(axis=1))
        if best == 0:
            break
        parity[:best] += 1
    return parity


def optimal(quality: Floats, chances: Floats, rows: int) -> Ints:
    """Dynamic programming over (rows so far, most source bytes in a row, source bytes so far).

    The last is kept as the shortfall from rows × most, so that a row is added in place.
    """
    packets = len(chances) - 1
    if packets * rows > MAX_OPTIMAL_BYTES:
        raise InputError(
            f"The allocator 'dp' takes up to {MAX_OPTIMAL_BYTES:,} bytes, and {packets} packets of "
            f"{rows:,} are {packets * rows:,}. Use 'greedy', 'lagrange' or 'local'."
        )
    decodes = np.cumsum(chances)[::-1].copy()  # P(a row with m source bytes decodes)
    backwards = quality[::-1].copy()
    best = np.full((packets + 1, rows * (packets - 1) + 1), -np.inf)
    best[:, 0] = 0
    decisions = []
    for count in range(1, rows + 1):
        full = np.empty(_offset(count, packets + 1), np.bool_)
        _add_row(best, count, backwards, decodes, full)
        decisions.append(np.packbits(full, bitorder="little"))

    parity = np.empty(rows, np.int64)
    count, most, shortfall = rows, packets, int(np.argmax(best[packets]))
    while count:
        cell = _offset(count, most) + shortfall
        if decisions[count - 1][cell >> 3] >> (cell & 7) & 1:
            count -= 1
            parity[count] = packets - most
        else:
            most, shortfall = most - 1, shortfall - count
    return parity


def _offset(count: int, most: int) -> int:
    """Cells before those of `most`, when each m has count × (m − 1) + 1 shortfalls."""
    return count * (most - 1) * (most - 2) // 2 + most - 1


@lean_kernel
def _add_row(
    best: Floats, count: int, backwards: Floats, decodes: Floats, full: NDArray[np.bool_]
) -> None:
    """Sets `full` where the newest row should hold `most` source bytes, and not fewer.

    With b source bytes in n rows of at most m each, and Q the quality:

        best(n, m, b) = max(best(n − 1, m, b − m) + decodes[m]·(Q(b) − Q(b − m)), best(n, m − 1, b))

    `best` is indexed [m, n·m − b], so Q is read `backwards`.
    """
    start = 0
    for most in range(1, len(best)):
        cells = count * (most - 1) + 1
        own, taken, chance = best[most], full[start : start + cells], decodes[most]
        after = backwards[len(backwards) - 1 - count * most :]
        before = after[most:]
        for i in range((count - 1) * (most - 1) + 1):
            own[i] += chance * (after[i] - before[i])
        for i in range(min(count, cells)):
            taken[i] = True
        fewer, own, taken = best[most - 1], own[count:], taken[count:]
        for i in range(len(taken)):
            taken[i] = own[i] > fewer[i]
            own[i] = max(own[i], fewer[i])
        start += cells
