"""A point's results, read from the store."""

import json
import math
from array import array
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.components.spec import format_spec, parse_spec
from testbed.core.errors import InputError
from testbed.experiments.define.axes import Position
from testbed.experiments.define.media import some_of
from testbed.experiments.define.recipe import chosen_keys
from testbed.experiments.results.predictions import with_prediction
from testbed.experiments.search.fitting import budget_note
from testbed.experiments.search.link_keys import option_and_key
from testbed.experiments.search.score import Score
from testbed.experiments.store.database import Store
from testbed.experiments.store.entry import Entry
from testbed.link.percentiles import percentile_scores
from testbed.link.result import Result, main_score
from testbed.link.symbols.result import SymbolResult


@dataclass(frozen=True, eq=False)
class Point:
    number: int
    """The point's number from 1, as in results.csv."""
    entry: Entry
    position: Position
    stopped: str
    """Why it stopped: `trials`, `ci`, `errors`, `failed` or `unfinished`."""
    facts: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    result: dict[str, Any] = field(default_factory=dict)
    """The keys that `send` gives; empty if the point has no trials or has failed."""
    psnr: Floats = field(default_factory=lambda: np.empty(0))
    """Each trial's luma PSNR or, for a source of symbols, its symbol error rate."""
    counts: dict[str, float] = field(default_factory=dict)
    """The audit's counts, as means over trials."""
    trial_seconds: float | None = None
    scores: Mapping[str, Floats] = field(default_factory=dict)
    """Each score's value in every trial."""
    score: Score = field(default_factory=Score)
    """What the experiment is ranked by."""
    pictures: tuple["Point", ...] = ()
    """The points that this one is the mean of, if its medium is a set of pictures."""

    def trials_of(self, key: str) -> Floats | None:
        """A score in each trial; None if it was not measured."""
        return Score(key).trials(self.scores) if self.scores else None

    def mean_of(self, key: str) -> float | None:
        trials = self.trials_of(key)
        return None if trials is None else float(trials[0] + np.mean(trials - trials[0]))

    def refuse_mean(self) -> None:
        """Raise an error if this point is a set's mean, and not a single picture."""
        if self.pictures:
            numbers = some_of([str(picture.number) for picture in self.pictures])
            raise InputError(
                f"Point {self.number} is the mean over the set {self.entry.media}. Name one of its "
                f"pictures' points: {numbers}."
            )

    @cached_property
    def ranked(self) -> Floats:
        """The ranking score in each trial."""
        trials = self.score.trials(self.scores) if self.scores else None
        return self.psnr if trials is None else trials

    @cached_property
    def value(self) -> float:
        return float(self.ranked[0] + np.mean(self.ranked - self.ranked[0]))

    @property
    def merit(self) -> float:
        """The ranking score, signed so that more is better; −∞ if there is no result."""
        return float(self.score.merit(self.value)) if len(self.psnr) else -math.inf

    @property
    def noisy(self) -> bool:
        return bool(self.facts["noisy"] or np.ptp(self.psnr))

    @property
    def notes(self) -> list[str]:
        return [*self.entry.notes, *self.facts.get("notes", ())]

    @property
    def summary(self) -> dict[str, Any]:
        return dict(self.facts.get("summary", {}))

    @property
    def settings(self) -> dict[str, str]:
        """The link that was run, with whatever its budget decided."""
        settings = self.entry.as_typed()
        if "best" in self.facts:
            return settings | self.facts["best"]  # type: ignore[no-any-return]
        for name, value in chosen_keys(self.facts).items():
            option, key = option_and_key(name)
            settings[option] = _with_key(settings[option], key, value)
        fills = "fitted" not in self.facts or "split" in self.facts["fitted"]
        if self.facts and fills and self.budget_bpp is not None:
            settings["protection"] = _with_key(settings["protection"], "bpp", self.budget_bpp)
        return settings

    @property
    def budget_bpp(self) -> float | None:
        own = self.entry.budget if self.entry.budget_unit == "bpp" else self.entry.budget_bpp
        return own or self.facts.get("budget_bpp")

    @property
    def budget_note(self) -> str | None:
        """What was done to keep to the budget."""
        if self.budget_bpp is None or not self.facts:
            return None
        return budget_note(self.facts, self.budget_bpp)


def _with_key(spec: str, key: str, value: float) -> str:
    name, keys = parse_spec(spec)
    return format_spec(name, {**keys, key: value})


def read_point(store: Store, number: int, entry: Entry, position: Position) -> Point:
    """Read a point. Trials past its stop are ignored, so earlier runs cannot affect it."""
    held = store.point(entry.key)
    if held is None:
        return Point(number, entry, position, entry.stopped or "unfinished")
    facts, versions = with_prediction(store, entry.key, held.facts), held.identity["versions"]
    stored = min(store.count(entry.key), entry.rule.trials)
    psnr = store.psnr(entry.key, stored if entry.rule.reads_scores else 0)
    count, stopped = entry.rule.settle(stored, psnr, facts["noisy"])
    # The trials before a failure are no fair sample, so they give no result.
    if not stored or (entry.stopped == "failed" and not stopped):
        return Point(number, entry, position, entry.stopped or "unfinished", facts, versions)
    count = min(count, stored)
    scores, totals = _columns(store, entry.key, count, facts.get("frames", 1))
    result = result_of(facts, scores)
    measured = {key: result[key] for key in ("bits", "bpp") if "packets_resent" in scores}
    return Point(
        number,
        entry,
        position,
        stopped or "unfinished",
        facts | measured,
        versions,
        result,
        main_score(scores),
        {name: total / count for name, total in totals.items()},
        held.seconds / held.timed if held.timed else None,
        scores,
    )


def result_of(facts: Mapping[str, Any], scores: Mapping[str, Floats]) -> dict[str, Any]:
    if "block" in facts:
        rates = SymbolResult(facts["block"], scores, facts["noisy"], facts["symbols"])
        return rates.to_dict()
    return Result(
        facts["bits"],
        facts["bpp"],
        facts["psnr_y_clean"],
        scores,
        facts["noisy"],
        facts.get("header_bits"),
        facts.get("delay_frames"),
        channel_symbols=facts.get("channel_symbols"),
    ).to_dict()


def _columns(
    store: Store, key: str, count: int, frames: int
) -> tuple[dict[str, Floats], Counter[str]]:
    psnr, latency = list[Floats](), list[Floats]()
    columns: dict[str, array[float]] = {}
    totals: Counter[str] = Counter()
    for page in store.pages(key, count):
        scores = json.loads(f"[{','.join(row.scores for row in page)}]")
        for name in scores[0]:
            columns.setdefault(name, array("d")).extend(trial[name] for trial in scores)
        for row in page if frames > 1 or "frames_late" in columns else ():
            values = np.frombuffer(row.frames, "<f8")
            psnr.append(values[:frames])
            latency.append(values[2 * frames :])
        counts = json.loads(f"[{','.join(row.counts for row in page)}]")
        for name in dict.fromkeys(name for trial in counts for name in trial):
            totals[name] += sum(trial.get(name, 0) for trial in counts)
    by_trial = {name: np.frombuffer(column) for name, column in columns.items()}
    return by_trial | percentile_scores(psnr, latency), totals
