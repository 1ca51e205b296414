"""How symbols become bits, and how damaged bits are read."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from testbed.core.bits.code import Code
from testbed.core.components.component import Component


class Construction(Component):
    """The base class of methods that make an entropy code for a source."""

    kind = "code"

    needs_picture: ClassVar[bool] = False
    """Whether the codec has the last word on it, so that probabilities alone do not do."""

    @abstractmethod
    def design(self, probabilities: Sequence[float]) -> Code:
        """Return a code for these probabilities, which are positive, sum to 1, and do not rise.

        The same input must always give the same code. Only a fixed table may return fewer words
        than symbols. The codec then makes the last word an escape.
        """


@dataclass(frozen=True)
class PassReport:
    """What a pass read of a damaged partition, counted from its own end."""

    ends: tuple[int, ...]
    """The bits of codewords that it had read at the end of each whole item."""
    bits: int
    """Those that it had read when it stopped."""
    outcome: str
    """Why: `illegal` (a word, run or value), `miscount`, `erasure`, or `no error`."""


class Decoder(Component):
    """The base class of rules that decide what to keep of a partition with a detected error.

    A subclass defines `keep`. A partition is the run of bits for one kind of symbol in a segment.
    """

    kind = "decoder"

    reads_backward: ClassVar[Literal["never", "always", "if possible"]] = "if possible"
    """Whether it reads from the back too; `always` refuses a code that is not suffix-free."""
    searches: ClassVar[bool] = False
    """Whether the bits are first corrected to the most probable symbols."""

    @property
    def rule(self) -> str:
        """The name of one of the codec's merge rules, or "own" for `keep`."""
        return "own"

    def keep(
        self, front: PassReport, back: PassReport | None, items: int, bits: int
    ) -> tuple[int, int]:
        """Return how many items to keep from the front, and how many from the back.

        Only items that a pass read whole can be kept.

        Args:
            front: What the forward pass read, and why it stopped.
            back: The same for the backward pass, or None if there was none.
            items: The number of items, such as blocks, in the partition.
            bits: The length of the partition's codewords, in bits.
        """
        raise NotImplementedError
