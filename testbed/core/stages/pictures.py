"""The stages that mend and score pictures."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Protocol, Self

from testbed.core.arrays import Plane
from testbed.core.components.component import Component
from testbed.core.pictures.picture import Picture


class Deblocker(Component):
    """The base class of deblocking filters, which smooth the edges of the 8×8 grid.

    A subclass defines `filter`, and sets `history` to the number of earlier frames that it needs.
    """

    kind = "deblock"

    history: ClassVar[int] = 0
    """How many earlier frames it looks at."""
    idle: ClassVar[bool] = False
    """Whether it never changes a pixel."""

    @property
    def in_loop(self) -> bool:
        """Whether later frames are predicted from its output, at the encoder too."""
        return False

    @abstractmethod
    def filter(self, picture: Picture, past: Sequence[Picture]) -> None:
        """Filter the planes in place. `past` holds the earlier reference frames, nearest first."""


class Concealer(Component):
    """The base class of concealment methods, which fill in damaged blocks.

    A subclass defines `conceal`, and overrides `reach` if it looks at other frames.
    """

    kind = "conceal"

    defers: ClassVar[bool] = False
    """Whether it gives way to a codec's `own_concealment`."""
    drafts: ClassVar[bool] = True
    """Whether it uses the pixels of later predicted frames, so that they need `draft`. If not,
    only their `motion` can be relied on."""

    @property
    def reach(self) -> tuple[int, int]:
        """How many earlier and later frames it may look at."""
        return 0, 0

    @property
    def library_options(self) -> Mapping[str, str]:
        """Options for a `LibraryCodec`'s decoder. If there are any, the library conceals."""
        return {}

    def looking_ahead(self, frames: int) -> Self:
        """Return a copy that needs at most so many later frames, unless the user chose more."""
        return self

    @abstractmethod
    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        """Repair `picture.planes` in place, where `picture.damage` flags them.

        `past` and `future` hold the neighbouring frames, nearest first, and must not be changed.
        Those in `past` are finished. Those in `future` are decoded but not concealed, so check
        their damage. Where they are predicted, they rest on `draft`.
        """

    def draft(self, picture: Picture, past: Sequence[Picture]) -> None:
        """Make the first repair, from which the frames in `future` are predicted."""
        self.conceal(picture, past, [])


class Accumulator(Protocol):
    """Scores one pass over a clip."""

    def add(self, reference: Plane, received: Plane) -> None: ...

    def mean(self) -> float: ...


class Metric(Component):
    """The base class of quality metrics, which score a luma plane against its original.

    A subclass defines `against`. It may set `higher_is_better`, which says how to rank links.
    """

    kind = "metric"

    higher_is_better: ClassVar[bool | None] = None
    """For ranking links by it. If None, that is found by trying it on a noisy picture."""
    incremental: ClassVar[bool] = False
    """Internal: its scorer is quick where a plane is like the first that it was given."""
    any_depth: ClassVar[bool] = False
    """Internal: it also takes deeper samples, as float32 from 0 to 255."""

    @property
    def result_key(self) -> str:
        """The metric's key in results, which is its name with `_y` added."""
        return f"{self.name.replace('-', '_')}_y"

    @abstractmethod
    def against(self, reference: Plane) -> Callable[[Plane], float]:
        """Return a function that scores a received plane against `reference`.

        Received planes may be strided views. The function may keep what it has worked out about
        `reference`, since trials share it.
        """

    def accumulator(self) -> Accumulator | None:
        """Return a scorer of a whole clip, for a metric that looks at more than one frame.

        It has `add(reference, received)` and `mean()`, and is used in place of `against`.
        """
        return None
