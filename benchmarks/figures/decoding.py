"""The tables of docs/decoding.md: `python -m benchmarks.figures.decoding`."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import testbed as tb
from benchmarks.figures.common import grey_pictures, print_heading, print_row, reporting_stills

DECODERS = (
    "discard",
    "forward:merge=mpeg4",
    "forward",
    "two-way:merge=mpeg4",
    "two-way:merge=likely",
    "two-way",
)
BERS = ("bsc:ber=1e-4", "bsc:ber=1e-3")
RATES = [1e-4, 1e-3, 5e-3]
SOFT = "awgn:snr=6.79"
DISTANCE_2 = "rvlc:distance=2"


def send(media: tb.Media, trials: int, **options: str) -> tb.Result:
    return tb.Link(metrics="psnr", **options).send(media, trials, seed=1)


def against_jpeg() -> None:
    """The demo's links, each at its best segment size; and at one rate, with `map`."""
    demo = tb.Experiment.load(Path(tb.__file__).parent / "experiments" / "demo.toml")
    link = demo.link | {"channel": {"name": "bsc", "ber": RATES}}
    searching = [
        {"label": label, "code": code, "decoder": "map", "channel": BERS[1]}
        for label, code in (("RVLC, map", DISTANCE_2), ("Huffman, map", "huffman"))
    ]
    with tempfile.TemporaryDirectory() as folder:
        experiment = demo.replace(
            media=grey_pictures(),
            link=link,
            links=[*demo.links, *searching],
            trials=40,
            audit=False,
        )
        rows = tb.run(experiment, folder, workers=1, report=False).rows()

    def scores(name: str, rate: float) -> np.ndarray:
        return np.array(
            [r["psnr_y"] for r in rows if (r["link"], r["channel.ber"]) == (name, rate)]
        )

    for name in (link["label"] for link in demo.links):
        print_row(name, *(f"{scores(name, rate).mean():.1f}" for rate in RATES))
    for first, second in [("RVLC", "JPEG"), *demo.versus]:
        gains = (scores(first, rate) - scores(second, rate) for rate in RATES)
        print_row(f"{first} less {second}", *(f"{g.min():+.1f} to {g.max():+.1f}" for g in gains))
    for first, second in product((link["label"] for link in searching), ("JPEG", "JPEG + RS")):
        gain = scores(first, 1e-3) - scores(second, 1e-3)
        print_row(f"{first} less {second}", "", f"{gain.min():+.1f} to {gain.max():+.1f}", "")


def map_gain(media: tb.Media, code: str, merge: str, channel: str) -> tuple[float, float]:
    """Its gain over `auto`, and the gain that undoing every error would bring."""
    passes, searched = (
        send(media, 20, code=code, decoder=f"{name}:merge={merge}", channel=channel)
        for name in ("auto", "map")
    )
    return searched.psnr_y - passes.psnr_y, passes.psnr_y_clean - passes.psnr_y


def map_gains(pictures: list[tb.Media]) -> None:
    channels = BERS[1], SOFT, "bsc:ber=1e-2", "burst:ber=1e-3"
    print_heading("Code", "`merge`", *channels)
    for code, merge in product((DISTANCE_2, "huffman"), ("picture", "likely")):
        gains = ([map_gain(m, code, merge, channel)[0] for m in pictures] for channel in channels)
        print_row(f"`{code}`", f"`{merge}`", *(f"{min(g):.1f} to {max(g):.1f}" for g in gains))
    print_heading("Picture", "Gain", "Lost by `two-way`", "Lost by `map`")
    for source in reporting_stills():
        gain, lost = map_gain(tb.load(source), DISTANCE_2, "picture", BERS[1])
        print_row(source.stem, *(f"{value:.2f}" for value in (gain, lost, lost - gain)))


def merge_rules(pictures: list[tb.Media]) -> None:
    for decoder in DECODERS:
        scores = [
            [send(m, 30, channel=channel, decoder=decoder).psnr_y for m in pictures]
            for channel in (*BERS, "bsc:ber=1e-2")
        ]
        print_row(f"`{decoder}`", *(f"{mean:.1f}" for mean in np.mean(scores, axis=1)))


def main() -> None:
    against_jpeg()
    pictures = [tb.load(source) for source in grey_pictures()]
    merge_rules(pictures)
    map_gains(pictures)


if __name__ == "__main__":
    main()
