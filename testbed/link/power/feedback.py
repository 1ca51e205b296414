"""All that a sender knows when it decides on a group of frames."""

import math
from dataclasses import dataclass, field

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.errors import InputError
from testbed.core.pictures.qp import MAX_QP
from testbed.link.power.model import SenderModel

_TREND_SECONDS = 2.0
"""How many seconds ahead a trend in the SNR is extrapolated."""


@dataclass(frozen=True, eq=False)
class FrameGroup:
    """What a power policy is given. SNRs are Es/N0 in dB."""

    number: int
    frames: range
    qp: float
    """The QP for a policy that keeps it constant."""
    max_watts: float
    feedback: Floats = field(repr=False)
    """The reports that have arrived, one for each frame period, oldest first: the SNR at 1 W."""
    forecasts: Floats = field(repr=False)
    """The SNR at 1 W that the reports predict, for this group and each later one."""
    sent: tuple[tuple[float, float], ...] = field(repr=False)
    """Each earlier group's QP and SNR: as reported, or as expected if the report is still due."""
    model: SenderModel = field(repr=False)
    """The sender's model, built from the frames captured so far."""

    def snr(self, watts: float) -> float:
        """The SNR to expect at this power."""
        return float(self.forecasts[0]) + 10 * math.log10(watts)

    def watts(self, snr: float) -> float:
        """The power that should give this SNR, or full power if that is less."""
        return min(10 ** ((snr - float(self.forecasts[0])) / 10), self.max_watts)

    def bits(self, qp: float) -> float:
        """The group's bits on the air at this QP."""
        return float(self.model.bits(checked_qp(qp))[self.number])

    def psnr(self, qp: float, snr: float) -> float:
        """The PSNR with which the group should arrive."""
        return float(self.model.psnr(checked_qp(qp), np.array([snr]), self.number)[0])


def checked_qp(qp: float) -> float:
    if not 0 <= qp <= MAX_QP:
        raise InputError(f"A power policy's QP must lie from 0 to {MAX_QP}, but it is {qp:g}.")
    return qp


def forecast(feedback: Floats, period: float, ahead: Floats) -> Floats:
    """Predict the SNR at each of the times `ahead`, in seconds after the last report.

    The next group follows the latest trend. So do later ones, until the SNR has been seen both to
    rise and to fall; after that, the mean so far is the better guess for them.
    """
    steps = np.diff(feedback)
    slope = steps[-1] / period if len(steps) else 0.0
    forecasts = feedback[-1] + slope * np.minimum(ahead, _TREND_SECONDS)
    if (steps > 0).any() and (steps < 0).any():
        forecasts[1:] = feedback.mean()
    return np.asarray(forecasts)
