"""The pictures of real-time video."""

import json

from matplotlib.figure import Figure

import testbed as tb
from benchmarks.figures import live
from benchmarks.figures.common import CLIPS, data
from benchmarks.pictures.canvas import AMBER, BLUE, INK, WIDTH
from testbed.report.drawing import house_style
from testbed.report.timeline import timeline_chart

_LOOKS = (
    {"c": AMBER, "marker": "s", "ls": "--"},
    {"c": BLUE, "marker": "^", "ls": ":"},
    {"c": INK, "marker": "o", "mfc": "none", "ms": 10},
)


def repairs() -> Figure:
    results, trips = json.loads(live.RESULTS.read_text()), live.ROUND_TRIPS
    figure = Figure((WIDTH, 3.4), layout="constrained")
    for axes, (network, points) in zip(figure.subplots(1, 2), results.items(), strict=True):
        for name, look in zip(points[str(trips[0])], _LOOKS, strict=True):
            psnr = [points[str(trip)][name]["psnr_y"] for trip in trips]
            axes.plot(trips, psnr, label=name.replace("best", "Chosen by best"), **look)
        axes.set(title=network, xlabel="Round trip (ms)", ylabel="Luma PSNR (dB)", xticks=trips)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def timeline() -> Figure:
    network = {**live.networks()["LTE trace"], "start": "10s", "delay": "25ms"}
    link = tb.Link(
        codec="h264:kbps=250,buffer=100ms,slice=500,gop=1000,preset=veryfast",
        channel=[{"name": "network", **network}, live.TAMBUR],
        deadline="150ms",
        feedback="nack + keyframe",
    )
    trial = link.prepare(tb.load(data(CLIPS["Carphone"]))).timeline()
    with house_style():
        figure = timeline_chart(trial, "", "nack and keyframe over an LTE trace", "").figure
    figure.set_size_inches(WIDTH, 4.4)
    return figure
