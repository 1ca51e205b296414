"""The table of docs/video.md: `python -m benchmarks.figures.video`."""

import os
from pathlib import Path

import testbed as tb

CLIPS = {
    "Foreman CIF": "foreman_cif_100f.264",
    "Mobile CIF": "mobile_cif_30f.264",
    "Carphone QCIF": "carphone_qcif_120f_qp10.mp4",
}


def main() -> None:
    for name, file in CLIPS.items():
        clip = tb.load(Path(os.environ["TESTBED_DATA"]) / "video" / file, frames=30)
        results = [
            tb.Link(codec=f"{codec}:qp={qp}", deblock=deblock, metrics="psnr").send(clip)
            for qp in (28, 36)
            for codec, deblock in (("dct", "h264"), ("h264", "none"))
        ]
        print(
            f"| {name} |",
            " | ".join(f"{r.bits / 1000:.0f}, {r.psnr_y:.1f} dB" for r in results),
            "|",
        )


if __name__ == "__main__":
    main()
