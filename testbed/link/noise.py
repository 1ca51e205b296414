"""A trial's noise, which depends only on the seed, the media, the channel and the trial number."""

import hashlib
import json
from itertools import pairwise

import numpy as np

from testbed.channels.restarts import open_restarting
from testbed.core.arrays import Ints, Soft
from testbed.core.bits.stream import Packets, Stream, Units
from testbed.core.bits.symbols import Symbols
from testbed.core.bounds import MAX_SEED, whole
from testbed.core.pictures.media import Media
from testbed.core.stages import Carrier, Channel, Transmission
from testbed.link.live.path import without_networks


class Noise:
    """Seeds each trial's channel. `named` is the user's channel, and `met` the one simulated."""

    def __init__(
        self, media: Media, named: Channel, met: Channel, stream: Stream, sent: Transmission
    ) -> None:
        # Defaults are left out, so that a key added to a channel one day keeps today's noise.
        channel = json.dumps(without_networks(named).identity(defaults=False), sort_keys=True)
        self._key, self._channel = f"{media.digest} {channel}".encode(), met
        self._cuts = [*map(_frame_cuts, stream.groups, sent.groups)]

    def generator(self, number: int, seed: int) -> np.random.Generator:
        number = whole("The trial's number", number, -MAX_SEED, MAX_SEED)
        seed = whole("seed", seed, -MAX_SEED, MAX_SEED)
        digest = hashlib.sha256(b"%s %d %d" % (self._key, seed, number)).digest()
        return np.random.default_rng(np.frombuffer(digest, "<u4"))

    def carrier(self, number: int, seed: int) -> Carrier:
        """Open one trial's channel. It takes the groups in order, and passes on single frames."""
        rng = self.generator(number, seed)
        carry_frame, cuts = open_restarting(self._channel, rng), iter(self._cuts)

        def carry(soft: Soft, bounds: Ints) -> None:
            for first, last in pairwise(next(cuts)):
                start = bounds[first]
                carry_frame(soft[start : bounds[last]], bounds[first : last + 1] - start)

        return carry


def _frame_cuts(units: Units | Symbols, packets: Packets) -> list[int]:
    """Return each frame's first packet. Interleaved frames share packets by their bit counts."""
    count = len(packets.bounds) - 1
    if isinstance(units, Symbols):
        return [0, count]
    if units.frame_starts is not None:
        return [*(count * units.frame_starts // len(units.lengths)).tolist(), count]
    if units.frames == 1 or len(units.lengths) % units.frames:
        return [count * frame // units.frames for frame in range(units.frames + 1)]
    if count == len(units.lengths):
        return list(range(0, count + 1, count // units.frames))
    bits = units.lengths.reshape(units.frames, -1).sum(axis=1).cumsum()
    inner = np.rint(count * bits[:-1] / max(bits[-1], 1)).astype(np.int64)
    return [0, *inner.tolist(), count]
