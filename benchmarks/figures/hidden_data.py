"""The tables of docs/hidden-data.md: `python -m benchmarks.figures.hidden_data`."""

import tempfile
from pathlib import Path

import numpy as np

import testbed as tb
from benchmarks.figures.common import GREY, data, print_row
from testbed.codecs.dct.hidden import Embedding

SCHEMES = {
    "none": "embed=none",
    "2C1B": "embed=2c1b,retrain=false",
    "3C2B": "embed=3c2b,retrain=false",
    "odd-even": "embed=odd-even,retrain=false",
    "1C1B": "embed=1c1b,retrain=false",
    "1C1B, retrained": "embed=1c1b",
}
LOSS_RATES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7)


def send_within(
    bits: float, media: tb.Media, keys: str, trials: int, **options: str
) -> tb.Result | None:
    """The result at the highest quality that fits, if any does."""
    for quality in range(95, 0, -1):
        codec = f"dct:quality={quality},{keys}"
        link = tb.Link(
            codec=codec, code="huffman", protection="none:packet=segment", metrics="psnr", **options
        )
        if link.prepare(media).bits <= bits:
            return link.send(media, trials, seed=1)
    return None


def beside_the_paper(lena: tb.Media, folder: Path) -> None:
    (folder / "alternate.txt").write_text("01")
    patterns = [
        ("slices=dispersed,segment=64,spread=false", f"trace:path={folder / 'alternate.txt'}"),
        ("segment=16", "loss:rate=0.5"),
    ]
    for name, keys in SCHEMES.items():
        results = [
            send_within(250_000, lena, f"{keys},{layout}", 100, channel=channel, conceal="bilinear")
            for layout, channel in patterns
        ]
        print_row(name, *(f"{r.psnr_y:.1f}" if r else "does not fit" for r in results))


def when_it_pays(pictures: list[tb.Media]) -> None:
    def unprotected(keys: str, media: tb.Media, channel: str) -> float:
        return send_within(
            1.5 * media.format.pixels, media, keys, 10, channel=channel, conceal="fse"
        ).psnr_y

    def protected(quality: int, media: tb.Media, channel: str) -> float:
        codec = f"dct:quality={quality}"
        link = tb.Link(
            codec=codec,
            code="huffman",
            protection="rs:bpp=1.5",
            channel=channel,
            conceal="bilinear",
            metrics="psnr",
        )
        try:
            return link.send(media, 200, seed=1).psnr_y
        except tb.InputError:  # too large for the budget
            return 0.0

    for rate in LOSS_RATES:
        channel = f"loss:rate={rate}"
        row = [
            np.mean([unprotected(f"embed={e},segment=16", m, channel) for m in pictures])
            for e in ("none", "odd-even", "1c1b")
        ]
        qualities = (5, 10, 15, 25, 35, 50, 60, 70)
        row.append(np.mean([max(protected(q, m, channel) for q in qualities) for m in pictures]))
        print_row(f"{rate:.0%}", *(f"{value:.1f}" for value in row))


def under_bit_errors(pictures: list[Path | str]) -> None:
    for path in pictures:
        links = (
            tb.Link(codec=f"dct:embed={embed},segment=8", channel="bsc:ber=1e-3", metrics="psnr")
            for embed in ("none", "odd-even", "1c1b")
        )
        plain, *marked = (link.send(tb.load(path), 20, seed=1) for link in links)
        cells = (f"{r.psnr_y - plain.psnr_y:+.1f}, {r.bits / plain.bits - 1:+.0%}" for r in marked)
        print_row(
            Path(path).stem,
            f"{plain.psnr_y:.1f}",
            *cells,
            f"{max(r.psnr_y_ci for r in marked):.1f}",
        )


def switches(pictures: list[Path]) -> None:
    """As in the paper's figure 4, every block is rebuilt from its summary."""
    cases = [Embedding("1c1b", 1, depth) for depth in (2, 3, 4, 5, 8)]
    cases += [Embedding("1c1b", 1, **{off: False}) for off in ("median", "intensity", "bilinear")]
    for path in pictures:
        plane = next(iter(tb.load(path)))[0]
        blocks = plane.reshape(64, 8, 64, 8).swapaxes(1, 2).reshape(-1, 8, 8)
        means = blocks.reshape(-1, 2, 4, 2, 4).mean(axis=(2, 4)).reshape(-1, 4).astype(int)
        guesses = (np.rint(case.enlarge(means >> 8 - case.depth)).clip(0, 255) for case in cases)
        errors = (np.mean((guess - blocks) ** 2) for guess in guesses)
        print_row(path.stem, *(f"{10 * np.log10(255**2 / error):.2f}" for error in errors))


def main() -> None:
    grey = data(GREY)
    switches([grey / name for name in ("lena.tif", "sailboat.png", "baboon.bmp")])
    others = ("boat.png", "barbara.pgm", "goldhill.png", "baboon.bmp")
    under_bit_errors(["camera", *(grey / name for name in others)])
    with tempfile.TemporaryDirectory() as folder:
        beside_the_paper(tb.load(grey / "lena.tif"), Path(folder))
    when_it_pays(
        [tb.load(source) for source in ("camera", grey / "boat.png", grey / "barbara.pgm")]
    )


if __name__ == "__main__":
    main()
