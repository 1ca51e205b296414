"""Thousands of trials of a link's packets alone, for a search. Times are in milliseconds.

Frames keep the sizes that they were given beforehand, whatever feedback asks for. Any of these
trials can be run again in full, as a `Session` over its `route`. No reported score rests on them.
"""

from collections.abc import Sequence
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.channels.loss import Loss
from testbed.channels.network import Network, networks_of
from testbed.channels.series import stages_of
from testbed.channels.trace import Trace
from testbed.core.arrays import CERTAIN, ERASED, Floats, Ints, Soft
from testbed.core.cache import LruCache
from testbed.core.components.duration import Milliseconds
from testbed.core.stages import Channel, Feedback
from testbed.link.live.camera import Camera
from testbed.link.live.feedback import Keyframe, Nack, Reference
from testbed.link.live.parcel import Parcel
from testbed.link.live.path import Path, Route, without_networks
from testbed.link.live.rehearsal_kernel import Sending, Way, follow

_DRAWN_PACKETS = 1 << 17
_drawn: LruCache[tuple[Floats, NDArray[np.bool_]]] = LruCache(16)


class Outcomes(NamedTuple):
    """A row for each trial, and a column for each frame in the order of coding."""

    bits: Ints
    """Of the packets, so without the stream's header."""
    packets_missed: Floats
    frame_missed: Floats
    """The share of the bits in the frame's own packets."""
    whole_at: Floats
    last_arrival: Floats
    """Of what comes in time; infinity if nothing does."""


def can_rehearse(channel: Channel, feedback: Sequence[Feedback], parcels: Sequence[Parcel]) -> bool:
    return (
        all(type(stage) in (Network, Loss, Trace) for stage in stages_of(channel))
        and len(networks_of(channel)) < 2
        and all(type(stage) in (Nack, Keyframe, Reference) for stage in feedback)
        and bool(parcels)
        and all(parcel.manifest.exact for parcel in parcels)
    )


class Rehearsal:
    def __init__(
        self,
        camera: Camera,
        parcels: Sequence[Parcel],
        feedback: Sequence[Feedback],
        channel: Channel,
        seed: int,
    ) -> None:
        """Links with the same channel and `seed` meet the same losses."""
        self.camera, self._parcels, path = camera, parcels, Path(channel)
        self._network = network = (path.networks or [Network()])[0]
        self._seed, self._overhead_bits = seed % (1 << 64), path.overhead_bits
        delays, reports_lost = _drawn.get(
            (repr(channel.identity()), repr(channel), seed), lambda: _draw(channel, self._seed)
        )
        self._way = Way(
            delays,
            reports_lost,
            network.opportunities,
            float(network.kbps or inf),
            inf if network.queue is None else float(network.queue),
            path.delay,
            not isinstance(stages_of(channel)[0], Network),
            path.reorders,
        )
        nacks = (each.tries for each in feedback if isinstance(each, Nack))
        tries = next(nacks, 1) if path.feedback_loss < 1 else 1
        self._sending = _sending(camera, parcels, path.overhead_bits, tries)

    @property
    def delay(self) -> float:
        return self._way.delay

    def run(self, trials: int) -> Outcomes:
        """Trials 0 to `trials` - 1."""
        usable = np.empty((trials, len(self._sending.bits)))
        bits = follow(self._sending, self._way, *self._origins(trials), usable)
        frame_missed, whole_at, last_arrival = np.empty((3, len(self.camera.due), trials))
        missed, carried = np.zeros(usable.shape[::-1], bool), set[int]()
        frame = first = 0
        for parcel in self._parcels:
            available = _available(usable[:, first : first + len(parcel.spans)], parcel).T
            for carriers in parcel.carriers:
                times, own = available[carriers], [first + packet for packet in carriers]
                lacking = (times > self.camera.due[frame]) | (times == inf)
                missed[own] |= lacking
                carried.update(own)
                sizes = self._sending.bits[own] - self._overhead_bits
                frame_missed[frame] = sizes @ lacking / max(sizes.sum(), 1)
                whole_at[frame] = times.max(axis=0, initial=0)
                last = np.where(lacking, 0, times).max(axis=0, initial=0)
                last_arrival[frame] = np.where(frame_missed[frame] < 1, last, inf)
                frame += 1
            first += len(parcel.spans)
        share = missed.sum(axis=0) / max(len(carried), 1)
        return Outcomes(bits, share, frame_missed.T, whole_at.T, last_arrival.T)

    def route(self, trial: int) -> Route:
        way, (places, starts) = self._way, self._origins(trial + 1)
        serials, lost = count(places[trial]), way.reports_lost

        def lose(soft: Soft, bounds: Ints, times: list[float]) -> None:
            for packet in range(len(times)):
                extra = float(way.delays[next(serials) % len(way.delays)])
                times[packet] += extra
                if extra == inf:
                    soft[bounds[packet] : bounds[packet + 1]] = ERASED

        network = self._network.model_copy(update={"start": Milliseconds(starts[trial])})
        queue = network.open_timed(np.random.default_rng(0))
        hops = [lose, queue] if way.loses_first else [queue, lose]
        return Route(hops, (lost[place % len(lost)] for place in count(places[trial])))

    def _origins(self, trials: int) -> tuple[Ints, Floats]:
        """Where each trial starts in the losses, and in the network's trace."""
        draws = np.random.default_rng([self._seed, 1]).random((trials, 2))
        start, times = self._network.start, self._way.opportunities
        if start == "random":
            starts = np.floor(draws[:, 1] * (times[-1] if len(times) else 0))
        else:
            starts = np.full(trials, float(start))
        return (draws[:, 0] * _DRAWN_PACKETS).astype(np.int64), starts


def _draw(channel: Channel, seed: int) -> tuple[Floats, NDArray[np.bool_]]:
    """A long run of what the channel's stages of loss do to packets, and of the reports' fates."""
    rng, times = np.random.default_rng(seed), [0.0] * _DRAWN_PACKETS
    soft, bounds = np.full(_DRAWN_PACKETS, CERTAIN, np.int8), np.arange(_DRAWN_PACKETS + 1)
    for hop in Path(without_networks(channel)).open(rng).hops:
        hop(soft, bounds, times)
    reports_lost = rng.random(_DRAWN_PACKETS) < Path(channel).feedback_loss
    reports_lost[0] = False  # so that a trial without a deadline ends
    return np.array(times), reports_lost


def _sending(camera: Camera, parcels: Sequence[Parcel], overhead_bits: int, tries: int) -> Sending:
    bursts, rows, frame = [0], list[tuple[int, int, float, float]](), 0
    for parcel in parcels:
        first, dues = len(rows), camera.due[frame : frame + len(parcel.bursts)]
        spare = parcel.manifest.spare
        size = parcel.manifest.block if spare else 1
        bursts += [first + burst.stop for burst in parcel.bursts]
        for packet, (_, last) in enumerate(parcel.spans):
            rows.append(
                (first + packet // size * size, spare, dues[-1], dues[-1 if spare else last])
            )
        frame += len(dues)
    bits = np.concatenate([np.diff(parcel.packets.bounds) for parcel in parcels]) + overhead_bits
    blocks, spares, group_due, due = map(np.array, zip(*rows, strict=True))
    by_packet = bits, blocks, spares, group_due, due
    return Sending(np.array(camera.encoded), np.array(bursts), *by_packet, camera.interval, tries)


def _available(usable: Floats, parcel: Parcel) -> Floats:
    """As `Flight.available`, for many trials."""
    if not (spare := parcel.manifest.spare):
        return usable
    blocks = usable.reshape(len(usable), -1, parcel.manifest.block)
    return np.minimum(blocks, np.sort(blocks)[..., -1 - spare, None]).reshape(usable.shape)
