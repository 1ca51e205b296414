"""docs/upgrading.md: how far the same links moved since an older release.

python -m benchmarks.figures.upgrade FOLDER_OF_THAT_RELEASES_SOURCE
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures.common import REPORTING_CLIPS, data, grey_pictures, print_heading, print_row

MPEG4 = "two-way:merge=mpeg4"
STILL_LINKS = [
    *({"codec": "jpeg", "channel": c} for c in ("bsc:ber=1e-4", "bsc:ber=1e-3", "loss:rate=0.05")),
    *({"channel": f"bsc:ber={rate}"} for rate in (1e-5, 1e-4, 1e-3)),
    {"channel": "loss:rate=0.1"},
    {"channel": "bsc:ber=1e-3", "decoder": MPEG4},
    {"codec": "dct:segment=8"},
    {"codec": "dct:segment=8", "channel": "awgn:snr=7"},
    {"codec": "dct:segment=64", "channel": "bsc:ber=1e-4"},
    {"codec": "dct:segment=8", "channel": "bsc:ber=1e-3"},
    {
        "codec": "dct:segment=8",
        "channel": "bsc:ber=5e-3",
        "protection": "rs:rate=0.9,allocate=optimal",
    },
    {"codec": "spiht", "channel": "loss:rate=0.1", "protection": "rs:bpp=0.5,allocate=dp"},
]
CLIP_LINKS = [{"codec": "h264"}]

# It runs under either release, so it uses only what both have.
SEND = """
import json, sys
import testbed as tb
for options, paths in json.load(sys.stdin):
    link = tb.Link(metrics="psnr,ssim", **options)
    results = [link.send(tb.load(path), trials=20, seed=1) for path in paths]
    print(json.dumps([(result.psnr_y, result.bits, result.ssim_y) for result in results]))
"""


def measure(source: Path, cases: list, **settings: str) -> list[np.ndarray]:
    """For each case, (PSNR, bits, SSIM) of each medium under the release in `source`."""
    done = subprocess.run(
        [sys.executable, "-c", SEND],
        input=json.dumps(cases),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)} | settings,
    )
    return [np.array(json.loads(line)) for line in done.stdout.splitlines()]


def main(older: Path) -> None:
    stills = [str(path.resolve()) for path in grey_pictures()]
    clips = [*(str(data(REPORTING_CLIPS[n]).resolve()) for n in ("Container", "News")), "bunny"]
    cases = [(link, stills) for link in STILL_LINKS] + [(link, clips) for link in CLIP_LINKS]
    with tempfile.TemporaryDirectory() as cache:  # 0.1.0 could pick up stale kernels
        before = measure(older.resolve(), cases, NUMBA_CACHE_DIR=cache, TESTBED_CACHE=cache)
    after = measure(Path(__file__).parents[2], cases)
    print_heading("Link", "Change in `psnr_y`", "Change in bits", "Largest change in `ssim_y`")
    for (link, _), old, new in zip(cases, before, after, strict=True):
        gain, bits = new[:, 0] - old[:, 0], new[:, 1] / old[:, 1] - 1
        print_row(
            " ".join(link.values()),
            f"{gain.min():+.2f} to {gain.max():+.2f}",
            f"{bits.min():+.1%} to {bits.max():+.1%}",
            f"{np.abs(new[:, 2] - old[:, 2]).max():.0e}",
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
