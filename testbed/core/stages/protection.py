"""What a protection must do, at both ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, Self

from testbed.core.arrays import Ints, Soft
from testbed.core.bits.damage_model import Cases, DamageForecast
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.components.component import Component
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages.channel import Channel
from testbed.core.stages.signals import Signal


class Recovery(Protocol):
    """The receiver's half of a protection. It holds the allocation and nothing else."""

    @property
    def header_bits(self) -> int:
        """The size of the allocation, which travels in the stream's header."""
        ...

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        """Undo the protection of one group. It may change `soft`; damage never raises."""
        ...


class Reception(ABC):
    """The base class of a protection's receiver.

    It is made from the allocation's bytes alone, so that it can run in another process. The
    allocation is what the protection adds to the stream's header, and `sizes` holds each group's
    bits on the channel.
    """

    knows_packets = True
    """Whether `bounds` are those of the packets that were sent."""

    def __init__(self, allocation: bytes, sizes: Sequence[int]) -> None:
        self.allocation = allocation
        self.sizes = sizes
        """Each group's bits on the air."""

    @property
    def header_bits(self) -> int:
        """The size of the allocation in bits, which is charged as part of the header."""
        return 8 * len(self.allocation)

    @abstractmethod
    def bounds(self, group: int, soft: Soft) -> Ints:
        """Return the packets' bounds in bits, as far as the allocation and `soft` reveal them.

        `group` counts from 0, and `soft` holds a soft value for each of its received bits.
        """

    @abstractmethod
    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        """Undo the protection of one group, given a soft value for each received bit.

        It may change `soft`. Damage must never raise an error.
        """


class IdealCode(NamedTuple):
    bits: int
    """What it takes on the air."""
    channel: Channel
    """What it makes of the real one."""


class Manifest(NamedTuple):
    """What each of a group's packets holds. A receiver would read it from the packets' headers."""

    first: Ints
    last: Ints
    """Of the group's frames that have bits in it. In a packet of parity, the last is the less."""
    block: int = 1
    spare: int = 0
    """Each `block` of packets in a row can be rebuilt if no more than `spare` are lost."""
    accepts: Callable[[int, Soft], bool] | None = None
    """Whether a packet, given by its number and as it arrived, passes its check."""
    exact: bool = True
    """False if lost packets may be rebuilt in a way that this does not show."""


@dataclass(frozen=True, eq=False)
class Transmission:
    """A protected stream, as `Protection.protect` returns it.

    Attributes:
        groups: The packets of each group of frames.
        recovery: The receiver that undoes the protection, usually a `Reception`.
        summary: The allocation and what it predicts, as JSON values for the results.
        delay_frames: The most frames by which a frame is held back, because a packet, code word,
            block or interleaver that carries it also carries later frames.
        remarks: Notes that a reader of the results must see, such as that part of a budget is
            unspent.
        source_bits: The bits that the codes carry, framing included. None means those of the
            stream's units.
    """

    groups: Sequence[Packets]
    recovery: Recovery
    summary: Mapping[str, object] = field(default_factory=dict)
    audit: Callable[[int, ReceivedUnits], Mapping[str, int]] | None = None
    """For the scorer alone: counts that need the truth, such as miscorrections, for a group."""
    delay_frames: int = 0
    remarks: Sequence[str] = ()
    forecast: Callable[[int, Channel], DamageForecast] | None = None
    """The damage that a channel will leave in a group, if that can be worked out."""
    survival: Callable[[Channel], Sequence[float]] | None = None
    """For each group, the chance that a channel leaves it whole, if that can be worked out."""
    source_bits: int | None = None
    ideal: IdealCode | None = None
    """For a bound, whose `groups` are the source bits alone."""
    manifest: Callable[[int], Manifest | None] | None = None
    """Of a group. Without it, all of a group's packets wait for its last frame."""

    @property
    def channel_bits(self) -> int:
        """The number of bits that cross the channel, which leaves out the headers."""
        return self.ideal.bits if self.ideal else sum(packets.size for packets in self.groups)

    def code_rate(self, stream: Stream) -> float:
        """Return the source bits for each bit that crosses the channel."""
        return self._source_bits(stream) / max(self.channel_bits, 1)

    def header_bits(self, stream: Stream) -> int:
        """Return the bits charged for the stream's header and the allocation, at the code rate."""
        header = 8 * len(stream.header) + self.recovery.header_bits
        charge = header_charge(header, self._source_bits(stream), self.channel_bits)
        # Only an ideal code's symbols carry more bits than they count as.
        return charge if self.ideal else max(charge, header)

    def bits(self, stream: Stream) -> int:
        """Return the number of bits sent in all, headers included."""
        return self.header_bits(stream) + self.channel_bits

    def _source_bits(self, stream: Stream) -> int:
        if self.source_bits is None:
            return max(sum(int(units.lengths.sum()) for units in stream.groups), 1)
        return max(self.source_bits, 1)


def header_charge(header: int, source: int, on_air: int) -> int:
    """The cost of a header of so many bits, where `source` bits take `on_air` bits.

    A header is taken as delivered intact. If it paid nothing for that, a small picture could
    cross a channel faster than its capacity allows.

    >>> header_charge(400, 1000, 3000)
    1200
    """
    return -(-header * on_air // max(source, 1))


class Protection(Component):
    """The base class of protections, which put a stream into packets and may add parity.

    A subclass defines `protect`. `BlockProtection` is simpler to start from.
    """

    kind = "protection"

    signal_map: ClassVar[Mapping[Signal, Signal]] = dict.fromkeys(
        (Signal.BITS, Signal.EMBEDDED_BITS), Signal.PACKETS
    )
    """What it gives for each kind of signal that it takes."""
    depends_on_channel: ClassVar[bool] = True
    """Whether what it sends may depend on the channel."""
    takes_prior: ClassVar[bool] = False
    """Whether its receiver is a `SoftRecovery`, with which a decoder can iterate."""

    def with_budget(self, bpp: float, embedded: bool) -> Self | None:
        """Return a copy that spends `bpp` bits per pixel by itself, or None if it cannot.

        `embedded` says whether any prefix of the stream decodes. With None, the codec's rate is
        searched instead.
        """
        return None

    def forecast(self, channel: Channel, media: Media, source: int | None = None) -> Cases | None:
        """Predict the damage that it will leave in a stream of segments that is yet to be made.

        `source` estimates the stream's bits, if that is known. It decides how much of a budget is
        left for parity.
        """
        return None

    def budget(self, pixels: int) -> int | None:
        """Return the most bits that may be sent for so many luma pixels, headers included.

        None means that there is no limit.
        """
        return None

    def most_source_bits(self, pixels: int) -> int | None:
        """Return the length in bits beyond which an embedded codec need not encode."""
        return self.budget(pixels)

    @abstractmethod
    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        """Protect `stream` for the statistics of `channel`, or raise `InputError` with a reason."""

    def open(self, allocation: bytes) -> Reception:
        """Return the receiver that `protect` gives as `recovery`, made from `allocation` alone.

        `testbed.decode` needs this, and the bytes may be damaged. A built-in protection is opened
        with its default keys, so its allocation must say all that matters.
        """
        raise InputError(
            f"The protection '{self.name}' has no receiver that works from files: it does not "
            "define open(allocation)."
        )
