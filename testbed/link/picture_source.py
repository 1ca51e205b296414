"""A still or clip as the chain's source: its encoding, and the scores of what arrives."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TypeAlias, TypeVar

import numpy as np

from testbed.core.bits.stream import Stream
from testbed.core.cache import LruCache
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import Picture
from testbed.core.stages import Channel, Codec, EncodeOptions, Signal
from testbed.core.stages.codec import FrameEncoder
from testbed.link.freezes import freeze_scores, freezes_of
from testbed.link.ledger import damaged_share
from testbed.link.result import Trial
from testbed.link.scores import Scorer
from testbed.link.stages import Stages

Progress: TypeAlias = Callable[[int, int], None]
"""A callback that takes the number of steps done and the total."""

_Item = TypeVar("_Item")

_streams: LruCache[Stream] = LruCache(64)
_remembering = ContextVar("remembering", default=False)


@contextmanager
def remembering_encodes() -> Iterator[None]:
    """Cache encoded streams, for a search that tries many protections on the same stream."""
    token = _remembering.set(True)
    try:
        yield
    finally:
        _remembering.reset(token)


class PictureSource:
    """Encodes and scores media. `qps` holds each frame's QP, if a power policy chose them."""

    def __init__(
        self, stages: Stages, media: Media, qps: Sequence[float] | None, progress: Progress | None
    ) -> None:
        self._stages, self._media, self._qps = stages, media, qps
        self._read = replace(media, read=lambda: with_progress(media, progress, 0, len(media)))

    def encode(self, channel: Channel) -> Stream:
        stages = self._stages
        stream = self._encoded(stages.codec, self._options(channel))
        receiver = stages.decoder, stages.concealer, stages.deblock
        model = partial(stages.codec.model, stream, self._media, *receiver)
        return replace(stream, model=cache(model))

    def frame_encoder(self, stream: Stream, channel: Channel) -> FrameEncoder:
        return self._stages.codec.frame_encoder(stream, self._media, self._options(channel))

    def _options(self, channel: Channel) -> EncodeOptions:
        stages, media = self._stages, self._media
        return EncodeOptions(
            stages.code,
            stages.decoder,
            stages.deblock,
            budget=stages.protection.most_source_bits(media.format.pixels * len(media)),
            qps=self._qps,
            group_frames=stages.group_frames,
            damage=cache(partial(stages.protection.forecast, channel, media)),
            concealer=stages.concealer,
            live=stages.live,
            steered=stages.steered,
        )

    def _encoded(self, codec: Codec, options: EncodeOptions) -> Stream:
        media = self._media
        unique = codec.depends_on_channel or options.code.needs_picture or codec.file_sent(media)
        if unique or not _remembering.get():
            return codec.encode(self._read, options)
        stages = [s.identity() for s in (codec, options.code, options.decoder, options.deblocker)]
        budget = options.budget if codec.output_signal is Signal.EMBEDDED_BITS else None
        timing = options.group_frames, options.live, options.steered
        key = repr((stages, budget, options.qps, timing, media.digest, media.format))
        return _streams.get(key, lambda: codec.encode(self._read, options))

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self._media, self._stages.metrics)

    def score(self, form: Format, pictures: Iterable[Picture], clean: bool = False) -> Trial:
        """Score pictures of format `form`. With `clean`, measure only luma's PSNR."""
        damage = []

        def frames() -> Iterator[Frame]:
            for picture in pictures:
                damage.append(damaged_share(picture))
                yield picture.view(form)

        scores, frame_psnr = self.scorer.score(frames(), form, clean)
        if len(damage) > 1:
            interval = float(1000 / self._media.format.frame_rate)
            shown_at = np.where(np.less(damage, 1), interval * np.arange(len(damage)), np.inf)
            scores |= freeze_scores(freezes_of(shown_at, interval))
        return Trial(0, scores, np.array(frame_psnr), np.array(damage))


def with_progress(
    items: Iterable[_Item], progress: Progress | None, done: int, total: int
) -> Iterator[_Item]:
    for count, item in enumerate(items, start=done + 1):
        if progress:
            progress(count, total)
        yield item
