"""Warnings for a score over a recorded loss trace that may not hold for other losses."""

from testbed.channels.holdout import least_length, traces_of
from testbed.core.bits.stream import Stream
from testbed.core.stages import Channel, Protection, Transmission


def trace_notes(
    protection: Protection, channel: Channel, stream: Stream, sent: Transmission
) -> list[str]:
    if not (traces := traces_of(channel)):
        return []
    packets = [len(group.bounds) - 1 for group in sent.groups]
    keys, lines = protection.settings(), []
    free = stream.layout == "embedded" and keys.get("bpp") and not keys.get("rate")
    allocates = "allocate" in keys and (keys["allocate"] != "equal" or free)
    designed_for = [each.identity() for each in traces_of(keys.get("design") or channel)]
    for trace in traces:
        # With `start`, the user asks for one stretch of the trace, not a sample of the network.
        least = least_length(sum(packets), max(packets) * (trace.start is None))
        if len(trace.pattern) < least:
            lines.append(
                f"{trace.path.name}: The trace is too short for this link, which meets the same "
                "losses again and again. Other losses may give a much lower score, whatever the "
                "interval says."
            )
        if allocates and trace.identity() in designed_for:
            lines.append(
                f"{trace.path.name}: Parity is allocated for the very losses that score it, which "
                "flatters it. To keep them apart, give the channel half=2, and the protection a "
                "design with half=1."
            )
    return lines
