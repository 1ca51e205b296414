"""One trial on the clock. Times are in milliseconds.

A packet's arrival is known to the simulation as soon as it is sent, since nothing that is sent
later can hold it up. The sender sees none of that: it has only the receiver's reports. The receiver
notices a loss when a later packet arrives, and reports then, at the end of each burst and at each
deadline. A report repeats all that the sender has not heard, so the next makes up for a lost one.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Ints, Soft, certain
from testbed.core.bits.llr import unpack_certain
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.errors import InputError, excerpt
from testbed.core.stages import Feedback
from testbed.core.stages.feedback import LostPacket, Report
from testbed.link.live.camera import Camera
from testbed.link.live.feedback import MOST_TRIES
from testbed.link.live.flight import Flight
from testbed.link.live.path import Path, Route
from testbed.link.live.record import Record
from testbed.link.live.supply import Supply
from testbed.link.roles import Delivery, Undo


class _Copy(NamedTuple):
    serial: int
    """Among all that are sent, as a transport-wide sequence number counts."""
    flight: Flight
    packet: int
    tries: int


class Session:
    def __init__(
        self,
        camera: Camera,
        supply: Supply,
        path: Path,
        feedback: Sequence[Feedback],
        route: Route,
        record: Record,
    ) -> None:
        self._camera, self._supply, self._path, self.record = camera, supply, path, record
        self._hops, self._reports_lost = route
        self.now = self._latest_arrival = self._arrival_before = 0.0
        self._serials = 0
        self.skips_work = True
        """Whether to leave the protection's decoder out where it is sure to give the units back."""
        self._flights: deque[Flight] = deque()
        self._reports: list[tuple[float, int]] = []
        """A heap of when the receiver reports, each with the last copy that it has seen then."""
        self._seen = -1
        self._unheard: deque[_Copy] = deque()
        """The copies that a report may yet call lost."""
        self._unsettled: dict[int, Flight] = {}
        """The frames of which no report has told."""
        self._listening = bool(feedback) and path.feedback_loss < 1
        self._tells_of_frames = self._listening and any(each.steers_encoder for each in feedback)
        sender = _Sender(self, supply, path.delay)
        self._responders = [each.open(sender) for each in feedback]

    def deliveries(self, undo: Undo) -> Iterator[Delivery]:
        for flight in self.flights():
            signal = flight.signal_at(flight.dues[-1])
            yield Delivery(flight.parcel.packets, signal, partial(self._recover, flight, undo))

    def flights(self) -> Iterator[Flight]:
        """Each group, once nothing more can happen to it."""
        camera, frame, packets = self._camera, 0, 0
        while frame < len(camera.encoded):
            self._run_until(camera.encoded[frame])
            parcel = self._supply.next_parcel()
            dues = camera.due[frame : frame + len(parcel.bursts)]
            flight = Flight(parcel, frame, packets, dues)
            self._flights.append(flight)
            packets += len(parcel.spans)
            for burst in parcel.bursts:
                self._run_until(camera.encoded[frame])
                self._send(flight, burst, frame)
                frame += 1
            yield from self._settled()
        while self._flights:
            self._run_until(
                max(self.now + camera.interval, self._latest_arrival - self._path.delay)
            )
            # The stream would go on, and its next packet would show a loss at the clip's end.
            arrival = max(self.now + self._path.delay, self._latest_arrival)
            heappush(self._reports, (arrival, self._serials - 1))
            yield from self._settled()
        self.record.bits += self._supply.header_bits

    @property
    def undamaged(self) -> bool:
        """Once it has run: whether its pictures are those of a clean channel."""
        return not (self._path.corrupts or self._supply.departed or self.record.late.any())

    def _send(self, flight: Flight, burst: range, frame: int) -> None:
        if self._tells_of_frames:
            self._unsettled[frame] = flight
            if (due := self._camera.due[frame]) < inf:
                heappush(self._reports, (due, -1))
        if burst:
            bounds = flight.parcel.packets.bounds[burst.start : burst.stop + 1]
            soft = flight.soft[bounds[0] : bounds[-1]]
            arrivals, usable = self._cross(flight, burst, soft, bounds - bounds[0], 1)
            flight.arrivals[burst.start : burst.stop] = arrivals
            flight.usable[burst.start : burst.stop] = usable

    def resend(self, lost: LostPacket) -> None:
        """A packet whose group has been shown is no longer kept."""
        for flight in self._flights:
            packet = lost.number - flight.first_packet
            if 0 <= packet < len(flight.tries) and flight.tries[packet] < MOST_TRIES:
                sent = flight.parcel.packets
                start, end = sent.bounds[packet : packet + 2].tolist()
                bits = np.unpackbits(sent.packed[start // 8 : (end + 7) // 8])
                soft, tries = certain(bits[start % 8 :][: end - start]), flight.tries[packet] + 1
                one = range(packet, packet + 1), soft, np.array([0, end - start])
                (arrival,), (usable,) = self._cross(flight, *one, tries)
                flight.note_resent(packet, arrival, usable < inf, soft)

    def _cross(
        self, flight: Flight, packets: range, soft: Soft, bounds: Ints, tries: int
    ) -> tuple[list[float], list[float]]:
        """Send packets now. Gives when each arrives, and the same but infinity for a reject."""
        arrivals = [self.now] * len(packets)
        for hop in self._hops:
            hop(soft, bounds, arrivals)
        usable, accepts = arrivals, flight.parcel.manifest.accepts
        if accepts and self._path.corrupts:
            usable = [
                time if time < inf and accepts(packet, soft[start:end]) else inf
                for packet, time, start, end in zip(
                    packets, arrivals, bounds, bounds[1:], strict=False
                )
            ]
        self.record.bits += len(soft) + len(packets) * self._path.overhead_bits
        self.record.note_sent(flight, packets, tries, self.now, arrivals, usable)
        if self._listening:
            self._await_reports(flight, packets, tries, arrivals, usable)
        return arrivals, usable

    def _await_reports(
        self, flight: Flight, packets: range, tries: int, arrivals: list[float], usable: list[float]
    ) -> None:
        before, last, reorders = self._arrival_before, None, self._path.reorders
        copies = zip(count(self._serials), packets, arrivals, usable, strict=False)
        for serial, packet, arrival, accepted in copies:
            if accepted == inf or reorders:
                self._unheard.append(_Copy(serial, flight, packet, tries))
                flight.unreported += 1
            if arrival < inf:
                last = arrival, serial
                if arrival < before or accepted == inf:
                    heappush(self._reports, last)
                    last = None
                self._latest_arrival = max(self._latest_arrival, arrival)
            before = arrival
        if last:
            heappush(self._reports, last)
        self._serials += len(packets)
        self._arrival_before = before

    def _run_until(self, time: float) -> None:
        reports, delay = self._reports, self._path.delay
        while reports and reports[0][0] + delay <= time:
            made, seen = heappop(reports)
            self.now, self._seen = max(self.now, made + delay), max(self._seen, seen)
            if not next(self._reports_lost):
                self._hear(made)
        self.now = time

    def _hear(self, made: float) -> None:
        """A report that the receiver made at this time has reached the sender."""
        wanted = []
        while self._unheard and self._unheard[0].serial <= self._seen:
            _, flight, packet, tries = self._unheard.popleft()
            flight.unreported -= 1
            lost = flight.usable[packet] > made and tries == flight.tries[packet]
            if (
                lost
                and self.now <= flight.dues[-1]
                and (ask := flight.wanted_for(packet)) is not None
            ):
                wanted.append((flight, ask, flight.tries[ask]))
        if not (wanted or self._tells_of_frames):
            return
        self._tell(Report([_described(*each) for each in wanted], *self._verdicts(made)))
        given_up = [
            flight.first_frame + frame
            for flight, packet, tries in wanted
            if self._unsettled and flight.tries[packet] == tries
            for frame in flight.frames_needing(packet)
        ]
        if damaged := [frame for frame in given_up if self._unsettled.pop(frame, None)]:
            self._tell(Report(damaged=damaged))

    def _verdicts(self, time: float) -> tuple[list[int], list[int]]:
        """The frames that the receiver knows by then to be whole, and to be late."""
        whole, late = [], []
        for frame, flight in self._unsettled.items():
            own = frame - flight.first_frame
            if flight.whole_at(own, flight.available()) <= min(time, flight.dues[own]):
                whole.append(frame)
            elif flight.dues[own] <= time:
                late.append(frame)
        for frame in (*whole, *late):
            del self._unsettled[frame]
        return whole, late

    def _tell(self, report: Report) -> None:
        for respond in self._responders:
            respond(report)

    def _settled(self) -> Iterator[Flight]:
        flights = self._flights
        while flights and (not flights[0].unreported or self.now > flights[0].dues[-1]):
            yield flights.popleft()

    def _recover(self, flight: Flight, undo: Undo, signal: Soft) -> ReceivedUnits:
        if self.skips_work and not self._path.corrupts and flight.surely_recovers():
            units = flight.parcel.units
            soft = unpack_certain(units.packed, int(units.lengths.sum()))
            found = ReceivedUnits(soft, units.starts, units.lengths, preface=units.preface)
        else:
            found = flight.recover(undo, signal, self._path.corrupts)
        self.record.note_received(flight, found)
        return found


def _described(flight: Flight, packet: int, tries: int) -> LostPacket:
    """Any packet of a block helps to rebuild its last frame."""
    first, last = flight.parcel.spans[packet]
    due = flight.dues[-1 if flight.parcel.manifest.spare else last]
    frame = flight.first_frame + min(first, len(flight.dues) - 1)
    return LostPacket(frame, flight.first_packet + packet, tries, due)


class _Sender:
    """All that feedback is given, so that it cannot look at what has not been reported."""

    def __init__(self, session: Session, supply: Supply, delay: float) -> None:
        self.__session, self.__supply, self.delay = session, supply, delay

    @property
    def now(self) -> float:
        return self.__session.now

    @property
    def last_keyframe(self) -> int:
        return self.__supply.last_keyframe

    def resend(self, packet: LostPacket) -> None:
        if not isinstance(packet, LostPacket):
            raise InputError(
                f"resend takes a packet from a report's `lost`, not {excerpt(packet)}."
            )
        self.__session.resend(packet)

    def keyframe(self) -> None:
        self.__supply.keyframe()

    def predict_from(self, frame: int | None) -> None:
        self.__supply.predict_from(frame)
