"""The distance spectrum of a punctured code, and the union bound on its bit error rate."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.errors import InputError
from testbed.protection.fec.convolutional import Convolutional


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Paths that leave state 0 and return once, by weight, summed over the period's phases."""

    paths: Floats
    """Hagenauer's a_d."""
    wrong_bits: Floats
    """Hagenauer's c_d: the information bits that those paths get wrong."""
    period: int

    @property
    def free_distance(self) -> int:
        return int(np.flatnonzero(self.paths)[0])

    def bound_bsc(self, ber: float) -> float:
        """The union bound on the decoded bit error rate, for hard decisions."""
        return self._bound([_outvoted(weight, ber) for weight in range(len(self.paths))])

    def bound_awgn(self, snr: float) -> float:
        """The union bound on the decoded bit error rate, for soft decisions at Es/N0 in dB."""
        energies = np.arange(len(self.paths)) * 10 ** (snr / 10)
        return self._bound([math.erfc(math.sqrt(energy)) / 2 for energy in energies])

    def _bound(self, pairwise: list[float]) -> float:
        return float(self.wrong_bits @ pairwise) / self.period


def _outvoted(weight: int, ber: float) -> float:
    """Return the probability that most of `weight` bits are wrong. A tie counts half."""
    chances = [math.comb(weight, e) * ber**e * (1 - ber) ** (weight - e) for e in range(weight + 1)]
    return sum(chances[weight // 2 + 1 :]) + (0 if weight % 2 else chances[weight // 2] / 2)


@lru_cache(maxsize=64)
def spectrum(code: Convolutional, terms: int = 20) -> Spectrum:
    """At least `terms` terms from the free distance on. A catastrophic code is refused."""
    refuse_catastrophic(code)
    heaviest = sum(generator.bit_count() for generator in code.generators) + terms
    states = 1 << code.memory
    registers = np.arange(2 * states)
    # Axes: count or information weight, starting phase, state, output weight so far.
    alive = np.zeros((2, code.period, states, heaviest))
    alive[0, :, 0, 0] = 1
    ended, step = np.zeros((2, heaviest)), 0
    while alive.any():
        weights = np.bitwise_count(np.roll(code.labels, -step, axis=0))
        branches = np.zeros((2, code.period, 2 * states, heaviest))
        for weight in np.unique(weights).tolist():
            phase, register = np.nonzero((weights == weight) & (registers > 0))
            shorter = alive[:, phase, register % states, : heaviest - weight]
            branches[:, phase, register, weight:] = shorter
        branches[1, :, states:] += branches[0, :, states:]
        alive = branches[:, :, 0::2] + branches[:, :, 1::2]
        ended += alive[:, :, 0].sum(axis=1)
        alive[:, :, 0] = 0
        step += 1
    return Spectrum(ended[0], ended[1], code.period)


def refuse_catastrophic(code: Convolutional) -> None:
    """Refuse a code in which an input with ones can go on for ever and send only zeros."""
    states = 1 << code.memory
    silent = code.labels == 0
    silent[:, 0] = False
    endless = np.ones((code.period, states), np.bool_)
    while endless.any():
        onward = silent & np.roll(endless, -1, axis=0).repeat(2, axis=1)
        remaining = onward[:, :states] | onward[:, states:]
        if np.array_equal(remaining, endless):
            raise InputError(
                f"The code punctured by {code.pattern} is catastrophic: a few channel errors "
                "can cause endless decoding errors. Choose other generators or another pattern."
            )
        endless = remaining
