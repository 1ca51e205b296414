"""Which points' pictures the report shows."""

from collections.abc import Sequence

import numpy as np

from testbed.experiments.results.comparison import by_condition
from testbed.experiments.results.point import Point

_MEDIA = 3
_PICTURES = 12
_CLIPS = 4


def showcase(points: Sequence[Point]) -> list[list[Point]]:
    """For each of the first media, the links in the condition where they differ most, best first.

    A single link is shown in its several conditions instead, and a set by its median picture.
    """
    points = _without_sets(points)
    digests = list(dict.fromkeys(p.entry.media_digest for p in points if len(p.psnr)))[:_MEDIA]
    groups = []
    for digest in digests:
        own = [p for p in points if p.entry.media_digest == digest and len(p.psnr)]
        group = max((list(links.values()) for links in by_condition(own).values()), key=_interest)
        ranked = sorted(group if len(group) > 1 else own, key=lambda p: -p.merit)
        most = _CLIPS if own[0].facts["frames"] > 1 else _PICTURES // len(digests)
        places = np.linspace(0, len(ranked) - 1, min(most, len(ranked))).round().astype(int)
        groups.append([ranked[place] for place in places])
    return groups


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
    """One number for all, so that they meet the same noise: the nearest to each one's median."""
    count = min(len(point.psnr) for point in group)
    distance = np.zeros(count)
    for point in group:
        scores, ordered = point.psnr[:count], np.sort(point.psnr)
        ranks = sum(np.searchsorted(ordered, scores, side) for side in ("left", "right"))
        distance += (ranks / (2 * len(ordered)) - 0.5) ** 2
    return int(distance.argmin())


def _interest(group: Sequence[Point]) -> tuple[int, float]:
    return len(group), float(np.ptp([point.merit for point in group]))
