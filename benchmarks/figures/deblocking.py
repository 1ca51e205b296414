"""The tables of docs/deblocking.md: `python -m benchmarks.figures.deblocking`."""

import os
from pathlib import Path

from testbed.core.media import Media
from testbed.link.chain import Link
from testbed.media.load import load

CLIPS = {
    "Foreman": "foreman_cif_100f.264",
    "Mobile": "mobile_cif_30f.264",
    "Carphone": "carphone_qcif_120f_qp10.mp4",
}
FILTERS = ("none", "h264:loop=false", "h264", "adaptive")


def cell(clip: Media, codec: str, deblock: str) -> str:
    scores = Link(codec=codec, deblock=deblock, metrics="gbim").prepare(clip).trial(0).scores
    return f"{scores['psnr_y']:.2f} / {scores['gbim_y']:.3f}"


def main() -> None:
    folder = Path(os.environ["TESTBED_DATA"]) / "video"
    clips = {name: load(folder / file, frames=30) for name, file in CLIPS.items()}
    print("| Clip | QP | GOP |", " | ".join(f"`{name}`" for name in FILTERS), "|")
    print("|---" * (3 + len(FILTERS)) + "|")
    for qp, gop in ((44, 15), (44, 1), (36, 15), (36, 1)):
        for name, clip in clips.items():
            cells = (cell(clip, f"dct:qp={qp},gop={gop}", deblock) for deblock in FILTERS)
            print(f"| {name} | {qp} | {gop} |", " | ".join(cells), "|", flush=True)
    for name, clip in clips.items():
        links = (Link(codec="dct:qp=15", deblock=deblock) for deblock in ("h264", "adaptive"))
        plain, bypassed = (link.prepare(clip).replay().received.digest for link in links)
        print(f"{name}, QP 15: bypass gives {'the same' if plain == bypassed else 'OTHER'} pixels")


if __name__ == "__main__":
    main()
