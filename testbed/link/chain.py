"""The chain: what happens between a source and its score, in order.

    source → codec → protection → modem → channel → protection ⇄ decoder → concealment → score
               ↑          ↑                             │
               └──────────┴───────── feedback ──────────┘

`transmit` runs the sender's half once. `Chain` runs the rest in each trial, one group of frames at
a time. Where time passes, a `Transport` carries the groups; feedback may then have packets sent
again, or frames encoded again. `fit.py` has refused any stages that cannot follow each other.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic

from testbed.core.bits.stream import ReceivedUnits, Stream
from testbed.core.stages import Carrier, Channel
from testbed.link.ebn0 import settle_snr
from testbed.link.result import Trial
from testbed.link.roles import UNWATCHED, Delivery, Output, Receiver, Sent, Undo, Watcher, Way
from testbed.link.stages import Stages


def transmit(stages: Stages, encode: Callable[[Channel], Stream]) -> Sent:
    """Encode a source and protect it. The sender knows the channel's statistics, and no more."""
    channel = stages.channel.at_code_rate(1.0)
    stream = encode(channel)  # the codec gives units of bits, or symbols
    transmission = stages.protection.protect(stream, channel)  # packets, or scaled symbols
    return settle_snr(stages, encode, Sent(stream, transmission, channel))


@dataclass(frozen=True)
class Chain(Generic[Output]):
    """Runs one trial for any kind of source. A `Way` is the channel with that trial's noise."""

    sent: Sent
    receiver: Receiver[Output]
    score: Callable[[Iterable[Output]], Trial]
    """Scores the outputs. Only this function and a watcher may look at the source."""

    def trial(self, channel: Way, watcher: Watcher = UNWATCHED) -> Trial:
        return self.score(self.outputs(self.arrivals(channel, watcher), watcher))

    def arrivals(self, channel: Way, watcher: Watcher = UNWATCHED) -> Iterator[ReceivedUnits]:
        """Send each group over the channel, and yield the units that the protection recovers."""
        undo = self.receiver.recover  # may iterate with the entropy decoder
        deliveries = self._at_once(channel, undo) if callable(channel) else channel.deliveries(undo)
        for group, (packets, signal, recover) in enumerate(deliveries):
            watcher.note_channel(packets, signal)
            units = recover(signal)  # corrects errors and locates the units
            watcher.note_recovery(group, units)
            yield units

    def _at_once(self, channel: Carrier, undo: Undo) -> Iterator[Delivery]:
        transmission = self.sent.transmission
        for group, packets in enumerate(transmission.groups):
            signal = packets.modulate()  # fully confident soft bits, or analogue symbols
            channel(signal, packets.bounds)  # adds noise and demodulates, in place
            yield Delivery(packets, signal, partial(undo, transmission.recovery, group))

    def outputs(
        self, arrivals: Iterable[ReceivedUnits], watcher: Watcher = UNWATCHED
    ) -> Iterator[Output]:
        """Decode and conceal the received units, and yield what the receiver shows."""
        decoded = watcher.watch_decoded(self.receiver.decode(arrivals))  # with damage flagged
        return watcher.watch_outputs(self.receiver.conceal(decoded))  # concealed and deblocked
