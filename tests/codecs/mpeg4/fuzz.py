"""Seeded mutations of MPEG-4 streams. Each must be decoded, or refused with an `InputError`.

NUMBA_BOUNDSCHECK=1 python -m tests.codecs.mpeg4.fuzz 100000
"""

import sys
import time
from collections import Counter, deque
from functools import cache
from unittest.mock import patch

import numpy as np

import testbed as tb
from testbed.codecs.mpeg4 import files
from testbed.core.components.registry import build
from testbed.core.stages.decoding_loop import finish_frames
from testbed.stages import Concealer, Deblocker, Decoder
from tests.codecs.mpeg4.peers import (
    FRAME_START,
    THEIRS,
    cropped,
    ffmpeg_stream,
    frame_starts,
    our_stream,
)

_DECODERS = ("auto", "auto:merge=mpeg4", "auto:merge=likely", "forward", "discard") * 2 + ("map",)
_INSERTS = (FRAME_START, b"\0\0\x80", b"\0\0\x40", b"\0\0\1\x20", b"\xf8\0\x80", b"\xd6\0\x20")
_CONCEALERS, _NO_FILTER = (
    [build(Concealer, name) for name in ("none", "auto")],
    build(Deblocker, "none"),
)
_CONCEALED_EVERY, _SEARCHED_EVERY = 8, 15


@cache
def _seeds():
    clip = tb.load(THEIRS, frames=3)
    small, odd = cropped(clip, 64, 48), cropped(clip, 38, 22)
    varying = {"flags": "+mv4+aic", "scplx_mask": 0.5, "ps": 40}
    theirs = THEIRS.read_bytes()
    second, fourth = frame_starts(theirs)[1:4:2]
    return (
        our_stream(small, "mpeg4:qp=6,packet=30"),
        our_stream(odd, "mpeg4:qp=1,packet=60"),
        our_stream(small, "mpeg4:qp=3,packet=0,rvlc=false"),
        our_stream(small, "mpeg4:qp=6,packet=30", code="exp-golomb"),
        ffmpeg_stream(small, **varying),
        ffmpeg_stream(odd, data_partitioning=1, **varying),
        theirs[:400] + theirs[second:fourth],
    )


def mutated(seed):
    rng = np.random.default_rng(seed)
    data = bytearray(_seeds()[seed % len(_seeds())])
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        first = 0 if rng.random() < 0.15 else max(data.find(FRAME_START), 0)
        at, size = int(rng.integers(first, len(data))), int(rng.geometric(0.05))
        match rng.integers(8):
            case 0:
                for bit in rng.integers(8 * first, 8 * len(data), size):
                    data[bit // 8] ^= 1 << bit % 8
            case 1:  # in the layer's header, or a frame's
                near = int(rng.choice([14, *frame_starts(data)]) + rng.integers(14))
                data[min(near, len(data) - 1)] ^= 1 << rng.integers(8)
            case 2:
                data[at : at + size] = rng.bytes(size)
            case 3:
                data[at : at + size] = bytes([rng.choice([0, 255, 0x55])]) * size
            case 4:
                del data[at + 1 : at + size]
            case 5:
                data[at:at] = _INSERTS[rng.integers(len(_INSERTS))] + rng.bytes(size % 4)
            case 6:
                other = int(rng.integers(len(data)))
                data[at:at] = data[other : other + 8 * size]
            case 7:
                del data[at + 1 :]
    return (
        bytes(data),
        build(Decoder, str(rng.choice(_DECODERS))),
        int(rng.choice([1, 20, 55, 127])),
    )


def _opened(seed, data, decoder, trust):
    """The search for a better layer header takes most of the time. Where that header was not
    mutated, only some of the cases may start it."""
    sound = _seeds()[seed % len(_seeds())]
    if seed % _SEARCHED_EVERY and data.startswith(sound[: sound.index(FRAME_START) + 4]):
        with patch.object(files, "_ENOUGH", 0.0):
            return files.FileReader(data, decoder, trust)
    return files.FileReader(data, decoder, trust)


def run(seeds):
    """How many were decoded and refused, and the most milliseconds that one took."""
    outcomes = Counter()
    for seed in seeds:
        data, decoder, trust = mutated(seed)
        start = time.process_time()
        try:
            file = _opened(seed, data, decoder, trust)
            concealer = _CONCEALERS[seed % _CONCEALED_EVERY == 0]
            deque(finish_frames(file.frames(), concealer, _NO_FILTER, file.format), 0)
            outcomes["decoded"] += 1
        except tb.InputError:
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"The seed was {seed}.")
            raise
        took = round(1000 * (time.process_time() - start))
        outcomes["slowest_ms"] = max(outcomes["slowest_ms"], took)
    return outcomes


if __name__ == "__main__":
    run(range(300))  # so that no time below is that of compiling
    print(dict(run(range(*map(int, sys.argv[1:])))))
