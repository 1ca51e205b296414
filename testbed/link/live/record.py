"""What happened when in one trial, and the scores that follow. Times are in milliseconds."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.bits.stream import ReceivedUnits
from testbed.link.freezes import Freeze, freeze_scores, freezes_of
from testbed.link.live.camera import Camera
from testbed.link.live.flight import Flight
from testbed.link.result import Trial


class PacketEvent(NamedTuple):
    """One copy of a packet."""

    frame: int
    number: int
    parity: bool
    tries: int
    """1 for the first copy."""
    sent: float
    arrived: float | None
    fate: Literal["in time", "late", "lost", "rejected"]
    """One that is `rejected` arrived with errors that its protection noticed."""


class Record:
    def __init__(self, camera: Camera, keep_packets: bool = False) -> None:
        self._camera = camera
        self.bits = self._packets = self._resent = self._source_packets = self._missed = 0
        self._whole_at, self._last_arrival = np.full((2, len(camera.places)), inf)
        self.packets: list[PacketEvent] | None = [] if keep_packets else None

    def note_sent(
        self,
        flight: Flight,
        packets: range,
        tries: int,
        now: float,
        arrivals: Sequence[float],
        usable: Sequence[float],
    ) -> None:
        self._packets += len(packets) * (tries == 1)
        self._resent += len(packets) * (tries > 1)
        if self.packets is None:
            return
        for packet, arrival, accepted in zip(packets, arrivals, usable, strict=True):
            first, last = flight.parcel.spans[packet]
            own = min(first, len(flight.dues) - 1)
            frame = int(self._camera.places[flight.first_frame + own])
            sent = frame, flight.first_packet + packet, last < first, tries, now
            if arrival == inf:
                self.packets.append(PacketEvent(*sent, None, "lost"))
            elif accepted == inf:
                self.packets.append(PacketEvent(*sent, arrival, "rejected"))
            else:
                late = arrival > flight.dues[own]
                self.packets.append(PacketEvent(*sent, arrival, "late" if late else "in time"))

    def note_received(self, flight: Flight, found: ReceivedUnits) -> None:
        parcel, available, missed = flight.parcel, flight.available(), set[int]()
        for own, (due, carriers) in enumerate(zip(flight.dues, parcel.carriers, strict=True)):
            whole = last = flight.whole_at(own, available)
            if whole > due or whole == inf:
                last = flight.last_arrival(own)
                if not parcel.manifest.exact and flight.is_rebuilt(own, found):
                    whole = last
                else:
                    missed.update(p for p in carriers if available[p] > due or available[p] == inf)
            frame = flight.first_frame + own
            self._whole_at[frame], self._last_arrival[frame] = whole, last
        self._source_packets += len(set().union(*parcel.carriers))
        self._missed += len(missed)

    @property
    def late(self) -> Floats:
        """By frame, in the order of coding."""
        return np.asarray((self._whole_at > self._camera.due) | (self._whole_at == inf))

    @property
    def packets_missed(self) -> float:
        return self._missed / max(self._source_packets, 1)

    def latencies(self) -> Floats:
        return self._camera.latencies(self._whole_at)

    def shown_at(self, damage: Floats) -> Floats:
        return np.where(damage < 1, self._camera.shown_at(self._last_arrival), inf)

    def freezes(self, damage: Floats) -> list[Freeze]:
        return freezes_of(self.shown_at(damage), self._camera.interval)

    def scored(self, trial: Trial, with_feedback: bool) -> Trial:
        scores = {
            **trial.scores,
            **(freeze_scores(self.freezes(trial.frame_damage)) if len(self._whole_at) > 1 else {}),
            "packets_missed": self.packets_missed,
            "frames_late": int(self.late.sum()),
        }
        if with_feedback:
            scores |= {"bits": self.bits, "packets_resent": self._resent / max(self._packets, 1)}
        return replace(trial, scores=scores, frame_latency=self.latencies())
