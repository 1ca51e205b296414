"""A whole trial against one decode by the C library."""

import subprocess
import sys
from collections.abc import Iterator
from itertools import count

import cv2
import numpy as np

import testbed as tb
from benchmarks.harness import Row, race


def _trials(link: tb.Link, media: tb.Media, audit: bool = False):
    prepared, numbers = link.prepare(media), count()
    return lambda: prepared.trial(next(numbers), audit=audit)


def run() -> Iterator[Row]:
    camera = tb.load("camera")
    settings = [cv2.IMWRITE_JPEG_QUALITY, 75, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    settings += [cv2.IMWRITE_JPEG_RST_INTERVAL, 16]
    _, jpeg = cv2.imencode(".jpg", np.array(next(iter(camera))[0]), settings)
    noisy = {"channel": "bsc:ber=1e-3", "metrics": "psnr"}
    plain = tb.Link(decoder="two-way", conceal="bilinear", **noisy)
    jobs = {
        "trial: BER 1e-3, two-way, bilinear, PSNR": _trials(plain, camera),
        "the same with merge=mpeg4": _trials(
            tb.Link(decoder="two-way:merge=mpeg4", conceal="bilinear", **noisy), camera
        ),
        "the same with the audit's counts": _trials(plain, camera, audit=True),
        "trial: BER 1e-3, all defaults": _trials(tb.Link(channel=noisy["channel"]), camera),
        "trial: BER 1e-3, map, distance 2": _trials(
            tb.Link(code="rvlc:distance=2", decoder="map", **noisy), camera
        ),
    }
    for name, job in jobs.items():
        ours, theirs = race(job, lambda: cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))
        yield Row(name, ours, "libjpeg-turbo decode", theirs, f"{ours / theirs:.1f}× its time")

    clip = tb.load("bunny")
    frames = list(clip)
    held = tb.Media(clip.name, clip.format, len(frames), lambda: frames)
    links = tb.Link(codec="dct:qp=28"), tb.Link(codec="h264:qp=28")
    ours, theirs = race(*(lambda link=link: link.prepare(held) for link in links), rounds=3)
    yield Row("encode 45 CIF frames", ours, "x264", theirs, f"{len(frames) / ours:.0f} frames/s")

    for arguments in (["--help"], ["send", "camera"]):
        command = [sys.executable, "-m", "testbed", *arguments]
        (seconds,) = race(
            lambda c=command: subprocess.run(c, check=True, capture_output=True), rounds=3
        )
        yield Row(f"testbed {' '.join(arguments)}", seconds)
