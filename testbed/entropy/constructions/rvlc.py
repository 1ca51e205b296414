"""The shortest reversible code that we can find."""

import math
from collections.abc import Sequence
from functools import lru_cache

from pydantic import Field

from testbed.core.code import Code
from testbed.core.stages import Construction
from testbed.entropy.constructions.huffman import huffman_lengths
from testbed.entropy.search.shortest import shortest_code


class Rvlc(Construction):
    """The shortest reversible code that a search finds, proven optimal where it can be."""

    name = "rvlc"

    symmetric: bool = Field(False, description="whether every word reads the same backwards")
    distance: int = Field(1, ge=1, le=8, description="the least free distance")
    effort: float = Field(
        1, gt=0, le=10_000, description="the search's budget, in units of 50 million steps"
    )

    def design(self, probabilities: Sequence[float]) -> Code:
        return _search(tuple(map(float, probabilities)), self.distance, self.symmetric, self.effort)


@lru_cache(maxsize=256)  # the points of an experiment ask for the same codes again and again
def _search(
    probabilities: tuple[float, ...], distance: int, symmetric: bool, effort: float
) -> Code:
    lengths = huffman_lengths(probabilities)
    floor = math.fsum(p * length for p, length in zip(probabilities, lengths, strict=True))
    return shortest_code(probabilities, distance, symmetric, effort, floor)
