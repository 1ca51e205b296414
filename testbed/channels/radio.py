"""A radio link to a receiver that moves."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from testbed.channels.draws import seeded
from testbed.channels.llr_table import add_noise, gaussian_below
from testbed.channels.soft import SNR_RANGE, Awgn
from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.bounds import MAX_WATTS
from testbed.core.stages import Carrier, Channel, ErrorChain


class Radio(Channel):
    """BPSK with two-ray path loss to a moving receiver; results include the transmit energy.

    A link sends each group of frames at the SNR of its moment. Taken alone, as when protection is
    designed for it, the channel is its worst case: full power at the far end.
    """

    name = "radio"

    watts: float = Field(0.1, ge=1e-12, le=MAX_WATTS, description="full transmit power, in watts")
    start: float = Field(60, ge=0.1, le=1e6, description="the receiver's first distance, in metres")
    end: float = Field(100, ge=0.1, le=1e6, description="the distance at which it turns back")
    speed: float = Field(20, ge=0, le=1e4, description="its speed, in metres a second")
    height: float = Field(1.5, ge=0.01, le=1e4, description="both antennas' height, in metres")
    loss: float = Field(20, ge=-100, le=300, description="system loss less antenna gains, in dB")
    noise: float = Field(-85, ge=-300, le=100, description="noise density × bit rate, in dBm")
    bitrate: float = Field(2e6, ge=1, le=1e12, description="bits a second while sending")
    delay: float = Field(0.1, ge=0, le=1e6, description="seconds for the SNR to be fed back")

    @model_validator(mode="after")
    def _check_snr(self) -> Self:
        if self._worst_snr < SNR_RANGE[0]:
            raise ValueError(
                f"the SNR at the far end would be {self._worst_snr:.0f} dB, and nothing would "
                "arrive. Check the units of watts, noise and the distances."
            )
        return self

    def remarks(self) -> list[str]:
        given = self.settings(defaults=False)
        if "end" in given and not self.speed and self.end != self.start:
            return ["end has no effect with speed=0: the receiver stays at start."]
        if "speed" in given and self.speed and self.end == self.start:
            return ["speed has no effect where start and end are equal."]
        return []

    def distance(self, seconds: Floats) -> Floats:
        """The receiver goes from `start` to `end` and back, again and again."""
        length = abs(self.end - self.start)
        if length == 0:
            return np.full(len(seconds), float(self.start))
        along = 1 - abs(1 - self.speed * seconds / length % 2)
        return np.asarray(self.start + (self.end - self.start) * along)

    def snr_per_watt(self, distance: Floats) -> Floats:
        """Es/N0 in dB at 1 W, where received power is sent power × height⁴ / (distance⁴ × loss)."""
        return np.asarray(40 * np.log10(self.height / distance) - self.loss - (self.noise - 30))

    @property
    def _worst_snr(self) -> float:
        farthest = max(self.start, self.end) if self.speed else self.start
        return float(self.snr_per_watt(np.array([farthest]))[0]) + 10 * math.log10(self.watts)

    @property
    def worst_case(self) -> Awgn:
        return Awgn(snr=min(self._worst_snr, SNR_RANGE[1]))

    @property
    def bit_error_rate(self) -> float:
        return self.worst_case.bit_error_rate

    @property
    def soft_output(self) -> bool:
        return True

    def error_chain(self) -> ErrorChain | None:
        return self.worst_case.error_chain()

    def open(self, rng: np.random.Generator) -> Carrier:
        return self.worst_case.open(rng)


class Bursts(Channel):
    """A radio in use: each frame meets Gaussian noise at an SNR of its own."""

    name = "bursts"

    snrs: tuple[float, ...]

    @property
    def bit_error_rate(self) -> float:
        return float(np.mean([gaussian_below(0, snr) for snr in np.clip(self.snrs, *SNR_RANGE)]))

    def open(self, rng: np.random.Generator) -> Carrier:
        snrs = iter(np.clip(self.snrs, *SNR_RANGE).tolist())

        def carry(soft: Soft, bounds: Ints) -> None:
            add_noise(soft, gaussian_below, next(snrs), seeded(rng))

        return carry
