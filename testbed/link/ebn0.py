"""Resolving `ebn0`: the SNR depends on the code rate, which a protection may choose by the SNR."""

from collections.abc import Callable
from dataclasses import replace

from testbed.core.bits.stream import Stream
from testbed.core.stages import Channel
from testbed.link.roles import Sent
from testbed.link.stages import Stages

_MOST_ROUNDS = 8
_SETTLED = 0.002
"""A change in the code rate that moves the SNR by under 0.01 dB."""
_UNSETTLED = (
    "Under ebn0 the allocation and the SNR decide each other, and they did not settle: the "
    "allocation was made for '{designed}', and meets '{met}'. Give snr to avoid this."
)


def settle_snr(stages: Stages, encode: Callable[[Channel], Stream], first: Sent) -> Sent:
    """Protect again until the code rate and the SNR agree. `first` assumed a code rate of 1."""
    named, protection, (stream, sent, channel) = stages.channel, stages.protection, first
    if channel is named:
        return first
    designed, rate = 1.0, sent.code_rate(stream)
    for turn in range(_MOST_ROUNDS * stages.heed_channel):
        if rate == designed:
            break
        designed, channel = rate, named.at_code_rate(rate)
        if turn == 0 and (stages.codec.depends_on_channel or stages.code.needs_picture):
            stream = encode(channel)
        sent = protection.protect(stream, channel)
        rate = sent.code_rate(stream)
    met = named.at_code_rate(rate)
    summary = {**sent.summary, "code_rate": rate, "channel_met": str(met)}
    if rate != designed:
        summary = {key: v for key, v in summary.items() if not key.startswith("predicted_")}
    if stages.heed_channel and abs(rate / designed - 1) > _SETTLED:
        sent = replace(sent, remarks=[*sent.remarks, _UNSETTLED.format(designed=channel, met=met)])
    return Sent(stream, replace(sent, summary=summary), met)
