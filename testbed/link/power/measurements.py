"""The sender's simulations of its own link, with noise that no trial ever meets."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.channels.radio import Bursts
from testbed.channels.series import stages_of
from testbed.channels.soft import Awgn
from testbed.core.arrays import Floats
from testbed.core.cache import LruCache
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.core.spool import Spool
from testbed.core.stages import Channel
from testbed.link.picture_source import Progress
from testbed.link.prepared import PreparedLink
from testbed.link.radio import Schedule, frame_groups, group_bits, in_place_of_radio, radio_of
from testbed.link.stages import Stages

MIDDLE_QP = 30
LOWEST_SNR, HIGHEST_SNR = -12, 14
"""The SNRs measured, in dB. Nothing arrives below this range; at its top the BER is 10⁻¹²."""

_RUINOUS_LOSS = 10.0
"""A point that loses this many dB of PSNR needs no more trials."""
_POINT_PIXELS, _PLAN_PIXELS = 12_000_000, 24_000_000
_FEWEST_TRIALS, _ENOUGH_TRIALS, _MOST_REPEATS = 3, 32, 5
"""The base number of trials lies between the first two. The third caps its multiples."""
_PLAN_TOLERANCE = 0.06
"""The standard error, in dB, to which a whole plan is simulated."""
_EXCERPTS_KEPT = 8
_SEED = 0x5E4DE2


class Coded(NamedTuple):
    """The bits and the clean-channel PSNR of one group at one QP."""

    bits: float
    clean_psnr: float


@dataclass(frozen=True, eq=False)
class _Taken:
    planes: Frame

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)


@dataclass
class _Known:
    """Cached measurements, shared by links that differ only in their route or policy."""

    groups: list[range] = field(default_factory=list)
    coded: dict[tuple[int, int], Coded] = field(default_factory=dict)
    losses: dict[tuple[int, int, int], float] = field(default_factory=dict)


@lru_cache(maxsize=16)
def _known(key: str) -> _Known:
    return _Known()


class Measurements:
    """Measures each group in an excerpt that ends with it, so that later frames have no effect.

    The excerpt has code tables and protection of its own. It starts a group earlier, because
    concealment draws on that one.
    """

    def __init__(self, stages: Stages, media: Media, progress: Progress | None = None) -> None:
        radio = radio_of(stages.channel)
        assert radio is not None
        self._channel, self._media, self._progress = stages.channel, media, progress
        # The route is hidden from here on, so protection is designed for the worst case alone.
        self._stages = replace(
            stages,
            channel=in_place_of_radio(stages.channel, radio.worst_case),
            metrics=(),
        )
        parts = (s for name, s in self._stages.components.items() if name != "power")
        key = [
            stages.max_delay,
            media.digest,
            str(media.format),
            *(stage.identity() for stage in parts),
        ]
        place = stages_of(stages.channel).index(radio)
        self._known = _known(json.dumps([place, *key], sort_keys=True))
        self._frames = Spool(_Taken(tuple(plane.copy() for plane in frame)) for frame in media)
        self._latest: LruCache[PreparedLink] = LruCache(_EXCERPTS_KEPT)
        if not self._known.groups:
            steady = self._prepared(media, [MIDDLE_QP] * len(media))
            self._known.groups = frame_groups(steady.stream)[0]
        self.groups = self._known.groups

    def coded(self, group: int, qp: int) -> Coded:
        if (group, qp) not in self._known.coded:
            link = self._excerpt(group, qp)
            bits = group_bits(link.stream, link.transmission, frame_groups(link.stream)[1])
            clean = link.trial_over(lambda soft, bounds: None).frame_psnr
            own = clean[-len(self.groups[group]) :]
            self._known.coded[group, qp] = Coded(float(bits[-1]), float(own.mean()))
        return self._known.coded[group, qp]

    def loss(self, group: int, qp: int, snr: int) -> float:
        """Return the dB of PSNR that the channel costs this group, at this QP and SNR."""
        if snr == HIGHEST_SNR and len(stages_of(self._channel)) == 1:
            return 0.0
        if (group, qp, snr) not in self._known.losses:
            clean, frames = self.coded(group, qp).clean_psnr, len(self.groups[group])
            self._known.losses[group, qp, snr] = self._mean_loss(
                self._excerpt(group, qp),
                Awgn(snr=snr),
                lambda frame_psnr: clean - float(frame_psnr[-frames:].mean()),
                [qp, snr - LOWEST_SNR, group],
                _POINT_PIXELS,
                _point_tolerance,
            )
        return self._known.losses[group, qp, snr]

    def simulate(self, qps: Floats, snrs: Floats) -> float:
        """Simulate a plan for the whole clip and return its PSNR. This uses hindsight."""
        frames = [len(group) for group in self.groups]
        link = self._prepared(self._media, np.repeat(qps, frames).tolist())
        radio = Bursts(snrs=tuple(snrs[frame_groups(link.stream)[1]]))
        return -self._mean_loss(
            link,
            radio,
            lambda psnr: -float(psnr.mean()),
            [],
            _PLAN_PIXELS,
            lambda _: _PLAN_TOLERANCE,
        )

    def _prepared(self, media: Media, qps: list[float]) -> PreparedLink:
        return PreparedLink(self._stages, media, self._progress, Schedule(qps, np.empty(0), {}))

    def _excerpt(self, group: int, qp: int) -> PreparedLink:
        span = range(self.groups[max(group - 1, 0)].start, self.groups[group].stop)
        media = replace(
            self._media, length=len(span), read=lambda: (self._frames[n].planes for n in span)
        )
        return self._latest.get((group, qp), lambda: self._prepared(media, [qp] * len(span)))

    def _mean_loss(
        self,
        link: PreparedLink,
        radio: Channel,
        loss_of: Callable[[Floats], float],
        seed: list[int],
        pixels: int,
        tolerance: Callable[[float], float],
    ) -> float:
        """Average `loss_of` over trials, until its standard error is within `tolerance`."""
        channel = in_place_of_radio(self._channel, radio)
        fewest = int(np.clip(pixels // link.stream.pixels, _FEWEST_TRIALS, _ENOUGH_TRIALS))
        losses = []
        for count in range(1, _MOST_REPEATS * fewest + 1):
            carrier = channel.open(np.random.default_rng([_SEED, count, *seed]))
            losses.append(loss_of(link.trial_over(carrier).frame_psnr))
            if self._progress:
                self._progress(count, _MOST_REPEATS * fewest)
            loss = float(np.mean(losses))
            if count >= _FEWEST_TRIALS and loss > _RUINOUS_LOSS:
                break
            if count >= fewest and np.std(losses, ddof=1) / math.sqrt(count) < tolerance(loss):
                break
        return loss


def _point_tolerance(loss: float) -> float:
    """Heavy losses need less precision: no policy works there for long."""
    return min(0.05 + 0.1 * abs(loss), 0.4)
