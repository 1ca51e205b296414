"""A channel's damage as a `Residual`, for bits that no code protects."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from testbed.core.bits.damage_model import Clusters, Residual
from testbed.core.stages import Channel


def wrong_bits(channel: Channel) -> Residual:
    """Model a channel's bit errors: exactly for one or two states, otherwise as independent."""
    chain, soft = channel.flip_chain(), channel.soft_output
    if chain is None or len(chain.error_rates) != 2:
        return Residual(channel.bit_error_rate, soft=soft)
    good, bad = np.argsort(chain.error_rates)
    enter, leave = chain.transitions[good, bad], chain.transitions[bad, good]
    low, high = chain.error_rates[good], chain.error_rates[bad]
    bursts = Clusters(float(enter * leave / (enter + leave)), float(1 / leave))
    return Residual(float(low), bursts, float((high - low) / max(1 - 2 * low, 0.5)), soft=soft)


def lost_packets(channel: Channel, bits: float, rejected: float = 0.0) -> Clusters:
    """Model the gaps left by lost packets of `bits` bits, and by a share that is `rejected`.

    The gaps match the chances that one packet arrives, and that two in a row do.
    """
    one, two = (float(channel.loss_counts(n)[0]) * (1 - rejected) ** n for n in (1, 2))
    if one > 1 - 1e-15:
        return Clusters()
    if not 0 < two < one:
        return Clusters.covering(1 - one, bits)
    rate = math.log(one / two) / bits
    return Clusters(rate, -math.log(one) / rate)


LayerCases: TypeAlias = Sequence[tuple[float, Sequence[Sequence[tuple[int, Residual]]]]]
"""The damage that a plan may meet, as a list of cases.

A case is its probability and, for each layer, the source bits and damage of each stretch.
"""
