"""The decoder `map`: packets are corrected to the most probable ones, before any merge.

No probabilities are sent. They start from the words' lengths, and are learnt from the packets that
have been read or repaired so far.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.mpeg4.codebook import LENGTH, TextureCode, codebook
from testbed.codecs.mpeg4.decode.packets import SOUND, Packets, Passes, read_packets
from testbed.codecs.mpeg4.decode.passes import Reading
from testbed.codecs.mpeg4.decode.polish import Bench, Effort, polish
from testbed.codecs.mpeg4.decode.trellis import (
    CONTEXTS,
    WIDEST,
    Trellis,
    best_path,
    follow,
    trellis_for,
)
from testbed.codecs.mpeg4.macroblocks import unknown_macroblocks
from testbed.codecs.mpeg4.render import Canvas, copy_of
from testbed.codecs.mpeg4.syntax import EVENTS_BACKWARD
from testbed.core.arrays import CERTAIN, ERASED, ERROR_RATES, SOFT_PER_NAT, Floats
from testbed.core.kernels.jit import lean_kernel

BEAMS = np.array([(1.0, 7.0, 16), (2.0, 9.0, 32), (4.0, 9.0, WIDEST)])
"""Of each try: the wrong bits and the further nats that a path may be behind, and the width."""
# Logistic regressions of true packets against those with one wrong bit, on Foreman and Carphone.
_WEIGHTS = np.array([(2.1, 0, 0, 0, 0), (1.5, 0.7, -4.3, 1.8, -4.5), (0.25, 0.7, -2.3, -1, -0.7)])
_EFFORT = Effort(_WEIGHTS, suspect=12.0, reach=200, rounds=4, slack=6.0)
_LENGTHS_WORTH, _TABLE_WORTH = 40, 30
"""The symbols that the words' lengths count for in a table, and the table in each context."""
_LONGEST_POLISHED = 10_000
"""In bits. Trying single bits takes a time that grows with the square of a packet's length."""
_MOST_HARD_ERRORS = 3
"""Expected in a packet of hard bits. With more, a repair is slow, and usually wrong."""
_MOST_ERASURES = 4
_HOPELESS_RATE = 0.04
_SPARE_ERRORS = 4
"""A repair of so many more than three times the expected errors has probably met a burst."""


def worth_searching(reading: Reading, packets: Packets) -> NDArray[np.bool_]:
    rate = ERROR_RATES[reading.bits.reliability] if reading.bits.reliability else 0.0
    return np.asarray((packets["end"] - packets["body"]) * rate <= _MOST_HARD_ERRORS)


class Searcher:
    def __init__(self, code: TextureCode) -> None:
        lengths = codebook(code).words[:EVENTS_BACKWARD, None, :, LENGTH]
        self._by_length = np.where(lengths, 0.5**lengths, 1e-30)
        self._by_length /= self._by_length.sum(axis=2, keepdims=True)
        self._counts = np.zeros((EVENTS_BACKWARD, CONTEXTS, lengths.shape[2]))

    def _trellis(self, packets: Packets) -> Trellis:
        def smoothed(counts: Floats, prior: Floats, worth: int) -> Floats:
            return np.asarray((counts + worth * prior) / (counts.sum(2, keepdims=True) + worth))

        tables = smoothed(self._counts.sum(axis=1, keepdims=True), self._by_length, _LENGTHS_WORTH)
        costs = -np.log(smoothed(self._counts, tables, _TABLE_WORTH))
        longest = int((packets["end"] - packets["body"]).max(initial=0))
        most = int(packets["count"].max(initial=0))
        return trellis_for(costs.reshape(-1, costs.shape[2]), longest, most)

    def learn(self, reading: Reading, packets: Packets) -> None:
        counts = self._counts.reshape(-1, self._counts.shape[2])
        _search(reading, packets, self._trellis(packets), BEAMS[:0], counts)

    def repair(self, reading: Reading, packets: Packets, passes: Passes, backward: bool) -> None:
        self.learn(reading, packets)
        counts = self._counts.reshape(-1, self._counts.shape[2])
        chosen = worth_searching(reading, packets)
        searched = packets[chosen]
        _search(reading, searched, self._trellis(searched), BEAMS, counts)
        packets[chosen] = searched
        read_packets(reading, packets, passes, backward)

    def polish(self, reading: Reading, all_packets: Packets, canvas: Canvas) -> None:
        lengths = all_packets["end"] - all_packets["body"]
        short = (lengths <= _LONGEST_POLISHED) & worth_searching(reading, all_packets)
        if reading.bits.reliability == CERTAIN or not short.any():
            return
        packets = all_packets[short]
        frame = reading.frame
        bench = Bench(
            unknown_macroblocks(len(frame.kinds) // frame.columns, frame.columns),
            copy_of(canvas.planes),
            np.empty(int((packets["end"] - packets["body"]).max()), np.uint8),
            np.empty(len(frame.kinds) + 2, np.int64),
            self._trellis(packets),
        )
        polish(reading, packets, canvas, bench, _EFFORT)
        all_packets[short] = packets


@lean_kernel
def _search(
    reading: Reading, packets: Packets, trellis: Trellis, beams: Floats, counts: Floats
) -> None:
    """With `beams`, correct the damaged packets; with none, only count the sound ones' symbols."""
    soft, nodes = reading.bits.soft, trellis.nodes
    for packet in packets:
        if (packet.state == SOUND) == (len(beams) > 0):
            continue
        erased, expected, bits = 0, 0.0, packet.end - packet.body
        for at in range(packet.body, packet.end):
            erased += soft[at] == ERASED
            expected += ERROR_RATES[abs(np.int64(soft[at]))]
        if not bits or erased > _MOST_ERASURES or expected > _HOPELESS_RATE * bits + erased:
            continue
        # What a wrong bit costs, had all been equally reliable.
        wrong_bit = min(np.log(bits / expected), CERTAIN / SOFT_PER_NAT)
        node = -1 if len(beams) else best_path(reading, packet, trellis, 0.0, 1)[0]
        for turn in range(len(beams)):
            if node < 0:
                beam, width = beams[turn, 0] * wrong_bit + beams[turn, 1], int(beams[turn, 2])
                node = best_path(reading, packet, trellis, beam, width)[0]
        step, mended = node, 0
        while step >= 0:
            step, mended = nodes[step].parent, mended + (nodes[step].flips != 0)
        if node >= 0 and mended <= _SPARE_ERRORS + 3 * expected:
            follow(reading, trellis, node, counts)
            packet.repaired = mended > 0
