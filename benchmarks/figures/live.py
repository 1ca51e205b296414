"""Parity, retransmission or both: the figures of docs/guide-live.md.

At each point, `best` meets two rivals: parity alone, and retransmission alone. Each is the best of
a grid of such links and of the one that the search itself found. All are then scored on the same
fresh trials. It takes about half an hour, so it keeps its results in live.json for the plot.
"""

import json
import math
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import testbed as tb
from benchmarks.figures.common import data, print_heading, print_row
from testbed.core.intervals import half_width
from testbed.experiments.search.live.runner import Guess, Runner
from testbed.experiments.search.live.sample import Setting, frame_changes, sample_of
from testbed.experiments.search.protections import DB_PER_LOG_BITS
from testbed.experiments.search.race import Judge
from testbed.experiments.search.score import Score

RESULTS = Path(__file__).with_suffix(".json")
ROUND_TRIPS = (20, 50, 80, 120, 200)
TAMBUR = "loss:p=6.8%,r=85.2%,bad=50%,good=4%"
_KBPS, _DEADLINE, _FRAMES, _TRIALS = 300, "150ms", 30, 400
_WITH_ALL_CANDIDATES = "LTE trace", 80
"""Here `best` also runs with every codec and every kind of feedback."""
_SHORTLIST, _TUNING_TRIALS = 4, 32
_JUDGE = Judge(Score("psnr_y"), "mean", seed=1000)


def networks() -> dict[str, dict[str, object]]:
    lte = data("traces/mahimahi/ATT-LTE-driving-2016.up")
    return {"1 Mbit/s": {"kbps": 1000}, "LTE trace": {"trace": lte, "start": "random"}}


def _clip() -> tb.Media:
    """The luma of the sample `bunny`, at half its size."""
    media = tb.load("bunny", frames=_FRAMES)
    halved = (frame[0].reshape(144, 2, 176, 2).mean(axis=(1, 3)) for frame in media)
    frames = [(luma.round().astype(np.uint8),) for luma in halved]
    form = replace(media.format, width=176, height=144, chroma="mono")
    return tb.Media("bunny", form, _FRAMES, lambda: frames)


def _channel(network: str, round_trip: int) -> list[object]:
    return [{"name": "network", "delay": f"{round_trip / 2}ms", **networks()[network]}, TAMBUR]


def _link(packet: int, gop: int, buffer: int, **options: object) -> tb.Link:
    codec = f"h264:preset=veryfast,profile=high,slice={packet},gop={gop},buffer={buffer}ms"
    channel = _channel("1 Mbit/s", ROUND_TRIPS[0])
    return tb.Link(codec=codec, channel=channel, deadline=_DEADLINE, metrics="psnr", **options)


def _grids() -> dict[str, list[tb.Link]]:
    # Frames that share parity need time, and a long buffer does too.
    waits = [(0, 40), (0, 70), (0, 125), (0, 250), (1, 125), (1, 250), (1, 500), (2, 250), (2, 500)]
    parity = product(("3/4", "2/3", "3/5", "1/2"), (400, 650, 1400), (6, 12, 30), waits)
    resending = product((400, 650, 1000, 1400), (3, 6, 12, 30), (40, 70, 125, 250, 500))
    return {
        "Parity alone": [
            _link(
                size,
                gop,
                buffer,
                protection=f"rs:rate={rate},packet={size}",
                max_delay=span or None,
            )
            for rate, size, gop, (span, buffer) in parity
        ],
        "Retransmission alone": [_link(*keys, feedback="nack") for keys in resending],
    }


class _Tuner:
    def __init__(self, media: tb.Media) -> None:
        self._media, self._changes = media, frame_changes(media)
        self._bits = 1000 * _KBPS * _FRAMES / float(media.format.frame_rate)

    def runner(self, link: tb.Link, exact: bool = True) -> Runner:
        protection = link.stages.protection
        guess = Guess(link.stages.codec.kbps or 0.8 * _KBPS * getattr(protection, "rate", 1))
        return Runner(
            link.replace(metrics="psnr"),
            [link.stages.channel],
            self._media,
            self._bits,
            guess,
            exact,
        )

    def modelled(self, link: tb.Link, points: list[tuple[str, int]]) -> list[tuple[float, tb.Link]]:
        """Its PSNR at each point by rehearsals alone, were it to meet the budget exactly."""
        link = self.runner(link, exact=False).links[0]
        sent, found = link.prepare(self._media), []
        clean = sent.clean_trial.scores["psnr_y"]
        for channel in (_channel(*point) for point in points):
            sample = sample_of(sent.over(channel), Setting(800, self._changes, 0), math.inf, _JUDGE)
            sample.decode_to(0)
            owed = DB_PER_LOG_BITS * math.log(self._bits / sample.scores["bits"].mean())
            found.append((clean - sample.severity.mean() + owed, link.replace(channel=channel)))
        return found

    def winner(self, modelled: tuple[tuple[float, tb.Link], ...], others: list[tb.Link]) -> tb.Link:
        """The most promising are held to the budget, and have trials decoded."""
        shortlist = sorted(modelled, key=lambda pair: -pair[0])[:_SHORTLIST]
        runners = [*map(self.runner, [*(link for _, link in shortlist), *others])]
        for runner in runners:
            runner.start(_JUDGE, Setting(6000, self._changes, 1), math.inf, _TUNING_TRIALS)
        return max(runners, key=lambda runner: runner.merit).links[0]


def _repairs(link: tb.Link) -> str:
    stages = link.stages.protection, *link.stages.feedback
    return " + ".join(stage.name for stage in stages if stage.name != "none") or "none"


def _scored(links: dict[str, tb.Link], media: tb.Media) -> dict[str, object]:
    scores, psnr = {}, {}
    for name, link in links.items():
        prepared = link.replace(metrics="psnr").prepare(media)
        trials = [prepared.timed_pilot(number, 0).scores for number in range(_TRIALS)]
        psnr[name] = np.array([trial["psnr_y"] for trial in trials])
        bits = np.mean([trial.get("bits", prepared.planned_bits) for trial in trials])
        shown = ("codec", "protection", "max_delay", "feedback")
        scores[name] = {
            "psnr_y": round(psnr[name].mean(), 2),
            "ci": round(half_width(psnr[name]), 2),
            "kbps": round(bits * float(media.format.frame_rate) / _FRAMES / 1000),
            **{key: text for key, text in link.settings().items() if key in shown},
        }
    rival = max(psnr["Parity alone"], psnr["Retransmission alone"], key=np.mean)
    for name, values in psnr.items():
        lead = values - rival
        scores[name] |= {"lead": round(lead.mean(), 2), "lead_ci": round(half_width(lead), 2)}
    return scores


def measure() -> None:
    media, results = _clip(), {}
    tuner, points = _Tuner(media), list(product(networks(), ROUND_TRIPS))
    grids = {
        name: list(zip(*(tuner.modelled(link, points) for link in grid), strict=True))
        for name, grid in _grids().items()
    }
    print_heading("Network", "Round trip (ms)", *grids, "`best`", "Its lead", "Its repairs")
    for place, (network, trip) in enumerate(points):
        asked = {"kbps": _KBPS, "deadline": _DEADLINE, "codec": "h264", "feedback": "nack"}
        found = tb.best(media, _channel(network, trip), **asked, trials=1, workers=1)
        tried, links = [found.link, *(each.link for each in found.runners_up)], {}
        for name, grid in grids.items():
            alike = [link for link in tried if _repairs(link) == _repairs(grid[place][0][1])]
            links[name] = tuner.winner(grid[place], alike)
        links["best"] = found.link
        if (network, trip) == _WITH_ALL_CANDIDATES:
            free = {"kbps": _KBPS, "deadline": _DEADLINE, "trials": 1, "workers": 1}
            links["best of all"] = tb.best(media, _channel(network, trip), **free).link
        scores = results.setdefault(network, {})[trip] = _scored(links, media)
        lead = "{lead:+.2f} ± {lead_ci:.2f}".format(**scores["best"])
        print_row(
            network,
            trip,
            *(scores[name]["psnr_y"] for name in (*grids, "best")),
            lead,
            _repairs(found.link),
        )
        RESULTS.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    measure()
