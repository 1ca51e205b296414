"""How many packets of a Reed–Solomon block fail to arrive intact."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.stages import Channel
from testbed.protection.planning.residuals import wrong_bytes


@lru_cache(maxsize=32)
def _binomials(chance: float) -> Floats:
    """`[n, k]`: the probability of k events in n independent tries."""
    table = np.zeros((256, 256))
    table[0, 0] = 1
    for tries in range(1, 256):
        table[tries] = (1 - chance) * table[tries - 1]
        table[tries, 1:] += chance * table[tries - 1, :-1]
    return table


@dataclass(frozen=True, eq=False)
class BlockLosses:
    channel: Channel
    failure: float = 0.0
    """The chance that the inner code rejects a packet that the channel delivered."""
    checked: bool = True
    """Whether an inner code makes the packets that count as received flawless."""
    _counts: dict[int, Floats] = field(default_factory=dict)
    _word_failures: dict[int, Floats] = field(default_factory=dict)

    @property
    def bit_error_rate(self) -> float:
        return 0.0 if self.checked else self.channel.bit_error_rate

    def counts(self, packets: int) -> Floats:
        """The probability that 0, 1, … `packets` are lost or rejected."""
        if packets not in self._counts:
            rejected = _binomials(self.failure)
            counts = np.zeros(packets + 1)
            for lost, chance in enumerate(self.channel.loss_counts(packets)):
                counts[lost:] += chance * rejected[packets - lost, : packets - lost + 1]
            self._counts[packets] = counts
        return self._counts[packets]

    def word_failure(self, packets: int) -> Floats:
        """`[parity, lost]`: the chance that a word is beyond repair, wrong bytes included."""
        if packets not in self._word_failures:
            lost, parity = np.arange(packets + 1), np.arange(packets + 1)[:, None]
            too_many = np.maximum((parity - lost) // 2 + 1, 0)
            spoilt = float(wrong_bytes(self.channel, 1)[1]) if self.bit_error_rate else 0.0
            wrong = _binomials(spoilt)[packets - lost, : packets + 1]
            at_least = np.minimum(np.cumsum(wrong[:, ::-1], axis=1)[:, ::-1], 1)
            self._word_failures.clear()  # a clip's groups would fill memory with these tables
            self._word_failures[packets] = at_least[lost, too_many]
        return self._word_failures[packets]

    def parity_needed(self, packets: int, words: int) -> Floats:
        """Return the probability that 0, 1, … parity bytes just suffice for `words` words."""
        if not self.bit_error_rate:
            return self.counts(packets)
        enough = (1 - self.word_failure(packets)) ** words @ self.counts(packets)
        return np.maximum(np.diff(enough[:-1], prepend=0, append=1), 0)
