"""Which link is best, and by how much.

Links on the same medium and channel meet the same noise in trials of the same number, so
differences are taken trial by trial.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.intervals import half_width, unreliable
from testbed.experiments.define.axes import Position
from testbed.experiments.results.point import Point

NEAR_RATE = 0.02
"""Links whose bits differ by a smaller share than this have nearly the same rate."""
SAME_RATE = 0.005
"""Links whose bits differ by no more than this share are taken to send equally many."""


@dataclass(frozen=True)
class Difference:
    """A mean difference in the ranking score, with the half-width of its 95 % interval."""

    mean: float
    ci: float | None
    unreliable: bool
    digits: int = 2

    @property
    def clear(self) -> bool:
        return self.ci is not None and self.mean > self.ci

    def __str__(self) -> str:
        return plus_minus(self.mean, self.ci, self.digits)


def plus_minus(mean: float, ci: float | None, digits: int = 2) -> str:
    """Format `mean ± ci`, with up to two more digits if the interval would read as 0."""
    if ci is None:
        return f"{mean:.{digits}f}"
    digits += sum(0 < ci < 0.5 * 10**-shown for shown in (digits, digits + 1))
    return f"{mean:.{digits}f} ± {ci:.{digits}f}"


@dataclass(frozen=True)
class Standing:
    link: str
    value: float
    bpp: float
    energy_mj: float | None
    """The energy spent, if the channel is a radio."""
    behind: Difference | None
    """How much better the best link is; None for the best."""


@dataclass(frozen=True)
class Ranking:
    """Links, best first, each averaged over the conditions that all of them were run in."""

    standings: list[Standing]
    conditions: list[str]
    left_out: list[str]
    """Links that have no results in those conditions."""


@dataclass(frozen=True)
class Stretch:
    """A run of neighbouring conditions in which one link wins."""

    link: str
    places: list[Position]
    least_lead: float
    """The smallest lead over the runner-up."""
    level_with: list[str]
    """Runners-up that are within the interval somewhere."""
    clear_somewhere: bool
    rate_spread: float
    """The largest relative difference in bits from the runner-up."""


def paired(pairs: Iterable[tuple[Point, Point]]) -> Difference:
    """How much better the first points are than the second, averaged over the pairs."""
    by_noise: dict[object, list[Floats]] = {}
    noisy = False
    for first, second in pairs:
        count = min(len(first.psnr), len(second.psnr))
        noise = (first.entry.media_digest, first.settings["channel"], first.entry.seed)
        score = first.score
        lead = score.merit(first.ranked[:count] - second.ranked[:count])
        by_noise.setdefault(noise, []).append(lead)
        noisy |= first.noisy or second.noisy
    pair_count = sum(map(len, by_noise.values()))
    # Pairs that share their noise are summed first; what is left is independent.
    terms = [
        np.sum([row[: min(map(len, rows))] for row in rows], axis=0) / pair_count
        for rows in by_noise.values()
    ]
    mean = float(sum(term.mean() for term in terms))
    if any(len(term) < 2 for term in terms):
        return Difference(mean, None if noisy else 0.0, False, score.digits)
    squares = [(half_width(term) or 0.0) ** 2 for term in terms]
    doubtful = sum(square for square, term in zip(squares, terms, strict=True) if unreliable(term))
    return Difference(
        mean, sum(squares) ** 0.5, noisy and doubtful >= sum(squares) / 2, score.digits
    )


def by_condition(points: Iterable[Point]) -> dict[str, dict[str, Point]]:
    """The points that have results, by condition and then by link.

    Where a single link is swept over a key of its own, its settings are the links compared.
    """
    scored = [point for point in points if len(point.psnr)]
    one_link = len({point.position.link for point in scored}) == 1
    conditions: dict[str, dict[str, Point]] = {}
    for point in scored:
        link, panel, along = point.position.link, point.position.panel, point.position.along
        if one_link and not point.position.across_channels:
            conditions.setdefault(panel, {})[", ".join(filter(None, [link, along]))] = point
        else:
            conditions.setdefault(", ".join(filter(None, [panel, along])), {})[link] = point
    return conditions


def rank(conditions: dict[str, dict[str, Point]]) -> Ranking:
    links = max(conditions.values(), key=len, default={}).keys()
    shared = {name: found for name, found in conditions.items() if found.keys() >= links}

    def mean(link: str, key: str) -> float:
        own = (found[link] for found in shared.values())
        return fmean(p.result[key] if key in p.result else getattr(p, key) for p in own)

    powered = all("energy_mj" in found[link].result for found in shared.values() for link in links)
    order = sorted(links, key=lambda link: (-mean(link, "merit"), mean(link, "bpp")))
    standings = [
        Standing(
            link,
            mean(link, "value"),
            mean(link, "bpp"),
            mean(link, "energy_mj") if powered else None,
            paired((found[order[0]], found[link]) for found in shared.values()) if place else None,
        )
        for place, link in enumerate(order)
    ]
    every_link = dict.fromkeys(link for found in conditions.values() for link in found)
    return Ranking(standings, list(shared), [link for link in every_link if link not in links])


def stretches(conditions: dict[str, dict[str, Point]]) -> list[Stretch]:
    """Return the range of conditions that each link wins.

    The list is empty if the link with the best mean is never clearly beaten.
    """
    overall = rank(conditions).standings[0].link
    contests = [
        (next(iter(links.values())).position, rank({name: links}).standings)
        for name, links in conditions.items()
        if len(links) > 1
    ]
    behind = (s.behind for _, standings in contests for s in standings if s.link == overall)
    if not any(gap and (gap.clear or (gap.ci is None and gap.mean > 0)) for gap in behind):
        return []
    panels = list(dict.fromkeys(position.panel for position, _ in contests))
    contests.sort(key=lambda contest: (panels.index(contest[0].panel), contest[0].x or 0))
    runs = groupby(contests, lambda contest: (contest[0].panel, contest[1][0].link))
    return [_stretch(list(run)) for _, run in runs]


def _stretch(contests: Sequence[tuple[Position, list[Standing]]]) -> Stretch:
    pairs = [(best, second, second.behind) for _, (best, second, *_) in contests if second.behind]
    return Stretch(
        pairs[0][0].link,
        [position for position, _ in contests],
        min(lead.mean for _, _, lead in pairs),
        list(dict.fromkeys(second.link for _, second, lead in pairs if not lead.clear)),
        any(lead.clear for _, _, lead in pairs),
        max(abs(best.bpp / second.bpp - 1) for best, second, _ in pairs),
    )
