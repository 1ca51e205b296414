"""Unequal protection against packet loss (FEC-MDC).

N packets of L bytes form L rows. Row i is a Reed–Solomon word: the stream's next N − parity[i]
bytes, then its parity. The receiver decodes the rows whose parity covers the packets lost.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.protection.allocation import parity_hull, parity_search
from testbed.protection.allocation.quality import (
    Curve,
    Objective,
    Prediction,
    checked_curve,
    expect,
    quality_of,
    require_choice,
    require_count,
)

MAX_PACKETS = 255
MAX_BYTES = 1 << 25

_METHODS: dict[str, Callable[[Floats, Floats, int], Ints]] = {
    "dp": parity_search.optimal,
    "equal": parity_search.equal,
    "greedy": parity_hull.greedy,
    "lagrange": parity_hull.lagrange,
    "local": parity_search.local,
}
PARITY_METHODS = tuple(_METHODS)


@dataclass(frozen=True, eq=False)
class ParityAllocation(Prediction):
    parity: Ints
    """The parity bytes in each row, which never rise from one row to the next."""


def allocate_parity(
    curve: Curve,
    loss_counts: ArrayLike,
    symbols: int,
    method: str = "dp",
    objective: Objective = "mse",
) -> ParityAllocation:
    """Choose unequal parity for an embedded stream that crosses a channel with packet loss.

    The stream fills a table with N packets as its columns. Each row is a Reed–Solomon code word
    with its own amount of parity.

    Args:
        curve: Two lists: lengths of the stream in bits, and the mean squared error at each.
        loss_counts: The probabilities that 0, 1, … N of the packets are lost.
        symbols: The bytes in each packet, which is the number of rows.
        method: "dp" (optimal), "equal", "greedy", "lagrange" or "local".
        objective: Whether to optimise the expected "mse", "psnr" or "rate" (source bits decoded).

    >>> curve = [0, 8, 32], [900, 100, 60]
    >>> allocate_parity(curve, [0.7, 0.2, 0.1, 0], symbols=2).parity
    array([2, 0])
    """
    require_choice("allocator for packet loss", method, PARITY_METHODS)
    curve, chances = checked_curve(curve), _checked_counts(loss_counts)
    rows, packets = require_count("The bytes in a packet", symbols), len(chances) - 1
    if rows * packets > MAX_BYTES:
        raise InputError(
            f"{packets} packets of {rows:,} bytes pass the limit of {MAX_BYTES:,} bytes."
        )
    quality = quality_of(curve, objective)(8 * np.arange(rows * packets + 1))
    return predict_parity(curve, chances, _METHODS[method](quality, chances, rows))


def predict_parity(curve: Curve, loss_counts: ArrayLike, parity: Ints) -> ParityAllocation:
    """Predict the result of a given allocation, perhaps on another channel."""
    chances = _checked_counts(loss_counts)
    packets = len(chances) - 1
    ends = 8 * parity_search.row_ends(parity, packets)
    decoded = ends[parity_search.rows_surviving(parity, packets)]
    return ParityAllocation(int(ends[-1]), *expect(checked_curve(curve), decoded, chances), parity)


def _checked_counts(loss_counts: ArrayLike) -> Floats:
    meaning = "loss_counts holds the probability that 0, 1, … N of N packets are lost"
    try:
        chances = np.array(loss_counts, np.float64)
    except (TypeError, ValueError, OverflowError):
        chances = np.empty(0)
    if chances.ndim != 1 or len(chances) < 2 or not (chances >= -1e-12).all():
        raise InputError(f"{meaning}: two numbers or more, none of them negative.")
    if len(chances) - 1 > MAX_PACKETS:
        raise InputError(
            f"A Reed–Solomon block holds at most {MAX_PACKETS} packets, not {len(chances) - 1}."
        )
    if abs(chances.sum() - 1) > 0.01:
        raise InputError(f"{meaning}, so it must sum to 1, not {chances.sum():g}.")
    return np.asarray(np.maximum(chances, 0) / chances.sum())
