"""The results of an experiment: its points, and a row for each."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from testbed.core.errors import InputError, excerpt
from testbed.experiments.define.axes import (
    Position,
    arrange,
    channel_names,
    choose_x,
    find_link,
    own_position,
)
from testbed.experiments.results.point import Point, read_point
from testbed.experiments.results.set_mean import mean_of_set
from testbed.experiments.search.score import DEFAULT_RANK, Score, choose_score
from testbed.experiments.store.database import Store, reading
from testbed.experiments.store.outside import OutsideCurve
from testbed.link.result import COLOUR_KEYS
from testbed.link.symbols.result import RESULT_KEYS

_BEFORE_TRIALS = ("bits", "bpp", "psnr_y_clean")
_ALWAYS = (
    "bits",
    "bpp",
    "trials",
    "psnr_y",
    "psnr_y_ci",
    "psnr_y_pooled",
    "psnr_y_clean",
    "ssim_y",
    *COLOUR_KEYS,
    "frames_exact",
    "header_bits",
    "delay_frames",
    "channel_symbols",
)


@dataclass(frozen=True)
class Table:
    path: Path
    """The path of the store."""
    title: str
    x: str | None
    study: bool
    points: list[Point]
    """The points. A set of pictures appears only as its means."""
    versus: Sequence[tuple[str, str]] = ()
    """Pairs of labels to set against each other."""
    outside: Sequence[OutsideCurve] = ()
    anchor: str | None = None
    """The name of the curve that the experiment measures others against."""
    lower_is_better: Sequence[str] = ()
    """The scores that are known to be better when lower."""
    openings: Sequence[str] = ()
    """For each pair of `versus`, the user's words that open its sentence."""

    @property
    def of_symbols(self) -> bool:
        return self.points[0].entry.symbols is not None

    def point(self, number: int) -> Point:
        """Find a point by number. Sets' pictures count as media, and their means come last."""
        found = {each.number: each for p in self.points for each in (p, *p.pictures)}
        if number not in found:
            raise InputError(f"There is no point {excerpt(number)}: they are 1 to {len(found)}.")
        return found[number]

    def find_link(self, wanted: str) -> str:
        """The name of a link or an outside curve, from its name or its label."""
        links = ((point.position, point.entry) for point in self.points)
        return find_link(wanted, links, {curve.name: curve.label for curve in self.outside})

    def per_picture(self) -> "Table":
        """Return the table with each picture of a set as its own medium, and no means."""
        points = (each for point in self.points for each in point.pictures or [point])
        return replace(self, points=sorted(points, key=lambda point: point.number))

    def panels(self) -> dict[str, list[Point]]:
        """The points of each plot, by its title."""
        panels: dict[str, list[Point]] = {}
        for point in self.points:
            panels.setdefault(point.position.panel, []).append(point)
        return panels

    def outside_of(self, panel: Sequence[Point]) -> list[OutsideCurve]:
        """The outside curves that join a plot. No two have one name."""
        entry = panel[0].entry
        place = [entry.media_digest, *channel_names([entry], self.x)]
        curves: dict[str, OutsideCurve] = {}
        for curve in (c for c in self.outside if c.x_key == self.x and place in c.plots):
            label, twin = curve.label, 1
            while label in curves and curves[label].points_differ(curve):
                label = f"{curve.label} ({(twin := twin + 1)})"
            curves.setdefault(label, replace(curve, label=label))
        return list(curves.values())

    def rows(self) -> list[dict[str, Any]]:
        """Return a row per point, with equal keys and None for unknowns, and no timings."""
        points = self.points
        options = _names(point.settings for point in points)
        swept = [name for name in _names(p.entry.values for p in points) if self._varies(name)]
        always, known = (RESULT_KEYS, ()) if self.of_symbols else (_ALWAYS, _BEFORE_TRIALS)
        scores = [n for n in _names([*(p.result for p in points), always]) if n != "notes"]
        predicted = [n for n in _names(p.summary for p in points) if n.startswith("predicted_")]
        counts = sorted(_names(point.counts for point in points))
        budgeted = any(point.entry.budget is not None for point in points)
        any_set = any(point.entry.picture_set for point in points)
        rows = []
        for point in points:
            entry, settings = point.entry, point.settings
            row = {"point": point.number, "link": point.position.link, "media": entry.media}
            if any_set:
                row["set"] = entry.picture_set and entry.picture_set.name
                row["pictures"] = sum(bool(each.result) for each in point.pictures or [point])
            row |= {option: settings.get(option) for option in options}
            row |= {name: entry.values.get(name) for name in swept}
            if budgeted:
                row |= {"budget": entry.budget, "budget_unit": entry.budget and entry.budget_unit}
                row["budget_note"] = point.budget_note
            row["seed"] = entry.seed
            row |= {name: point.result.get(name) for name in scores} | {"trials": len(point.psnr)}
            row |= {name: point.facts.get(name) for name in known}
            row |= {name: point.summary.get(name) for name in predicted}
            row["stopped"] = point.stopped
            row |= {name: point.counts.get(name) for name in counts}
            row["notes"] = " ".join([*point.notes, *point.result.get("notes", ())]) or None
            failure = entry.error if point.stopped == "failed" else None
            row["error"] = failure and failure.partition("\n")[0]
            rows.append(row)
        return rows

    def trial_rows(self, point: Point) -> Iterator[dict[str, Any]]:
        point.refuse_mean()
        with reading(self.path) as store:
            for row in store.trials(point.entry.key, len(point.psnr)):
                counts = dict.fromkeys(point.counts, 0) | json.loads(row.counts)
                yield {"trial": row.number, **json.loads(row.scores), **counts}

    def inputs(self) -> set[Path]:
        """Files that the points were made from, and that no output may replace."""
        files = (path for point in self.points for path in point.entry.files)
        return {*map(Path, files), *(Path(curve.path) for curve in self.outside)}

    def _varies(self, name: str) -> bool:
        values = {point.entry.values.get(name) for point in self.points} - {None}
        return len(values) > 1 or name == self.x


def _names(groups: Iterable[Iterable[str]]) -> Sequence[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _content(store: Store, key: str) -> str | None:
    """Return the hashes of a link's plugins and files, leaving out the channel's."""
    if (held := store.point(key)) is None:
        return None
    stages = {name: stage for name, stage in held.identity["link"].items() if name != "channel"}
    return " ".join(re.findall(r"[0-9a-f]{64}", json.dumps(stages, sort_keys=True)))


def read_table(store: Store) -> Table:
    entries, about = store.entries(), store.about()
    if not entries:
        raise InputError(f"{store.path} lists no points: its first run ended before any trial.")
    if len({entry.symbols is None for entry in entries}) > 1:
        raise InputError("Results on symbols and on pictures have no score in common to show.")
    x = choose_x(entries, about["x"])
    positions = arrange(entries, x, [_content(store, entry.key) for entry in entries])
    placed = enumerate(zip(entries, positions, strict=True), start=1)
    points = [read_point(store, number, entry, position) for number, (entry, position) in placed]
    runs = [(point.scores, point.facts.get("colour", False)) for point in points if point.scores]
    score = choose_score(Score(*about.get("rank", [DEFAULT_RANK])), runs)
    score = Score("ser", lower_is_better=True) if entries[0].symbols else score
    anchor, versus = about.get("anchor"), about.get("versus", ())
    renamed = {place.released_link: place.link for place in reversed(positions)}
    return Table(
        store.path,
        about["title"],
        x,
        about["study"],
        _with_means([replace(point, score=score) for point in points]),
        [(first, second) for first, second, *_ in versus],
        [OutsideCurve(**curve) for curve in about.get("curves", ())],
        anchor and renamed.get(anchor, anchor),
        about.get("lower_is_better", ()),
        ["".join(pair[2:]) for pair in versus],
    )


def _with_means(points: Sequence[Point]) -> list[Point]:
    sets: dict[Position, list[Point]] = {}
    for point in (point for point in points if point.entry.picture_set):
        own = replace(point, position=own_position(point.entry, point.position))
        sets.setdefault(point.position, []).append(own)
    means = (
        replace(mean_of_set(number, position, pictures), score=points[0].score)
        for number, (position, pictures) in enumerate(sets.items(), start=len(points) + 1)
    )
    return [*(point for point in points if not point.entry.picture_set), *means]
