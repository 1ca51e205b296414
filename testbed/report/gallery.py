"""The pictures and clips that a run kept for its report."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from testbed.core.arrays import Floats
from testbed.experiments.results.comparison import by_condition
from testbed.experiments.results.findings import OPENING_PAIRS
from testbed.experiments.results.point import Point
from testbed.experiments.results.showcase import SHOWN_FRAMES, Take, showcase
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import Places, amount, score_label
from testbed.experiments.search.score import Score
from testbed.experiments.store.database import Store
from testbed.media.samples import SAMPLES


@dataclass(frozen=True, eq=False)
class Shown:
    """A trial of a point."""

    point: Point
    name: str
    trial: int
    received: bytes
    damage: bytes
    frame_psnr: Floats
    frame_damage: Floats

    @property
    def score(self) -> str:
        """The trial's own, which a pooled score is not."""
        plain = Score(self.point.score.key.removesuffix("_pooled"))
        value = self.point.scores[plain.key][self.trial]
        return f"{score_label(plain.key)} {amount(value, plain)}"


@dataclass(frozen=True)
class Scene:
    """The pictures of a take."""

    condition: str
    """What its points share."""
    take: Take
    shown: list[Shown]

    def worst(self) -> int:
        """The frame with the lowest luma PSNR under any link."""
        return int(np.min([shown.frame_psnr for shown in self.shown], axis=0).argmin())


@dataclass(frozen=True)
class Exhibit:
    """One medium, as sent and as received. Files are PNG for a still and MP4 for a clip."""

    title: str
    credit: str
    """For a built-in sample."""
    original: bytes
    scenes: list[Scene]
    """The page opens on the first."""
    pair: Sequence[str]
    """The labels of the links to compare at first, if the experiment names two."""

    @property
    def is_clip(self) -> bool:
        return len(self.scenes[0].shown[0].frame_psnr) > 1

    @property
    def files(self) -> dict[bytes, int]:
        """Each once, with its number: many trials may give the same picture."""
        shown = [each for scene in self.scenes for each in scene.shown]
        maps = (each.damage for each in shown if each.frame_damage.any())
        files = dict.fromkeys([self.original, *(each.received for each in shown), *maps])
        return {data: number for number, data in enumerate(files)}

    def page_data(self, styles: dict[str, int]) -> dict[str, Any]:
        files, first = self.files, self.scenes[0].shown
        labelled = {each.point.entry.label: each.name for each in reversed(first)}
        along = sorted(self.scenes, key=lambda s: min(point.number for point in s.take.points))

        def condition(scene: Scene) -> str:
            return scene.condition.removeprefix(f"{self.title}, ")

        def described(shown: Shown) -> dict[str, Any]:
            return {
                "name": shown.name,
                "style": styles.get(shown.point.position.link, 0),
                "point": shown.point.number,
                "score": f"{shown.score} at {shown.point.facts['bpp']:.3f} bpp",
                "file": files[shown.received],
                "damage": files[shown.damage] if shown.frame_damage.any() else None,
                "psnr": shown.frame_psnr.round(2).tolist(),
                "lossy": np.flatnonzero(shown.frame_damage).tolist(),
            }

        return {
            "credit": self.credit,
            "times": _frame_times(self.original) if self.is_clip else None,
            "pair": [labelled[label] for label in self.pair if label in labelled],
            "conditions": list(dict.fromkeys(condition(scene) for scene in along)),
            "scenes": [
                {
                    "condition": condition(scene),
                    "trial": scene.take.trial,
                    "role": scene.take.role,
                    "shown": [*map(described, scene.shown)],
                }
                for scene in self.scenes
            ],
        }


def _frame_times(clip: bytes) -> list[float]:
    """The middle of each frame in seconds, which a player's rounding cannot miss."""
    import av  # slow to import

    with av.open(io.BytesIO(clip), "r") as container:
        stream = container.streams.video[0]
        starts = sorted(packet.pts for packet in container.demux(stream) if packet.pts is not None)
        seconds = (np.array(starts[:SHOWN_FRAMES]) - starts[0]) * float(stream.time_base or 1)
    steps = np.diff(seconds)
    return [round(float(time), 5) for time in seconds + np.append(steps, steps.min()) / 2]


def exhibits(table: Table, store: Store) -> list[Exhibit]:
    """Those whose files are in the store: a run that was stopped has kept none."""
    found, held = [], set(store.attachments())
    for takes in showcase(table):
        entry = takes[0].points[0].entry
        kept = [take for take in takes if all(_is_held(p, take.trial, held) for p in take.points)]
        kept = kept or list(_kept_earlier(table, entry.media_digest, held))
        if kept and (original := store.attachment(entry.media_digest, "original")):
            sample = SAMPLES.get((entry.media_source or {}).get("path", ""))
            credit = sample.description if sample else ""
            if entry.picture_set:
                credit = f"The median picture of {entry.picture_set.name}. {credit}"
            scenes = [_scene(take, store) for take in kept]
            panel, *others = {point.position.panel for take in kept for point in take.points}
            pair, scenes = _most_telling(table.versus[:OPENING_PAIRS], scenes)
            found.append(Exhibit(entry.media if others else panel, credit, original, scenes, pair))
    return found


def _most_telling(
    pairs: Sequence[Sequence[str]], scenes: list[Scene]
) -> tuple[Sequence[str], list[Scene]]:
    """Find the pair and the scene whose mean scores differ most, and put that scene first.

    A condition that has kept its worst trial too goes before one that has not.
    """
    trials = Counter(scene.condition for scene in scenes)

    def gap(choice: tuple[Sequence[str], Scene]) -> tuple[bool, float]:
        pair, scene = choice
        merits = [point.merit for point in scene.take.points if point.entry.label in pair]
        return trials[scene.condition] > 1, max(merits, default=0) - min(merits, default=0)

    pair, first = max(product(pairs, scenes), key=gap, default=((), scenes[0]))
    return pair, sorted(scenes, key=lambda scene: scene is not first)


def _is_held(point: Point, trial: int, held: set[tuple[str, str]]) -> bool:
    return trial < len(point.psnr) and (point.entry.key, f"received {trial}") in held


def _kept_earlier(table: Table, digest: str, held: set[tuple[str, str]]) -> Iterator[Take]:
    """What an earlier release kept, or the runs of stores that have since been merged."""
    points = [p for p in table.per_picture().points if p.entry.media_digest == digest]
    trials = sorted({int(name.split()[1]) for _, name in held if name.startswith("received ")})
    for links in by_condition(points).values():
        for trial in trials:
            if own := [point for point in links.values() if _is_held(point, trial, held)]:
                yield Take(sorted(own, key=lambda point: -point.merit), trial, "")


def _scene(take: Take, store: Store) -> Scene:
    places = [(p.position.link, p.position.panel, p.position.along) for p in take.points]
    differs = [len(set(column)) > 1 for column in zip(*places, strict=True)]
    differs[0] |= not any(differs)
    shown = []
    for point, place in zip(take.points, places, strict=True):
        key, trial = point.entry.key, take.trial
        received, damage = (store.attachment(key, f"{r} {trial}") for r in ("received", "damage"))
        (row,) = store.trials(key, trial + 1, start=trial)
        psnr, damaged = np.frombuffer(row.frames, "<f8").reshape(-1, point.facts["frames"])[:2]
        name = _join(place, differs) or point.position.link
        shown.append(Shown(point, name, trial, received or b"", damage or b"", psnr, damaged))
    shared = (*places[0][:2], Places().at(take.points[0].position).strip())
    return Scene(_join(shared, [not differing for differing in differs]), take, shown)


def _join(parts: tuple[str, ...], wanted: list[bool]) -> str:
    return ", ".join(part for part, want in zip(parts, wanted, strict=True) if want and part)
