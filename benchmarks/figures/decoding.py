"""The tables of docs/decoding.md: `python -m benchmarks.figures.decoding`."""

from pathlib import Path

import numpy as np

import testbed as tb
from benchmarks.figures.common import grey_pictures, print_row

DECODERS = (
    "discard",
    "forward:merge=mpeg4",
    "forward",
    "two-way:merge=mpeg4",
    "two-way:merge=likely",
    "two-way",
)
BERS = ("bsc:ber=1e-4", "bsc:ber=1e-3")
SOFT = "awgn:snr=6.79"


def send(media: tb.Media, trials: int = 300, **options: str) -> tb.Result:
    return tb.Link(metrics="psnr", **options).send(media, trials, seed=1)


def against_jpeg(media: tb.Media) -> list[str]:
    ours, jpeg, huffman = (
        send(media, 1, **o) for o in ({}, {"codec": "jpeg"}, {"code": "huffman"})
    )
    cells = [f"{ours.psnr_y - jpeg.psnr_y:+.2f}", f"{ours.bits / jpeg.bits:.3f}"]
    cells.append(f"{100 * (ours.bits / huffman.bits - 1):.1f} %")
    for channel in BERS:
        ours, jpeg = send(media, channel=channel), send(media, codec="jpeg", channel=channel)
        cells.append(f"{ours.psnr_y:.1f} ({ours.psnr_y - jpeg.psnr_y:+.1f})")
    long = {"codec": "dct:segment=64", "channel": BERS[0]}
    return [
        *cells,
        f"{send(media, **long).psnr_y - send(media, decoder='forward', **long).psnr_y:+.1f}",
    ]


def map_gains(media: tb.Media) -> list[str]:
    cells = []
    for channel, merge in (
        (BERS[1], "picture"),
        (SOFT, "picture"),
        (BERS[1], "likely"),
        (SOFT, "likely"),
    ):
        two_way, searched = (
            send(
                media, 50, code="rvlc:distance=2", decoder=f"{name}:merge={merge}", channel=channel
            )
            for name in ("two-way", "map")
        )
        cells.append(f"{searched.psnr_y:.1f} ({searched.psnr_y - two_way.psnr_y:+.1f})")
    return cells


def main() -> None:
    pictures = {Path(source).stem: tb.load(source) for source in ("camera", *grey_pictures())}
    for name, media in pictures.items():
        print_row(name, *against_jpeg(media))
    cases = [
        ("dct:segment=64", BERS[0]),
        ("dct", BERS[0]),
        ("dct", BERS[1]),
        ("dct", "bsc:ber=1e-2"),
    ]
    for decoder in DECODERS:
        scores = [
            [
                send(m, 100, codec=codec, channel=channel, decoder=decoder).psnr_y
                for m in pictures.values()
            ]
            for codec, channel in cases
        ]
        print_row(f"`{decoder}`", *(f"{mean:.1f}" for mean in np.mean(scores, axis=1)))
    for name, media in pictures.items():
        print_row(name, *map_gains(media))


if __name__ == "__main__":
    main()
