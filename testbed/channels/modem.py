"""The modem: BPSK, or square QAM mapped as in 3GPP TS 38.211, with each bit's exact LLR.

A symbol's even bits choose its level on one axis, and its odd bits on the other. The first of
each is the sign, and the safest. Bits are scrambled before they are mapped, so every symbol is
equally likely whatever is sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from testbed.channels.noise import Noise, NoiseDraws
from testbed.channels.reliabilities import series_table
from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Bytes, Floats, Ints, Soft
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.stages import Carrier

_CHUNK_SYMBOLS, _CHUNK_BITS = 1 << 14, 1 << 16
_NAT, _TABLE_STEP = 1 << 24, 1 << 17
"""Logarithms are fixed-point. These are the units in a nat, and in one step of `_LOG_SUM`."""
_LOG_SUM = np.rint(_NAT * np.log1p(np.exp(-(np.arange(1024) + 0.5) * _TABLE_STEP / _NAT))).astype(
    np.int32
)
_FAR = 1e6
"""A squared distance at which a level is out of the question."""
_NOISE = np.arange(-9, 9.01, 0.05)
"""The points of an integral over the noise, in standard deviations."""


@dataclass(frozen=True)
class Constellation:
    """A constellation of unit mean energy. With one bit it is BPSK, on one axis."""

    bits: int

    @property
    def axes(self) -> int:
        return min(self.bits, 2)

    @property
    def levels(self) -> Floats:
        """The amplitude of each label on one axis. A label's first bit is its highest."""
        levels = np.array([1.0, -1.0])
        while len(levels) < 1 << (self.bits // self.axes):
            outer = len(levels) - levels
            levels = np.concatenate([outer, -outer])
        return np.asarray(levels / math.sqrt(self.axes * np.mean(levels**2)))

    def error_rate(self, below: Callable[[float, float], float], snr: float) -> float:
        """Return the hard-decision bit error rate, given the CDF of BPSK's LLR on the channel."""
        if self.bits == 1:
            return below(0, snr)
        labels = np.argsort(self.levels).tolist()
        half_step, wrong = float(np.abs(self.levels).min()), 0.0
        # Noise that passes each boundary in turn changes one more bit, to wrong or back to right.
        for sent, taken in product(range(len(labels)), repeat=2):
            if steps := abs(taken - sent):
                before = labels[taken - (taken - sent) // steps]
                change = (labels[sent] ^ labels[taken]).bit_count()
                change -= (labels[sent] ^ before).bit_count()
                wrong += change * below(0, snr + 20 * math.log10((2 * steps - 1) * half_step))
        return wrong / len(labels) / (self.bits // 2)

    def information(self, ratio: float) -> float:
        """The mutual information of a symbol in Gaussian noise, in bits, at Es/N0 = `ratio`."""
        levels = self.levels * math.sqrt(2 * ratio)
        apart = (levels[:, None] - levels)[..., None]
        equivocation = np.logaddexp.reduce(-apart * (apart / 2 + _NOISE), axis=1).mean(axis=0)
        lost = float(np.average(equivocation, weights=np.exp(-(_NOISE**2) / 2))) / math.log(2)
        return max(self.bits - self.axes * lost, 0.0)

    def open(self, noise: Noise, rng: np.random.Generator) -> Carrier:
        """Map bits to symbols, add `noise`, and demodulate. A frame starts a new symbol."""
        if self.bits == 1:
            return _open_fading_bpsk(noise, rng)
        draws = NoiseDraws(noise, rng, spare=1)
        levels = self.levels * math.sqrt(2 * 10 ** (noise.snr / 10))
        series, scratch = series_table(), np.empty(len(levels), np.int64)

        def carry(soft: Soft, bounds: Ints) -> None:
            draws.next_frame()
            for start in range(0, len(soft), _CHUNK_SYMBOLS * self.bits):
                part = soft[start : start + _CHUNK_SYMBOLS * self.bits]
                symbols = -(-len(part) // self.bits)
                scrambled = draws.spare[0].integers(len(levels), size=2 * symbols, dtype=np.uint8)
                amplitudes, normals = np.sqrt(draws.gains(symbols)), draws.normals(2 * symbols)
                _demap(part, self.bits, levels, amplitudes, scrambled, normals, series, scratch)

        return carry


def _open_fading_bpsk(noise: Noise, rng: np.random.Generator) -> Carrier:
    draws = NoiseDraws(noise, rng)

    def carry(soft: Soft, bounds: Ints) -> None:
        draws.next_frame()
        for start in range(0, len(soft), _CHUNK_BITS):
            part = soft[start : start + _CHUNK_BITS]
            gains, phase = draws.fades(len(part))
            means, normals = 4 * 10 ** (noise.snr / 10) * gains, draws.normals(len(part))
            _demap_bpsk(part, means, phase, noise.coherence or 1, normals, series_table())

    return carry


@lean_kernel
def _demap_bpsk(
    soft: Soft, means: Floats, phase: int, coherence: int, normals: Floats, series: Soft
) -> None:
    """LLR = mean + √(2·mean)·normal, where each fade's mean is 4·gain·Es/N0, in nats.

    `phase` bits of the first fade have passed already. `series` is `series_table()`.
    """
    for fade in range(len(means)):
        start, deviation = fade * coherence - phase, np.sqrt(2 * means[fade])
        for i in range(max(start, 0), min(start + coherence, len(soft))):
            llr = SOFT_PER_NAT * (means[fade] + deviation * normals[i])
            magnitude = int(min(max(abs(llr) + 0.5, 1.0), float(CERTAIN)))
            soft[i] = series[
                np.uint8(soft[i]), np.uint8(magnitude if llr >= 0 else 256 - magnitude)
            ]


@lean_kernel
def _demap(
    soft: Soft,
    bits: int,
    levels: Floats,
    amplitudes: Floats,
    labels: Bytes,
    normals: Floats,
    series: Soft,
    metrics: Ints,
) -> None:
    """`levels` are in deviations of the noise. `labels` and `normals` have one for each axis."""
    # With a constant count of bits, the loops unroll.
    if bits == 2:
        _demap_axes(soft, 1, levels, amplitudes, labels, normals, series, metrics)
    elif bits == 4:
        _demap_axes(soft, 2, levels, amplitudes, labels, normals, series, metrics)
    else:
        _demap_axes(soft, 3, levels, amplitudes, labels, normals, series, metrics)


@inline
def _demap_axes(
    soft: Soft,
    axis_bits: int,
    levels: Floats,
    amplitudes: Floats,
    labels: Bytes,
    normals: Floats,
    series: Soft,
    metrics: Ints,
) -> None:
    """LLR = ln Σ exp(−(y − level)² / 2) over the levels with the bit sent, less the others'."""
    for axis in range(len(labels)):
        symbol, sent = np.uint64(axis >> 1), np.uint64(labels[axis])
        sample = amplitudes[symbol] * levels[sent] + normals[axis]
        for errors in range(1 << axis_bits):
            distance = sample - amplitudes[symbol] * levels[sent ^ np.uint64(errors)]
            metrics[errors] = -int(min(distance * distance, _FAR) * (_NAT / 2))
        for bit in range(axis_bits):
            mask = 1 << (axis_bits - 1 - bit)
            right, wrong = metrics[0], metrics[mask]
            for errors in range(1, 1 << axis_bits):
                if not errors & mask:
                    right = _log_sum(right, metrics[errors])
                    wrong = _log_sum(wrong, metrics[errors | mask])
            size = min(max((abs(right - wrong) * SOFT_PER_NAT + _NAT // 2) // _NAT, 1), CERTAIN)
            change = np.uint8(size if right >= wrong else 256 - size)
            at = np.uint64(2 * (axis_bits * (axis >> 1) + bit) + (axis & 1))
            if at < np.uint64(len(soft)):
                soft[at] = series[np.uint8(soft[at]), change]


@inline
def _log_sum(left: int, right: int) -> int:
    """ln(eᵃ + eᵇ), by the Jacobian logarithm."""
    step = min(abs(left - right) // _TABLE_STEP, len(_LOG_SUM) - 1)
    return max(left, right) + int(_LOG_SUM[np.uint64(step)])
