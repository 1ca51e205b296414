"""A transmission that is sent against the clock: all that its trials share."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from math import ceil, inf, sqrt
from statistics import fmean, stdev

import numpy as np

from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages.codec import FrameEncoder
from testbed.link.live.camera import Camera
from testbed.link.live.parcel import Parcel, parcel_of
from testbed.link.live.path import Path, Route
from testbed.link.live.record import Record
from testbed.link.live.rehearsal import Rehearsal, can_rehearse
from testbed.link.live.session import Session
from testbed.link.live.supply import Supply
from testbed.link.noise import Noise
from testbed.link.roles import Sent
from testbed.link.stages import Stages

_KEPT_BITS = 1 << 27
"""Of a longer transmission, each trial works out every parcel afresh."""
_MTU = 1500
_PILOT_FRAMES, _LEAST_PILOTS, _MOST_PILOTS = {False: 1500, True: 300}, 4, 48
"""The frames of all pilot trials, by whether each may have to encode the clip."""
_PILOT_SEED = -1
_MARGIN = 2
"""In standard errors."""


class TimedLink:
    def __init__(
        self, stages: Stages, media: Media, sent: Sent, open_encoder: Callable[[], FrameEncoder]
    ) -> None:
        self._stages, self._media, self._sent = stages, media, sent
        self._open_encoder = open_encoder
        self.camera, self.path = Camera(media, sent.stream, stages.deadline), Path(sent.channel)
        packets = self._oversized = 0
        for group in sent.transmission.groups:
            packets += len(sizes := np.diff(group.bounds))
            self._oversized += int((sizes + self.path.overhead_bits > 8 * _MTU).sum())
        self.overhead_bits = packets * self.path.overhead_bits
        """Of the packets' first copies."""
        if stages.deadline is not None:
            self._check(stages.deadline)

    def _check(self, deadline: float) -> None:
        if (wait := self.camera.reordering) + self.path.delay > deadline:
            raise InputError(
                f"deadline={deadline} cannot be met: the frames of {self._media.name} wait "
                f"{wait:.0f} ms in the encoder for later ones, as B frames do, and the "
                f"path's delay is {self.path.delay:g} ms."
            )
        if held := max((u.frames for u in self._sent.stream.groups if not u.splits), default=0):
            raise InputError(
                f"The codec '{self._stages.codec.name}' sends {held} frames as one unit, so they "
                "cannot each have a deadline."
            )

    def session(self, route: Route, keep_packets: bool = False) -> Session:
        parcels = self._kept_parcels or self._parcels()
        supply = Supply(self._stages, self._sent, parcels, self._open_encoder)
        record = Record(self.camera, keep_packets)
        return Session(self.camera, supply, self.path, self._stages.feedback, route, record)

    def likely_bits(self, noise: Noise) -> int:
        """The mean of pilot trials, in which no picture is decoded, and a margin for its error."""
        bits: list[int] = []
        pilots = _PILOT_FRAMES[self._stages.steered] // len(self._media)
        for number in range(min(max(pilots, _LEAST_PILOTS), _MOST_PILOTS)):
            session = self.session(self.path.open(noise.generator(-1 - number, _PILOT_SEED)))
            for _ in session.flights():
                pass
            bits.append(session.record.bits)
            if not (self._sent.channel.noisy or self.path.varies):
                return bits[0]
        return ceil(fmean(bits) + _MARGIN * stdev(bits) / sqrt(len(bits)))

    def rehearsal(self, seed: int) -> Rehearsal | None:
        """None where only a `Session` can follow the packets."""
        parcels, channel = list(self._kept_parcels), self._sent.channel
        if not can_rehearse(channel, self._stages.feedback, parcels):
            return None
        return Rehearsal(self.camera, parcels, self._stages.feedback, channel, seed)

    def _parcels(self) -> Iterator[Parcel]:
        stream, sent, _ = self._sent
        return (
            parcel_of(units, stream.layout, sent, group)
            for group, units in enumerate(stream.groups)
        )

    @cached_property
    def _kept_parcels(self) -> Iterable[Parcel]:
        return list(self._parcels()) if self._sent.transmission.channel_bits < _KEPT_BITS else []

    def remarks(self) -> list[str]:
        stages, sent, lines = self._stages, self._sent.transmission, []
        offered = (sent.channel_bits + self.overhead_bits) / self.camera.length
        carried = min((n.mean_kbps(self.camera.length) for n in self.path.networks), default=inf)
        if offered > carried and len(self._media) > 1:
            lines.append(
                f"The link sends {offered:,.0f} kbit/s, and the network carries {carried:,.0f}. "
                "Its queue fills, since the sender has no congestion control."
            )
        if self._oversized and self.path.networks:
            lines.append(
                f"A usual network's limit of {_MTU:,} bytes is exceeded by {self._oversized:,} of "
                "the packets. They cross this one whole, which flatters the link. Limit them with "
                "the key slice of h264, or the protection's key packet."
            )
        if stages.feedback and self.path.corrupts and not next(self._parcels()).manifest.accepts:
            lines.append(
                f"With the protection '{stages.protection}' the receiver cannot tell which "
                "packets have wrong bits, so its feedback reports only lost ones. Try crc."
            )
        return lines
