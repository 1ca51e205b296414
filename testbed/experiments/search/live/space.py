"""The links that the search can reach: a family, and a step on each of several ladders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

from testbed.channels.network import networks_of
from testbed.codecs.h264.live_keys import LiveKeys
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.registry import build
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, Codec, Feedback, Protection
from testbed.experiments.search.candidates import Candidates
from testbed.experiments.search.settings import unless_set
from testbed.link.link import Link

RATES = (14 / 15, 9 / 10, 6 / 7, 4 / 5, 3 / 4, 2 / 3, 3 / 5, 1 / 2, 2 / 5, 1 / 3)
_PACKETS = (100, 160, 250, 400, 650, 1000, 1400)
_BUFFERS = ("40ms", "70ms", "125ms", "250ms", "500ms", "1000ms")
_SHARES = (1.0, 0.8, 0.62, 0.47, 0.35, 0.25, 0.17, 0.11, 0.07)
_SECONDS_TO_REFRESH = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
_NEVER = 1000
"""Frames between intra frames, where feedback ends the damage."""
_MOST_SPAN = 5
_CODECS = ("h264", "hevc", "dct:qp=28")
_PRESET = "veryfast"
"""One with which an ordinary computer encodes as fast as a camera films."""


class Family(NamedTuple):
    codec: Codec
    protection: Protection
    feedback: tuple[Feedback, ...]

    @property
    def steered(self) -> bool:
        return any(stage.steers_encoder for stage in self.feedback)

    @property
    def repairs(self) -> int:
        return len(self.feedback) + (self.protection.name != "none")

    @property
    def single(self) -> bool:
        """Whether it has one kind of repair at most, and never encodes afresh."""
        return self.repairs < 2 and not self.steered

    def __hash__(self) -> int:
        return hash(repr(self))


@dataclass(frozen=True)
class Choice:
    """Each field but the first is a value on the ladder of that name."""

    family: Family
    share: float = 1.0
    """Of the budget. Where a network cannot carry it all, less may do better."""
    rate: float = 3 / 4
    packet: int = 650
    span: int = 0
    """The later frames with which a frame shares its parity."""
    gop: int = _NEVER
    sweeps: bool = False
    """Whether intra blocks sweep across the picture, instead of intra frames."""
    buffer: str = "250ms"


class Space:
    def __init__(
        self, base: Link, among: Candidates, channels: Sequence[Channel], media: Media
    ) -> None:
        self._base, self._media = base, media
        networks = [networks_of(channel) for channel in channels]
        delay = min(sum(network.delay for network in each) for each in networks)
        deadline, self._frame_rate = base.stages.deadline, float(media.format.frame_rate)
        self._span = _MOST_SPAN if base.stages.max_delay is None else base.stages.max_delay
        if deadline is not None:
            self._span = min(self._span, int((deadline - delay) * self._frame_rate / 1000))
        self.codecs = among.codecs_for(media, _CODECS)
        self._protections = _protections(among, channels)
        kinds = base.stages.feedback or among.feedback
        if kinds is None:
            kinds = tuple(build(Feedback, name) for name in BUILTINS["feedback"] if networks[0])
        self.remarks = []
        if deadline is not None and deadline < 3 * delay and "nack" in (k.name for k in kinds):
            kinds = tuple(kind for kind in kinds if kind.name != "nack")
            self.remarks.append(
                f"nack was left out: a resent packet needs {3 * delay:g} ms, and the deadline is "
                f"{deadline}."
            )
        self._feedback = [
            chosen
            for count in range(len(kinds) + 1)
            for chosen in combinations(kinds, count)
            if sum(stage.reference_frames > 0 for stage in chosen) < 2
        ]

    def families(self, codec: Codec) -> list[Family]:
        """The cheapest to try come first."""
        able = [
            chosen
            for chosen in self._feedback
            if all(stage.reference_frames <= codec.reference_frames for stage in chosen)
        ]
        found = [Family(codec, each, chosen) for chosen in able for each in self._protections]
        return sorted(found, key=lambda family: (family.steered, not family.feedback))

    def ladders(self, family: Family) -> dict[str, Sequence[Any]]:
        """Those that mean something to the family, and that the user has left open."""
        codec, protection = _open_keys(family.codec), _open_keys(family.protection)
        # A longer period than the clip would look as good as one that never comes.
        periods = (max(round(s * self._frame_rate), 2) for s in _SECONDS_TO_REFRESH)
        gops = sorted({min(period, len(self._media)) for period in periods})
        if family.steered:
            gops = [gop for gop in gops if gop < len(self._media)] + [_NEVER]
        ladders: dict[str, tuple[object, Sequence[Any]]] = {
            "rate": ("rate" in protection, RATES),
            "share": (True, _SHARES),
            "packet": ("packet" in protection, _PACKETS),
            "span": ("rate" in protection and not family.steered, range(self._span + 1)),
            "gop": ("gop" in codec, gops),
            "sweeps": ("refresh" in codec and "gop" in codec, (False, True)),
            "buffer": ("buffer" in codec, _BUFFERS),
        }
        return {name: values for name, (used, values) in ladders.items() if used}

    def like(self, other: Choice | None, family: Family) -> Choice:
        """The family's link that is nearest to another's; with None, a usual one."""
        ladders, usual = self.ladders(family), Choice(family)
        other = other or replace(usual, gop=round(self._frame_rate))
        if family.steered and not other.family.steered:
            other = replace(other, gop=_NEVER, sweeps=False)
        values = {name: getattr(other, name) for name in ladders}
        if "gop" in ladders:
            values["gop"] = min(ladders["gop"], key=lambda gop: abs(gop - other.gop))
        return replace(usual, **values)

    def steps(self, choice: Choice, name: str, direction: int) -> Iterator[Choice]:
        ladder = list(self.ladders(choice.family)[name])[::direction]
        beyond = ladder[ladder.index(getattr(choice, name)) + 1 :]
        return (replace(choice, **{name: value}) for value in beyond)

    def link(self, choice: Choice) -> Link:
        """But for its channel and the codec's rate."""
        codec, protection, feedback = choice.family
        keys: dict[str, object] = {"gop": choice.gop}
        packet: object = choice.packet
        if isinstance(codec, LiveKeys):
            keys |= {"buffer": choice.buffer, "preset": _PRESET, "refresh": choice.sweeps}
            if codec.name == "h264":  # x265 cannot cut slices by size
                keys |= {"slice": choice.packet, "profile": "high"}
                packet = "auto" if protection.name == "none" else packet
        elif choice.sweeps:
            keys = {"gop": _NEVER, "refresh": -(-self._media.format.pixels // 256 // choice.gop)}
        return Link(
            **{
                **vars(self._base.stages),
                "codec": unless_set(codec, **keys),
                "protection": unless_set(protection, rate=choice.rate, packet=packet),
                "conceal": _as_given(self._base),
                "channel": "network",
                "max_delay": choice.span or (0 if self._base.stages.deadline is None else None),
                "feedback": feedback,
            }
        )


def _open_keys(stage: Codec | Protection) -> set[str]:
    return type(stage).model_fields.keys() - stage.model_fields_set


def _as_given(base: Link) -> Any:
    """A deadline has told the default to look no frame ahead. A library has its own default."""
    return "auto" if str(base.stages.conceal) == "auto:ahead=0" else base.stages.conceal


def _protections(among: Candidates, channels: Sequence[Channel]) -> list[Protection]:
    if among.protections:
        return list(among.protections)
    errors = any(channel.bit_error_rate for channel in channels)
    drops = any(n.queue is not None for channel in channels for n in networks_of(channel))
    losses = drops or any(channel.loss_rate for channel in channels)
    if errors:
        usual = ["crc", "product" if losses else "ldpc"]
    else:
        usual = ["none", *["rs:across=true"] * losses]
    return among.usual(Protection, usual)
