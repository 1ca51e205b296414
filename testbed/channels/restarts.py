"""Restarting the noise with each frame, so that links of different sizes still share it."""

from itertools import count

import numpy as np

from testbed.core.arrays import Ints, Soft
from testbed.core.stages import Carrier, Channel

_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""2¹²⁸ over the golden ratio: the stride of NumPy's own `PCG64.jumped`."""


def open_restarting(channel: Channel, rng: np.random.Generator) -> Carrier:
    """Open a channel whose nth call draws the same numbers, whatever earlier calls drew.

    The channel's own state, such as being in a burst, still carries over.
    """
    generator = rng.bit_generator
    assert isinstance(generator, np.random.PCG64)
    start, carrier, calls = generator.state, channel.open(rng), count()

    def carry(soft: Soft, bounds: Ints) -> None:
        if call := next(calls):
            generator.state = start
            generator.advance(call * _JUMP % (1 << 128))
        carrier(soft, bounds)

    return carry
