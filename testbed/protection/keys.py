"""The keys that the error-correcting protections share, and how they become plans."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, InstanceOf

from testbed.core.bits.damage_model import Cases
from testbed.core.bits.stream import Stream, Units
from testbed.core.components.component import Ratio, with_keys
from testbed.core.components.registry import build
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, Protection, Reception, Transmission
from testbed.protection.allocation.errors import FIXED_CHANNEL_METHODS, FIXED_SOURCE_METHODS
from testbed.protection.allocation.losses import PARITY_METHODS
from testbed.protection.allocation.quality import require_choice
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.planning.comparison import does_better
from testbed.protection.planning.embedded import Allocator, Goal, choose_cuts
from testbed.protection.planning.layers import choose_layers, forecast
from testbed.protection.planning.scheme import Scheme
from testbed.protection.reception import PlannedReception
from testbed.protection.remarks import shortened, unspent
from testbed.protection.transmission import Choice, transmit

PACKET_BYTES = 256
IDLE_DESIGN = "design has no effect: the other keys leave nothing to choose."
WITHIN_METHODS = ("equal", *FIXED_SOURCE_METHODS, *FIXED_CHANNEL_METHODS)

_WHOLE_METHODS = ("equal", "optimal")
_RATE_METHODS = ("dp-rate", "rate-optimal")
"""The allocators that maximise the bits delivered, and not their quality."""
_METHODS = tuple(dict.fromkeys((*_WHOLE_METHODS, *PARITY_METHODS, *WITHIN_METHODS)))


class _Fraction(float):
    """Prints as 2/3 where no short decimal is exact."""

    def __repr__(self) -> str:
        decimal, fraction = super().__repr__(), Fraction(self).limit_denominator(1000)
        return str(fraction) if len(decimal) > 8 and float(fraction) == self else decimal


def _allocator(name: str) -> str:
    require_choice("allocator", name.lower(), _METHODS)
    return name.lower()


def _integer(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _design(spec: Any) -> Channel:
    channel = build(Channel, spec)
    if channel.at_code_rate(1.0) is not channel:
        raise ValueError("it takes snr, not ebn0")
    return channel


CodeRate: TypeAlias = Annotated[Ratio, Field(ge=1 / 255, le=1), AfterValidator(_Fraction)]
FromText = BeforeValidator(_integer)
"""Lets a key whose values are listed numbers be given as text."""

Fixed: TypeAlias = Annotated[
    Literal["source", "channel"] | None,
    Field(
        description="whether `packet` counts `source` bytes or `channel` bytes; by default, "
        "whichever an embedded codec's allocator needs, and `channel` for other codecs"
    ),
]
Design: TypeAlias = Annotated[
    Annotated[InstanceOf[Channel], BeforeValidator(_design)] | None,
    Field(description="the channel to design for, if not the real one: `(bsc:ber=0.01)`"),
]
Block: TypeAlias = Annotated[
    int, Field(ge=2, le=255, description="the most packets in a Reed–Solomon block, up to 255")
]


class Budgeted(Protection):
    bpp: Annotated[Ratio, Field(gt=0, le=1000)] | None = Field(
        None, description="the total budget in bits per pixel, all headers and checks included"
    )

    def with_budget(self, bpp: float, embedded: bool) -> Self | None:
        return with_keys(self, bpp=bpp) if embedded or self._rate_is_free else None

    @property
    def _rate_is_free(self) -> bool:
        return False

    def budget(self, pixels: int) -> int | None:
        return None if self.bpp is None else int(self.bpp * pixels + 1e-6)

    def open(self, allocation: bytes) -> Reception:
        return PlannedReception(allocation)

    def _why_unspent(self, stream: Stream, sent: Transmission, otherwise: str) -> str:
        """Say why part of a budget is unspent. `otherwise` says why parity cannot use it."""
        if stream.layout != "embedded":
            return otherwise
        parts: Any = sent.summary["allocation"]
        source = sum(part["source_bits"] for part in parts)
        if source < sum(int(units.lengths.sum()) for units in stream.groups):
            return "no further packet fits, or would improve a frame"
        return "the codec's whole stream is sent"


class Correcting(Budgeted):
    allocate: Annotated[str, AfterValidator(_allocator)] = Field(
        "equal",
        description="how parity is shared out: `equal`, or unequally by `optimal` for dct. An "
        "embedded codec takes `dp`, `lagrange` or `local`. Across packets it also takes `greedy`, "
        "and within them `dp-rate`, `2-rate`, `3-rate`, `rate-optimal` or `viterbi`",
    )
    objective: Literal["mse", "psnr"] = Field(
        "mse", description="what an embedded codec's allocator improves: mean `mse` or `psnr`"
    )
    design: Design = None

    @property
    def _rate_is_free(self) -> bool:
        return "rate" not in self.model_fields_set

    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        settled, choices = self._best_way(stream, channel)
        way = self.model_copy(update=settled)
        sent = transmit(stream, choices or way._choices(stream, channel))
        reason = self._why_unspent(stream, sent, self._limit)
        lines = [*unspent(stream, sent, self.budget(stream.pixels), reason), *sent.remarks]
        lines += self._remarks_on(stream, channel, settled)
        lines += shortened(sent, self.settings().get("packet"))
        return replace(sent, summary={**sent.summary, **settled}, remarks=lines)

    def forecast(self, channel: Channel, media: Media, source: int | None = None) -> Cases:
        """Forecast the damage. If `_ways` offers several settings, take the least damaging."""
        designed_for, pixels = self.design or channel, media.format.pixels
        budget, forecasts = self.budget(pixels), []
        for way in self._ways(designed_for):
            with suppress(InputError):  # `protect` says why
                scheme = self.model_copy(update=way)._scheme(designed_for)
                forecasts.append(forecast(scheme, designed_for, pixels, budget, source))
        return min(forecasts, key=_bad_bits, default=[])

    def _best_way(
        self, stream: Stream, channel: Channel
    ) -> tuple[dict[str, bool], Iterator[tuple[Units, Choice]] | None]:
        """Return the best of `_ways`, and its plans if comparing them had to make any."""
        designed_for = self.design or channel
        ways = self._ways(designed_for)
        if len(ways) == 1:
            return ways[0], None
        plans, refusals = [], []
        for way in ways:
            try:
                choices = self.model_copy(update=way)._choices(stream, channel)
                plans.append((way, [choice for _, choice in choices]))
            except InputError as refusal:
                refusals.append(refusal)
        if not plans:
            raise refusals[0]
        (way, best), *rivals = plans
        for other, rival in rivals:
            if does_better(stream, rival, best, designed_for, self.objective):
                way, best = other, rival
        return way, zip(stream.groups, best, strict=True)

    def _choices(self, stream: Stream, channel: Channel) -> Iterator[tuple[Units, Choice]]:
        budget, designed_for = self.budget(stream.pixels), self.design or channel
        if stream.layout == "embedded":
            goal = Goal(self.allocate, self.objective, designed_for, channel)
            return choose_cuts(stream, self._allocator(goal), budget)
        self._require_allocator(_WHOLE_METHODS, "a codec whose stream is not embedded")
        if self.objective != "mse":
            raise InputError(f"objective={self.objective} needs an embedded codec, such as spiht.")
        return choose_layers(stream, self._scheme(designed_for), budget, self.allocate == "optimal")

    def _ways(self, channel: Channel) -> list[dict[str, bool]]:
        """Return the settings to try for a key that the user left out. The first wins a tie."""
        return [{}]

    @property
    @abstractmethod
    def _asks_channel(self) -> bool:
        """Whether the channel decides some key other than the allocation."""

    def _weighs_codes(self, channel: Channel) -> bool:
        """Return whether predicted quality decides some key other than the allocation."""
        return len(self._ways(channel)) > 1

    @property
    def _has_rate(self) -> bool:
        return self.settings().get("rate") is not None

    @property
    def _limit(self) -> str:
        """The reason why more parity cannot use what is left of a budget."""
        if self._has_rate:
            return "rate is set, and this codec's stream has a fixed length"
        return "no stronger code fits these packets, or would help"

    def _remarks_on(self, stream: Stream, channel: Channel, way: dict[str, bool]) -> list[str]:
        """Return notes on keys that have no effect with this stream and channel."""
        lines, free = [], self.bpp is not None and not self._has_rate
        allocates = self.allocate != "equal" or (free and stream.layout == "embedded")
        if self.design and not allocates and not self._asks_channel:
            lines.append(IDLE_DESIGN)
        weighs = allocates and self.allocate not in _RATE_METHODS
        if self.objective != "mse" and not (weighs or self._weighs_codes(self.design or channel)):
            why = "counts only bits" if allocates else "at a set rate has nothing to choose"
            lines.append(
                f"objective={self.objective} has no effect: allocate={self.allocate} {why}."
            )
        return lines

    @abstractmethod
    def _scheme(self, channel: Channel) -> Scheme:
        """Return the planning scheme for a stream that must be sent whole."""

    @abstractmethod
    def _allocator(self, goal: Goal) -> Allocator:
        """Return the allocator for an embedded stream."""

    def _rate_or(self, rate: float | None, default: float) -> float | None:
        """The rate asked for; None if the budget decides."""
        return default if rate is None and self.bpp is None else rate

    def _require_allocator(self, methods: Collection[str], case: str) -> None:
        if self.allocate not in methods:
            raise InputError(
                f"allocate={self.allocate} does not fit {case}. Choose from: {', '.join(methods)}."
            )

    def _require_embedded(self, methods: Collection[str], where: str, rate: float | None) -> None:
        self._require_allocator(methods, f"an embedded codec with {self.name} {where} packets")
        if self.allocate != "equal" and rate is not None and self.bpp is not None:
            raise InputError(
                f"allocate={self.allocate} chooses the rates itself: give it bpp or rate, not both."
            )

    def _fixes_source(self, fixed: str | None) -> bool:
        """Whether an embedded stream's packets all have the same source length."""
        needed = "channel" if self.allocate in FIXED_CHANNEL_METHODS else "source"
        if fixed not in (None, needed) and self.allocate != "equal":
            raise InputError(f"allocate={self.allocate} needs fixed={needed}, not fixed={fixed}.")
        return (fixed or needed) == "source"


def _bad_bits(cases: Cases) -> float:
    """Estimate the share of spoilt bits, where each error or gap spoils about 100 more."""
    return sum(
        chance * (left.gaps.share + 100 * (left.bit_error_rate + left.gaps.rate))
        for chance, left in cases
    )


def full_packets(codes: Sequence[PacketCode], packet: int, fixed_source: bool) -> list[PacketCode]:
    """Size each code to `packet` source or channel bytes, dropping those that do not fit."""
    filled = [c.holding(8 * packet) if fixed_source else c.filling(8 * packet) for c in codes]
    if filled[0].source <= 0:
        raise InputError(
            f"packet={packet} is too small: the CRC, parity and tail leave no room for source bits."
        )
    return [code for code in filled if code.source > 0]
