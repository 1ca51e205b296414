"""The code that is designed for the picture, the channel and the decoder."""

from collections.abc import Sequence

from pydantic import Field

from testbed.core.bits.code import Code
from testbed.core.stages import Construction
from testbed.entropy.constructions.rvlc import Rvlc


class Matched(Construction):
    """The reversible code with the best predicted PSNR at equal bits, for this picture and link."""

    name = "matched"
    needs_picture = True

    effort: float = Field(
        1, ge=0, le=1000, description="the search's budget; a unit is 8,000 moves"
    )

    def design(self, probabilities: Sequence[float]) -> Code:
        """Return the reversible code from which the codec's search starts."""
        return Rvlc().design(probabilities)


class Found(Construction):
    """Words that a search has found."""

    name = "matched"

    words: tuple[str, ...]

    def design(self, probabilities: Sequence[float]) -> Code:
        return Code(self.words)
