"""A link: one choice for each stage of the chain."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, cast

from testbed.channels.holdout import traces_of
from testbed.core.bits.symbol_source import SymbolSource, no_picture
from testbed.core.bounds import MAX_SEED, MAX_TRIALS, whole
from testbed.core.cache import LruCache
from testbed.core.components.component import Component
from testbed.core.components.duration import milliseconds
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError, excerpt
from testbed.core.pictures.media import Media
from testbed.core.stages import (
    Channel,
    Codec,
    Concealer,
    Construction,
    Deblocker,
    Decoder,
    PowerPolicy,
    Protection,
)
from testbed.core.text.notebook import facts_html
from testbed.link.files.sending import Encoded
from testbed.link.fit import check_fit, check_fit_for_symbols
from testbed.link.live.feedback import build_feedback
from testbed.link.picture_source import Progress
from testbed.link.power.control import schedule_for
from testbed.link.prediction import Prediction
from testbed.link.prepared import PreparedLink
from testbed.link.result import Result
from testbed.link.scores import build_metrics
from testbed.link.stages import Stages

if TYPE_CHECKING:
    from testbed.link.symbols.prepared import PreparedSymbols

_predicted: LruCache[PreparedLink] = LruCache(1)
"""The latest link predicted, so that a sweep of channels analyses its picture once."""


class Link:
    """The chain from encoder to receiver, with one component for each stage.

    A component is written `name` or `name:key=value,key=value`, as on the command line. `testbed
    list` shows every name and key.

    Args:
        codec: The picture codec, such as "dct:quality=50" or "h264".
        code: The entropy code of the codecs dct and mpeg4, such as "huffman".
        decoder: How those two codecs read damaged bits, such as "two-way".
        protection: The packets and the error correction, such as "rs:rate=4/5".
        channel: The channel, such as "bsc:ber=1e-3". A list puts channels in series.
        conceal: How damaged blocks are filled in.
        deblock: The deblocking filter.
        power: How the sender sets its power on the channel "radio".
        metrics: The scores to compute, such as "psnr,ssim".
        max_delay: The most frames by which a frame may be held back.
        deadline: The time from a frame's capture to its display, such as "150ms".
        feedback: What the sender does about reports of loss, such as "nack". A list combines kinds.

    >>> import testbed as tb
    >>> result = tb.Link(channel="bsc:ber=1e-4").send(tb.load("camera"), trials=10, seed=1)
    >>> result.psnr_y < result.psnr_y_clean
    True
    """

    def __init__(
        self,
        *,
        codec: Spec = "dct",
        code: Spec = "rvlc",
        decoder: Spec = "auto",
        protection: Spec = "none",
        channel: Spec | Sequence[Spec] = "clean",
        conceal: Spec = "auto",
        deblock: Spec = "none",
        power: Spec = "none",
        metrics: Spec | Sequence[Spec] = "psnr,ssim",
        max_delay: int | str | None = None,
        deadline: str | timedelta | float | None = None,
        feedback: Spec | Sequence[Spec] | None = None,
    ) -> None:
        delay = _frames(max_delay)
        self.stages = Stages(
            build(Codec, codec),
            build(Construction, code),
            build(Decoder, decoder),
            build(Protection, protection),
            build(Channel, channel),
            build(Concealer, conceal),
            build(Deblocker, deblock),
            build(PowerPolicy, power),
            build_metrics(metrics),
            delay,
            _deadline(deadline),
            build_feedback(feedback),
        )
        ahead = 0 if self.stages.live else delay
        if ahead is not None and "conceal" not in self.stages.ignored_options:
            self.stages = replace(self.stages, conceal=self.stages.conceal.looking_ahead(ahead))
        check_fit(self.stages)
        self._names_metrics = not isinstance(metrics, tuple) and metrics != "psnr,ssim"

    def components(self) -> dict[str, Component]:
        """Return each stage's component by the name of its option. Metrics are left out."""
        return self.stages.components

    def replace(self, **options: Any) -> "Link":
        """Return a copy with other values for these options, as in `replace(code="huffman")`."""
        return Link(**{**vars(self.stages), **options})

    def settings(self) -> dict[str, str]:
        """Return each option as text, so that `Link(**link.settings())` is the same link."""
        settings = {name: str(stage) for name, stage in self.components().items()}
        settings["metrics"] = ",".join(map(str, self.stages.metrics))
        if self.stages.max_delay is not None:
            settings["max_delay"] = str(self.stages.max_delay)
        if self.stages.deadline is not None:
            settings["deadline"] = str(self.stages.deadline)
        if self.stages.feedback:
            settings["feedback"] = " + ".join(map(str, self.stages.feedback))
        return settings

    def identity(self) -> dict[str, Any]:
        """Return everything that decides the link's results, as JSON values.

        Files and plugins count by their content, not by their names.
        """
        stages = {name: stage.identity() for name, stage in self.components().items()}
        metrics = sorted(self.stages.metrics, key=lambda metric: metric.name)
        timing = {
            "deadline": self.stages.deadline,
            "feedback": [stage.identity() for stage in self.stages.feedback],
            "delays": [trace.delays_digest for trace in traces_of(self.stages.channel)],
        }
        return stages | {
            "metrics": [metric.identity() for metric in metrics],
            "max_delay": self.stages.max_delay,
            **(timing if self.stages.timed else {}),
        }

    def remarks(self) -> list[str]:
        """Return a note on each setting that has no effect, or that may mislead a reader."""
        return self.stages.remarks()

    def _for(self, media: Media) -> "tuple[Link, Media]":
        """Adapt the link and the media to each other, as the codec `copy` needs for its file."""
        codec, media = self.stages.codec.for_media(media)
        return self if codec is self.stages.codec else self.replace(codec=codec), media

    def prepare(self, media: Media, progress: Progress | None = None) -> PreparedLink:
        """Encode and protect `media` once, so that any number of trials can be run on it.

        `progress` is called with the frames encoded and the frames in all.
        """
        if not isinstance(media, Media):
            raise InputError(f"A link sends media, not {type(media).__name__}: use testbed.load.")
        if isinstance(media, SymbolSource):
            no_picture(media.name)
        link, media = self._for(media)
        schedule = None if link.stages.power.idle else schedule_for(link.stages, media, progress)
        return PreparedLink(link.stages, media, progress, schedule)

    def send(
        self, media: Media, trials: int = 1, seed: int = 0, *, errors: int | None = None
    ) -> Result:
        """Send `media` over the link, and score what arrives.

        A still or clip gives a `Result`, and a source of symbols gives a `SymbolResult`.

        Args:
            media: What to send, from `testbed.load`.
            trials: How many times to send it, each time with its own noise.
            seed: The seed of the noise. The same seed gives the same errors.
            errors: For a source of symbols, stop early once this many trials have had errors.
        """
        check_trials(trials, seed)
        if isinstance(media, SymbolSource):
            # The return type stays `Result`, because existing programs are type-checked against it.
            return cast(Result, prepare_symbols(self, media).run(trials, seed, errors=errors))
        refuse_errors(errors)
        return self.prepare(media).run(trials, seed)

    def encode(self, media: Media) -> Encoded:
        """Return the header and the bits that the link sends, for a channel of your own.

        `testbed.decode` turns them back into pictures.
        """
        if self.stages.feedback:
            raise InputError("With feedback, what is sent depends on what is lost. Use `send`.")
        return Encoded(self.prepare(media))

    def predict(self, media: Media) -> Prediction:
        """Predict the distortion of `media` and its causes from a model, without any trial.

        The link must use the codec dct.
        """
        self.stages.check_modelled()
        if self.stages.heed_channel or not isinstance(media, Media):
            return self.prepare(media).predict()
        key = repr((self.identity() | {"channel": None}, media.digest, media.name, media.format))
        return _predicted.get(key, lambda: self.prepare(media)).predict(self.stages.channel)

    def __repr__(self) -> str:
        return f"Link({', '.join(f'{name}={text!r}' for name, text in self.settings().items())})"

    def _repr_html_(self) -> str:
        return facts_html({**self.settings(), "notes": self.remarks()}, "Link")


def _frames(delay: object) -> int | None:
    """Parse a delay in frames, which may be text because `Link.settings` gives text."""
    if isinstance(delay, str) and re.fullmatch(r"\d{1,19}", delay):
        delay = int(delay)
    return None if delay is None else whole("max_delay", delay)


def _deadline(time: object) -> float | None:
    try:
        return None if time is None or str(time).lower() == "none" else milliseconds(time)
    except ValueError as error:
        raise InputError(f"deadline={excerpt(time).strip(chr(39))} is refused: {error}.") from None


def prepare_symbols(link: Link, source: SymbolSource) -> "PreparedSymbols":
    from testbed.link.symbols.prepared import PreparedSymbols

    check_for_symbols(link)
    return PreparedSymbols(link.stages, source)


def check_for_symbols(link: Link) -> None:
    if link._names_metrics or [*map(str, link.stages.metrics)] != ["psnr", "ssim"]:
        raise InputError(
            f"The metric '{link.stages.metrics[-1]}' scores pictures. Symbols are always scored "
            "by their error rates, ser and fer: leave the metrics out."
        )
    check_fit_for_symbols(link.stages)


def refuse_errors(errors: int | None) -> None:
    if errors is not None:
        raise InputError(
            f"errors={excerpt(errors)} counts the wrong blocks of a source of symbols, such as "
            "english. This is a picture."
        )


def check_trials(trials: int, seed: int) -> None:
    whole("trials", trials, 1, MAX_TRIALS)
    whole("seed", seed, 0, MAX_SEED)
