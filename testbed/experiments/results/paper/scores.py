"""A score as a table shows it: its name, its cell, and whether it may be called the best."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from testbed.core.components.spec import parse_spec
from testbed.core.errors import unknown
from testbed.core.intervals import half_width, unreliable
from testbed.experiments.results.comparison import paired, plus_minus
from testbed.experiments.results.paper.sheet import Cell, number
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.search.score import Score, choose_score

DOUBTFUL, UNFINISHED, COSTLIER = "†", "‡", "*"
SAME_COST = 0.005
_UNMEASURED = "not measured"
_LOWER_IS_BETTER = ("mse_y", "gbim_y", "energy_mj")
"""Scores that are better when lower, which stores of version 1 do not record."""


def score_name(key: str) -> str:
    """
    >>> [score_name(key) for key in ("psnr_yuv", "psnr_y_pooled", "ms_ssim_y")]
    ['YUV-PSNR (dB)', 'Pooled Y-PSNR (dB)', 'MS-SSIM']
    """
    if Score(key).in_db:
        _, planes, *pooled = key.split("_")
        return f"{'Pooled ' * bool(pooled)}{planes.upper()}-PSNR (dB)"
    return "Energy (mJ)" if key == "energy_mj" else key.removesuffix("_y").replace("_", "-").upper()


def digits_for(key: str, points: Sequence[Point]) -> int:
    large = any(abs(point.mean_of(key) or 0) >= 10 for point in points)
    return 2 if large or Score(key).in_db else 4


def scored_by(table: Table, key: str | None) -> Table:
    """Return the table as if ranked by `key`. A point that lacks that score has no result."""
    ranking = table.points[0].score
    if key is None or key == ranking.key:
        return table
    measured = dict.fromkeys(name for point in table.points for name in point.scores)
    known = [name for name in measured if Score(name).in_db or name.endswith(("_y", "_mj"))]
    known += [f"{name}_pooled" for name in known if Score(name).pools]
    if key not in known:
        raise unknown("score", str(key), known)
    having = [point for point in table.points if point.trials_of(key) is not None]
    score = choose_score(
        Score(key, key in (*table.lower_is_better, *_LOWER_IS_BETTER)),
        [(point.scores, point.facts.get("colour", False)) for point in having],
    )

    def rescored(point: Point) -> Point:
        if point.result and point.trials_of(key) is None:
            point = replace(point, result={}, scores={}, psnr=np.empty(0), stopped=_UNMEASURED)
        return replace(point, score=score)

    return replace(table, points=[*map(rescored, table.points)])


class Mean(NamedTuple):
    value: float
    ci: float | None
    """The half-width of the 95 % interval: 0 with no noise, and None after one noisy trial."""
    doubtful: bool

    def cell(self, digits: int) -> Cell:
        noiseless = self.ci == 0 and not self.doubtful
        shown = plus_minus(self.value, None if noiseless else self.ci, digits)
        mean, _, interval = shown.partition(" ± ")
        cell = number(self.value, len(mean.partition(".")[2]))
        return cell._replace(interval=interval, marks=DOUBTFUL * self.doubtful)


def mean_over(points: Sequence[Point], key: str) -> Mean:
    """Average a score over points. Those that share their noise are summed trial by trial."""
    by_noise: dict[object, list[np.ndarray]] = {}
    for point in (point for point in points if point.noisy):
        noise = point.entry.media_digest, point.settings["channel"], point.entry.seed
        by_noise.setdefault(noise, []).append(np.asarray(point.trials_of(key)) / len(points))
    terms = [np.sum([r[: min(map(len, rows))] for r in rows], axis=0) for rows in by_noise.values()]
    value = fmean(point.mean_of(key) or 0 for point in points)
    if any(len(term) < 2 for term in terms):
        return Mean(value, None, False)
    squares = [(half_width(term) or 0) ** 2 for term in terms]
    doubts = [square for square, term in zip(squares, terms, strict=True) if unreliable(term)]
    return Mean(value, math.sqrt(sum(squares)), bool(doubts) and sum(doubts) >= sum(squares) / 2)


def why_missing(point: Point) -> str:
    return point.stopped if point.stopped in ("failed", _UNMEASURED) else "not run"


def point_cell(point: Point, key: str, digits: int) -> Cell:
    if not point.result:
        return Cell(why_missing(point))
    cell = mean_over([point], key).cell(digits)
    return cell._replace(marks=cell.marks + UNFINISHED * (point.stopped == "unfinished"))


def is_bound(point: Point) -> bool:
    specs = point.entry.specs.get("protection", ())
    return any(parse_spec(spec)[0] == "capacity" for spec in specs)


class Lead(NamedTuple):
    link: str
    verdict: Literal["best", "leads at a higher cost"]
    doubtful: bool
    """Whether it rests on an unreliable interval."""

    def mark(self, cell: Cell) -> Cell:
        doubt = DOUBTFUL * (self.doubtful and DOUBTFUL not in cell.marks)
        best = self.verdict == "best"
        return cell._replace(bold=best, marks=COSTLIER * (not best) + doubt + cell.marks)


def clear_lead(links: Mapping[str, Sequence[Point]], digits: int) -> Lead | None:
    """The link that leads every other beyond the noise. Each has a point for each condition.

    There is none while a rival's result is missing. Bounds are no rivals.
    """
    real = {link: own for link, own in links.items() if not is_bound(own[0])}
    if len(real) < 2 or not all(point.result for own in real.values() for point in own):
        return None
    first = max(real, key=lambda link: fmean(point.merit for point in real[link]))
    ours, doubtful, costlier = real.pop(first), False, False
    for theirs in real.values():
        lead = paired(zip(ours, theirs, strict=True))
        if not lead.clear or round(lead.mean, digits) <= 0:
            return None
        doubtful |= lead.unreliable
        costlier |= _costs_more(ours, theirs)
    return Lead(first, "leads at a higher cost" if costlier else "best", doubtful)


def _costs_more(ours: Sequence[Point], theirs: Sequence[Point]) -> bool:
    """Return whether ours spend more energy, or symbols (else bits), in any condition."""
    for own, other in zip(ours, theirs, strict=True):
        symbols = own.result.get("channel_symbols") and other.result.get("channel_symbols")
        for key in ("channel_symbols" if symbols else "bpp", "energy_mj"):
            if own.result.get(key, 0) > other.result.get(key, math.inf) * (1 + SAME_COST):
                return True
    return False
