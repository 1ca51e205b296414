"""What a codec must do."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeAlias, runtime_checkable

from testbed.core.arrays import Bytes
from testbed.core.bits.account import Accountant
from testbed.core.bits.damage_model import Cases, LossModel
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.components.component import Component
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import CodedFile, Media
from testbed.core.pictures.picture import CodedFrame
from testbed.core.stages.entropy import Construction, Decoder
from testbed.core.stages.pictures import Concealer, Deblocker
from testbed.core.stages.signals import Signal


@dataclass(frozen=True)
class EncodeOptions:
    """The facts about the rest of the link that an encoder needs."""

    code: Construction
    decoder: Decoder
    deblocker: Deblocker
    budget: int | None = None
    """Bits that the protection may send in all; an embedded codec need not make more."""
    qps: Sequence[float] | None = None
    """A QP for each frame, where a power policy overrides the codec's own."""
    group_frames: int | None = None
    """The most frames in a group, where the delay is capped: protection may mix a group's."""
    damage: Callable[[int | None], Cases | None] = lambda source: None
    """What the channel and the protection should leave of so many bits, if that is known."""
    concealer: Concealer | None = None
    live: bool = False
    """Whether each frame must be encoded before the next is captured."""
    steered: bool = False
    """Whether feedback may have `Codec.frame_encoder` encode the frames otherwise."""


class FrameEncoder(Protocol):
    """Encodes a clip a frame at a time, for the decoder of a stream that has been made of it."""

    def encode(self, distance: int) -> Units:
        """The next frame, predicted from the one so many before it; with 0, an intra frame."""
        ...


class StreamDecoder(Protocol):
    """A receiver's decoder, made from a stream's header."""

    @property
    def format(self) -> Format:
        """Of the decoded frames, before padding."""
        ...

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        """One frame for each source frame. Damage never raises."""
        ...


class FrameAudit(NamedTuple):
    counts: Mapping[str, int]
    causes: Bytes
    """Which of `residual.PARTS` is to blame for any error in the mean, and in the detail, of each
    luma block; shape (2, blocks)."""


Audit: TypeAlias = Callable[[int, CodedFrame], FrameAudit]
"""The scorer's account of a frame, given its number and what the decoder made of it."""


class Abilities(Component):
    """The flags that a codec declares. Only `Codec` reads them; other code asks its methods."""

    takes_code: ClassVar[bool] = False
    """Whether `--code` and `--decoder` mean anything to it."""
    on_grid: ClassVar[bool] = False
    """Whether its pictures have an 8×8 grid, and it runs the deblocker in its encoder's loop."""
    marks_damage: ClassVar[bool] = False
    """Whether it flags what did not arrive, for concealment to fill. `on_grid` implies it."""
    own_concealment: ClassVar[str | None] = None
    """The concealer that is part of its receiver, and runs unless the link names another."""
    embedded: ClassVar[bool] = False
    """Whether any prefix of its stream decodes, so that a protection can cut it to a budget."""
    takes_qps: ClassVar[bool] = False
    """Whether it obeys `EncodeOptions.qps`, so that a power policy can drive it."""


@runtime_checkable
class Explainable(Protocol):
    """A codec that can tell `explain` how each damaged segment was read."""

    def accountant(self, stream: Stream) -> Accountant: ...


class Codec(Abilities):
    """The base class of picture codecs, which turn frames into units of bits and back.

    A subclass defines `encode` and `open`. `FrameCodec` and `SymbolCodec` are simpler to start
    from.
    """

    kind = "codec"

    @property
    def output_signal(self) -> Signal:
        """The kind of signal that it hands to the protection."""
        return Signal.EMBEDDED_BITS if self.embedded else Signal.BITS

    def works_with(self, stage: Component) -> bool:
        """Return whether this code, decoder, concealer, deblocker or policy has any effect."""
        if isinstance(stage, Concealer):
            return (self.on_grid or self.marks_damage) and self.concealer_in_use(stage) is stage
        return {"deblock": self.on_grid, "power": self.takes_qps}.get(stage.kind, self.takes_code)

    def concealer_in_use(self, named: Concealer) -> Concealer | str:
        """Return the concealer that runs. The codec's own takes the place of the default."""
        return self.own_concealment if self.own_concealment and named.defers else named

    def file_sent(self, media: Media) -> CodedFile | None:
        """Return the file whose own bits it sends, if it does not encode the frames."""
        return None

    def for_media(self, media: Media) -> tuple["Codec", Media]:
        """Return the codec that sends this media, and the frames that it is scored against."""
        return self, media

    @property
    def receiver_name(self) -> str:
        """The name of the codec whose `open` reads this codec's streams."""
        return self.name

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]] | None:
        """Return the key that sets the rate, and its values to try for `bpp` bits per pixel.

        The values run from the fewest bits to the most. None means that the codec cannot be held to
        a budget.
        """
        return None

    @property
    def depends_on_channel(self) -> bool:
        """Whether its stream depends on `EncodeOptions.damage`."""
        return False

    def chosen_qp(self) -> float | None:
        """Return the QP that its keys ask for, which a power policy then starts from."""
        return None

    @abstractmethod
    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        """Encode `media`. `options` gives the entropy code and other facts about the link."""

    @abstractmethod
    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        """Return a decoder for the stream that has this `header`, which is all that it may know.

        `decoder` is the link's choice of how to read damaged bits.
        """

    @property
    def reference_frames(self) -> int:
        """How many frames back its `frame_encoder` can predict from, or 0 if it has none."""
        return 0

    def frame_encoder(self, stream: Stream, media: Media, options: EncodeOptions) -> FrameEncoder:
        """Return an encoder that codes a frame at a time, so that feedback can steer it.

        Given the prediction distances that `encode` chose, it must repeat the groups of `stream`.
        """
        raise NotImplementedError

    def model(
        self,
        stream: Stream,
        media: Media,
        decoder: Decoder,
        concealer: Concealer,
        deblocker: Deblocker,
    ) -> LossModel | None:
        """Return the sender's model of the stream's expected distortion, if the codec has one."""
        return None

    def unmodelled(self, decoder: Decoder) -> str | None:
        """Return the name of whatever its model does not cover in this link, or None."""
        return f"the codec '{self.name}'"

    def auditor(self, stream: Stream) -> Audit | None:
        """Return a function that compares decoded frames with what was sent, for scoring only."""
        return None


class LibraryCodec(Codec):
    """A codec that gives `LibraryFrame`s. Its library conceals, unless the link names a method."""

    marks_damage = True

    def works_with(self, stage: Component) -> bool:
        return not (isinstance(stage, Concealer) and stage.defers) and super().works_with(stage)
