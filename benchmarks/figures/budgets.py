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
from testbed.link.prepared import PreparedLink

SEGMENTS = (1, 2, 3, 5, 8, 16, 32, 64, 128)
BEHIND_PARITY = (4, 32, 1024)
SCREEN, TRIALS, FINALISTS = 4, 40, 2
"""For a picture of 512 × 512 pixels; a smaller one gets more."""
FAR = 1.5
"""In dB."""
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


def score(sent: PreparedLink, trials: int, seed: int) -> float:
    """As links are ranked: by `psnr_yuv`, which is luma's PSNR in a grey picture."""
    more = max(512 / sent.stream.pixels**0.5, 1)
    scores = (sent.pilot(n, seed) or sent.clean_trial.scores for n in range(round(trials * more)))
    return float(np.mean([each.get("psnr_yuv", each["psnr_y"]) for each in scores]))


def grid_best(link: tb.Link, media: tb.Media, bpp: float, protections: list[str]) -> PreparedLink:
    """Segments grow until they are far past their best."""
    field: dict[PreparedLink, float] = {}
    for protection in protections:
        peak = 0.0
        for segment in BEHIND_PARITY if protections[1:] else SEGMENTS:
            variant = link.replace(codec=f"dct:segment={segment}", protection=protection)
            try:
                sent = tb.fit(variant, media, bpp=bpp).prepare(media)
            except tb.InputError:  # its framing alone passes the budget
                continue
            field[sent] = score(sent, SCREEN, seed=2)
            if field[sent] < (peak := max(peak, field[sent])) - FAR:
                break
    for trials, staying in ((3 * SCREEN, 2 * FINALISTS), (TRIALS, FINALISTS)):
        leaders = sorted(field, key=field.__getitem__)[-staying:]
        field = {sent: score(sent, trials, seed=2) for sent in leaders}
    return max(field, key=field.__getitem__)


def main() -> None:
    print_heading("", "Media", "Code", "Channel", "Segment", "Ours", "Grid", "Ours less grid (dB)")
    ways = [way for way in ("budget", "default") if way in sys.argv] or ["budget", "default"]
    for way, name in product(ways, [name for name in MEDIA if name in sys.argv] or MEDIA):
        media, bpp = MEDIA[name][0](), MEDIA[name][1]
        turn = [*MEDIA].index(name) % len(CODES)
        for (channel, protection, rates), code in zip(CASES, cycle(CODES[turn:] + CODES[:turn])):
            link = tb.Link(code=code, protection=protection, channel=channel, metrics="psnr")
            protections = [f"{protection}:rate={rate}" for rate in rates] or ["none"]
            if way == "budget":
                ours = tb.fit(link, media, bpp=bpp).prepare(media)
                grid = grid_best(link, media, bpp, protections)
            else:
                ours = link.replace(protection=protections[0]).prepare(media)
                grid = grid_best(link, media, ours.bpp, protections[:1])
            for trials in (2 * TRIALS, 16 * TRIALS):  # a wide gap may be luck
                if abs(gap := score(ours, trials, seed=1) - score(grid, trials, seed=1)) < 0.25:
                    break
            links = (f"{each.stages.codec} {each.stages.protection}" for each in (ours, grid))
            print_row(way, name, code, channel, ours.summary["segment"], *links, f"{gap:+.2f}")


if __name__ == "__main__":
    main()
