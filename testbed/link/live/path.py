"""The channel's stages in series, as packets with times meet them."""

from collections.abc import Iterator
from itertools import count, pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from testbed.channels.network import Network, networks_of
from testbed.channels.restarts import open_restarting
from testbed.channels.series import in_series, stages_of
from testbed.core.arrays import Ints, Soft
from testbed.core.stages import Carrier, Channel
from testbed.core.stages.channel import Hop, Timed


def without_networks(channel: Channel) -> Channel:
    """Noise is drawn for this, so a change of rate or delay keeps the same losses."""
    if not networks_of(channel):
        return channel
    return in_series([stage for stage in stages_of(channel) if not isinstance(stage, Network)])


class Route(NamedTuple):
    """A path with one trial's noise."""

    hops: list[Hop]
    reports_lost: Iterator[bool]
    """Whether each of the receiver's reports is, in turn."""


class Path:
    """Times are in milliseconds."""

    def __init__(self, channel: Channel) -> None:
        self._stages, self.networks = stages_of(channel), networks_of(channel)
        self.delay = float(sum(network.delay for network in self.networks))
        self.overhead_bits = 8 * max((network.overhead for network in self.networks), default=0)
        self.feedback_loss = 1 - float(np.prod([1 - n.feedback_loss for n in self.networks]))
        self.corrupts = bool(channel.bit_error_rate or channel.soft_output)
        self.reorders = any(getattr(stage, "delays", None) is not None for stage in self._stages)

    @property
    def varies(self) -> bool:
        """Whether its times differ from trial to trial."""
        drawn = any(network.trace and network.start == "random" for network in self.networks)
        return drawn or self.reorders

    def open(self, rng: np.random.Generator) -> Route:
        """The stages that do damage get the generators that they would get without a network."""
        others = len(self._stages) - len(self.networks)
        damaging = iter([rng] if others == 1 else rng.spawn(others))
        hops = []
        for stage in self._stages:
            own = rng.spawn(1)[0] if isinstance(stage, Network) else next(damaging)
            timed = isinstance(stage, Timed) and stage.open_timed(own)
            hops.append(timed or _at_once(open_restarting(stage, own)))
        back, loss = rng.spawn(1)[0], self.feedback_loss
        return Route(hops, (loss > 0 and back.random() < loss for _ in count()))


def _at_once(carrier: Carrier) -> Hop:
    def carry(soft: Soft, bounds: Ints, times: list[float]) -> None:
        carrier(soft, bounds)
        for packet, (start, end) in enumerate(pairwise(bounds.tolist())):
            if start < end and not soft[start] and not np.count_nonzero(soft[start:end]):
                times[packet] = inf

    return carry
