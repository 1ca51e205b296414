"""docs/experiments.md: a link that names no segment and no rate, against a grid of both.

Name any of `budget` (the link that `fit` finds) and `default` (the default segment at quality 75,
against other segments at the same bits), and any of the `MEDIA`; by default, all. The grid's best
is picked on one seed, and both links are scored on another.
"""

import sys
from itertools import cycle, product

import numpy as np
from PIL import Image

import testbed as tb
from benchmarks.figures.common import GREY, REPORTING_CLIPS, data, print_heading, print_row

SEGMENTS = (1, 2, 3, 5, 8, 16, 32, 64, 128)
BEHIND_PARITY = (4, 32, 1024)
SCREEN, TRIALS, FINALISTS = 4, 40, 2
"""For a picture of 512 × 512 pixels; a smaller one gets more."""
CODES = ("huffman", "rvlc", "rvlc:distance=2")
CASES = [
    ("bsc:ber=1e-4", "none", ()),
    ("bsc:ber=1e-3", "none", ()),
    ("bsc:ber=1e-2", "none", ()),
    ("burst:ber=1e-3", "none", ()),
    ("loss:rate=0.05", "none", ()),
    ("bsc:ber=5e-3", "rs", (0.9, 0.87, 0.84, 0.81)),
    ("burst:ber=3e-3", "rs", (0.92, 0.88, 0.84, 0.8)),
    ("loss:rate=0.1", "rs", (0.85, 0.8, 0.75, 0.7)),
    ("bsc:ber=0.015", "rcpc", ("4/5", "2/3", "4/7", "1/2")),
]
"""A channel, a protection, and its rates for the grid. With no budget, it has the first."""


def crop(path: str, side: int, mode: str) -> tb.Media:
    return tb.load(np.array(Image.open(data(path)).convert(mode))[-side:, -side:].copy())


MEDIA = {
    "boat": (lambda: tb.load(data(f"{GREY}/boat.png")), 1.0),
    "colour": (lambda: crop("images/kodak/kodim23.png", 384, "RGB"), 1.0),
    "small": (lambda: crop("images/kodak/kodim19.png", 160, "L"), 1.5),
    "clip": (lambda: tb.load(data(REPORTING_CLIPS["News"]), frames=8), 0.5),
}
"""How to load each, and its budget in bpp."""


def score(link: tb.Link, media: tb.Media, trials: int, seed: int) -> float:
    """As links are ranked: by `psnr_yuv`, which is luma's PSNR in a grey picture."""
    more = max(512 / (media.format.pixels * len(media)) ** 0.5, 1)
    result = link.send(media, round(trials * more), seed=seed).to_dict()
    return result.get("psnr_yuv") or result["psnr_y"]


def grid_best(link: tb.Link, media: tb.Media, bpp: float, protections: list[str]) -> tb.Link:
    field = []
    for segment, protection in product(BEHIND_PARITY if protections[1:] else SEGMENTS, protections):
        variant = link.replace(codec=f"dct:segment={segment}", protection=protection)
        try:
            field.append(tb.fit(variant, media, bpp=bpp))
        except tb.InputError:  # its framing alone passes the budget
            continue
    for trials, staying in ((SCREEN, 2 * FINALISTS), (3 * SCREEN, FINALISTS), (TRIALS, 1)):
        field = sorted(field, key=lambda each: -score(each, media, trials, seed=2))[:staying]
    return field[0]


def main() -> None:
    print_heading("", "Media", "Code", "Channel", "Ours", "Grid", "Ours less grid (dB)")
    ways = [way for way in ("budget", "default") if way in sys.argv] or ["budget", "default"]
    for way, name in product(ways, [name for name in MEDIA if name in sys.argv] or MEDIA):
        media, bpp = MEDIA[name][0](), MEDIA[name][1]
        turn = [*MEDIA].index(name) % len(CODES)
        for (channel, protection, rates), code in zip(CASES, cycle(CODES[turn:] + CODES[:turn])):
            link = tb.Link(code=code, protection=protection, channel=channel, metrics="psnr")
            protections = [f"{protection}:rate={rate}" for rate in rates] or ["none"]
            if way == "budget":
                ours, grid = tb.fit(link, media, bpp=bpp), grid_best(link, media, bpp, protections)
            else:
                ours = link.replace(protection=protections[0])
                grid = grid_best(link, media, ours.prepare(media).bpp, protections[:1])
            gap = score(ours, media, 2 * TRIALS, seed=1) - score(grid, media, 2 * TRIALS, seed=1)
            links = (
                f"segment={each.prepare(media).summary['segment']} {each.stages.protection}"
                for each in (ours, grid)
            )
            print_row(way, name, code, channel, *links, f"{gap:+.2f}")


if __name__ == "__main__":
    main()
