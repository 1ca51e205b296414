"""White Gaussian noise and Rayleigh fading, on complex symbols of unit mean power."""

from typing import Any

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.stages import Carrier, Channel


class Noise(Channel):
    """The channel with no modem around it. The receiver knows each fade, and divides it out."""

    name = "noise"

    snr: float
    """The mean Es/N0 in dB."""
    coherence: int | None = None
    """The number of consecutive symbols that share a Rayleigh fade, or None for no fading."""

    @property
    def noisy(self) -> bool:
        return True

    def open(self, rng: np.random.Generator) -> Carrier:
        draws = NoiseDraws(self, rng)

        def carry(symbols: Any, bounds: Ints) -> None:
            draws.next_frame()
            variances = 10 ** (-self.snr / 10) / draws.gains(len(symbols))
            normals = draws.normals(2 * len(symbols)).view(np.complex128)
            symbols["value"] += np.sqrt(variances * 0.5) * normals
            symbols["variance"] += variances

        return carry


class NoiseDraws:
    """One trial's fades and noise. Each frame draws from new generators, and a fade carries over.

    Each frame also gets `spare` generators, for a modem's own use.
    """

    def __init__(self, noise: Noise, rng: np.random.Generator, spare: int = 0) -> None:
        self._coherence, self._rng, self._started = noise.coherence, rng, False
        self._fading, self._noise, *self.spare = rng.spawn(2 + spare)
        self._phase = int(self._fading.integers(noise.coherence or 1))
        self._gain = self._fading.exponential()

    def next_frame(self) -> None:
        if self._started:
            self._fading, self._noise, *self.spare = self._rng.spawn(2 + len(self.spare))
        self._started = True

    def fades(self, symbols: int) -> tuple[Floats, int]:
        """Return the power gains of the next fades, and the symbols past in the first."""
        phase = self._phase
        count, self._phase = divmod(phase + symbols, self._coherence or 1)
        gains = np.append(self._gain, self._fading.exponential(size=count))
        self._gain = gains[-1]
        return gains, phase

    def gains(self, symbols: int) -> Floats:
        """The power gain of each symbol."""
        if self._coherence is None:
            return np.ones(symbols)
        gains, phase = self.fades(symbols)
        return gains[(phase + np.arange(symbols)) // self._coherence]

    def normals(self, count: int) -> Floats:
        return self._noise.standard_normal(count)
