"""The tables of docs/protection.md: `python -m benchmarks.figures.protection [TABLE ...]`."""

import sys

import numpy as np

import testbed as tb
from benchmarks.figures.common import grey_pictures, print_heading, print_row
from benchmarks.figures.spiht import openjpeg
from testbed.core.arrays import certain
from testbed.protection.fec.convolutional import HAGENAUER
from testbed.protection.fec.spectrum import spectrum
from testbed.protection.fec.viterbi import viterbi

MIXED = "loss:rate=0.1 + bsc:ber=0.01"


def send(media: tb.Media, trials: int, **options: str) -> tuple[tb.Result, dict[str, object]]:
    prepared = tb.Link(metrics="psnr", **options).prepare(media)
    return prepared.run(trials, seed=1), dict(prepared.summary)


def families() -> None:
    for step, code in enumerate(HAGENAUER[4]):
        spectra = [spectrum(member, 1) for f in HAGENAUER.values() for member in f[step : step + 1]]
        cells = [f"{s.free_distance}, {s.wrong_bits[s.free_distance]:.0f}" for s in spectra]
        print_row(code.rate, f"`{code.pattern}`", *[""] * (2 - len(cells)), *cells)


def bound() -> None:
    rng = np.random.default_rng(1)
    for step, ber in ((0, 0.001), (1, 0.003), (2, 0.01), (4, 0.025), (8, 0.06)):
        code, messages = HAGENAUER[6][step], rng.integers(0, 2, (10_000, 2000), np.uint8)
        sent = code.encode(messages)
        for packet in sent:
            packet ^= rng.random(len(packet)) < ber
        simulated = np.mean(viterbi(code, certain(sent), 2000) != messages)
        print_row(code.rate, ber, f"{simulated:.1e}", f"{spectrum(code).bound_bsc(ber):.1e}")


def unequal() -> None:
    """The last column is equal protection that may choose its own rate, within the same bits."""
    camera = tb.load("camera")
    print_heading("Protection", "Channel", "bpp", "`eep`", "`uep`", "`eep`, any rate")
    for name, rate, channel in (
        ("rs", "0.9", "bsc:ber=0.001"),
        ("rs", "0.9", "bsc:ber=0.005"),
        ("rs", "0.9", "loss:rate=0.15"),
        ("rcpc", "4/5", "bsc:ber=0.01"),
        ("rcpc", "4/5", "bsc:ber=0.02"),
    ):
        fixed = f"{name}:rate={rate}"
        results = [
            send(camera, 40, protection=f"{fixed},allocate={how}", channel=channel)[0]
            for how in ("eep", "uep")
        ]
        bpp = results[0].bpp
        results.append(send(camera, 40, protection=f"{name}:bpp={bpp}", channel=channel)[0])
        cells = (f"{result.psnr_y:.2f} ± {result.psnr_y_ci:.2f}" for result in results)
        print_row(f"`{fixed}`", f"`{channel}`", f"{bpp:.3f}", *cells)


def predicted() -> None:
    camera = tb.load("camera")
    for protection, channel in (
        ("rs:bpp=0.5,allocate=dp", "loss:rate=0.1"),
        ("rs:bpp=0.5,allocate=dp", "loss:rate=0.1,burst=4"),
        ("rs:bpp=0.5,allocate=dp,design=(loss:rate=0.03)", "loss:rate=0.1"),
        ("rs:bpp=0.5,allocate=viterbi", "bsc:ber=0.01"),
        ("rcpc:bpp=1,allocate=dp", "bsc:ber=0.01"),
        ("rcpc:bpp=1,allocate=viterbi", "bsc:ber=0.01"),
        ("product:bpp=1,allocate=dp", MIXED),
    ):
        result, summary = send(camera, 5000, codec="spiht", protection=protection, channel=channel)
        print_row(
            f"`{protection}`",
            f"`{channel}`",
            f"{summary['predicted_psnr_y']:.3f}",
            f"{result.psnr_y:.3f} ± {result.psnr_y_ci:.3f}",
            f"{summary['predicted_psnr_y_pooled']:.2f}",
            f"{result.psnr_y_pooled:.2f}",
        )


def pictures() -> None:
    link = {"codec": "spiht", "protection": "rcpc:bpp=1,allocate=dp", "channel": "bsc:ber=0.01"}
    for path in grey_pictures():
        media = tb.load(path)
        ((picture,),) = media
        result, summary = send(media, 500, **link)
        scores = summary["predicted_psnr_y_pooled"], result.psnr_y_pooled, openjpeg(picture, 0.5)
        print_row(path.stem, *(f"{score:.2f}" for score in scores))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (families, bound, unequal, predicted, pictures)}
    for name in sys.argv[1:] or tables:
        print(name)
        tables[name]()
