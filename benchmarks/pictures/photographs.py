"""What arrives, on the built-in samples, which may be shipped."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import testbed as tb
from benchmarks.pictures.canvas import WIDTH
from benchmarks.pictures.plots import demo_links
from testbed.core.pictures.colour import to_rgb
from testbed.core.pictures.distortion import psnr_of

METHODS = {
    "Spatial": ("inpaint", "bilinear", "directional", "fse"),
    "Temporal": ("copy", "bma", "gpi", "blend"),
}


def _show(axes: Axes, title: str, pixels: np.ndarray) -> None:
    axes.imshow(pixels, cmap="gray", vmin=0, vmax=255, interpolation="lanczos")
    axes.set(title=title, xticks=[], yticks=[], frame_on=False)


def _row_height(high: int, wide: int, columns: int) -> float:
    """In inches, with a line of title."""
    return WIDTH / columns * high / wide + 0.28


def _gallery(shown: dict[str, np.ndarray], columns: int) -> Figure:
    rows, (high, wide, *_) = -(-len(shown) // columns), next(iter(shown.values())).shape
    figure = Figure((WIDTH, rows * _row_height(high, wide, columns)), layout="constrained")
    for place, (title, pixels) in enumerate(shown.items(), start=1):
        _show(figure.add_subplot(rows, columns, place), title, pixels)
    return figure


def concealment() -> Figure:
    """One frame loses two rows of macroblocks. Scores are over the lost luma."""
    clip, frame = tb.load("bunny", frames=25), 22
    mask = np.zeros((len(clip), clip.format.height, clip.format.width), bool)
    mask[frame, 96:112] = mask[frame, 144:160] = True
    sent, detail = list(clip)[frame], np.s_[72:184, 48:216]
    figure = Figure((WIDTH, 3 * _row_height(112, 168, 4)), layout="constrained")
    _show(figure.add_subplot(3, 4, 1), "original", to_rgb(sent, clip.format)[detail])
    for row, (family, methods) in enumerate({"": ("none",), **METHODS}.items()):
        for column, method in enumerate(methods, start=0 if row else 1):
            planes = list(tb.conceal(clip, mask, method))[frame]
            errors = (planes[0] - sent[0].astype(float))[mask[frame]]
            axes = figure.add_subplot(3, 4, 4 * row + column + 1)
            title = f"{method}: {psnr_of(float(np.mean(errors**2))):.1f} dB"
            _show(axes, title, to_rgb(planes, clip.format)[detail])
            if not column:
                axes.set_ylabel(family, weight="bold")
    return figure


def repair() -> Figure:
    """The same damaged bits, decoded in three ways. The trial is the second way's median."""
    picture, shown = tb.load("chelsea"), {}
    sender = {"codec": "dct:segment=8", "code": "rvlc:distance=2", "channel": "bsc:ber=2e-3"}
    receivers = {
        "Not repaired": {"decoder": "forward", "conceal": "none"},
        "Concealed": {},
        "Corrected and concealed": {"decoder": "map"},
    }
    scores = tb.Link(**sender).send(picture, trials=21).scores["psnr_y"]
    median = int(np.argsort(scores)[len(scores) // 2])
    for title, receiver in receivers.items():
        link = tb.Link(**sender, **receiver).prepare(picture)
        received = link.replay(median).received
        pixels = to_rgb(next(iter(received)), received.format)
        shown[f"{title}: {link.trial(median).scores['psnr_y']:.1f} dB"] = pixels[20:290, 70:370]
    return _gallery(shown, 3)


def demo() -> Figure:
    """The median trial of each of the demo's links, close up."""
    shown = {}
    with tempfile.TemporaryDirectory() as folder:
        results = demo_links("camera", [3e-3], folder)
        for row in results.rows():
            scores = [trial["psnr_y"] for trial in results.trials(row["point"])]
            median = int(np.argsort(scores)[len(scores) // 2])
            (luma,) = next(iter(results.replay(row["point"], median).received))
            shown[f"{row['link']}: {scores[median]:.1f} dB"] = luma[60:260, 120:400].copy()
    return _gallery(shown, 3)


def explain() -> Image.Image:
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        sys.exit("The picture 'explain' needs Chromium on PATH.")
    with tempfile.TemporaryDirectory() as folder:
        page, shot = Path(folder, "flip.html"), Path(folder, "flip.png")
        tb.explain(tb.Link(), tb.load("camera")).save(page)
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--hide-scrollbars"]
        flags += [f"--user-data-dir={folder}/profile", "--window-size=1200,1750"]
        command = [browser, *flags, f"--screenshot={shot}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=300)
        with Image.open(shot) as image:
            return image.crop((0, 0, 1200, 1590))
