"""A link's choice for each stage, and what follows from the choices alone."""

from dataclasses import dataclass

from testbed.channels.holdout import traces_of
from testbed.channels.network import networks_of
from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.component import Component
from testbed.core.components.registry import build
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display
from testbed.core.pictures.media import Media
from testbed.core.stages import (
    Channel,
    Codec,
    Concealer,
    Construction,
    Deblocker,
    Decoder,
    Feedback,
    Metric,
    PowerPolicy,
    Protection,
    Signal,
)
from testbed.link.radio import radio_of

SYMBOL_OPTIONS = ("code", "decoder", "protection", "channel")
"""The link options that apply to a source of symbols."""


@dataclass(frozen=True)
class Stages:
    codec: Codec
    code: Construction
    decoder: Decoder
    protection: Protection
    channel: Channel
    conceal: Concealer
    deblock: Deblocker
    power: PowerPolicy
    metrics: tuple[Metric, ...]
    max_delay: int | None = None
    deadline: float | None = None
    """The time from a frame's capture to its display, in milliseconds."""
    feedback: tuple[Feedback, ...] = ()

    @property
    def live(self) -> bool:
        """Whether each frame is to be sent as soon as it is captured."""
        return self.deadline is not None or bool(self.feedback)

    @property
    def timed(self) -> bool:
        """Whether its trials run on a clock."""
        return self.live or bool(networks_of(self.channel))

    @property
    def steered(self) -> bool:
        """Whether feedback may change how frames are encoded."""
        return any(stage.steers_encoder for stage in self.feedback)

    @property
    def concealer(self) -> Concealer:
        """The concealer that runs. A codec's own concealment replaces the default one."""
        return build(Concealer, self.codec.concealer_in_use(self.conceal))

    @property
    def ignored_options(self) -> list[str]:
        """The options that have no effect with this codec."""
        optional = ("code", "decoder", "conceal")
        return [name for name in optional if not self.codec.works_with(getattr(self, name))]

    def check_modelled(self) -> None:
        """Refuse, by name, what `predict` does not cover."""
        chain, uncovered = self.channel.flip_chain(), self.codec.unmodelled(self.decoder)
        if radio_of(self.channel) or chain is None or len(chain.error_rates) > 2:
            uncovered = uncovered or f"the channel '{self.channel}'"
        if self.timed:
            uncovered = "a network, a deadline or feedback"
        if uncovered:
            raise InputError(
                f"The prediction does not cover {uncovered}. Use `send` to measure it."
            )

    @property
    def components(self) -> dict[str, Component]:
        """The stages by option name, without the metrics and the feedback."""
        return {name: stage for name, stage in vars(self).items() if isinstance(stage, Component)}

    @property
    def heed_channel(self) -> bool:
        """Whether what is sent may depend on the channel."""
        return (
            self.protection.depends_on_channel
            or self.codec.depends_on_channel
            or self.code.needs_picture
            or self.timed
        )

    @property
    def look_ahead(self) -> int:
        """The number of later frames that concealment and power control wait for."""
        concealment = 0 if "conceal" in self.ignored_options else self.conceal.reach[1]
        return concealment + self.power.lookahead_frames

    @property
    def group_frames(self) -> int | None:
        """The most frames in a group that `max_delay` allows. A live link's default is one."""
        if self.live and self.max_delay is None:
            return 1
        return None if self.max_delay is None else self.max_delay - self.look_ahead + 1

    def display_of(self, media: Media) -> Display:
        """How the frames that this link sends of `media` are to be shown."""
        return (self.codec.file_sent(media) or media).format.display

    def remarks(self) -> list[str]:
        """Return notes on options that have no effect, and the stages' own notes."""
        lines = []
        for option, stage in self.components.items():
            if option not in self.ignored_options:
                lines += stage.remarks()
            elif str(stage) != next(iter(BUILTINS[option])):
                lines.append(f"{option}={stage} has no effect with the codec '{self.codec.name}'.")
        if self.codec.output_signal is Signal.SYMBOLS and self.protection.settings(defaults=False):
            lines.append(f"protection={self.protection} has no effect: symbols form no packets.")
        lines += [line for stage in self.feedback for line in stage.remarks()]
        return lines + self._remarks_on_time()

    def _remarks_on_time(self) -> list[str]:
        traces, networks = traces_of(self.channel), networks_of(self.channel)
        lines = [line for trace in traces for line in trace.remarks_on_time(self.deadline)]
        if self.deadline is not None and not networks and all(t.delays is None for t in traces):
            lines.append(
                "No packet can miss the deadline by being late, since the channel takes no time. "
                "Put a network before it, such as network:kbps=1000,delay=20ms."
            )
        if not self.feedback and any(network.feedback_loss for network in networks):
            lines.append("feedback_loss has no effect without feedback.")
        round_trip = 2 * sum(network.delay for network in networks)
        resends = any(stage.name == "nack" for stage in self.feedback)
        if resends and self.deadline is not None and self.deadline < 1.5 * round_trip:
            lines.append(
                f"nack has no effect: a resent packet arrives {1.5 * round_trip:g} ms after its "
                f"frame's capture at the earliest, and the deadline is {self.deadline}."
            )
        if self.timed and self.protection.budget(1 << 20) is not None:
            lines.append("The protection's bpp leaves out network headers and resent packets.")
        return lines

    def remarks_on_symbols(self, source: SymbolSource) -> list[str]:
        """Return the notes of `remarks` and `remarks_on`, for a source of symbols."""
        lines = [f"{source.name}: {note}" for note in source.notes]
        if source.has_codewords and str(self.code) == next(iter(BUILTINS["code"])):
            lines.append(
                f"{source.name}: Its codewords are not used, since the code is '{self.code}'. To "
                f"send them, give the code table:path={source.name}."
            )
        if "merge" in self.decoder.settings(defaults=False):
            lines.append(f"The key 'merge' of decoder '{self.decoder.name}' is for pictures alone.")
        stages = (self.components[option] for option in SYMBOL_OPTIONS)
        return lines + [line for stage in stages for line in stage.remarks()]

    def remarks_on(self, media: Media) -> list[str]:
        """Return notes on how `media` was read, and on how this link treats such a source."""
        lines = [f"{media.name}: {note}" for note in media.notes]
        reference = media.coded.reference if media.coded else ""
        if (files := len(media.paths) - bool(reference)) > 1 and len(media) > 1:
            lines.append(
                f"{media.name}: Its {files} files are taken as the frames of one clip. If "
                "they are separate pictures, send each by itself."
            )
        encodes = self.codec.file_sent(media) is None
        if reference and encodes:
            lines.append(
                f"{media.name}: The codec encodes the reference {reference}. Only the "
                "codec 'copy' sends the file's own bits."
            )
        elif media.coded_as and encodes:
            lines.append(
                f"{media.name}: Its {media.coded_as} data is decoded, and encoded again. The "
                "file's own bits are not sent, and scores are against its decoded pixels."
            )
        for option, stage in self.components.items():
            if option not in self.ignored_options:
                lines += stage.remarks_on(media)
        return lines
