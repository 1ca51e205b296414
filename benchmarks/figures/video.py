"""The table of docs/stream-format.md: `python -m benchmarks.figures.video`."""

import testbed as tb
from benchmarks.figures.common import CLIPS, data, print_row

SIZES = {"Foreman": "CIF", "Mobile": "CIF", "Carphone": "QCIF"}


def main() -> None:
    for name, size in SIZES.items():
        clip = tb.load(data(CLIPS[name]), frames=30)
        results = [
            tb.Link(codec=f"{codec}:qp={qp}", deblock=deblock, metrics="psnr").send(clip)
            for qp in (28, 36)
            for codec, deblock in (("dct", "h264"), ("h264", "none"))
        ]
        print_row(f"{name} {size}", *(f"{r.bits / 1000:.0f}, {r.psnr_y:.1f} dB" for r in results))


if __name__ == "__main__":
    main()
