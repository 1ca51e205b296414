"""A channel's error and loss rates, found by sending random packets through it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import ERASED, certain, hard
from testbed.core.stages import Carrier

_PACKET_BITS, _PACKETS = 2048, 256
_MOST_ROUNDS = 16
_ENOUGH_ERRORS = 2000
_SEED = 0


class Rates(NamedTuple):
    bit_error_rate: float
    loss_rate: float


def measure(start: Callable[[np.random.Generator], Carrier]) -> Rates:
    """Measure the rates over up to 8 million bits, with a fixed seed that no trial uses.

    A packet is lost if all of it is erased. In one that is not, an erasure is half an error.
    """
    bounds = np.arange(_PACKETS + 1) * _PACKET_BITS
    errors, lost, packets = 0.0, 0, 0
    for rng in np.random.default_rng(_SEED).spawn(_MOST_ROUNDS):
        bits = rng.integers(0, 2, (_PACKETS, _PACKET_BITS), np.uint8)
        soft = certain(bits)
        start(rng)(soft.reshape(-1), bounds)
        erased = soft == ERASED
        arrived = ~erased.all(axis=1)
        errors += ((hard(soft) != bits) & ~erased).sum() + erased[arrived].sum() / 2
        lost, packets = lost + int((~arrived).sum()), packets + _PACKETS
        # Four trials at least, for a channel whose state lasts a whole one.
        if errors >= _ENOUGH_ERRORS and not lost and packets >= 4 * _PACKETS:
            break
    return Rates(float(errors) / max((packets - lost) * _PACKET_BITS, 1), lost / packets)
