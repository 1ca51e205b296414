"""The bytes of an MPEG-4 Part 2 stream, whatever its container."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import av
from av.video.stream import VideoStream

from testbed.core.errors import InputError
from testbed.core.pictures.media import CodedPicture
from testbed.media.video.streams import choose_stream, open_stream, packets_of

_FRAME_START = b"\0\0\1\xb6"


def _pieces(stream: VideoStream) -> Iterator[tuple[bytes, "av.Packet[VideoStream]"]]:
    """Each packet's bytes. The first gets the container's copy of the headers, if it has none."""
    headers = stream.codec_context.extradata or b""
    for packet in packets_of(stream):
        if data := bytes(packet):
            yield (data if headers in data else headers + data), packet
            headers = b""


def mpeg4_pictures(
    opened: Callable[[], AbstractContextManager[VideoStream]], frames: int
) -> Iterator[CodedPicture]:
    """Yield the coded frames up to the last of `frames` that FFmpeg shows."""
    with opened() as stream:
        shown = 0
        for place, (data, packet) in enumerate(_pieces(stream)):
            shown += len(stream.decode(packet))
            if shown > frames:
                return
            yield CodedPicture([data], place)


def mpeg4_bytes(path: Path) -> bytes:
    """The stream in a container, or else the file as it is. Either may be damaged."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    try:
        with open_stream(path, choose_stream(path)[0]) as stream:
            if stream.container.format.name == "m4v":
                return data
            codec, pieces = stream.codec_context.codec.canonical_name, []
            with suppress(av.FFmpegError, IndexError):  # a container that breaks off
                for piece, _ in _pieces(stream) if codec == "mpeg4" else ():
                    pieces.append(piece)
            bare = stream.container.format.name in (
                "h264",
                "hevc",
                "h263",
                "mpegvideo",
                "cavsvideo",
            )
    except InputError:
        return data
    if codec != "mpeg4" and not (bare and _FRAME_START in data):  # damage misleads FFmpeg's probe
        raise InputError(f"{path} holds {codec}, not MPEG-4 Part 2.")
    return b"".join(pieces) or data
