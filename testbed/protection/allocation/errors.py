"""Unequal protection against bit errors: a code rate for each packet of an embedded stream.

Packets fail independently, every failure is detected, and decoding stops at the first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.protection.allocation import fixed_channel, fixed_source
from testbed.protection.allocation.packets import Problem, equal, outcomes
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

MAX_OPTIONS = 64
MAX_PACKETS = 2_000_000

_FIXED_SOURCE: dict[str, Callable[[Problem], Ints]] = {
    "dp": fixed_source.quality_optimal,
    "dp-rate": fixed_source.rate_optimal,
    "2-rate": fixed_source.two_rates,
    "3-rate": fixed_source.three_rates,
    "lagrange": fixed_source.lagrange,
}
_FIXED_CHANNEL: dict[str, Callable[[Problem], Ints]] = {
    "rate-optimal": fixed_channel.rate_optimal,
    "viterbi": fixed_channel.viterbi,
    "local": fixed_channel.local,
}
_METHODS = {"equal": equal, **_FIXED_SOURCE, **_FIXED_CHANNEL}
FIXED_SOURCE_METHODS = tuple(_FIXED_SOURCE)
FIXED_CHANNEL_METHODS = tuple(_FIXED_CHANNEL)


class PacketOption(NamedTuple):
    """One way to send a packet."""

    source_bits: int
    channel_bits: int
    failure: float
    """The probability that it cannot be decoded."""


@dataclass(frozen=True, eq=False)
class RateAllocation(Prediction):
    choices: Ints
    """Each packet's option, as an index."""
    channel_bits: int


def allocate_rates(
    curve: Curve,
    options: Sequence[tuple[int, int, float]],
    budget: int,
    method: str = "dp",
    objective: Objective = "mse",
) -> RateAllocation:
    """Choose a code rate for each packet of an embedded stream, on a channel with bit errors.

    Args:
        curve: Two lists: lengths of the stream in bits, and the mean squared error at each.
        options: The ways to send a packet, each as (source bits, channel bits, probability of
            failure).
        budget: The most bits that may cross the channel.
        method: For options with equal source bits, "dp" (optimal), "dp-rate", "2-rate", "3-rate" or
            "lagrange". For equal channel bits, "viterbi" (optimal), "rate-optimal" or "local".
            "equal" takes any options.
        objective: Whether to optimise the expected "mse", "psnr" or "rate" (source bits decoded).

    >>> curve = [0, 100, 400], [900, 100, 40]
    >>> allocate_rates(curve, [(100, 200, 0.001), (100, 125, 0.1)], budget=450).choices
    array([0, 1, 1])
    """
    require_choice("allocator for bit errors", method, _METHODS)
    curve = checked_curve(curve)
    source, channel, failure = _columns(options)
    budget = require_count("The budget in bits", budget)
    _check_fit(method, source, channel, budget)
    fitting = np.flatnonzero(channel <= budget)
    quality = quality_of(curve, objective)
    problem = Problem(quality, source[fitting], channel[fitting], failure[fitting], budget)
    choices = _METHODS[method](problem)
    if not len(choices):  # Nothing can be gained, but something has to be sent.
        choices = problem.ladder()[:1]
    # Packets that start past the end of the stream would carry nothing.
    ends = np.cumsum(problem.source[choices])
    choices = choices[: np.searchsorted(ends, curve.bits[-1]) + 1]
    return predict_rates(curve, options, fitting[choices])


def predict_rates(
    curve: Curve, options: Sequence[tuple[int, int, float]], choices: Ints
) -> RateAllocation:
    """Predict the result of a given allocation, perhaps under other failure rates."""
    source, channel, failure = _columns(options)
    bits, chances = outcomes(source[choices], failure[choices])
    psnr, mse = expect(checked_curve(curve), bits, chances)
    return RateAllocation(int(bits[-1]), psnr, mse, choices, int(channel[choices].sum()))


def _columns(options: Sequence[tuple[int, int, float]]) -> tuple[Ints, Ints, Floats]:
    try:
        source, channel, failure = np.array(options, np.float64).reshape(len(options), 3).T
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "Each option is three numbers: source bits, channel bits, failure probability."
        ) from None
    if not 1 <= len(options) <= MAX_OPTIONS:
        raise InputError(f"Give 1 to {MAX_OPTIONS} options for a packet, not {len(options)}.")
    for i, chance in enumerate(failure):
        require_count(f"The source bits of option {i}", source[i])
        require_count(f"The channel bits of option {i}", channel[i])
        if source[i] > channel[i]:
            raise InputError(
                f"Option {i} puts {source[i]:g} source bits in {channel[i]:g} channel bits. The "
                "order is: source bits, channel bits, failure probability."
            )
        if not 0 <= chance <= 1:
            raise InputError(f"The failure probability of option {i}, {chance:g}, is outside 0…1.")
    return source.astype(np.int64), channel.astype(np.int64), failure


def _check_fit(method: str, source: Ints, channel: Ints, budget: int) -> None:
    for methods, side, lengths, others in (
        (FIXED_SOURCE_METHODS, "source", source, FIXED_CHANNEL_METHODS),
        (FIXED_CHANNEL_METHODS, "channel", channel, FIXED_SOURCE_METHODS),
    ):
        if method in methods and np.ptp(lengths):
            raise InputError(
                f"The allocator '{method}' needs the same {side} bits in every option, but they "
                f"run from {lengths.min()} to {lengths.max()}. Try equal, {', '.join(others)}."
            )
    if budget < channel.min():
        raise InputError(
            f"A budget of {budget:,} bits is too small for one packet of {channel.min():,} bits."
        )
    if budget // channel.min() > MAX_PACKETS:
        raise InputError(
            f"A budget of {budget:,} bits makes over {MAX_PACKETS:,} packets. Use longer packets."
        )
