"""Recovering each group's units from received bits, using only the header's allocation."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate
from pathlib import Path

import numpy as np

from testbed.channels.reliabilities import erase
from testbed.core.arrays import Soft
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.errors import InputError
from testbed.core.stages import Reception
from testbed.link.files.lost_packets import lost_packets
from testbed.link.files.received_bits import ReceivedBits
from testbed.link.roles import Receiver

_GROUPS_TRIED = 4
_FALSE_FINDS = 2
"""The number of segment headers or checks that may pass by chance in pure noise."""


class Arrivals:
    def __init__(
        self, reception: Reception, bits: ReceivedBits, lost: str | Path | Iterable[int]
    ) -> None:
        self._reception, self._bits = reception, bits
        self._starts = [0, *accumulate(reception.sizes)]
        packets = [
            len(reception.bounds(group, np.zeros(size, np.int8))) - 1
            for group, size in enumerate(reception.sizes)
        ]
        if not reception.knows_packets and lost_packets(lost, sum(reception.sizes)).any():
            raise InputError(
                "The header does not list the packets, since the link was designed for a channel "
                "that loses none. Encode with such a channel as --channel loss:rate=5%."
            )
        self.lost = lost_packets(lost, sum(packets))
        self._lost_by_group = np.split(self.lost, np.cumsum(packets)[:-1])
        self.counts: Counter[str] = Counter()

    def units(self, reliability: int, receiver: Receiver[object]) -> Iterator[ReceivedUnits]:
        for group in range(len(self._reception.sizes)):
            units = receiver.recover(self._reception, group, self._soft(group, reliability))
            self.counts.update(_counts(units))
            yield units

    def sign(self) -> int:
        """1 if positive values mean 0, -1 if they mean 1, and 0 if the stream does not tell.

        With the wrong sign, segment headers are not found and code words fail.
        """
        passed = {1: 0, -1: 0}
        for group in range(min(len(self._reception.sizes), _GROUPS_TRIED)):
            for sign in passed:
                counts = _counts(self._reception.recover(group, self._soft(group, sign)))
                segments = counts["segments"] - counts["segments_lost"]
                words = counts["code_words"] - counts["code_words_failed"]
                passed[sign] += segments if counts["segments"] else words
            for sign in passed:
                if passed[sign] > 2 * passed[-sign] + _FALSE_FINDS:
                    return sign
        # A short stream has too few checks for that margin.
        return bool(passed[1]) - bool(passed[-1])

    def _soft(self, group: int, reliability: int) -> Soft:
        soft: Soft = self._bits.soft(self._starts[group], self._reception.sizes[group], reliability)
        if (lost := self._lost_by_group[group]).any():
            erase(soft, self._reception.bounds(group, soft), lost)
        return soft


def _counts(units: ReceivedUnits) -> Counter[str]:
    counts = Counter({key: int(count) for key, count in units.counts.items()})
    if units.lengths.size > 1:
        counts["segments"] = len(units.lengths)
        counts["segments_lost"] = int((units.lengths < 0).all(axis=1).sum())
    return counts
