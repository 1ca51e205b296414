"""A trial on the clock, with retransmission, against the same stream's trial without one."""

from collections.abc import Iterator
from itertools import count

import testbed as tb
from benchmarks.harness import Row, sustained

LOSS = "loss:rate=5%"
CLOCK = {"channel": f"network:kbps=5000,delay=20ms + {LOSS}", "deadline": "150ms"}


def _trials(media: tb.Media, **options: str):
    prepared, numbers = tb.Link(**options).prepare(media), count()
    prepared.trial(0)
    return lambda: prepared.trial(next(numbers))


def run() -> Iterator[Row]:
    media = tb.load("bunny", frames=30)
    for codec in ("h264", "dct:qp=28"):
        resending, timed, plain, clean = sustained(
            _trials(media, codec=codec, **CLOCK, feedback="nack"),
            _trials(media, codec=codec, **CLOCK),
            # A deadline stops concealment from looking ahead, which is slow.
            _trials(media, codec=codec, channel=LOSS, conceal="auto:ahead=0"),
            _trials(media, codec=codec),
        )
        yield Row(f"{codec}: 30 frames with nack", resending, "an open-loop trial", plain)
        yield Row(f"{codec}: the same", resending, "one with no loss to conceal", clean)
        yield Row(f"{codec}: the same with the deadline alone", timed, "an open-loop trial", plain)
