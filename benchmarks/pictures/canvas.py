"""What the pictures share: colours, a blank sheet, and small files."""

import io
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

# Okabe and Ito's, which colour-blind readers can tell apart.
BLUE, GREEN, AMBER, RED = "#0072b2", "#009e73", "#e69f00", "#d55e00"
GREY, PALE, INK = "#6b7280", "#e5e7eb", "#1f2328"
WIDTH = 8
"""In inches, so that lettering has one size in every picture."""

_LOOK = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "grid.color": PALE,
    "hatch.color": "white",
    "text.color": INK,
}


def sheet(across: float, down: float) -> tuple[Figure, Axes]:
    """A blank with square units, counted from the top left."""
    figure = Figure((WIDTH, WIDTH * down / across))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, across), ylim=(down, 0))
    axes.set_axis_off()
    return figure, axes


def box(axes, x, y, width, height, colour, text="", hatch=None, size=10) -> None:
    axes.add_patch(Rectangle((x, y), width, height, fc=colour, ec="white", lw=1, hatch=hatch))
    ink = INK if colour in (PALE, AMBER) else "white"
    axes.text(x + width / 2, y + height / 2, text, ha="center", va="center", c=ink, size=size)


def arrow(axes, start, end, colour=INK) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 1.2})


def draw(make: Callable[[], Figure | Image.Image], path: Path) -> None:
    """On opaque white, which reads on light and dark pages alike."""
    with matplotlib.rc_context(_LOOK):
        made = make()
        if isinstance(made, Figure):
            made.savefig(file := io.BytesIO(), dpi=130, facecolor="white")
            made = Image.open(file)
    image = made.convert("RGB")
    if path.suffix == ".jpg":
        image.save(path, quality=80, subsampling=0, optimize=True)
    else:
        image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
