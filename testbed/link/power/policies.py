"""The built-in power policies. Each aims at a mean PSNR over the whole clip."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from testbed.core.arrays import Floats
from testbed.core.bounds import MAX_COUNT, MAX_WATTS
from testbed.core.pictures.qp import MAX_QP
from testbed.core.stages import PowerPolicy
from testbed.link.power.feedback import FrameGroup
from testbed.link.power.search import QP_GRAIN, first_choice, useful_snrs

_HORIZON = 12
"""The number of groups that a policy plans ahead."""
_QP_REACH = 3
"""How far the QP may stray from the best constant one. Unbounded, it would meet a mean PSNR with
a few splendid groups and many poor ones."""


class Targeted(PowerPolicy):
    """Plans the next groups for the least energy, sends the first of them, and plans again.

    What earlier groups gained or missed is carried forward.
    """

    adapts_qp: ClassVar[bool] = False

    target: float = Field(gt=0, le=100, description="the mean luma PSNR to reach, in dB")
    margin: float = Field(
        0.2, ge=0, le=20, description="dB to aim above the target, since the sender's model errs"
    )

    @property
    def goal(self) -> float:
        return self.target + self.margin

    def remarks(self) -> list[str]:
        return [
            "Code tables and any unequal protection are fitted to the whole clip, which a live "
            "sender could not do. Every power policy gets that help, the baseline too."
        ]

    def decide(self, group: FrameGroup) -> tuple[float, float]:
        model = group.model
        ahead = range(group.number, min(group.number + _HORIZON, len(model.groups)))
        frames = model.frames[ahead]
        needed = self.goal * frames.sum() + sum(
            model.frames[number] * (self.goal - model.psnr(qp, np.array([snr]), number)[0])
            for number, (qp, snr) in enumerate(group.sent)
        )
        reach = _QP_REACH * self.adapts_qp
        qps = group.qp + np.arange(-reach, reach + QP_GRAIN / 2, QP_GRAIN)
        qps = qps[(qps >= 0) & (qps <= MAX_QP)]
        watts = self._powers(group, float(qps[0]), len(ahead))
        snrs = group.forecasts[: len(ahead), None] + 10 * np.log10(watts)
        psnr = [[model.psnr(qp, snrs[i], n) for qp in qps] for i, n in enumerate(ahead)]
        quality = frames[:, None] * np.reshape(psnr, (len(ahead), -1))
        bits = np.transpose([model.bits(qp)[ahead] for qp in qps])
        energy = (bits[:, :, None] * watts[:, None, :]).reshape(quality.shape)
        qp, power = divmod(first_choice(quality, energy, needed), watts.shape[1])
        return float(qps[qp]), float(watts[0, power])

    def _powers(self, group: FrameGroup, finest_qp: float, groups: int) -> Floats:
        """Return the candidate powers in watts, with a row for each of the next groups."""
        snrs = useful_snrs(group.model, finest_qp, self.target - 1)
        return np.minimum(10 ** ((snrs - group.forecasts[:groups, None]) / 10), group.max_watts)


class _Causal(Targeted):
    lookahead: int = Field(
        0,
        ge=0,
        le=MAX_COUNT,
        description="frames past a group's end to wait for; only whole groups are used",
    )

    @property
    def lookahead_frames(self) -> int:
        return self.lookahead

    def remarks(self) -> list[str]:
        waits = (
            f"The power policy '{self.name}' holds each group back {self.lookahead} frames. It "
            "uses only whole groups among them, so less than a group gains nothing."
        )
        return super().remarks() + [waits] * (self.lookahead > 0)


class SteadyPower(Targeted):
    watts: float | None = Field(
        None,
        gt=0,
        le=MAX_WATTS,
        description="the power; if left out, the cheapest that meets the target on this route",
    )

    def steady_watts(self) -> float:
        return self.watts or 0.0

    def _powers(self, group: FrameGroup, finest_qp: float, groups: int) -> Floats:
        return np.full((groups, 1), self.watts or group.max_watts, np.float64)


class Fixed(SteadyPower):
    """One power and one QP throughout: the baseline."""

    name = "fixed"

    def remarks(self) -> list[str]:
        hindsight = (
            "The baseline 'fixed' has hindsight: a power or QP that is not given is chosen for "
            "the whole clip and route. The adaptive policies have none."
        )
        return [hindsight, *super().remarks()]

    def decide(self, group: FrameGroup) -> tuple[float, float]:
        return group.qp, self.watts or group.max_watts


class AdaptQp(_Causal, SteadyPower):
    """One power throughout, and a QP for each group of frames."""

    name = "qp"
    adapts_qp = True

    watts: float | None = Field(
        None,
        gt=0,
        le=MAX_WATTS,
        description="the power; if left out, what the first group needs at the far end",
    )

    def remarks(self) -> list[str]:
        budget = (
            "The power policy 'qp' does not know the route, so its power is set for the far end. "
            "To see what adapting the QP alone saves, give it the watts that 'fixed' used."
        )
        return [budget] * (self.watts is None) + super().remarks()


class AdaptPower(_Causal):
    """One QP throughout, and a power for each group of frames."""

    name = "power"


class Joint(_Causal):
    """A QP and a power for each group of frames."""

    name = "joint"
    adapts_qp = True
