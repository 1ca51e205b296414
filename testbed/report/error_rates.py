"""An experiment on symbols: its error rates on a logarithmic axis, as figures, text and a page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, NullFormatter

from testbed.core.intervals import wilson_interval
from testbed.experiments.define.axes import AXIS_NAMES
from testbed.experiments.results.answer import notes
from testbed.experiments.results.error_rates import (
    HEADS,
    LEGEND,
    NAMES,
    RATES,
    answer,
    cells,
    text_of,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import glossary, spelled_out
from testbed.report.drawing import DOTTED, Chart, Look, fitted, panels, style
from testbed.report.page_tables import Grid
from testbed.report.scales import axis_for, tick_text

_MOST_PLOTS = 12
_ARROW = Path(
    [(-0.35, 0), (0.35, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6), (0, -1)],
    [Path.MOVETO, Path.LINETO] * 4,
)
_UNION: Look = {"color": "#555555", "marker": "", "linestyle": (0, DOTTED), "linewidth": 0.9}
_UNSEEN: Look = {"color": "#555555", "marker": _ARROW, "linestyle": "", "markersize": 14}
_UNSEEN_NAME, _UNION_NAME = "no error seen: a bound", "union bound"


def grid(points: Sequence[Point]) -> Grid:
    return Grid(list(HEADS), [[*map(text_of, cells(point))] for point in points], NAMES)


def context(table: Table) -> dict[str, Any]:
    """For error_rates.html, but for the charts."""
    failed = [point for point in table.points if point.stopped == "failed"]
    versions = (", ".join(map(" ".join, point.versions.items())) for point in table.points)
    said = spelled_out(answer(table))
    names = " ".join(spec for point in table.points for spec in point.settings.values())
    failures = (f"Point {point.number}: {point.entry.error}" for point in failed)
    return {
        "title": table.title,
        "answer": said[:3],
        "glossary": glossary(f"{table.title} {names}", explained_in=" ".join(said[:3])),
        "notes": [*said[3:], *notes(table.points), *failures],
        "tables": {title: grid(points) for title, points in table.panels().items()},
        "legend": LEGEND,
        "seeds": sorted({point.entry.seed for point in table.points}),
        "versions": list(dict.fromkeys(filter(None, versions))),
    }


def charts(table: Table, keys: Sequence[str] = tuple(RATES)) -> Iterator[Chart]:
    shown = [panel for panel in table.panels().items() if any(p.result for p in panel[1])]
    for number, (title, points) in enumerate(shown[:_MOST_PLOTS]):
        title = f"{title}, blocks of {points[0].facts['block']:,}" if points[0].facts else title
        for key in keys:
            legend = draw(None, table, points, key)
            figure, (axes,) = panels(1, legend, height=2.65)
            draw(axes, table, points, key)
            figure.suptitle(fitted(title))
            yield Chart(f"{key}-{number + 1}" if number else key, f"{RATES[key]}: {title}", figure)


def draw(axes: Axes | None, table: Table, points: Sequence[Point], key: str) -> dict[str, Look]:
    """Returns the legend. Without `axes`, that is all it does."""
    names = list(dict.fromkeys(point.position.link for point in table.points))
    links: dict[str, list[Point]] = {}
    for point in sorted((p for p in points if p.result), key=lambda p: p.position.x or 0):
        links.setdefault(point.position.link, []).append(point)
    legend = {name: style(names.index(name)) for name in names if name in links}
    results = [point.result for own in links.values() for point in own]
    if key == "ser" and any(result["ser_union_bound"] for result in results):
        legend[_UNION_NAME] = _UNION
    if any(not result[key] and result[f"{key}_ci"] for result in results):
        legend[_UNSEEN_NAME] = _UNSEEN
    if axes is None:
        return legend
    values = sorted({p.position.x for p in points if p.position.x is not None})
    axis = (
        axis_for(table.x, AXIS_NAMES.get(table.x, table.x), values) if table.x and values else None
    )
    for number, (name, own) in enumerate(links.items()):
        if axis is None:
            _curve(axes, [number] * len(own), own, key, legend[name], name)
        elif own[0].position.x is None:  # it lacks the key, so it is the same all along
            _curve(axes, [*map(axis.place, values)], own[:1] * len(values), key, legend[name], name)
        else:
            _curve(axes, [axis.place(p.position.x or 0) for p in own], own, key, legend[name], name)
    axes.set(yscale="log", ylabel=RATES[key])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if drawn := [level for result in results if (level := result[key] or result[f"{key}_ci"])]:
        axes.set_ylim(min(drawn) / 4, min(4 * max(drawn), max(1.3, 1.3 * max(drawn))))
    else:
        axes.set_ylim(1e-6, 1)
    if axis is None:
        axes.set(xticks=[], xlim=(-0.5, len(links) - 0.5))
    else:
        axes.set_xlabel(fitted(axis.label, 3))
        if axis.ticks:
            axes.set_xticks(*zip(*axis.ticks, strict=True))
    return legend


def _curve(
    axes: Axes, places: Sequence[float], points: Sequence[Point], key: str, look: Look, name: str
) -> None:
    """A point with no error is an arrow that hangs from its bound, and is joined to nothing."""
    xs, colour = np.array(places, float), look["color"]
    rates = np.array([point.result[key] or np.nan for point in points])
    low, high = np.array([_interval(point.result, key) for point in points]).T
    axes.plot(xs, rates, label=name, **look)
    seen = ~np.isnan(rates)
    axes.vlines(xs[seen], low[seen].clip(1e-300), high[seen], color=colour, linewidth=0.6)
    doubtful = seen & [key == "ser" and point.result["ser_ci_unreliable"] for point in points]
    hollow: Look = look | {"linestyle": "", "markerfacecolor": "white"}
    if doubtful.any():
        axes.plot(xs[doubtful], rates[doubtful], **hollow)
    if (unseen := ~seen & (high > 0)).any():
        axes.plot(xs[unseen], high[unseen], **_UNSEEN | {"color": colour})
    bounds = np.array([point.result["ser_union_bound"] or np.nan for point in points])
    if key == "ser" and np.isfinite(bounds).any():
        lone: Look = {"marker": "_"} if np.isfinite(bounds).sum() == 1 else {}
        axes.plot(xs, bounds, **_UNION | {"color": colour} | lone)


def _interval(result: dict[str, Any], key: str) -> tuple[float, float]:
    rate, width = result[key], result[f"{key}_ci"] or 0
    if key == "fer" and width:
        return wilson_interval(result["frame_errors"], result["trials"])
    return rate - width, rate + width
