"""What all figures share: their look, their panels, and their files."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

PANELS_PER_FIGURE = 6

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#222222",
    "#8c564b",
    "#6a3d9a",
    "#8a8a00",
)
_MARKERS = "os^DvP*"
_LINES = ("-", "--", "-.")
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC")
_LOOK = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.4,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "testbed",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Chart:
    name: str
    """Of its files, without a suffix."""
    caption: str
    figure: Figure

    def file(self, suffix: str) -> bytes:
        """`svg` or `pdf`. They hold no date, so the same results give the same bytes."""
        data = io.BytesIO()
        undated = {"Date": None} if suffix == "svg" else {"CreationDate": None}
        self.figure.savefig(data, format=suffix, metadata=undated)
        self.figure.set_layout_engine("none")  # laying out is most of the work: do it once
        return data.getvalue()


def data_url(data: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this; the user's own matplotlib settings are left alone."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    look: Any = {**_LOOK, "font.family": fonts}
    with matplotlib.rc_context(look), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: str, width: int = 48) -> str:
    """Users' text, wrapped, and never read as mathematics."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    lines = textwrap.wrap(printable, width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def style(index: int) -> dict[str, Any]:
    """A look that is this curve's alone among the first 210."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index // len(_COLOURS) % len(_LINES)],
    }


def panels(
    count: int, legend: Mapping[str, dict[str, Any]], height: float = 3.3, columns: int = 2
) -> tuple[Figure, Sequence[Axes]]:
    """A grid of plots above one legend."""
    columns = min(columns, count)
    rows = -(-count // columns)
    width = 7.5 if count == 1 else 10
    labels = [literal(label, 60) for label in legend]
    longest = max((len(line) for label in labels for line in label.split("\n")), default=1)
    legend_columns = max(1, min(len(labels), int(width / (0.75 + 0.07 * longest))))
    legend_height = 0.2 * -(-sum(label.count("\n") + 1 for label in labels) // legend_columns)
    size = (width, rows * (height + 0.7 * (count == 1)) + legend_height)
    figure = Figure(figsize=size, layout="constrained")
    if legend:
        handles = [Line2D([], [], **look) for look in legend.values()]
        figure.legend(
            handles, labels, loc="outside lower center", ncols=legend_columns, handlelength=3
        )
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
