"""One trial against the clock: its packets, and its frames' PSNR with the freezes."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from testbed.experiments.store.database import Store
from testbed.link.live.timeline import Timeline
from testbed.report.drawing import Chart, Look, fitted, panels
from testbed.report.gallery import Exhibit

_DOT: Look = {"linestyle": "", "markersize": 2.6}
_LOOKS: dict[str, Look] = {
    "in time": {**_DOT, "color": "#0072b2", "marker": ".", "markeredgewidth": 0},
    "parity": {**_DOT, "color": "#aaaaaa", "marker": ".", "markeredgewidth": 0},
    "resent": {**_DOT, "color": "#009e73", "marker": "o", "markerfacecolor": "none"},
    "late": {**_DOT, "color": "#e69f00", "marker": "^", "markeredgewidth": 0},
    "lost": {**_DOT, "color": "#d55e00", "marker": "x"},
    "deadline": {"color": "#222222", "linestyle": "--", "marker": "", "linewidth": 0.7},
    "frame not whole in time": {**_DOT, "color": "#222222", "marker": "s", "markersize": 1.8},
    "freeze": {"color": "#f3d3d3", "linewidth": 6, "marker": ""},
}
_MOST_VECTOR_MARKS = 3000


def timeline_charts(exhibits: Sequence[Exhibit], store: Store) -> Iterator[Chart]:
    """Of the trial whose pictures the page opens with, for each link that runs on a clock."""
    shown = [each for exhibit in exhibits for each in exhibit.scenes[0].shown]
    kept = [
        (each, store.attachment(each.point.entry.key, f"timeline {each.trial}")) for each in shown
    ]
    for number, (each, data) in enumerate(((e, data) for e, data in kept if data), start=1):
        place = each.point.position
        condition = ", ".join(filter(None, [place.panel, place.along]))
        caption = f"The packets and frames of “{place.link}” in trial {each.trial} ({condition})."
        timeline = Timeline.from_dict(json.loads(data))
        yield timeline_chart(timeline, f"timeline-{number}", place.link, caption)


def timeline_chart(timeline: Timeline, name: str, title: str, caption: str) -> Chart:
    figure, (above, below) = panels(2, _LOOKS, height=1.45)
    below.sharex(above)
    above.set_title(fitted(title))
    _draw_packets(above, timeline)
    _draw_frames(below, timeline)
    return Chart(name, caption, figure)


def _draw_packets(axes: Axes, timeline: Timeline) -> None:
    """Each stands at the time it was sent. A lost one stands at the age at which it was sent."""
    marks: dict[str, list[tuple[float, float]]] = {}
    for packet in timeline.packets:
        lost = packet.fate in ("lost", "rejected")
        kind = "parity" if packet.parity and packet.fate == "in time" else packet.fate
        time = packet.sent if lost or packet.arrived is None else packet.arrived
        place = packet.sent / 1000, time - packet.frame * timeline.interval
        if packet.tries > 1:
            marks.setdefault("resent", []).append(place)
        marks.setdefault("lost" if lost else kind, []).append(place)
    for name in (name for name in _LOOKS if name in marks):
        many = len(marks[name]) > _MOST_VECTOR_MARKS
        axes.plot(*np.transpose(marks[name]), **_LOOKS[name], rasterized=many, clip_on=False)
    if timeline.deadline is not None:
        axes.axhline(timeline.deadline, **_LOOKS["deadline"])
    axes.set_ylim(bottom=0)
    axes.set_ylabel("Packet’s age (ms)")
    axes.tick_params(labelbottom=False)


def _draw_frames(axes: Axes, timeline: Timeline) -> None:
    """Frames stand at their capture, so each freeze is moved back by its last frame's delay."""
    frames, due = timeline.frames, np.inf if timeline.deadline is None else timeline.deadline
    seconds, psnr = np.transpose([(frame.captured / 1000, frame.psnr_y) for frame in frames])
    late = [f.whole is None or f.whole - f.captured > due + 1e-6 for f in frames]
    axes.plot(seconds, psnr, color="#0072b2")
    axes.plot(seconds[late], psnr[late], **_LOOKS["frame not whole in time"])
    for start, length in timeline.freezes:
        before = (f.captured for f in frames if f.shown is not None and f.shown <= start)
        left = max(before, default=0.0) / 1000
        axes.axvspan(left, left + length / 1000, color=_LOOKS["freeze"]["color"], zorder=0)
    axes.set_xlabel("Time (s)")
    axes.set_ylabel("Luma PSNR (dB)")
