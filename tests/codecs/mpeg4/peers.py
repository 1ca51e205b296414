"""FFmpeg's MPEG-4 encoder and decoder, and other things that the tests and the figures share.

packetvideo.m4v is 20 frames of Big Buck Bunny (© 2008 Blender Foundation, CC-BY 3.0), written with
the RVLC by PacketVideo's encoder, in packets of 100 bytes.
"""

import re
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

import testbed as tb
from testbed.codecs.mpeg4.stream import file_of
from testbed.core.pictures.av_planes import samples_of

THEIRS = Path(__file__).with_name("packetvideo.m4v")
FRAME_START = b"\0\0\1\xb6"


def ffmpeg_frames(data, **flags):
    decoder = av.CodecContext.create("mpeg4", "r")
    decoder.thread_count, decoder.options = 1, flags
    frames = []
    for packet in [*decoder.parse(data), *decoder.parse(None), None]:
        with suppress(av.FFmpegError):
            frames += [[samples_of(p).copy() for p in f.planes] for f in decoder.decode(packet)]
    return frames


def _av_frames(clip):
    form = clip.format
    for number, planes in enumerate(clip):
        frame = av.VideoFrame(form.width, form.height, "yuv420p")
        for target, plane in zip(frame.planes, planes, strict=True):
            target.update(np.pad(plane, ((0, 0), (0, target.line_size - target.width))).tobytes())
        frame.pts, frame.time_base = number, Fraction(1, 25)
        yield frame


def _set_up(encoder, clip, options):
    encoder.width, encoder.height = clip.format.width, clip.format.height
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 25), 1
    encoder.options = {key: str(value) for key, value in options.items()}


def ffmpeg_stream(clip, **options):
    encoder = av.CodecContext.create("mpeg4", "w")
    _set_up(encoder, clip, options)
    return b"".join(bytes(p) for frame in [*_av_frames(clip), None] for p in encoder.encode(frame))


def ffmpeg_file(path, clip, **options):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", 25)
        _set_up(stream.codec_context, clip, options)
        for frame in [*_av_frames(clip), None]:
            container.mux(stream.encode(frame))
    return path


def our_stream(clip, codec="mpeg4", **link):
    return b"".join(file_of(tb.Link(codec=codec, **link).prepare(clip).stream))


def our_frames(data, **receiver):
    return list(tb.decode(data, **receiver).received)


def cropped(clip, width, height):
    shapes = [(height, width), *[(-(-height // 2), -(-width // 2))] * 2]
    frames = [tuple(p[:h, :w].copy() for p, (h, w) in zip(f, shapes, strict=True)) for f in clip]
    form = type(clip.format)(width, height, "420", False, clip.format.frame_rate)
    return tb.Media("cropped", form, len(frames), lambda: frames)


def mse(frames, others, plane=0):
    pairs = zip(frames, others, strict=True)
    return np.mean([np.mean((a[plane].astype(np.int32) - b[plane]) ** 2) for a, b in pairs])


def psnr(frames, others, plane=0):
    return 10 * np.log10(255**2 / max(mse(frames, others, plane), 1e-9))


def frame_starts(data):
    return [found.start() for found in re.finditer(FRAME_START, data)]


def flipped(data, bits):
    held = np.unpackbits(np.frombuffer(data, np.uint8))
    held[np.asarray(bits, int)] ^= 1
    return np.packbits(held).tobytes()


def noisy(data, rate, seed, spare_frame_headers=True):
    """The headers before the first frame are always spared. Their repetitions count as frames'."""
    errors = np.random.default_rng(seed).random(8 * len(data)) < rate
    starts = frame_starts(data)
    errors[: 8 * starts[0]] = False
    for start in starts * spare_frame_headers:
        errors[8 * start : 8 * start + 72] = False
    for repeated in re.finditer(b"\0\0\1\xb0.*?" + FRAME_START, data * spare_frame_headers, re.S):
        errors[8 * repeated.start() : 8 * repeated.end()] = False
    return flipped(data, np.flatnonzero(errors))
