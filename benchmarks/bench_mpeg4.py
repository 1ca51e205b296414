"""Our MPEG-4 decoder beside FFmpeg's on one thread, on 30 CIF frames, clean and damaged."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import av

from benchmarks.harness import Row, sustained
from testbed.codecs.mpeg4.files import FileReader
from testbed.core.arrays import reliability
from testbed.core.stages.decoding_loop import finish_frames
from testbed.link.link import Link
from testbed.media.load import load
from tests.codecs.mpeg4.peers import noisy, our_stream

_RATE = 1e-3


def _ours(data: bytes, link: Link) -> None:
    stages = link.stages
    file = FileReader(data, stages.decoder, reliability(_RATE))
    deque(finish_frames(file.frames(), stages.concealer, stages.deblock, file.format), 0)


def _ffmpeg(data: bytes) -> None:
    decoder = av.CodecContext.create("mpeg4", "r")
    decoder.thread_count = 1
    for packet in [*decoder.parse(data), *decoder.parse(None), None]:
        with suppress(av.FFmpegError):
            decoder.decode(packet)


def run() -> Iterator[Row]:
    clip = load("bunny", frames=30)
    size = f"{clip.format.width}×{clip.format.height}"
    for qp in (4, 8):
        clean = our_stream(clip, f"mpeg4:qp={qp}")
        jobs = {"clean": (clean, Link(decoder="two-way"))}
        for rate in (1e-4, _RATE) if qp == 8 else ():
            damaged, name = noisy(clean, rate, 0), f"BER {rate:g}, two-way"
            jobs[name] = damaged, Link(decoder="two-way")
            jobs[f"{name}, conceal=none"] = damaged, Link(decoder="two-way", conceal="none")
        for name, (data, link) in jobs.items():
            ours, theirs = sustained(
                partial(_ours, data, link), partial(_ffmpeg, data), seconds=1.0
            )
            yield Row(f"MPEG-4 {size}, qp {qp}, {name}", ours, "FFmpeg", theirs)
