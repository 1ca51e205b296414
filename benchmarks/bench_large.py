"""Time and memory for large media, each sent once by a process of its own."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
from skimage import data

import testbed as tb
from benchmarks.harness import Row, peak_megabytes


def _still() -> tb.Media:
    return tb.load(np.tile(data.coffee(), (10, 10, 1)))


def _clip() -> tb.Media:
    clip = tb.load("bunny")
    frames = list(clip)
    return tb.Media("looped", clip.format, 3000, lambda: islice(cycle(frames), 3000))


JOBS = {"a colour still of 24 megapixels": _still, "3,000 CIF frames": _clip}


def run() -> Iterator[Row]:
    for job in JOBS:
        command = [sys.executable, "-m", __name__, job]
        seconds, peak = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        yield Row(f"send {job}, BER 1e-4", seconds, note=f"peak {peak:.0f} MB" if peak else "")


if __name__ == "__main__":
    media, start = JOBS[sys.argv[1]](), time.perf_counter()
    tb.Link(channel="bsc:ber=1e-4").send(media)
    print(json.dumps([time.perf_counter() - start, peak_megabytes()]))
