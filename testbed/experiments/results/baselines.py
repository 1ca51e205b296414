"""The links that others are measured against, which no plot may leave out."""

from collections.abc import Sequence

from testbed.core.components.spec import parse_spec
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table

_STANDARD = {
    "codec": ("jpeg", "h264", "hevc", "avif", "jpeg2000", "softcast", "copy"),
    "code": ("huffman",),
    "conceal": ("none",),
    "protection": ("capacity", "none"),
}


def baselines(table: Table, points: Sequence[Point]) -> list[str]:
    """Return the baseline links among `points`, the most natural anchor first.

    They are the anchor, links labelled as a baseline, those that `versus` names, and the best link
    with each standard method that not all of them use.
    """
    links: dict[str, list[Point]] = {}
    for point in (point for point in points if point.result):
        links.setdefault(point.position.link, []).append(point)
    labels = {link: own[0].entry.label for link, own in links.items()}
    kinds = [[link for link in links if link == table.anchor]]
    named = [label for label in dict.fromkeys(labels.values()) if "baseline" in label.lower()]
    for label in (*named, *(pair[side] for side in (1, 0) for pair in table.versus)):
        kinds.append([link for link in links if labels[link] == label])
    for option, methods in _STANDARD.items():
        used = {link: _method(own[0], option) for link, own in links.items()}
        if len(set(used.values()) - {""}) > 1:
            kinds += [[link for link in links if used[link] == method] for method in methods]
    best = (max(kind, key=lambda link: mean_merit(links[link])) for kind in kinds if kind)
    return list(dict.fromkeys(best))


def mean_merit(points: Sequence[Point]) -> float:
    return sum(point.merit for point in points) / len(points)


def _method(point: Point, option: str) -> str:
    specs = point.entry.specs.get(option)
    return parse_spec(specs[0])[0] if specs else ""
