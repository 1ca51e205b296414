"""The problem that every allocator for bit errors is given."""

from dataclasses import dataclass

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.protection.allocation.quality import Quality


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose an option for each packet. Decoding stops at the first packet that fails."""

    quality: Quality
    source: Ints
    """Each option's source bits."""
    channel: Ints
    """Each option's channel bits, none of which exceeds the budget."""
    failure: Floats
    budget: int

    def expected_quality(self, choices: Ints) -> float:
        bits, chances = outcomes(self.source[choices], self.failure[choices])
        return float((chances * self.quality(bits)).sum())

    def ladder(self) -> Ints:
        """The options that no other beats in both rate and failure, strongest first."""
        cheapest_first = np.lexsort((self.failure, self.channel / self.source))
        failure = self.failure[cheapest_first]
        beaten = failure >= np.append(np.inf, np.minimum.accumulate(failure)[:-1])
        return cheapest_first[~beaten][::-1]


def outcomes(source: Ints, failure: Floats) -> tuple[Ints, Floats]:
    """The prefixes of these packets that can arrive, in bits, and the chance of each."""
    reached = np.append(1, np.cumprod(1 - failure))
    return np.append(0, np.cumsum(source)), reached * np.append(failure, 1)


def equal(problem: Problem) -> Ints:
    """The best single option."""
    fills = (np.full(problem.budget // bits, i) for i, bits in enumerate(problem.channel))
    return max(fills, key=problem.expected_quality)
