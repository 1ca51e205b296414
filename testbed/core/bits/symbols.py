"""What a codec hands on when it sends real values in place of bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Ints

SIDE_BITS_PER_SYMBOL = 0.5
"""Side information is charged as BPSK under a code of this rate, as SoftCast sends it."""
AMPLITUDE_BITS = 32
"""The receiver is told by how much each group was scaled to reach unit power."""

NOISY_SYMBOL = np.dtype([("value", np.complex64), ("variance", np.float32)])
"""A symbol, and the power of the noise in it."""


@dataclass(frozen=True, eq=False)
class Symbols:
    """The complex symbols of a group of frames. They stand in for both `Units` and `Packets`."""

    values: NDArray[np.complex64]
    frames: int

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def bounds(self) -> Ints:
        return np.array([0, self.size])

    def modulate(self) -> NDArray[Any]:
        """Return the noiseless symbols in the form that `Channel.for_symbols` carries."""
        signal = np.zeros(self.size, NOISY_SYMBOL)
        signal["value"] = self.values
        return signal

    @property
    def nbytes(self) -> int:
        return self.values.nbytes
