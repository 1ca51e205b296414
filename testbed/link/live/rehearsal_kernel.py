"""What `Session` does with packets and `nack`, for one trial, as a kernel. Times are in ms."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.channels.network import OPPORTUNITY_BITS
from testbed.core.arrays import Floats, Ints
from testbed.core.kernels.jit import inline, kernel

_MOST_COPIES = 12
"""For each packet, on average. A trial that would send more stops resending."""


class Sending(NamedTuple):
    encoded: Floats
    bursts: Ints
    """The packet at which each frame's burst starts, and the last one ends."""
    bits: Ints
    """This and the next four are by packet. Its network header counts."""
    block: Ints
    """The first packet of its block of parity."""
    spare: Ints
    group_due: Floats
    due: Floats
    interval: float
    tries: int
    """Those of `nack`; 1 without it."""


class Way(NamedTuple):
    delays: Floats
    """What the stages that lose packets add to each in turn; infinity for a loss. It repeats."""
    reports_lost: NDArray[np.bool_]
    opportunities: Ints
    """Of the network's trace, if it has one."""
    kbps: float
    patience: float
    delay: float
    loses_first: bool
    """Whether packets are lost before they reach the queue."""
    reorders: bool


@kernel
def follow(sending: Sending, way: Way, places: Ints, starts: Floats, usable: Floats) -> Ints:
    """Each trial begins at its place in the way's losses, and its start in the trace. Fills in
    `usable`, when each packet first arrives in each trial, and returns each trial's bits."""
    packets, frames = len(sending.bits), len(sending.encoded)
    most = _MOST_COPIES * packets
    bits = np.zeros(len(places), np.int64)
    by_packet = np.empty((4, packets), np.int64)
    tries, lacking, losses, todo = by_packet[0], by_packet[1], by_packet[2], by_packet[3]
    unheard = np.empty((most + packets, 3), np.int64)
    reports = np.empty((2 * (most + packets), 2))
    for trial in range(len(places)):
        times, start = usable[trial], starts[trial]
        for packet in range(packets):
            times[packet], tries[packet], lacking[packet], losses[packet] = inf, 0, 0, 0
        frame = serial = oldest = copies = heard = made = 0
        now = before = latest = used = 0.0
        seen, tick = -1.0, sending.encoded[0]
        while made < len(reports) - packets:
            count, resends = 0, heard < made and reports[heard, 0] + way.delay <= tick
            if resends:
                time, seen = reports[heard, 0], max(seen, reports[heard, 1])
                now = max(now, time + way.delay)
                lost = way.reports_lost[(places[trial] + heard) % len(way.reports_lost)]
                heard += 1
                while not lost and oldest < copies and unheard[oldest, 0] <= seen:
                    packet, attempt = unheard[oldest, 1], unheard[oldest, 2]
                    oldest += 1
                    missing = times[packet] > time and attempt == tries[packet]
                    if missing and now <= sending.group_due[packet]:
                        ask = _wanted(sending, lacking, losses, packet)
                        timely = ask >= 0 and now + way.delay <= sending.due[ask]
                        if timely and tries[ask] < sending.tries and serial + count < most:
                            todo[count] = ask
                            count += 1
            elif frame < frames:
                now = tick
                for packet in range(sending.bursts[frame], sending.bursts[frame + 1]):
                    todo[count] = packet
                    count += 1
                frame += 1
            elif oldest < copies and tick <= sending.group_due[-1]:
                now = tick
                made = _report(reports, heard, made, max(now + way.delay, latest), serial - 1)
            else:
                break
            last, last_serial = inf, 0
            for place in range(count):
                packet = todo[place]
                extra = way.delays[(places[trial] + serial) % len(way.delays)]
                arrival, used = _cross(way, now, sending.bits[packet], extra, start, used)
                times[packet] = min(times[packet], arrival)
                tries[packet] += 1
                bits[trial] += sending.bits[packet]
                if sending.tries > 1:
                    if arrival == inf or way.reorders:
                        unheard[copies, 0], unheard[copies, 1] = serial, packet
                        unheard[copies, 2] = tries[packet]
                        copies += 1
                    if arrival < inf:
                        last, last_serial, latest = arrival, serial, max(latest, arrival)
                    ends_burst = resends or place == count - 1
                    if last < inf and (arrival < before or ends_burst):
                        made, last = _report(reports, heard, made, last, last_serial), inf
                serial, before = serial + 1, arrival
            if not resends and frame < frames:
                tick = sending.encoded[frame]
            elif not resends:
                tick = max(now + sending.interval, latest - way.delay)
    return bits


@inline
def _wanted(sending: Sending, lacking: Ints, losses: Ints, lost: int) -> int:
    """As `Flight.wanted_for`, with -1 for none."""
    packet = block = sending.block[lost]
    lacking[lost] += 1
    if losses[block] < sending.spare[lost]:
        losses[block] += 1
        return -1
    while not lacking[packet]:
        packet += 1
    lacking[packet] -= 1
    return int(packet)


@inline
def _report(reports: Floats, first: int, end: int, time: float, serial: int) -> int:
    """Keeps them in order of time. Returns the new end."""
    place = end
    while place > first and reports[place - 1, 0] > time:
        reports[place, 0], reports[place, 1] = reports[place - 1, 0], reports[place - 1, 1]
        place -= 1
    reports[place, 0], reports[place, 1] = time, serial
    return end + 1


@inline
def _cross(
    way: Way, time: float, bits: int, extra: float, start: float, used: float
) -> tuple[float, float]:
    """The arrival; and how far the link is `used`, as a time or as bits of a trace's capacity."""
    if way.loses_first:
        time, extra = time + extra, 0.0
    if time == inf or (way.kbps == inf and not len(way.opportunities)):
        return time + way.delay + extra, used
    if not len(way.opportunities):
        if used - time > way.patience:
            return inf, used
        used = max(used, time) + bits / way.kbps
        return used + way.delay + extra, used
    # The first opportunity that is not past, by doubling and halving.
    number, step = int(used) // OPPORTUNITY_BITS, 1
    if _time_of(way, number) - start < time:
        while _time_of(way, number + step) - start < time:
            step *= 2
        while step := step // 2:
            number += step * (_time_of(way, number + step) - start < time)
        number += 1
        used = number * OPPORTUNITY_BITS
    if _time_of(way, number) - start - time > way.patience:
        return inf, used
    used += max(bits, 1)
    return _time_of(way, int(used - 1) // OPPORTUNITY_BITS) - start + way.delay + extra, used


@inline
def _time_of(way: Way, number: int) -> int:
    times = way.opportunities
    return int(number // len(times) * times[-1] + times[number % len(times)])
