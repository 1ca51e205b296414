"""The channels `awgn` and `rayleigh`: a modem (`modem.py`) around the noise (`noise.py`)."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from testbed.channels.draws import seeded
from testbed.channels.llr_table import add_noise, gaussian_below, rayleigh_below
from testbed.channels.markov import memoryless
from testbed.channels.modem import Constellation
from testbed.channels.noise import Noise
from testbed.core.components.component import with_keys
from testbed.core.stages import Carrier, Channel, ErrorChain
from testbed.core.stages.channel import ANY_SIGNAL

SNR_RANGE = (-100, 200)
Snr = Annotated[float, Field(ge=SNR_RANGE[0], le=SNR_RANGE[1])]

_LOG_GAINS = np.arange(-20, 4, 0.25)
"""The natural logarithms of the power gains over which a fading mean is taken."""
_SYMBOL_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
_HALF_DB = 10 * math.log10(2)


def _plain(name: object) -> object:
    """Normalise a modulation's name, so that `16-QAM` becomes `16qam`."""
    return name.lower().replace("-", "") if isinstance(name, str) else name


class _Modulated(Channel):
    signal_map = ANY_SIGNAL

    snr: Snr | None = Field(None, description="mean Es/N0 in dB, for each channel symbol")
    ebn0: Snr | None = Field(
        None, description="in place of `snr`: mean Eb/N0 in dB, for each source bit"
    )
    modulation: Annotated[Literal["bpsk", "qpsk", "16qam", "64qam"], BeforeValidator(_plain)] = (
        Field("bpsk", description="`bpsk`, or Gray-mapped `qpsk`, `16qam` or `64qam`")
    )

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.snr is None and self.ebn0 is None:
            raise ValueError("the key 'snr' (Es/N0 in dB) is required, or 'ebn0' in its place.")
        if self.snr is not None and self.ebn0 is not None:
            raise ValueError("give snr or ebn0, not both: the code rate ties one to the other.")
        return self

    @property
    def symbol_bits(self) -> int:
        return _SYMBOL_BITS[self.modulation]

    @property
    def symbol_snr(self) -> float:
        """Es/N0 in dB. Until a link knows its code rate, every bit is a source bit."""
        return self._snr_at(1.0)

    def _snr_at(self, rate: float) -> float:
        if self.ebn0 is None:
            assert self.snr is not None
            return self.snr
        snr = self.ebn0 + 10 * math.log10(rate * self.symbol_bits)
        return min(max(snr, SNR_RANGE[0]), SNR_RANGE[1])

    def at_code_rate(self, rate: float) -> Self:
        return self if self.ebn0 is None else with_keys(self, snr=self._snr_at(rate), ebn0=None)

    @property
    def soft_output(self) -> bool:
        return True

    @property
    def _constellation(self) -> Constellation:
        return Constellation(self.symbol_bits)

    @property
    def _noise(self) -> Noise:
        return Noise(snr=self.symbol_snr, coherence=getattr(self, "coherence", None))

    def for_symbols(self) -> Channel:
        return self._noise


class Awgn(_Modulated):
    """White Gaussian noise on BPSK or QAM, with soft output."""

    name = "awgn"

    @property
    def bit_error_rate(self) -> float:
        return self._constellation.error_rate(gaussian_below, self.symbol_snr)

    def error_chain(self) -> ErrorChain | None:
        return self.flip_chain() if self.symbol_bits <= 2 else None

    def flip_chain(self) -> ErrorChain:
        """The bits of a QAM symbol are taken as alike and independent."""
        return memoryless(self.bit_error_rate)

    def information_rate(self, gaussian_input: bool = False) -> float:
        ratio = 10 ** (self.symbol_snr / 10)
        bits = math.log2(1 + ratio) if gaussian_input else self._constellation.information(ratio)
        return bits / self.symbol_bits

    def open(self, rng: np.random.Generator) -> Carrier:
        if self.symbol_bits > 2:
            return self._constellation.open(self._noise, rng)
        # QPSK is BPSK on each axis, with half the energy.
        snr = self.symbol_snr - _HALF_DB * (self.symbol_bits - 1)
        return lambda soft, bounds: add_noise(soft, gaussian_below, snr, seeded(rng))


class Rayleigh(_Modulated):
    """Rayleigh fading that the receiver knows, on BPSK or QAM, with soft output."""

    name = "rayleigh"

    coherence: int = Field(1, ge=1, le=10**9, description="symbols in a row that share one fade")

    @property
    def bit_error_rate(self) -> float:
        return self._constellation.error_rate(rayleigh_below, self.symbol_snr)

    def error_chain(self) -> ErrorChain | None:
        return self.flip_chain() if self.symbol_bits == 1 else None

    def flip_chain(self) -> ErrorChain | None:
        """The bits of a QAM symbol are taken as alike and independent."""
        return memoryless(self.bit_error_rate) if self.coherence == 1 else None

    def information_rate(self, gaussian_input: bool = False) -> float:
        """The mean over the fades, as for a code that is far longer than any of them."""
        gains = np.exp(_LOG_GAINS)
        weights, ratios = gains * np.exp(-gains), gains * 10 ** (self.symbol_snr / 10)
        bits = (
            np.log2(1 + ratios)
            if gaussian_input
            else [self._constellation.information(ratio) for ratio in ratios.tolist()]
        )
        return float(np.average(bits, weights=weights)) / self.symbol_bits

    def open(self, rng: np.random.Generator) -> Carrier:
        if self.symbol_bits > 1 or self.coherence > 1:
            return self._constellation.open(self._noise, rng)
        return lambda soft, bounds: add_noise(soft, rayleigh_below, self.symbol_snr, seeded(rng))
