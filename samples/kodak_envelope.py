"""The plot of papers on learned transmission, with our best links beside the published curves.

    python samples/kodak_envelope.py FOLDER_OF_KODAK_PICTURES [CODEC ...]

Each picture gets the best link for each SNR, at 1/16 complex symbol for each RGB sample. It writes
results/envelope, and goes on from there if it is stopped. `--quick` tries a piece of a sample.
To draw a method of your own, add a file like published/kodak_awgn.csv to `curves`.
"""

import sys
from pathlib import Path

import testbed as tb

PUBLISHED = Path(__file__).parent / "published" / "kodak_awgn.csv"
SNRS = [1, 2, 4, 6, 8, 10, 13]
OUT = Path("results", "envelope")


def main(pictures, *codecs):
    snrs = SNRS
    if pictures == "--quick":
        from skimage import data

        pictures, snrs, codecs = [data.chelsea()[:128, :128]], [10], ["jpeg2000"]
    experiment = tb.Experiment(
        title="A baseline for learned transmission",
        media={"set": pictures},
        ratio="1/16",
        rank="psnr_rgb",
        x="snr",
        curves=[PUBLISHED],
        metrics="psnr",
        audit=False,
        trials=10,
        link={
            "label": "Best link",
            "best": {"codec": list(codecs or ["hevc"]), "protection": "ldpc"},
            "channel": {"name": "awgn", "snr": snrs},
        },
    )
    for row in tb.run(experiment, OUT).rows():
        print(f"SNR {row['channel.snr']:2g} dB: {row['psnr_rgb']:.2f} dB psnr_rgb")
    print(f"The plot is {OUT / 'figures' / 'psnr_rgb.pdf'}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
