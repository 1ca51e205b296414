"""Opening a container, finding its pictures among cover art and thumbnails, and decoding them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from testbed.core.errors import InputError
from testbed.core.pictures.frames import MAX_PIXELS

# Before version 19, PyAV raises on tags that are not UTF-8 unless it is told not to.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__ < "19" else {}
# FFmpeg chooses these by the suffix alone, and would draw any text file as a film.
_GUESSED_FORMATS = ("image2", "tty", "bin", "adf", "idf", "xbin")
_ARTWORK = Disposition.attached_pic | Disposition.timed_thumbnails
_PROBED_PACKETS = 256


@contextmanager
def _container(path: Path) -> Iterator[InputContainer]:
    # A file's name is never a URL, and a playlist inside it may not reach the network.
    options = {"protocol_whitelist": "file", "max_pixels": str(MAX_PIXELS)}
    stranger = f"Cannot read {path}: it is not a picture or clip in a known format, or is damaged."
    try:
        container = av.open(f"file:{path.absolute()}", options=options, **_LENIENT_TAGS)
    except av.FFmpegError:
        raise InputError(stranger) from None
    with container:
        if container.format.name in _GUESSED_FORMATS or not container.streams.video:
            raise InputError(stranger)
        yield container


def choose_stream(path: Path) -> tuple[int, list[str]]:
    """Choose a video stream by its number: one that moves, then the largest, then the first."""
    with _container(path) as container:
        streams = container.streams.video
        real = [stream for stream in streams if not stream.disposition & _ARTWORK]
        if not real:
            raise InputError(f"{path} has cover art, but no picture or clip of its own.")
        if container.metadata.get("major_brand") == "avif":
            raise InputError(f"Cannot read {path}: it is damaged, or this Pillow lacks AVIF.")
        packets: Counter[int] = Counter()
        if len(real) > 1:
            try:
                for packet in islice(container.demux(real), _PROBED_PACKETS):
                    packets[packet.stream.index] += packet.size > 0
            except (av.FFmpegError, IndexError):  # decoding says what is wrong
                pass

        def rank(stream: VideoStream) -> tuple[bool, int]:
            decoder = stream.codec_context
            moves = max(stream.frames, packets[stream.index]) > 1
            return moves, decoder.width * decoder.height if decoder else 0

        number = streams.index(max(real, key=rank))
        if len(real) > 1:
            return number, [f"Of its {len(streams)} video streams, number {number + 1} is read."]
        return number, ["Its cover art or thumbnails are left out."] * (len(streams) > 1)


@contextmanager
def open_stream(path: Path, number: int) -> Iterator[VideoStream]:
    with _container(path) as container:
        if number >= len(container.streams.video):
            raise InputError(f"{path} changed while in use.")
        stream = container.streams.video[number]
        if (decoder := stream.codec_context) is None:
            raise InputError(f"Cannot read {path}: FFmpeg has no decoder for its video.")
        decoder.thread_count = 1
        # Without `unaligned`, FFmpeg leaves out a left crop that would misalign its rows.
        decoder.options = {"max_pixels": str(MAX_PIXELS), "flags": "+unaligned"}
        yield stream


def packets_of(stream: VideoStream) -> Iterator["av.Packet[VideoStream]"]:
    assert isinstance(stream.container, InputContainer)
    return stream.container.demux(stream)


def decode_whole(stream: VideoStream, path: Path) -> Iterator[av.VideoFrame]:
    """Yield the frames, and refuse any damage: a concealed source is not a valid reference."""
    count = 0

    def damaged(reason: str) -> InputError:
        promised = f" of {stream.frames}" if stream.frames else ""
        ours = " `testbed decode` reads an MPEG-4 stream that is damaged or has its own code."
        return InputError(
            f"{path} is truncated or damaged: {reason}, after {count}{promised} frames. To "
            "score it as received, give `compare` the option --damaged, or `load` damaged=True."
            + ours
            * (stream.codec_context.name == "mpeg4")
        )

    try:
        for packet in packets_of(stream):
            if packet.is_corrupt:
                raise damaged("a packet is incomplete")
            for picture in stream.decode(packet):
                if picture.is_corrupt:
                    raise damaged("a frame is incomplete")
                count += 1
                yield picture
    except av.FFmpegError as error:
        raise damaged(f"FFmpeg reports '{error.strerror}'") from None


def decode_anyway(stream: VideoStream, faults: list[str]) -> Iterator[av.VideoFrame]:
    """Decode as the ffmpeg program does, concealing damage and skipping packets that fail."""

    def packets() -> Iterator["av.Packet[Any]"]:
        try:
            yield from packets_of(stream)
        except (av.FFmpegError, IndexError) as error:  # the latter if damage invents a stream
            faults.append(str(error))
            flush: av.Packet[Any] = av.Packet()
            flush.time_base = stream.time_base or Fraction(1)
            yield flush

    for packet in packets():
        try:
            yield from stream.decode(packet)
        except av.FFmpegError as error:
            faults.append(str(error))
