"""Cross-layer power control: run a policy along the radio's route, one group of frames at a time.

The route is deterministic, so a link decides once, and its trials differ only in their noise. This
module knows the route and the whole clip; a policy sees only what `FrameGroup` holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from testbed.channels.radio import Radio
from testbed.core.arrays import Floats
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import PowerPolicy
from testbed.link.picture_source import Progress
from testbed.link.power.feedback import FrameGroup, checked_qp, forecast
from testbed.link.power.measurements import HIGHEST_SNR, LOWEST_SNR, MIDDLE_QP, Measurements
from testbed.link.power.model import SenderModel
from testbed.link.power.policies import AdaptQp, Fixed, SteadyPower, Targeted
from testbed.link.power.search import cheapest_qp, constant_qp, least_snr
from testbed.link.radio import Schedule, radio_of, send_times
from testbed.link.stages import Stages

_POWER_GRAIN_DB = 0.02
_CLOSE_DB = 0.1
_CORRECTIONS = 4


def schedule_for(stages: Stages, media: Media, progress: Progress | None = None) -> Schedule:
    """Run the link's power policy on `media`, and refuse a target that is out of reach."""
    policy, radio, qp = stages.power, radio_of(stages.channel), stages.codec.chosen_qp()
    assert radio is not None
    route = _Route(radio, media, Measurements(stages, media, progress))
    summary: dict[str, object] = {}
    if isinstance(policy, Targeted):
        run, psnr = _meet_target(policy, route, qp)
        summary = {"target_psnr_y": policy.target, "predicted_psnr_y": psnr}
    else:
        run = route.follow(policy, lambda model: MIDDLE_QP if qp is None else qp)
    qps = np.repeat(run.qps, route.model.frames.astype(np.int64))
    return Schedule(qps.tolist(), run.watts, summary)


@dataclass(frozen=True, eq=False)
class _Run:
    qps: Floats
    watts: Floats


class _Route:
    def __init__(self, radio: Radio, media: Media, measurements: Measurements) -> None:
        self.radio, self.measurements = radio, measurements
        self.model = SenderModel(measurements, len(media))
        """The whole clip's model. Adaptive policies never see it when they decide."""
        self._period = 1 / float(media.format.frame_rate)
        self._times = send_times(measurements.groups, media)
        ticks = np.arange(len(media) + 1, dtype=np.float64) * self._period
        self.reports = radio.snr_per_watt(radio.distance(ticks))
        self.snrs_per_watt = radio.snr_per_watt(radio.distance(self._times))

    def known_to(self, policy: PowerPolicy, group: int) -> SenderModel:
        taken = self.model.groups[group].stop + policy.lookahead_frames
        return SenderModel(self.measurements, taken)

    def follow(self, policy: PowerPolicy, base_qp: Callable[[SenderModel], float]) -> _Run:
        """Run the policy over the route. `base_qp` gets the model of the frames seen so far."""
        groups = self.model.groups
        qps, watts, known = np.empty((3, len(groups)))
        for number, frames in enumerate(groups):
            # The first report was made when the radios found each other, before any frame.
            last = max(0, math.floor(frames.stop - self.radio.delay / self._period + 1e-9))
            feedback = self.reports[: last + 1].copy()
            forecasts = forecast(feedback, self._period, self._times[number:] - last * self._period)
            known[number] = forecasts[0]
            reported = sum(earlier.stop <= last for earlier in groups[:number])
            known[:reported] = self.snrs_per_watt[:reported]
            snrs = known[:number] + 10 * np.log10(watts[:number])
            sent = tuple(zip(qps[:number].tolist(), snrs.tolist(), strict=True))
            model = self.known_to(policy, number)
            qp = base_qp(model)
            group = FrameGroup(
                number, frames, qp, self.radio.watts, feedback, forecasts, sent, model
            )
            qps[number], watts[number] = self._checked(policy, policy.decide(group))
        return _Run(qps, watts)

    def _checked(self, policy: PowerPolicy, decision: tuple[float, float]) -> tuple[float, float]:
        qp, watts = decision
        if not 0 < watts <= self.radio.watts:
            raise InputError(
                f"The power policy '{policy.name}' chose {watts:g} W. It must be above 0, and at "
                f"most the radio's {self.radio.watts:g} W."
            )
        return round(checked_qp(qp), 2), watts

    def steady(self, qp: float, watts: float) -> _Run:
        return _Run(*np.outer([qp, watts], np.ones(len(self._times))))

    def snrs(self, run: _Run) -> Floats:
        return np.asarray(self.snrs_per_watt + 10 * np.log10(run.watts))

    def energy(self, run: _Run) -> float:
        bits = [self.model.bits(qp)[number] for number, qp in enumerate(run.qps)]
        return float((run.watts * bits).sum()) / self.radio.bitrate

    def psnr(self, run: _Run) -> float:
        """Return the PSNR that the model predicts at the run's true SNRs."""
        snrs = self.snrs(run)
        each = [self.model.psnr(qp, snrs[n : n + 1], n)[0] for n, qp in enumerate(run.qps)]
        return float(self.model.mean(np.array(each)))


def _meet_target(policy: Targeted, route: _Route, codec_qp: float | None) -> tuple[_Run, float]:
    """Choose the settings that the policy keeps constant, run it, and predict the PSNR."""
    held_qp = None if policy.adapts_qp else codec_qp
    held_watts = policy.watts if isinstance(policy, SteadyPower) else None
    most = held_watts or route.radio.watts

    @cache
    def at_most_power(qp: float) -> float:
        return route.psnr(route.steady(qp, most))

    qp = constant_qp(route.model, policy.goal, at_most_power) if held_qp is None else held_qp
    if at_most_power(qp) < policy.target:
        raise InputError(
            f"The power policy '{policy.name}' cannot reach target={policy.target:g} dB. The best "
            f"that it can reach is {math.floor(10 * at_most_power(qp)) / 10:g} dB, "
            f"with {most:g} W at QP {qp:g}."
        )
    if not isinstance(policy, Fixed):
        run = _adapted(policy, route, held_qp, most)
    elif policy.watts is None:
        return _calibrated(policy, route, qp)
    else:
        run = route.steady(qp, policy.watts)
    return run, route.psnr(run)


def _adapted(policy: Targeted, route: _Route, held_qp: float | None, most: float) -> _Run:
    """Run an adaptive policy causally. Its constant settings come from the first group alone."""
    first, goal = route.known_to(policy, 0), policy.goal
    if not policy.adapts_qp:
        snr = route.reports[:1] + 10 * math.log10(most)

        def ceiling(qp: float) -> float:
            return float(first.mean(first.psnr(qp, snr))[0])

        qp = constant_qp(first, goal, ceiling) if held_qp is None else held_qp
        return route.follow(policy, lambda model: qp)
    if isinstance(policy, AdaptQp) and policy.watts is None:
        # Set the power by a link budget for the greatest distance, as protection is designed.
        spare = route.radio.worst_case.symbol_snr - least_snr(first, cheapest_qp(first, goal), goal)
        policy = policy.model_copy(update={"watts": most / 10 ** (max(spare, 0) / 10)})
    return route.follow(policy, partial(cheapest_qp, goal=goal))


def _calibrated(policy: Fixed, route: _Route, qp: float) -> tuple[_Run, float]:
    """Find, with hindsight, the lowest constant power that meets the target on this route.

    Savings are stated against this baseline, so the model's answer is checked by a full simulation
    and corrected.
    """
    tried: list[tuple[_Run, float]] = []
    goal = policy.goal
    for _ in range(_CORRECTIONS):
        run = _at_lowest_power(route, qp, goal)
        if any(run.watts[0] == earlier.watts[0] for earlier, _ in tried):
            break
        psnr = route.measurements.simulate(run.qps, route.snrs(run))
        tried.append((run, psnr))
        if abs(psnr - policy.goal) < _CLOSE_DB:
            break
        goal = route.psnr(run) + policy.goal - psnr
    if serving := [found for found in tried if found[1] >= policy.goal - _CLOSE_DB]:
        return min(serving, key=lambda found: route.energy(found[0]))
    return max(tried, key=lambda found: found[1])


def _at_lowest_power(route: _Route, qp: float, goal: float) -> _Run:
    def at(decibels: float) -> _Run:
        return route.steady(qp, min(10 ** (decibels / 10), route.radio.watts))

    # Descending in small steps avoids measuring the model at uselessly low SNRs.
    floor = LOWEST_SNR - route.snrs_per_watt.max()
    high = min(10 * math.log10(route.radio.watts), HIGHEST_SNR - route.snrs_per_watt.min())
    step = 0.5
    while step > _POWER_GRAIN_DB:
        if high - step > floor and route.psnr(at(high - step)) >= goal:
            high -= step
        else:
            step /= 2
    return at(high)
