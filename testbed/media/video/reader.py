"""Whatever FFmpeg can decode, through PyAV."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream
from numpy.lib.stride_tricks import sliding_window_view

from testbed.core.arrays import Plane
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import CodedFile, Media
from testbed.media.containers import refuse_truncated
from testbed.media.crops import container_crop
from testbed.media.timing import is_even, timing_of
from testbed.media.video.av_frames import Reading, reading_of
from testbed.media.video.h264_file import coded_pictures
from testbed.media.video.mpeg4_file import mpeg4_pictures
from testbed.media.video.streams import choose_stream, decode_anyway, decode_whole, open_stream

_Size: TypeAlias = tuple[int, int]
_Opener: TypeAlias = Callable[[], AbstractContextManager[VideoStream]]

_DECODING_TIMES_ONLY = ("avi", "asf")
_SHUFFLED = 0.1
"""In other containers, times are in decoding order if over this share of them go back."""
_FASTEST = 300
_ORDER_NOTE = (
    "Its timestamps are in the order of decoding, so each frame is timed by when the decoder gives "
    "it up. A gap may be placed a few frames off."
)


class _Seen(NamedTuple):
    size: _Size
    seconds: float | None
    decoded_at: float | None
    """The decoding time of the packet at which the decoder output the frame."""
    duration: float
    concealed: bool


def read_video(path: Path, frames: int | None, damaged: bool = False) -> Media:
    """Open a clip, decoding it or its first `frames` once, since no stated length is reliable."""
    if not damaged:
        refuse_truncated(path)
    number, notes = choose_stream(path)
    opened = partial(open_stream, path.absolute(), number)
    seen: list[_Seen] = []
    firsts: dict[_Size, av.VideoFrame] = {}
    faults: list[str] = []
    with opened() as stream:
        stated = stream.guessed_rate or stream.average_rate or Format.frame_rate
        coded_rate, tick = stream.codec_context.framerate, stream.time_base or 0
        if coded_rate and coded_rate > _FASTEST:  # MPEG-4 can give that of its clock
            coded_rate = Fraction(0)
        aspect = stream.sample_aspect_ratio or Fraction(1)
        codec = stream.codec_context.codec
        coded_as = codec.canonical_name if codec.lossy else ""
        # A bare stream has no timestamps, and those that FFmpeg makes up hide every gap.
        timed = Flags.no_timestamps not in Flags(stream.container.format.flags)
        end = _end_of(stream)
        container, reorders = stream.container.format.name, stream.codec_context.has_b_frames
        pictures = decode_anyway(stream, faults) if damaged else decode_whole(stream, path)
        for picture in islice(pictures, frames):
            size = picture.width, picture.height
            if not damaged and seen and size != seen[0].size:
                raise InputError(
                    f"{path} changes size at frame {len(seen)} (counting from 0), from "
                    f"{seen[0].size[0]}×{seen[0].size[1]} to {size[0]}×{size[1]}."
                )
            firsts.setdefault(size, picture)
            shown_at, decoded_at = (
                float(stamp * tick) if timed and tick and stamp is not None else None
                for stamp in (picture.pts, picture.dts)
            )
            duration = float((picture.duration or 0) * tick)
            seen.append(_Seen(size, shown_at, decoded_at, duration, picture.is_corrupt))
    if not seen:
        raise InputError(f"Cannot read {path}: none of its frames decodes.")
    ((size, length),) = Counter(frame.size for frame in seen).most_common(1)
    kept = [frame for frame in seen if frame.size == size]
    concealed = tuple(number for number, frame in enumerate(kept) if frame.concealed)
    # A frame's duration is often a guess, which only the end of the file makes true.
    last = kept[-1].duration or max(end - (kept[-1].seconds or end), 0)
    last = 0 if len(seen) == frames else last
    stamps = [frame.seconds for frame in kept]
    if container == "mpeg" or None in stamps:  # FFmpeg's guess rests on the few that are stamped
        stated = coded_rate or stated
    rate = Fraction(stated.numerator, stated.denominator)
    shuffled = reorders and container in _DECODING_TIMES_ONLY
    if by_decoding := reorders and _out_of_order(kept, shuffled):
        stamps = [frame.decoded_at for frame in kept]
    times = _times(stamps, float(1 / rate), loose=container == "mpeg")
    timing = timing_of(times, rate, last, damaged or shuffled)
    if by_decoding and damaged and times and not is_even(times, timing.rate):
        notes.append(_ORDER_NOTE)
    crop = container_crop(path, number, size)
    reading = reading_of(firsts[size], timing.rate, aspect, crop)
    notes += [*reading.notes, *timing.notes]
    met = {
        "frames concealed": len(concealed),
        "packets that did not decode": len(faults),
        "frames of another size, left out": len(seen) - length,
    }
    if listed := "; ".join(f"{what}: {count}" for what, count in met.items() if count):
        notes.append(f"FFmpeg decodes it through damage ({listed}).")
    again = partial(_pictures, opened, path, size if damaged else None)
    form = reading.layout.format
    media = Media(path.name, form, length, partial(_frames, again, reading), tuple(notes), (path,))
    media = replace(media, coded_as=coded_as, times=timing.times, concealed=concealed)
    untagged = firsts[size].color_range == ColorRange.UNSPECIFIED and not form.from_rgb
    if untagged:
        media = replace(media, assumed=("range",))
    if not (times or coded_rate):
        media = replace(media, assumed=(*media.assumed, "rate"))
    if reading.has_alpha:
        media = replace(media, alpha=partial(_alphas, again, reading))
    if coded_as == "mpeg4" and not listed:
        coded = CodedFile("mpeg4", form, reading.orientation, partial(mpeg4_pictures, opened))
        return replace(media, coded=coded)
    if coded_as not in ("h264", "hevc") or listed:  # a damaged file's bits are not to be sent
        return media
    pictures_of = partial(coded_pictures, opened, reading)
    corner = (crop.top, crop.left) if crop else None
    coded = CodedFile(
        "h264" if coded_as == "h264" else "hevc",
        form,
        reading.orientation,
        pictures_of,
        corner=corner,
    )
    return replace(media, coded=coded)


def _end_of(stream: VideoStream) -> float:
    """Return the stream's end in seconds, or 0 if it is unstated or may be the sound's."""
    container = stream.container
    assert isinstance(container, InputContainer)
    return (container.duration or 0) / av.time_base * (len(container.streams) == 1)


def _out_of_order(frames: list[_Seen], expected: bool) -> bool:
    """Whether the times of display are really those of decoding, and not just a few damaged."""
    shown, decoded = (
        int((np.diff([time for time in times if time is not None]) <= 0).sum())
        for times in ([f.seconds for f in frames], [f.decoded_at for f in frames])
    )
    return shown - decoded > (0 if expected else max(_SHUFFLED * len(frames), 1))


def _times(stamps: list[float | None], interval: float, loose: bool) -> tuple[float, ...]:
    """Return each frame's time. One that lacks a timestamp follows the frame before it.

    A program stream stamps blocks of bytes, so its stamps are `loose`: one may go to a neighbour.
    """
    stamped = [(n, seconds) for n, seconds in enumerate(stamps) if seconds is not None]
    if 2 * len(stamped) <= len(stamps):
        return ()
    if loose and np.mean(np.diff(stamped, axis=0, prepend=-np.inf)[:, 1] == 0) > _SHUFFLED:
        return ()  # many frames to a block, and FFmpeg has repeated its stamp
    if loose:  # a running median keeps the gaps, and undoes what does not last
        lags = np.pad([seconds - n * interval for n, seconds in stamped], 2, "edge")
        usual = np.median(sliding_window_view(lags, 5), axis=1).tolist()
        mended = {n: lag + n * interval for (n, _), lag in zip(stamped, usual, strict=True)}
        stamps = [mended.get(n) for n in range(len(stamps))]
    times = [stamped[0][1] - (stamped[0][0] + 1) * interval]
    for seconds in stamps:
        times.append(times[-1] + interval if seconds is None else seconds)
    return tuple(times[1:])


def _pictures(opened: _Opener, path: Path, damaged_size: _Size | None) -> Iterator[av.VideoFrame]:
    """Yield FFmpeg's frames. With `damaged_size`, decode through damage and keep that size."""
    with opened() as stream:
        for picture in decode_anyway(stream, []) if damaged_size else decode_whole(stream, path):
            if damaged_size in (None, (picture.width, picture.height)):
                yield picture


def _frames(pictures: Callable[[], Iterator[av.VideoFrame]], reading: Reading) -> Iterator[Frame]:
    return map(reading.frame, pictures())


def _alphas(pictures: Callable[[], Iterator[av.VideoFrame]], reading: Reading) -> Iterator[Plane]:
    return map(reading.alpha, pictures())
