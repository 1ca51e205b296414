"""Fitting a `Residual` to the damage that was observed in random bits."""

from typing import NamedTuple

import numpy as np

from testbed.core.arrays import ERASED, Bits, Soft, hard
from testbed.core.bits.damage_model import Clusters, Residual

_APART_BITS = 12
"""Damaged bits that are further apart belong to different bursts or gaps."""


class Observed(NamedTuple):
    """Counts of observed damage, which may be added up or scaled."""

    erased: float
    gaps: float
    wrong: float
    bursts: float
    burst_bits: float
    wrong_words: float
    """The code words that hold a wrong bit."""

    @classmethod
    def of(cls, sent: Bits, received: Soft, word_bits: int) -> "Observed":
        erased = received == ERASED
        bad = np.flatnonzero((hard(received) != sent) | erased)
        firsts = np.diff(bad, prepend=-_APART_BITS - 1) > _APART_BITS
        cluster = np.cumsum(firsts) - 1
        lengths = bad[np.roll(firsts, -1)] - bad[firsts] + 1
        # A pass stops at an erasure, so the wrong bits beside one do no further harm.
        is_gap = np.bincount(cluster, erased[bad]) > 0
        wrong = bad[~is_gap[cluster]]
        counts = (
            lengths[is_gap].sum(),
            np.count_nonzero(is_gap),
            len(wrong),
            np.count_nonzero(~is_gap),
            lengths[~is_gap].sum(),
            np.count_nonzero(np.diff(wrong // word_bits, prepend=-1)),
        )
        return cls(*np.array(counts, np.float64).tolist())

    def residual(self, bits: float, word_bits: int, soft: bool) -> Residual:
        """Return the damage model that fits these counts, if they were seen in `bits` bits."""
        gaps = Clusters()
        if self.gaps:
            # Runs of erasures start only where there is none, and clusters may overlap.
            share = min(self.erased / bits, 1 - 1e-9)
            rate = self.gaps / (bits * (1 - share))
            gaps = Clusters(rate, float(-np.log1p(-share)) / rate)
        if not self.wrong:
            return Residual(gaps=gaps)
        patches = Clusters.covering(min(self.wrong_words * word_bits / bits, 0.99), word_bits)
        inside = bits * patches.rate * patches.bits
        # A burst whose bits are each wrong half the time reaches a little past its outer errors.
        length = max(self.burst_bits, 2 * self.wrong) / self.bursts
        bursts, density = Clusters(self.bursts / inside, length), self.wrong / self.bursts / length
        if self.wrong < 1.2 * self.bursts:
            return Residual(self.wrong / inside, patches=patches, gaps=gaps, soft=soft)
        return Residual(0.0, bursts, density, patches, gaps, soft=soft)
