"""Telling video from audio, and choosing one of a recording's streams."""

from pathlib import Path

import numpy as np

from testbed.channels.recordings.recording import Arrivals, Flow, Media
from testbed.channels.recordings.sequences import losses_of, unwrap
from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError

_LISTED_STREAMS = 8
_RIVAL_SHARE = 1 / 3
"""A stream with less than this share of the longest one's packets is not a candidate."""
_AUDIO_TYPES, _VIDEO_TYPES = range(24), range(24, 35)
"""The static payload types of RFC 3551."""
_VIDEO_CLOCK, _AUDIO_CLOCKS = (80_000, 100_000), (7_000, 53_000)
"""Ticks a second: video has 90,000, and audio its sampling rate."""
_CLOCK_RATES = (90_000, 48_000, 44_100, 32_000, 24_000, 16_000, 8_000)
_LONGEST_STALL = 30
"""The longest jump in timestamps, in seconds, that is not taken as a restart."""
_AUDIO_FRAMES = {80, 160, 240, 320, 480, 640, 960, 1024, 1920, 2880}
"""The usual numbers of samples in a packet."""
_VIDEO_FRAMES = 1490, 18_000
"""The ticks between frames, at 60 to 5 frames a second."""


def rtp_media(
    arrivals: Arrivals, timestamps: Ints | None = None, payload_types: Ints | None = None
) -> Media:
    """What an RTP stream carries, from its headers alone, since its payload may be encrypted."""
    usual_type = None if payload_types is None else int(np.median(payload_types))
    if usual_type in _AUDIO_TYPES or usual_type in _VIDEO_TYPES:
        return "audio" if usual_type in _AUDIO_TYPES else "video"
    if timestamps is None:
        return "unknown"
    ticks = unwrap(timestamps, 32)
    steps = np.diff(ticks)[np.diff(arrivals.numbers) == 1]
    if not steps.any():
        return "unknown"
    if arrivals.seconds is not None and (duration := np.ptp(arrivals.seconds)) >= 1:
        clock = np.ptp(ticks) / duration
        if _VIDEO_CLOCK[0] < clock < _VIDEO_CLOCK[1]:
            return "video"
        if _AUDIO_CLOCKS[0] < clock < _AUDIO_CLOCKS[1] and np.mean(steps == 0) < 0.1:
            return "audio"
    if np.mean(steps == 0) >= 0.1:  # the packets of one picture share a timestamp
        return "video"
    if (step := int(np.median(abs(steps)))) in _AUDIO_FRAMES:
        return "audio"
    return "video" if _VIDEO_FRAMES[0] <= step <= _VIDEO_FRAMES[1] else "unknown"


def sampling_times(timestamps: Ints, seconds: Floats, media: Media) -> Floats | None:
    """RTP's timestamps in seconds; None unless they keep pace with the capture's own clock."""
    ticks, steps = unwrap(timestamps, 32), np.diff(seconds)
    if not steps.any():
        return None
    if (duration := np.ptp(seconds)) < 1:  # too short to measure the rate
        return ticks / _CLOCK_RATES[0] if media == "video" else None
    # A sender that restarts makes its timestamps jump.
    steady = abs(np.diff(ticks)) < _CLOCK_RATES[0] * (abs(steps) + _LONGEST_STALL)
    measured = np.diff(ticks)[steady].sum() / max(steps[steady].sum(), duration / 2)
    rate = min(_CLOCK_RATES, key=lambda each: abs(measured / each - 1))
    if media == "video" and 0.5 < measured / _CLOCK_RATES[0] < 2:
        rate = _CLOCK_RATES[0]
    elif abs(measured / rate - 1) > 0.05:
        return None
    return np.append(0, np.where(steady, np.diff(ticks) / rate, steps).cumsum())


def likeliest(flows: list[Flow]) -> list[Flow]:
    """The video streams, or else those that may be video, or else all; the longest first."""
    video = [flow for flow in flows if flow.media == "video"]
    others = [flow for flow in flows if flow.media != "audio"]
    return sorted(video or others or flows, key=len, reverse=True)


def choose(flows: list[Flow], stream: str | None, path: Path) -> tuple[Flow, list[str]]:
    """The stream that the key `stream` names or that is clearly meant, and sentences on why."""
    if stream is not None:
        flow = _named(flows, stream, path)
        return flow, [f"That is one of {_listing(flows, path)}."] if len(flows) > 1 else []
    flow, *rivals = likeliest(flows)
    if len(flows) == 1:
        return flow, []
    # Of a call's two directions, the longer is the one that lost less.
    if flow.media and rivals and len(rivals[0]) > _RIVAL_SHARE * len(flow):
        raise InputError(
            f"It is unclear which stream of {path} is meant. Choose one with the key 'stream', "
            f"from {_listing(flows, path)}."
        )
    if flow.media == "video":
        why = f"That is its {'longest' if rivals else 'only'} stream that looks like video."
    else:
        but = " that does not look like audio" * (len(rivals) + 1 < len(flows))
        why = f"That is its longest stream{but}."
    return flow, [why, f"The key 'stream' chooses among {_listing(flows, path)}."]


def _named(flows: list[Flow], stream: str, path: Path) -> Flow:
    name = stream.strip().lower()
    matches = [flow for flow in flows if name in flow.names]
    matches = matches or [flow for place, flow in enumerate(flows, 1) if name == str(place)]
    if len(matches) != 1:
        raise InputError(
            f"stream={stream} names {len(matches) or 'none'} of the streams in {path}. Choose "
            f"from {_listing(flows, path)}."
        )
    return matches[0]


def _listing(flows: list[Flow], path: Path) -> str:
    longest = sorted(enumerate(flows, 1), key=lambda item: -len(item[1]))[:_LISTED_STREAMS]
    lines = [
        f"{place}: {_described(flow, path)}"
        for place, flow in sorted(longest, key=lambda item: item[0])
    ]
    more = len(flows) - len(lines)
    return "; ".join(lines + [f"and {more:,} shorter"] * bool(more))


def _described(flow: Flow, path: Path) -> str:
    media = f" of {flow.media}" * (flow.media in ("audio", "video"))
    text = f"{flow.label or 'unnamed'}, {len(flow):,} packets{media}"
    try:
        packets = flow.packets
        lost = losses_of(packets, path)[0] if isinstance(packets, Arrivals) else packets
    except InputError:  # a fault in a stream matters only if it is chosen
        return text
    return f"{text}, {100 * lost.mean():.3g} % lost"
