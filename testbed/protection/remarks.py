"""Notes on a protection that are known only once a stream has been protected."""

import numpy as np

from testbed.core.arrays import certain, reliability
from testbed.core.bits.stream import Stream
from testbed.core.stages import Channel, Transmission
from testbed.protection.planning.scheme import SLACK

_PROBE_PACKETS, _PROBE_PACKET_BITS = 64, 1024


def unspent(stream: Stream, sent: Transmission, budget: int | None, reason: str) -> list[str]:
    """A line if more of the budget is left than rounding explains."""
    bits = sent.bits(stream)
    if budget is None or bits >= (1 - SLACK) * budget:
        return []
    return [
        f"{100 * (1 - bits / budget):.0f} % of the budget is unspent ({bits / stream.pixels:.4g} "
        f"of {budget / stream.pixels:.4g} bpp are sent): {reason}."
    ]


def shortened(sent: Transmission, packet: int | None) -> list[str]:
    """A line if some group has no packet of the `packet` bytes that were asked for."""
    if packet is None:
        return []
    sizes = sorted({-(-int(np.diff(group.bounds).max(initial=0)) // 8) for group in sent.groups})
    if sizes[0] >= packet:
        return []
    span = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
    return [
        f"packet={packet} is an upper limit here: packets of {span} bytes are sent, so that the "
        "stream and its parity fill whole packets."
    ]


def decides_hard(channel: Channel) -> bool:
    """Return whether the channel gives only hard decisions, all of equal reliability."""
    soft = certain(np.zeros(_PROBE_PACKETS * _PROBE_PACKET_BITS, np.uint8))
    bounds = np.arange(_PROBE_PACKETS + 1) * _PROBE_PACKET_BITS
    channel.open(np.random.default_rng(0))(soft, bounds)
    return bool((np.abs(soft[soft != 0]) == reliability(channel.bit_error_rate)).all())
