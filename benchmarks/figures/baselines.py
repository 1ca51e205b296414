"""The tables of docs/baselines.md: `python -m benchmarks.figures.baselines`."""

from pathlib import Path

from benchmarks.figures.common import CLIPS, GREY, data, print_row
from testbed.core.media import Media
from testbed.link.chain import Link
from testbed.media.load import load


def row(name: str, media: Media, codec: str, channels: list[str], trials: int) -> None:
    links = (Link(codec=codec, channel=channel, metrics="psnr") for channel in channels)
    results = [link.send(media, trials, seed=1) for link in links]
    cells = (f"{result.psnr_y:.1f} ± {result.psnr_y_ci:.1f}" for result in results)
    print_row(name, f"{results[0].bpp:.3f}", f"{results[0].psnr_y_clean:.2f}", *cells)


def main() -> None:
    stills = ("boat.png", "barbara.pgm", "baboon.bmp")
    for source in ("camera", *(data(GREY, name) for name in stills)):
        channels = ["bsc:ber=1e-4", "bsc:ber=1e-3", "loss:rate=0.05"]
        row(Path(source).stem, load(source), "jpeg", channels, 1000)
    foreman = load(data(CLIPS["Foreman"]), frames=30)
    row("Foreman", foreman, "h264", [f"loss:rate={p}%" for p in (1, 3, 5, 10)], 100)


if __name__ == "__main__":
    main()
