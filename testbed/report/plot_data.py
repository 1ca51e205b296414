"""The plots as the page's script takes them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from testbed.experiments.search.score import Score
from testbed.report.curves import file_name
from testbed.report.drawing import COLOURS, DASHES, DOTTED, MARKERS, file_stem
from testbed.report.plots import Measure, Plot, Reading

_SIDE_BY_SIDE = 6


def plot_data(
    plots: Sequence[Plot],
    pictures: Sequence[Plot],
    measures: Sequence[Measure],
    numbers: Mapping[str, int],
    saved: Collection[str],
) -> dict[str, Any]:
    """`pictures` are the plots of each picture of a set, and `saved` the figures' file names."""
    known = {key for plot in (*plots, *pictures) for each in plot.series for key in each.readings}
    views: dict[str, list[dict[str, Any]]] = {}
    for number, plot in enumerate(plots):
        first = number - number % _SIDE_BY_SIDE
        last = min(first + _SIDE_BY_SIDE, len(plots))
        name = f"Plots {first + 1} to {last}" if last > first + 1 else plot.title
        stems = {measure.key: file_stem(file_name(measure, number)) for measure in measures}
        files = {key: stem for key, stem in stems.items() if stem in saved}
        views.setdefault(name, []).append(_plot(plot, numbers) | {"files": files})
    each_picture: dict[str, list[dict[str, Any]]] = {}
    for plot in pictures:
        each_picture.setdefault(plot.medium, []).append(_plot(plot, numbers) | {"files": {}})
    return {
        "names": list(numbers),
        "styles": {"colours": COLOURS, "markers": MARKERS, "dashes": DASHES, "dotted": DOTTED},
        "scores": [
            {"key": m.key, "name": m.name, "inDb": m.in_db, "digits": Score(m.key).digits}
            for m in measures
            if m.key in known
        ],
        "views": [*views.items(), *each_picture.items()],
    }


def _plot(plot: Plot, numbers: Mapping[str, int]) -> dict[str, Any]:
    axis = plot.axis
    series = [
        {
            "link": numbers[each.name],
            "xs": [*map(_short, each.xs)],
            "places": [_short(axis.place(x)) for x in each.xs] if axis else [],
            "readings": {key: [*map(_reading, own)] for key, own in each.readings.items()},
            "outside": int(each.outside),
            "shown": int(each.shown),
        }
        for each in plot.series
    ]
    ticks = [(_short(place), text) for place, text in axis.ticks] if axis else []
    return {
        "title": plot.title,
        "axis": axis and {"label": axis.label, "ticks": ticks},
        "series": series,
    }


def _reading(reading: Reading) -> list[float | None]:
    mean, width, doubtful, predicted = reading
    return [_short(mean), _short(width, 3), int(doubtful), *[_short(predicted)] * bool(predicted)]


def _short(value: float | None, digits: int = 7) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")
