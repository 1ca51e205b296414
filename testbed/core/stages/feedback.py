"""What a kind of feedback must do. All times are in milliseconds from the first frame's capture."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol

from testbed.core.components.component import Component


class LostPacket(NamedTuple):
    """One that the receiver lacks, and that parity cannot make up for."""

    frame: int
    number: int
    """Among all the packets of the stream."""
    tries: int
    """How often it has been sent."""
    due: float
    """When it is no longer of use. Without a deadline that is infinity."""


class Report(NamedTuple):
    """News that has reached the sender. Each packet and frame is in it once."""

    lost: Sequence[LostPacket] = ()
    whole: Sequence[int] = ()
    """Frames of which everything arrived, or was rebuilt, in time."""
    damaged: Sequence[int] = ()
    """Frames that missed their deadline, or lost a packet that was not resent."""


class Sender(Protocol):
    """What feedback may know of the sender, and ask of it."""

    delay: float
    """Of the path, one way, with empty queues."""

    @property
    def now(self) -> float: ...

    @property
    def last_keyframe(self) -> int:
        """The number of the latest intra frame, counting one that has only been asked for."""
        ...

    def resend(self, packet: LostPacket) -> None:
        """Send one more copy now."""
        ...

    def keyframe(self) -> None:
        """Make the next frame an intra frame."""
        ...

    def predict_from(self, frame: int | None) -> None:
        """From now on, predict every frame from this one; with None, from none."""
        ...


class Feedback(Component):
    """The base class of what a sender does about the receiver's reports, such as resending.

    A subclass defines `open`. All times are in milliseconds from the first frame's capture.
    """

    kind = "feedback"

    steers_encoder: ClassVar[bool] = True
    """False if it only resends. Trials are then quicker, and its reports list no frames."""
    reference_frames: ClassVar[int] = 0
    """What a codec must offer, or be refused: 1 for `keyframe`, and more for `predict_from`."""

    @abstractmethod
    def open(self, sender: Sender) -> Callable[[Report], None]:
        """Start a trial, and return a function that is called as each report reaches the sender.

        That function acts through `sender`, which has `resend`, `keyframe` and `predict_from`.
        """
