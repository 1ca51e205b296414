"""The ways to read a damaged partition."""

from typing import Annotated, Literal

from pydantic import Field

from testbed.core.stages import Decoder
from testbed.core.stages.iteration import SoftDecoder

Merge = Annotated[
    Literal["picture", "likely", "mpeg4"],
    Field(
        description="the rule for which blocks of damaged data to keep: `likely` estimates where "
        "the errors lie, `picture` also checks that blocks fit their neighbours, "
        "and `mpeg4` follows the standard's Annex E"
    ),
]


class _Merging(Decoder):
    merge: Merge = "picture"

    @property
    def rule(self) -> str:
        return self.merge

    def remarks(self) -> list[str]:
        omission = (
            "merge=mpeg4 follows Annex E's table. With an MPEG-4 stream it also conceals every "
            "intra macroblock of a damaged packet, as the annex says; with dct it does not."
        )
        return [omission] * (self.merge == "mpeg4")


class Auto(_Merging):
    """Reads from both ends if the code is reversible, and otherwise forwards."""

    name = "auto"


class TwoWay(_Merging):
    """Reads a damaged partition from both ends."""

    name = "two-way"
    reads_backward = "always"


class Forward(_Merging):
    """Keeps the blocks before the first error."""

    name = "forward"
    reads_backward = "never"


class Discard(Decoder):
    """Drops a partition in which it notices an error."""

    name = "discard"
    reads_backward = "never"

    @property
    def rule(self) -> str:
        return "discard"


class Map(_Merging):
    """Finds the most probable symbols from the bits' reliabilities, then reads as `auto`."""

    name = "map"
    searches = True


class Iterative(_Merging, SoftDecoder):
    """Exchanges soft values with the decoder of `rsc` or `ldpc`, then decodes as `map`."""

    name = "iterative"
