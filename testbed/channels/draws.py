"""Random numbers inside kernels: SplitMix64, seeded from the trial's generator.

Calling NumPy's generator from a kernel costs more than all else that a channel does.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.core.kernels.jit import inline

Counter: TypeAlias = NDArray[np.uint64]
"""The generator's whole state, in one element."""

STEP = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio."""
NEVER = 1 << 60
"""A gap that is longer than any stream, yet small enough to add to without overflow."""


def seeded(rng: np.random.Generator) -> Counter:
    return np.array([rng.bit_generator.random_raw()], np.uint64)


@inline
def scramble(count: np.uint64) -> np.uint64:
    """64 random bits for each value of a counter that goes up by `STEP`: SplitMix64's mixer."""
    count = (count ^ (count >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    count = (count ^ (count >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return count ^ (count >> np.uint64(31))


@inline
def uniform(counter: Counter) -> float:
    """Uniform on [0, 1), from the top 53 bits: all that a float holds."""
    counter[0] += STEP
    return float(np.int64(scramble(counter[0]) >> np.uint64(11))) * 2.0**-53


@inline
def gap(counter: Counter, log_no_event: float) -> int:
    """A geometric draw: ⌊ln U / ln(1 − p)⌋ trials pass before an event of probability p."""
    if log_no_event == 0:
        return NEVER
    return int(min(np.log(1.0 - uniform(counter)) / log_no_event, float(NEVER)))
