"""The shortest reversible code that we can find."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial

from pydantic import Field

from testbed.core.bits.code import Code
from testbed.core.errors import InputError
from testbed.core.stages import Construction
from testbed.entropy.constructions.golomb import ExpGolomb, GolombRice
from testbed.entropy.constructions.huffman import huffman_lengths
from testbed.entropy.constructions.huffman_based import Lakovic, Takishima, TsaiWu
from testbed.entropy.constructions.jeong_ho import by_the_text
from testbed.entropy.constructions.replacement import backtracked
from testbed.entropy.search.shortest import shortest_code


class Rvlc(Construction):
    """The shortest reversible code that a search finds, proven optimal where it can be."""

    name = "rvlc"

    symmetric: bool = Field(False, description="whether every word reads the same backwards")
    distance: int = Field(1, ge=1, le=8, description="the least free distance")
    effort: float = Field(
        1,
        gt=0,
        le=10_000,
        description="the search's budget; a unit is 50 million steps (500 million from distance 3)",
    )

    def design(self, probabilities: Sequence[float]) -> Code:
        return _search(self, tuple(map(float, probabilities)))


@lru_cache(maxsize=256)  # the points of an experiment ask for the same codes again and again
def _search(keys: Rvlc, probabilities: tuple[float, ...]) -> Code:
    lengths = huffman_lengths(probabilities)
    floor = math.fsum(p * length for p, length in zip(probabilities, lengths, strict=True))
    incumbents = partial(_incumbents, probabilities, keys.distance, keys.symmetric)
    return shortest_code(
        probabilities, keys.distance, keys.symmetric, keys.effort, floor, incumbents
    )


def _incumbents(
    probabilities: Sequence[float], distance: int, symmetric: bool, slow: bool
) -> Iterator[Sequence[str]]:
    """Codes that meet the same conditions, from searches after the published methods."""
    if distance > 2:
        return
    if slow:
        searches = (by_the_text, backtracked) if distance == 1 else (by_the_text,)
        for search in searches:
            with suppress(InputError):  # a method that finds no code for this source is left out
                yield search(probabilities, symmetric).best_code(Rvlc.name).words
        return
    keys = {"symmetric": symmetric}
    methods: list[Construction] = [Lakovic.from_keys(keys)]
    if distance == 1:
        methods += [Takishima.from_keys(keys), TsaiWu.from_keys(keys)]
        methods += [Lakovic.from_keys({**keys, "distance": 1})]
        methods += [] if symmetric else [GolombRice.from_keys({}), ExpGolomb.from_keys({})]
    for method in methods:
        with suppress(InputError):
            yield method.design(probabilities).words
