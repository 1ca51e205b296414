"""The shortest reversible code that we can find."""

from collections.abc import Sequence

from pydantic import Field

from testbed.core.code import Code
from testbed.core.stages import Construction


class Rvlc(Construction):
    """The shortest reversible code that a search finds."""

    name = "rvlc"

    distance: int = Field(1, ge=1, le=2, description="the least free distance")

    def design(self, probabilities: Sequence[float]) -> Code:
        tries = (_greedy(probabilities, self.distance, t / 10) for t in range(6, 18))
        best = min(
            tries, key=lambda c: sum(p * len(w) for p, w in zip(probabilities, c, strict=True))
        )
        return Code(tuple(best))


def _greedy(probabilities: Sequence[float], distance: int, caution: float) -> list[str]:
    words: list[str] = []
    heads, tails, rest = {""}, {""}, 1.0
    while len(words) < len(probabilities):
        heads = {head + bit for head in heads for bit in "01"}
        tails = {bit + tail for tail in tails for bit in "01"}
        free = {w for w in heads & tails if distance == 1 or w.count("1") % 2 == 0}
        while free and len(words) < len(probabilities):
            p, left = probabilities[len(words)], len(probabilities) - len(words)
            if left > len(free) and (len(heads) < 3 or p * len(heads) < caution * rest):
                break
            word = min(
                free,
                key=lambda w: (sum((w[1:] + b in tails) + (b + w[:-1] in heads) for b in "01"), w),
            )
            for group in (free, heads, tails):
                group.remove(word)
            words.append(word)
            rest -= p
    return words
