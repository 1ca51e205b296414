"""The allocators, the SPIHT codec beside OpenJPEG, and the channels beside plain NumPy."""

import io
import tracemalloc
from collections.abc import Iterator

import numpy as np
from PIL import Image, features

import testbed as tb
from benchmarks.harness import Row, race
from testbed.channels.bits import Bsc
from testbed.channels.loss import Loss
from testbed.channels.soft import Awgn
from testbed.codecs.spiht.frames import decode_frame, encode_frame
from testbed.codecs.spiht.trees import Forest
from testbed.core.arrays import CERTAIN

_BITS = 280_000


def run() -> Iterator[Row]:
    ((picture,),) = tb.load("camera")
    forest = Forest([picture.shape])
    packed, bits, curve = encode_frame((picture,), forest, picture.size, 16)

    job = "SPIHT decode, 512×512 at 1 bpp"
    if features.check("jpg_2000"):
        file = io.BytesIO()
        Image.fromarray(picture).save(file, "JPEG2000", irreversible=True, quality_layers=[8])
        ours, peer = race(
            lambda: decode_frame(packed, bits, forest), lambda: Image.open(file).load()
        )
        yield Row(job, ours, "OpenJPEG", peer)
    else:
        yield Row(job, *race(lambda: decode_frame(packed, bits, forest)), "OpenJPEG")

    counts = Loss(rate=0.1).loss_counts(64)
    (seconds,) = race(lambda: tb.allocate_parity(curve, counts, 256, "dp"))
    tracemalloc.start()
    tb.allocate_parity(curve, counts, 256, "dp")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row("FEC-MDC dp, 64 packets of 256 bytes", seconds, note=f"peak {peak / 1e6:.0f} MB")

    options = [(200, 222 * (8 + i) // 8, 0.5 * 20.0**-i) for i in range(1, 10)]
    (seconds,) = race(lambda: tb.allocate_rates(curve, options, picture.size, "dp"))
    yield Row("Fixed source packets dp, 9 rates, 262,144 bits", seconds)
    yield from _channels()


def _channels() -> Iterator[Row]:
    rng, soft, bounds = np.random.default_rng(0), np.empty(_BITS, np.int8), np.array([0, _BITS])
    for channel, draw in (
        (Bsc(ber=1e-3), lambda: rng.random(_BITS, np.float32) < 1e-3),
        (Awgn(snr=3), lambda: rng.standard_normal(_BITS, np.float32)),
    ):

        def send(channel: Bsc | Awgn = channel) -> None:
            soft.fill(CERTAIN)
            channel.open(rng)(soft, bounds)

        ours, peer = race(send, draw, seconds=0.3)
        yield Row(f"{channel}, {_BITS:,} bits", ours, "NumPy, the draws alone", peer)
