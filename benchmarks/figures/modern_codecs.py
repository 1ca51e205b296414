"""The tables of docs/baselines.md: the 24 Kodak pictures, beside CompressAI's curves."""

import csv
import time

import numpy as np

import testbed as tb
from benchmarks.figures.common import data, print_heading, print_row
from testbed.experiments.search.budget import hold_to

POINTS = (
    *("hevc:qp=37", "hevc:qp=31", "avif:qp=44", "avif:qp=32"),
    *("avif:qp=32,speed=6", "jpeg2000:bpp=0.35", "jpeg2000:bpp=0.7"),
)
BUDGET_BPP = 0.5


def kodak(number):
    return tb.load(data("images", "kodak", f"kodim{number:02}.png"))


def published(codec, bpp):
    """PSNR at this rate, by straight lines in the logarithm of the rate."""
    with data("reference", "kodak_codecs.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["codec"] == codec]
    rates, scores = np.array(sorted((float(r["bpp"]), float(r["psnr_rgb"])) for r in rows)).T
    return np.interp(np.log(bpp), np.log(rates), scores)


def curves():
    print_heading("Codec", "bpp", "`psnr_rgb`", "Against BPG", "Against JPEG 2000", "Seconds")
    for codec in POINTS:
        rows = []
        for media in map(kodak, range(1, 25)):
            start = time.process_time()
            prepared = tb.Link(codec=codec, metrics="psnr").prepare(media)
            seconds = time.process_time() - start
            rows.append((prepared.bpp, prepared.run(1).psnr_rgb, seconds))
        bpp, psnr, seconds = np.mean(rows, axis=0)
        gaps = (f"{psnr - published(other, bpp):+.2f}" for other in ("bpg", "jpeg2000"))
        print_row(f"`{codec}`", f"{bpp:.3f}", f"{psnr:.2f}", *gaps, f"{seconds:.1f}")


def budgets():
    print_heading("Codec", "Least share of the budget", "`psnr_rgb`", "Seconds")
    for codec in ("hevc", "avif", "jpeg2000"):
        rows = []
        for media in map(kodak, (15, 19, 23)):
            start = time.process_time()
            link, search = hold_to(tb.Link(codec=codec, metrics="psnr"), BUDGET_BPP)
            _, prepared = search.fit(link, media)
            seconds = time.process_time() - start
            rows.append((prepared.bpp / BUDGET_BPP, prepared.run(1).psnr_rgb, seconds))
        _, psnr, seconds = np.mean(rows, axis=0)
        print_row(f"`{codec}`", f"{min(rows)[0]:.1%}", f"{psnr:.2f}", f"{seconds:.0f}")


if __name__ == "__main__":
    curves()
    budgets()
