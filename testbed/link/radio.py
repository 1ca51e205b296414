"""Sending a protected stream over a radio: the time, SNR and energy of each group of frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from testbed.channels.radio import Bursts, Radio
from testbed.channels.series import in_series, stages_of
from testbed.core.arrays import Floats, Ints
from testbed.core.bits.stream import Stream
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, PowerPolicy, Transmission


class NoPolicy(PowerPolicy):
    """No control: the codec keeps its setting, and a radio sends at full power."""

    name = "none"
    idle = True

    def decide(self, group: Any) -> tuple[float, float]:
        return group.qp, group.max_watts


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a power policy decided."""

    qps: Sequence[float]
    """The QP of each frame."""
    watts: Floats
    """The transmit power for each group of frames."""
    summary: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class OnAir:
    """The channel that the stream crosses, and the scores and facts that a radio adds."""

    channel: Channel
    scores: Mapping[str, float] = field(default_factory=dict)
    summary: Mapping[str, object] = field(default_factory=dict)
    delay_frames: int = 0
    """The frames of delay that come from waiting for the last frame of a group."""


def radio_of(channel: Channel) -> Radio | None:
    radios = [stage for stage in stages_of(channel) if isinstance(stage, Radio)]
    if len(radios) > 1:
        raise InputError(f"A link has one radio at most, but this chain has {len(radios)}.")
    return radios[0] if radios else None


def in_place_of_radio(channel: Channel, substitute: Channel) -> Channel:
    return in_series([substitute if isinstance(s, Radio) else s for s in stages_of(channel)])


def frame_groups(stream: Stream) -> tuple[list[range], Ints]:
    """Return the groups of frames sent together, and the one that each stream group is in.

    A group of frames starts wherever the stream starts a group with an intra frame.
    """
    firsts = np.cumsum([0, *(units.frames for units in stream.groups)])[:-1]
    opens = firsts % stream.gop == 0
    edges = [*firsts[opens].tolist(), stream.frames]
    return [range(*pair) for pair in pairwise(edges)], np.cumsum(opens) - 1


def send_times(groups: Sequence[range], media: Media) -> Floats:
    """Return the second at which each group is sent: when its last frame has been captured."""
    return np.array([float(group.stop / media.format.frame_rate) for group in groups])


def group_bits(stream: Stream, transmission: Transmission, membership: Ints) -> Floats:
    """Return the bits sent for each group of frames. The first includes the headers."""
    sizes = [packets.size for packets in transmission.groups]
    bits = np.bincount(membership, sizes).astype(np.float64)
    bits[0] += transmission.header_bits(stream)
    return bits


def put_on_air(
    channel: Channel,
    media: Media,
    stream: Stream,
    transmission: Transmission,
    schedule: Schedule | None,
) -> OnAir:
    """Replace a radio by each group's SNR, at full power if there is no schedule."""
    radio = radio_of(channel)
    if radio is None:
        return OnAir(channel)
    groups, membership = frame_groups(stream)
    watts = schedule.watts if schedule else np.full(len(groups), float(radio.watts))
    distances = radio.distance(send_times(groups, media))
    snrs = radio.snr_per_watt(distances) + 10 * np.log10(watts)
    bits = group_bits(stream, transmission, membership)
    table = {
        "first_frame": [group.start for group in groups],
        "metres": distances.tolist(),
        "watts": watts.tolist(),
        "snr": snrs.tolist(),
        "bits": bits.astype(np.int64).tolist(),
    }
    if schedule:
        table["qp"] = [schedule.qps[group.start] for group in groups]
    return OnAir(
        in_place_of_radio(
            channel, Bursts(snrs=tuple(np.repeat(snrs, [*map(len, groups)]).tolist()))
        ),
        {"energy_mj": 1000 * float((bits * watts).sum()) / radio.bitrate},
        {"radio": table, **(schedule.summary if schedule else {})},
        max(map(len, groups)) - 1,
    )
