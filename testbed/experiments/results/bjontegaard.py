"""Bjøntegaard's deltas: the mean gap between two rate curves, where they overlap.

After Bjøntegaard, "Calculation of average PSNR differences between RD-curves", with the piecewise
cubic Hermite interpolation (PCHIP) of the score and the logarithm of the rate that replaced its
single cubic. Nothing is extrapolated.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.errors import InputError, unknown
from testbed.core.intervals import half_width, unreliable
from testbed.experiments.define.axes import RATE, is_rate
from testbed.experiments.results.baselines import baselines
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.search.score import Score

USUAL_POINTS = 4


class Gap(NamedTuple):
    """One of the two deltas."""

    value: float
    ci: float | None
    """The half-width of the 95 % interval over trials; None after one noisy trial."""
    unreliable: bool
    low: float
    high: float
    """The ends of the overlap: scores for BD-rate, and rates for BD-PSNR."""
    overlap: float
    """The overlap as a share of the range that the two curves cover together."""


@dataclass(frozen=True)
class Delta:
    """The deltas of one curve against the anchor."""

    panel: str
    link: str
    anchor: str
    score: Score
    rate_unit: str
    rate: Gap | None
    """BD-rate: per cent more bits for the same score. Below 0 is better."""
    quality: Gap | None
    """BD-PSNR, or the like for another score: how much more it scores at the same rate."""
    note: str
    """Why a delta is missing, or what weakens it."""

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"condition": self.panel, "link": self.link, "anchor": self.anchor}
        row["score"] = self.score.key
        for name, gap in (("bd_rate", self.rate), ("bd_score", self.quality)):
            ends = ("", "_ci", "_ci_unreliable", "_from", "_to", "_overlap")
            row |= {name + end: gap and gap[place] for place, end in enumerate(ends)}
        return row | {"rate_unit": self.rate_unit, "note": self.note or None}


@dataclass(frozen=True)
class RateCurve:
    name: str
    rates: Floats
    """The rates, in rising order."""
    scores: Floats
    trials: Sequence[Floats | None] = ()
    """The score of each point in each trial; None for one that met no noise."""
    flaws: list[str] = field(default_factory=list)

    def flaw(self, score: Score) -> str | None:
        """Return the reason why this curve can have no delta, if there is one."""
        if self.flaws or len(self.rates) < 2:
            return f"“{self.name}” {[*self.flaws, 'has fewer than two rates'][0]}."
        rising = (np.diff(np.log(self.rates)) > 0) & (score.merit(np.diff(self.scores)) > 0)
        if rising.all():
            return None
        first, second = (
            f"{self.scores[place]:.{score.digits}f} at {self.rates[place]:.4g}"
            for place in (rising.argmin(), rising.argmin() + 1)
        )
        return f"“{self.name}” is not monotonic: it scores {first}, and then {second}."


def deltas(table: Table, anchor: str | None = None, key: str | None = None) -> list[Delta]:
    """For each plot of rate curves, every curve against the anchor. Empty if x is no rate.

    Without `key`, the score is the ranking's, and also any other that outside curves give.
    """
    if not is_rate([point.entry for point in table.points], table.x):
        return []
    named = table.find_link(anchor) if anchor else table.anchor
    found: list[Delta] = []
    for panel, points in table.panels().items():
        for score in _scores(table, key):
            curves = {curve.name: curve for curve in _curves(table, points, score)}
            sound = [name for name, curve in curves.items() if not curve.flaw(score)]
            choices = [*baselines(table, points), *curves]
            name = named or next((name for name in choices if name in sound), choices[0])
            nothing = np.empty(0)
            base = curves.get(name) or RateCurve(
                name, nothing, nothing, (), ["is not in this plot"]
            )
            unit = points[0].entry.budget_unit if table.x == "budget" else RATE
            found += [
                Delta(panel, curve.name, name, score, unit, *compare_curves(base, curve, score))
                for curve in curves.values()
                if curve is not base
            ]
    return found


def by_score(found: Sequence[Delta]) -> dict[str, list[Delta]]:
    keys = dict.fromkeys(delta.score.key for delta in found)
    return {key: [delta for delta in found if delta.score.key == key] for key in keys}


def delta_rows(table: Table, anchor: str | None, key: str | None) -> list[dict[str, Any]]:
    if not (found := deltas(table, anchor, key)):
        raise InputError(
            "Bjøntegaard's deltas need two curves along the rate. Sweep a budget, quality or QP, "
            'and set x = "bpp".'
        )
    return [delta.row() for delta in found]


def _scores(table: Table, key: str | None) -> list[Score]:
    ranking = table.points[0].score
    measured = dict.fromkeys(name for point in table.points for name in point.scores)
    known = [name for name in measured if "psnr" in name or name.endswith("_y")]
    if key and key.removesuffix("_pooled" * Score(key).in_db) not in known:
        raise unknown("score", key, known)
    given = (name for curve in table.outside for name in curve.scores)
    keys = [key] if key else dict.fromkeys([ranking.key, *given])
    return [ranking if k == ranking.key else Score(k, k in table.lower_is_better) for k in keys]


def _curves(table: Table, points: Sequence[Point], score: Score) -> Iterator[RateCurve]:
    links: dict[str, list[Point]] = {}
    for point in points:
        links.setdefault(point.position.link, []).append(point)
    for link, own in links.items():
        # Two budgets may lead to one setting, which is one point of the curve.
        placed = {
            (_rate(point, table.x), mean): point.trials_of(score.key) if point.noisy else None
            for point in own
            if (mean := point.mean_of(score.key)) is not None
        }
        lacking = sum(point.mean_of(score.key) is None for point in own)
        flaws = [f"has no {score.key} at {lacking} of its {len(own)} points"] * bool(lacking)
        rates, scores = np.array(sorted(placed)).reshape(-1, 2).T
        yield RateCurve(link, rates, scores, [placed[at] for at in sorted(placed)], flaws)
    for curve in table.outside_of(points):
        rates, scores = np.array(curve.points(score.key)).reshape(-1, 2).T
        flaws = [f"gives {curve.x_key}, not a rate"] * (curve.x_key not in (RATE, "budget"))
        flaws += [f"gives no {score.key}"] * (not len(rates))
        yield RateCurve(curve.name, rates, scores, [None] * len(rates), flaws)


def _rate(point: Point, x: str | None) -> float:
    """Return the rate that a point really sent, in the unit of the x axis."""
    if point.pictures:
        return fmean(_rate(picture, x) for picture in point.pictures)
    if x == "budget" and point.entry.budget and point.budget_bpp:
        return float(point.entry.budget * point.facts["bpp"] / point.budget_bpp)
    return float(point.facts["bpp"])


def compare_curves(
    anchor: RateCurve, curve: RateCurve, score: Score
) -> tuple[Gap | None, Gap | None, str]:
    """BD-rate, BD-PSNR and a note."""
    if flaw := anchor.flaw(score) or curve.flaw(score):
        return None, None, flaw
    log_rates = np.log(anchor.rates), np.log(curve.rates)

    def more_bits(*scores: Floats) -> float:
        return 100 * math.expm1(_mean_gap(scores, log_rates))

    def more_score(*scores: Floats) -> float:
        return _mean_gap(log_rates, scores)

    rate = quality = None
    if overlap := _overlap(anchor.scores, curve.scores):
        rate = Gap(*_with_interval(more_bits, anchor, curve), *overlap)
    if overlap := _overlap(*log_rates):
        ends = _overlap(anchor.rates, curve.rates) or overlap
        quality = Gap(*_with_interval(more_score, anchor, curve), *ends[:2], overlap[2])
    apart = " or ".join(name for name, gap in ((score.key, rate), ("rate", quality)) if not gap)
    notes = [f"The curves do not overlap in {apart}."] * bool(apart)
    if (rate or quality) and (fewest := min(map(len, log_rates))) < USUAL_POINTS:
        notes.append(f"From only {fewest} points, where {USUAL_POINTS} are usual.")
    return rate, quality, " ".join(notes)


def _overlap(first: Floats, second: Floats) -> tuple[float, float, float] | None:
    low, high = max(first.min(), second.min()), min(first.max(), second.max())
    share = (high - low) / np.ptp(np.append(first, second))
    return (float(low), float(high), float(share)) if high > low else None


def _mean_gap(xs: Sequence[Floats], ys: Sequence[Floats]) -> float:
    """The second curve's y less the first's, averaged over the x that both cover."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    low, high = max(x.min() for x in xs), min(x.max() for x in xs)
    first, second = (
        PchipInterpolator(np.sort(x), y[np.argsort(x)]).integrate(low, high)
        for x, y in zip(xs, ys, strict=True)
    )
    return float((second - first) / (high - low))


def _with_interval(
    delta: Callable[..., float], anchor: RateCurve, curve: RateCurve
) -> tuple[float, float | None, bool]:
    """Return a delta with its interval, linearised in the scores and paired by trial."""
    scores, split = np.append(anchor.scores, curve.scores), [len(anchor.scores)]
    value = delta(anchor.scores, curve.scores)
    noisy = {n: each for n, each in enumerate([*anchor.trials, *curve.trials]) if each is not None}
    if not noisy:
        return value, 0.0, False
    step = 1e-4 * np.diff(np.unique(scores)).min()  # too small to change their order
    count = min(map(len, noisy.values()))
    effects = np.zeros(count)
    for place, trials in noisy.items():
        moved = scores + step * (np.arange(len(scores)) == place)
        effects += (delta(*np.split(moved, split)) - value) / step * trials[:count]
    return value, half_width(effects), unreliable(effects)
