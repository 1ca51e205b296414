"""The interfaces of the chain's parts, which do not assume that the source is pictures."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from testbed.core.arrays import Soft
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.stages import Carrier, Channel, Recovery, Transmission

Output = TypeVar("Output", covariant=True)
"""What a receiver shows, such as a picture."""


class Sent(NamedTuple):
    """The sender's output: the encoded stream and its protected form."""

    stream: Stream
    transmission: Transmission
    channel: Channel
    """The link's channel, with any `ebn0` converted to the SNR at this code rate."""


Undo: TypeAlias = Callable[[Recovery, int, Soft], ReceivedUnits]
"""The signature of `Receiver.recover`."""


class Delivery(NamedTuple):
    """A group that has crossed the channel."""

    packets: Packets
    signal: Soft
    """The received values of the packets, as they stand at the deadline."""
    recover: Callable[[Soft], ReceivedUnits]
    """Decodes the protection of these packets."""


class Transport(Protocol):
    """The channel of one timed trial, in which packets take time and feedback may return."""

    def deliveries(self, undo: Undo) -> Iterator[Delivery]: ...


Way: TypeAlias = Carrier | Transport


class Receiver(Protocol[Output]):
    """A receiver, which is built from the stream's header and never sees the source."""

    def recover(self, recovery: Recovery, group: int, soft: Soft) -> ReceivedUnits:
        """Correct a group and find its units. An iterative decoder gives `recovery` priors."""
        ...

    def decode(self, arrivals: Iterable[ReceivedUnits]) -> Iterator[Any]: ...

    def conceal(self, decoded: Iterable[Any]) -> Iterator[Output]: ...


class Watcher:
    """Sees what passes between the stages of one trial, and changes none of it."""

    def note_channel(self, packets: Packets, soft: Soft) -> None:
        """Observe a group's packets as they were sent, and the channel's output."""

    def note_recovery(self, group: int, received: ReceivedUnits) -> None:
        """Observe the units that the protection recovered from a group."""

    def watch_decoded(self, decoded: Iterator[Any]) -> Iterator[Any]:
        return decoded

    def watch_outputs(self, outputs: Iterator[Any]) -> Iterator[Any]:
        return outputs


UNWATCHED = Watcher()
