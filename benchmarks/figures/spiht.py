"""The SPIHT table of docs/allocation.md: `python -m benchmarks.figures.spiht`."""

import io

import numpy as np
from PIL import Image

import testbed as tb
from benchmarks.figures.common import grey_pictures, print_row
from testbed.metrics.psnr import mse, psnr_of

RATES = (0.25, 0.5, 1)


def openjpeg(picture: np.ndarray, bpp: float) -> float:
    file = io.BytesIO()
    keys = {"irreversible": True, "quality_layers": [8 / bpp], "no_jp2": True}
    Image.fromarray(picture).save(file, "JPEG2000", **keys)
    return psnr_of(mse(picture, np.array(Image.open(file))))


def main() -> None:
    leads = []
    for path in grey_pictures():
        media = tb.load(path)
        ((picture,),) = media
        ours = [tb.Link(codec=f"spiht:bpp={bpp}").send(media).psnr_y for bpp in RATES]
        theirs = [openjpeg(picture, bpp) for bpp in RATES]
        cells = (f"{a:.2f} / {b:.2f}" for a, b in zip(ours, theirs, strict=True))
        print_row(path.stem, *cells)
        leads.append(np.subtract(ours, theirs))
    print_row("mean lead", *(f"{lead:+.2f}" for lead in np.mean(leads, axis=0)))


if __name__ == "__main__":
    main()
