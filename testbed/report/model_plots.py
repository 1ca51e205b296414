"""Plots of the error model against the bit error rate."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from testbed.core.errors import InputError
from testbed.core.files import atomic_path
from testbed.entropy.error_model import ErrorFigures

_FORMATS = (".png", ".svg", ".pdf")
_PANELS = {
    "p_detect": "Probability of detection",
    "l_detect": "Codewords to detection",
    "bits_detect": "Bits to detection",
    "p_sync": "Probability of synchronisation",
    "l_sync": "Codewords to synchronisation",
    "bits_sync": "Bits to synchronisation",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", ":", "-.")

Curve = Sequence[tuple[float, ErrorFigures]]
"""The figures at each bit error rate."""


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot plot to {path}: its name must end in {', '.join(_FORMATS)}.")


def plot_model(curves: Mapping[str, Curve], title: str, path: Path) -> None:
    """A panel for each figure and a line for each code. An impossible outcome leaves a gap."""
    check_plot_path(path)
    with rc_context({"text.parse_math": False}):  # names are users' text
        figure = Figure(figsize=(11, 6.5), layout="constrained")
        panels = figure.subplots(2, 3, sharex=True)
        for axes, (key, label) in zip(panels.flat, _PANELS.items(), strict=True):
            values = []
            for number, curve in enumerate(curves.values()):
                points = [(ber, getattr(figures, key)) for ber, figures in curve]
                points = [point for point in points if point[1] is not None]
                values += [value for _, value in points]
                axes.plot(
                    [ber for ber, _ in points],
                    [value for _, value in points],
                    color=_COLOURS[number % len(_COLOURS)],
                    linestyle=_DASHES[number % len(_DASHES)],
                )
            axes.set(xscale="log", title=label)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            if key.startswith("p_"):
                axes.set_ylim(-0.03, 1.03)
            elif values and max(values) > 30 * min(values):
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
            else:
                axes.set_ylim(0, 1.08 * max(values, default=1))
            axes.grid(alpha=0.3)
        for axes in panels[-1]:
            axes.set_xlabel("Bit error rate")
        figure.suptitle(title)
        lines = panels[0, 0].get_lines()
        figure.legend(lines, list(curves), loc="outside lower center", ncols=3, frameon=False)
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=110)
