"""Which trials' pictures a run keeps, for the report to offer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.experiments.results.comparison import by_condition
from testbed.experiments.results.findings import OPENING_PAIRS
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table

_MEDIA = 3
_LINKS, _LINKS_OF_CLIPS = 12, 4
_ROOM, _ROOM_FOR_CLIPS = (96, 20e6), (24, 250e6)
"""Limits on the files kept, and on their samples. Either comes to about 10 MB on the page."""
SHOWN_FRAMES = 300
SHOWN_SIDE = 1024


@dataclass(frozen=True)
class Take:
    """Several links in one condition and one trial, so that they meet the same noise.

    If there is only one link, its several conditions take the place of the links.
    """

    points: Sequence[Point]
    """The points, best first."""
    trial: int
    role: str
    """Why this trial was chosen."""


def showcase(table: Table) -> list[list[Take]]:
    """For each of the first media, as many takes as there is room for, the most telling first.

    A set is shown by its median picture.
    """
    points = _without_sets(table.points)
    digests = list(dict.fromkeys(p.entry.media_digest for p in points if len(p.psnr)))[:_MEDIA]
    found = []
    for digest in digests:
        own = [p for p in points if p.entry.media_digest == digest and len(p.psnr)]
        is_clip = own[0].facts["frames"] > 1
        groups = _groups(own, table, _LINKS_OF_CLIPS if is_clip else _LINKS // len(digests))
        files, samples = _ROOM_FOR_CLIPS if is_clip else _ROOM
        room = min(files, samples / _samples(own[0])) / len(digests)
        takes: dict[tuple[int, int], Take] = {}
        for take in _takes(groups):
            # A typical trial and the worst are kept whatever their size.
            if len(takes) < 2 or len(take.points) * (len(takes) + 1) <= room:
                takes.setdefault((take.points[0].number, take.trial), take)
        found.append(list(takes.values()))
    return found


def _samples(point: Point) -> float:
    """Return the number of samples that are stored to show one trial."""
    facts = point.facts
    pixels = facts["bits"] / facts["bpp"] / facts["frames"]
    if facts["frames"] > 1:
        return float(pixels * min(facts["frames"], SHOWN_FRAMES))
    return float(min(pixels, SHOWN_SIDE**2) * (3 if facts.get("colour") else 1))


def _groups(points: Sequence[Point], table: Table, most: int) -> list[list[Point]]:
    """Group the same links by condition, starting where they differ most.

    The links that `versus` names have priority, both in the groups and in their order.
    """
    labels = list(dict.fromkeys(label for pair in table.versus for label in pair))
    opening = table.versus[:OPENING_PAIRS]

    def interest(group: Sequence[Point]) -> tuple[int, float, float]:
        pairs = ([p.merit for p in group if p.entry.label in pair] for pair in opening)
        widest = max((np.ptp(merits) for merits in pairs if merits), default=0)
        return len(group), widest, np.ptp([point.merit for point in group])

    groups = [_best_first(list(links.values())) for links in by_condition(points).values()]
    groups.sort(key=interest, reverse=True)
    if len(groups[0]) == 1:
        return [_spread(_best_first(points), most)]
    named = [point for label in labels for point in groups[0] if point.entry.label == label]
    chosen = list(dict.fromkeys([*named, *_spread(groups[0], most)]))[:most]
    links = {point.position.link for point in chosen}
    others = ([point for point in group if point.position.link in links] for group in groups[1:])
    return [_best_first(chosen), *filter(None, (group[:most] for group in others))]


def _best_first(points: Sequence[Point]) -> list[Point]:
    return sorted(points, key=lambda point: -point.merit)


def _spread(points: Sequence[Point], most: int) -> list[Point]:
    places = np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)
    return [points[place] for place in places]


def _takes(groups: Sequence[Sequence[Point]]) -> Iterator[Take]:
    for some in (groups[:1], groups[1:]):
        yield from (Take(group, typical_trial(group), "typical") for group in some)
        for group in filter(_varies, some):
            yield Take(group, int(_scores(group).min(axis=0).argmin()), "the worst")
    for group in filter(_varies, groups):
        for point, scores in zip(group, _scores(group), strict=True):
            # Skip a point whose worst trial is one that the others did not run.
            if np.ptp(scores) and scores.min() == point.psnr.min():
                yield Take(group, int(scores.argmin()), f"the worst of “{_name(point, group)}”")


def _name(point: Point, group: Sequence[Point]) -> str:
    place = point.position
    several_links = len({each.position.link for each in group}) > 1
    return place.link if several_links else place.along or place.panel


def _scores(group: Sequence[Point]) -> np.ndarray:
    """Luma PSNR, by point and trial, in the trials that all of them ran."""
    count = min(len(point.psnr) for point in group)
    return np.array([point.psnr[:count] for point in group])


def _varies(group: Sequence[Point]) -> bool:
    return bool(np.ptp(_scores(group), axis=1).any())


def _without_sets(points: Sequence[Point]) -> list[Point]:
    singles = [each for p in points for each in p.pictures or [p] if each.result]
    merits: dict[object, dict[str, list[float]]] = {}
    for point in (point for point in singles if point.entry.picture_set):
        of_set = merits.setdefault(point.entry.picture_set, {})
        of_set.setdefault(point.entry.media, []).append(point.merit)
    medians = {
        whole: sorted(own, key=lambda name: (np.mean(own[name]), name))[(len(own) - 1) // 2]
        for whole, own in merits.items()
    }
    kept = (p for p in singles if medians.get(p.entry.picture_set, p.entry.media) == p.entry.media)
    return sorted(kept, key=lambda point: point.number)


def typical_trial(group: Sequence[Point]) -> int:
    """Return the one trial that is nearest to every point's median, so all meet the same noise."""
    count = min(len(point.psnr) for point in group)
    distance = np.zeros(count)
    for point in group:
        scores, ordered = point.psnr[:count], np.sort(point.psnr)
        ranks = sum(np.searchsorted(ordered, scores, side) for side in ("left", "right"))
        distance += (ranks / (2 * len(ordered)) - 0.5) ** 2
    return int(distance.argmin())
