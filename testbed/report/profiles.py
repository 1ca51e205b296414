"""Figures along one stream: where its protection goes, and what each frame scored."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from testbed.experiments.results.comparison import by_condition
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import condition_in_words
from testbed.report.drawing import (
    SMALL,
    Chart,
    Look,
    distinct,
    evenly,
    fitted,
    panels,
    stacked,
    style,
)
from testbed.report.gallery import Scene, Shown
from testbed.report.plots import MOST_CURVES

_NAMED_PARTS = 8
_MOST_CONDITIONS = 6
_ROUNDING = 0.02
"""Equal protection fills a budget with a mix of two rates, which may lie so far apart."""


def allocation_charts(table: Table, numbers: Mapping[str, int]) -> Iterator[Chart]:
    """The code rate of each source bit, for links whose protection was allocated."""
    allocated = [point for point in table.per_picture().points if point.summary.get("allocation")]
    rates = ([part["rate"] for part in point.summary["allocation"]] for point in allocated)
    if not any(np.ptp(own) > _ROUNDING for own in rates):
        return
    conditions = list(by_condition(allocated).items())
    places = np.linspace(0, len(conditions) - 1, min(len(conditions), _MOST_CONDITIONS))
    for count, place in enumerate(places.round().astype(int), start=1):
        name, links = conditions[place]
        groups = [_looks(own, numbers) for own in evenly(list(links), MOST_CURVES)]
        figure, plots = stacked(groups, 2.2)
        for axes, looks in zip(plots, groups, strict=True):
            parts = {link: links[link].summary["allocation"] for link in looks}
            finest = max(parts.values(), key=len)
            for link, own in parts.items():
                _draw_allocation(axes, own, looks[link] | {"markevery": 0.2}, own is finest)
            axes.set(xlabel="Source bits (thousands)", ylabel="Code rate")
            low, high = axes.get_ylim()
            axes.set_ylim(max(0, low - 0.05), high + 0.05)  # rounding must not look like a step
        figure.suptitle(fitted(condition_in_words(name, next(iter(links.values())).position)))
        caption = "The code rate along the stream. A lower rate means more parity."
        if len(places) < len(conditions):
            caption += f" {len(places)} of {len(conditions)} conditions are drawn."
        yield Chart(f"allocation-{count}" if count > 1 else "allocation", caption, figure)


def _looks(links: Sequence[str], numbers: Mapping[str, int]) -> dict[str, Look]:
    own = distinct([numbers.get(link, n) for n, link in enumerate(links)])
    return {link: style(number) for link, number in zip(links, own, strict=True)}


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


def frames_chart(scene: Scene, numbers: Mapping[str, int], number: int) -> Chart:
    """PSNR frame by frame in a trial whose clips are shown."""
    links = [numbers[shown.point.position.link] for shown in scene.shown]
    looks = {
        shown.name: style(place) | {"color": style(own)["color"], "marker": ""}
        for place, (shown, own) in enumerate(zip(scene.shown, distinct(links), strict=True))
    }
    loss = {"color": "#222222", "marker": "x", "linestyle": ""}
    figure, (axes,) = panels(1, {**looks, "frame with known losses": loss}, height=2.3)
    for shown in scene.shown:
        _draw_frames(axes, shown, looks[shown.name])
    axes.axvline(scene.worst(), color="#dddddd", linewidth=4, zorder=0.6)
    title = f"{scene.condition}, trial {scene.take.trial}"
    figure.suptitle(fitted(title))
    axes.set(xlabel="Frame, from 0", ylabel="Luma PSNR (dB)")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    caption = f"Luma PSNR of each frame, with the worst shaded: {title}"
    return Chart(f"frames-{number}", caption, figure)


def _draw_frames(axes: Axes, shown: Shown, look: Look) -> None:
    frames, hit = np.arange(len(shown.frame_psnr)), shown.frame_damage > 0
    axes.plot(frames, shown.frame_psnr, **look)
    axes.plot(frames[hit], shown.frame_psnr[hit], color=look["color"], marker="x", linestyle="")
