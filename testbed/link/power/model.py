"""The sender's model of its own clip: bits and received PSNR, for any QP and SNR.

It rests on measurements at every third QP and at whole decibels of SNR. Only the points that a
policy asks about are measured, and values between them are interpolated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.channels.soft import Awgn
from testbed.core.arrays import Floats
from testbed.link.power.measurements import HIGHEST_SNR, LOWEST_SNR, Measurements

QP_STEP = 3

_NEGLIGIBLE_ERRORS = 0.01
"""An SNR counts as error-free if fewer bit errors than this are expected in a group."""
_HEAVY_LOSS = 3.0
"""Smoothing stops at the SNR where the channel costs this many dB of PSNR."""
_STEEPEST_DECAY = 10
"""The most that the loss may fall per dB of SNR. A steeper fall has missed rare failures."""


class _Coded(NamedTuple):
    """The bits and the clean-channel PSNR of each group at one QP."""

    bits: Floats
    clean_psnr: Floats


class SenderModel:
    """The model after `taken` frames. Later groups are assumed to equal the mean so far."""

    def __init__(self, measurements: Measurements, taken: int) -> None:
        self._measurements, self.groups = measurements, measurements.groups
        self._seen = sum(group.stop <= taken for group in self.groups)
        self.frames = np.array([len(group) for group in self.groups], np.float64)
        self._by_qp: dict[int, _Coded] = {}
        self._losses: dict[tuple[int, int], Floats] = {}
        self._curves: dict[int, dict[int, Floats]] = {}

    def mean(self, per_group: Floats) -> Floats:
        """The mean over frames, along the first axis."""
        return np.asarray(np.average(per_group, axis=0, weights=self.frames))

    def bits(self, qp: float) -> Floats:
        """Each group's bits on the air."""
        return np.asarray(np.exp(sum(w * np.log(self._coded(q).bits) for q, w in _around(qp))))

    def clean(self, qp: float) -> Floats:
        return np.asarray(sum(weight * self._coded(q).clean_psnr for q, weight in _around(qp)))

    def psnr(self, qp: float, snrs: Floats, group: int | slice = slice(None)) -> Floats:
        """The received PSNR of one group, or a row for each, at each of `snrs`."""
        snrs = np.clip(snrs, LOWEST_SNR, HIGHEST_SNR)
        lowest = math.floor(snrs.min())
        whole = range(lowest, math.ceil(snrs.max()) + 1)
        below = snrs.astype(np.float64) - lowest
        rung = below.astype(np.int64)
        above, share = np.minimum(rung + 1, len(whole) - 1), below - rung
        total = np.zeros(1)
        for q, weight in _around(qp):
            # The loss falls several times over with each decibel; its cube root is nearly straight.
            roots = np.cbrt(np.array([self._loss(q, snr)[group] for snr in whole])).T
            loss = (roots[..., rung] * (1 - share) + roots[..., above] * share) ** 3
            total = total + weight * (
                np.asarray(self._coded(q).clean_psnr[group])[..., None] - loss
            )
        return total

    def _by_group(self, measure: Callable[[int], float]) -> Floats:
        seen = [measure(group) for group in range(self._seen)]
        typical = np.average(seen, weights=self.frames[: self._seen])
        return np.append(seen, np.full(len(self.groups) - self._seen, typical))

    def _coded(self, qp: int) -> _Coded:
        if qp not in self._by_qp:
            coded = self._measurements.coded
            self._by_qp[qp] = _Coded(
                self.frames * self._by_group(lambda n: coded(n, qp).bits / self.frames[n]),
                self._by_group(lambda n: coded(n, qp).clean_psnr),
            )
        return self._by_qp[qp]

    def _loss(self, qp: int, snr: int) -> Floats:
        if self._transparent(qp, snr):
            return self._measured(qp, HIGHEST_SNR)
        smoothed = self._smoothed(qp)
        return smoothed[snr] if snr in smoothed else self._measured(qp, snr)

    def _smoothed(self, qp: int) -> dict[int, Floats]:
        """Fit one curve of PSNR loss against SNR, and scale it to each group's sensitivity.

        Given each group's own few trials, a policy would pick out the points where it was lucky.
        """
        if qp not in self._curves:
            floor, added = self._measured(qp, HIGHEST_SNR), {}
            for snr in range(HIGHEST_SNR - 1, LOWEST_SNR - 1, -1):
                if not self._transparent(qp, snr):
                    added[snr] = self._measured(qp, snr) - floor
                    if self.mean(added[snr]) > _HEAVY_LOSS:
                        break
            sensitivity = np.maximum(np.sum(list(added.values()), axis=0), 1e-9)
            sensitivity /= self.mean(sensitivity)
            curve = np.maximum.accumulate([max(float(self.mean(a)), 0) for a in added.values()])
            for rung in range(len(curve) - 2, -1, -1):
                curve[rung] = max(curve[rung], curve[rung + 1] / _STEEPEST_DECAY)
            self._curves[qp] = {
                snr: floor + sensitivity * loss for snr, loss in zip(added, curve, strict=True)
            }
        return self._curves[qp]

    def _transparent(self, qp: int, snr: int) -> bool:
        errors = Awgn(snr=snr).bit_error_rate * self._coded(qp).bits.max()
        return snr == HIGHEST_SNR or bool(errors < _NEGLIGIBLE_ERRORS)

    def _measured(self, qp: int, snr: int) -> Floats:
        if (qp, snr) not in self._losses:
            self._losses[qp, snr] = self._by_group(lambda n: self._measurements.loss(n, qp, snr))
        return self._losses[qp, snr]


def _around(qp: float) -> list[tuple[int, float]]:
    """The measured QPs on either side, with their weights."""
    steps, share = divmod(qp / QP_STEP, 1)
    finer = int(steps) * QP_STEP
    return [(finer, 1 - share), (finer + QP_STEP, share)] if share else [(finer, 1.0)]
