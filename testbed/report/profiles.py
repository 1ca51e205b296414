"""Figures along one stream: where its protection goes, and what each frame scored."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from testbed.experiments.results.comparison import by_condition
from testbed.experiments.results.table import Table
from testbed.report.drawing import SMALL, Chart, Look, distinct, fitted, panels, style
from testbed.report.gallery import Exhibit, Shown
from testbed.report.plots import MOST_CURVES

_NAMED_PARTS = 8
_MOST_CONDITIONS = 6


def allocation_charts(table: Table, numbers: Mapping[str, int]) -> Iterator[Chart]:
    """The code rate of each source bit, for links whose protection was allocated."""
    allocated = [point for point in table.per_picture().points if point.summary.get("allocation")]
    if not any(len(point.summary["allocation"]) > 1 for point in allocated):
        return
    conditions = list(by_condition(allocated).items())
    places = np.linspace(0, len(conditions) - 1, min(len(conditions), _MOST_CONDITIONS))
    for count, place in enumerate(places.round().astype(int), start=1):
        name, links = conditions[place]
        points = dict(islice(links.items(), MOST_CURVES))
        own = distinct([numbers.get(link, n) for n, link in enumerate(points)])
        looks = {link: style(n) | {"markevery": 0.2} for link, n in zip(points, own, strict=True)}
        figure, (axes,) = panels(1, {k: v | {"markevery": None} for k, v in looks.items()}, 2.2)
        finest = max(points.values(), key=lambda point: len(point.summary["allocation"]))
        for link, point in points.items():
            _draw_allocation(axes, point.summary["allocation"], looks[link], point is finest)
        figure.suptitle(fitted(name))
        axes.set(xlabel="Source bits (thousands)", ylabel="Code rate")
        low, high = axes.get_ylim()
        axes.set_ylim(max(0, low - 0.05), high + 0.05)  # rounding must not look like a step
        caption = "The code rate of each part of the stream. Lower is stronger."
        if len(points) < len(links):
            caption += f" {len(points)} of {len(links)} links are drawn."
        if len(places) < len(conditions):
            caption += f" {len(places)} of {len(conditions)} conditions are drawn."
        yield Chart(f"allocation-{count}" if count > 1 else "allocation", caption, figure)


def _draw_allocation(axes: Axes, parts: Sequence[dict[str, Any]], look: Look, named: bool) -> None:
    edges = np.cumsum([0, *(part["source_bits"] for part in parts)]) / 1000
    rates = [part["rate"] for part in parts]
    axes.step(edges, [*rates, rates[-1]], where="post", **look)
    if named and len(parts) <= _NAMED_PARTS and len({part["label"] for part in parts}) > 1:
        for part, start, stop in zip(parts, edges, edges[1:], strict=False):
            if stop - start > edges[-1] * 0.022 * len(str(part["label"])):
                place = ((start + stop) / 2, part["rate"])
                text = fitted(str(part["label"]))
                axes.annotate(
                    text, place, (0, 3), textcoords="offset points", ha="center", fontsize=SMALL
                )


def frames_chart(exhibit: Exhibit, numbers: Mapping[str, int], number: int) -> Chart:
    """PSNR frame by frame in the trials whose clips are shown."""
    links = [numbers[shown.point.position.link] for shown in exhibit.shown]
    looks = {
        shown.name: style(place) | {"color": style(own)["color"], "marker": ""}
        for place, (shown, own) in enumerate(zip(exhibit.shown, distinct(links), strict=True))
    }
    loss = {"color": "#222222", "marker": "x", "linestyle": ""}
    figure, (axes,) = panels(1, {**looks, "frame with known losses": loss}, height=2.3)
    for shown in exhibit.shown:
        _draw_frames(axes, shown, looks[shown.name])
    axes.axvline(exhibit.worst()[0] + 1, color="#dddddd", linewidth=4, zorder=0.6)
    figure.suptitle(fitted(exhibit.title))
    axes.set(xlabel="Frame", ylabel="Luma PSNR (dB)")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    caption = "Each frame of the clips above, with the worst shaded. Marks are known losses."
    return Chart(f"frames-{number}", caption, figure)


def _draw_frames(axes: Axes, shown: Shown, look: Look) -> None:
    frames, hit = np.arange(1, len(shown.frame_psnr) + 1), shown.frame_damage > 0
    axes.plot(frames, shown.frame_psnr, **look)
    axes.plot(frames[hit], shown.frame_psnr[hit], color=look["color"], marker="x", linestyle="")
