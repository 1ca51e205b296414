"""One link against another: where it wins, where it loses, and by how much."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import NamedTuple

from testbed.experiments.define.axes import shared_budget
from testbed.experiments.results.comparison import (
    NEAR_RATE,
    SAME_RATE,
    Difference,
    by_condition,
    paired,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import Places, amount, listed, score_label

_WINS, _LOSES, _LEVEL = "wins", "loses", "is level"
_VERBS = {_WINS: "beats", _LOSES: "loses to", _LEVEL: "is level with"}
"""Each verdict, as it stands before the rival's name."""
SLIGHT_DB = 0.2
"""A difference that is too small to be worth a figure for each condition."""


class _Round(NamedTuple):
    """The two links in one condition."""

    ours: Point
    theirs: Point
    lead: Difference

    @property
    def verdict(self) -> str:
        lead = self.lead
        if abs(lead.mean) <= (lead.ci or 0) or not round(lead.mean, lead.digits):
            return _LEVEL
        return _WINS if lead.mean > 0 else _LOSES

    @property
    def size(self) -> float:
        return abs(self.lead.mean)


class _Clauses(Places):
    """Those of one sentence, which names the rival and the score only once."""

    def __init__(self, rounds: Sequence[_Round]) -> None:
        super().__init__()
        self._rounds, self._rival_named, self._score_named = rounds, False, False

    def along_axis(self) -> Iterator[str]:
        ordered = sorted(self._rounds, key=lambda each: each.ours.position.x or 0)
        runs = [list(run) for _, run in groupby(ordered, lambda each: each.verdict)]
        for verdict in _VERBS:
            if parts := [
                part for run in runs if run[0].verdict == verdict for part in self._run(run)
            ]:
                yield f"{self._verb(verdict)}{' by' * (verdict != _LEVEL)} {listed(parts)}".strip()

    def tally(self) -> Iterator[str]:
        """For several media or channels: how often each verdict holds, and its extremes."""
        for verdict in _VERBS:
            own = sorted((r for r in self._rounds if r.verdict == verdict), key=lambda r: r.size)
            ends = [] if verdict == _LEVEL else [*own[:1], *own[1:][-1:]]
            figures = " to ".join(
                f"{self._size(r)} on {r.ours.position.panel}{self.at(r.ours.position)}"
                for r in ends
            )
            if own:
                clause = f"{self._verb(verdict)} in {len(own)} of {len(self._rounds)} conditions"
                yield clause + f" (by {figures})" * bool(ends)

    def all_slight(self) -> str | None:
        """If every difference is slight, and known to be: no interval reaches far."""
        rounds, score = self._rounds, self._rounds[0].ours.score
        reaches = [r.size + (math.inf if r.lead.ci is None else r.lead.ci) for r in rounds]
        largest, verdicts = max(r.size for r in rounds), {r.verdict for r in rounds} - {_LEVEL}
        if not (score.in_db and verdicts and len(rounds) > 2):
            return None
        if largest > SLIGHT_DB or max(reaches) > 2.5 * SLIGHT_DB:
            return None
        places = sorted((r.ours.position for r in rounds), key=lambda place: place.x or 0)
        one_panel = len({place.panel for place in places}) == 1
        where = self.span(places[0], places[-1]) if one_panel else " in every condition"
        side = {_WINS: ", and never clearly below it", _LOSES: ", and never clearly above it"}
        return (
            f"scores within {amount(largest, score)} of “{rounds[0].theirs.position.link}” in "
            f"{score_label(score.key)}{where}{side[verdicts.pop()] if len(verdicts) == 1 else ''}"
        )

    def _run(self, run: Sequence[_Round]) -> list[str]:
        """Neighbours with one verdict are told by their ends, and by a peak that lies between."""
        first, last = run[0].ours.position, run[-1].ours.position
        if run[0].verdict == _LEVEL:
            return [self.span(first, last).strip()]
        if len({round(each.size, each.lead.digits) for each in run}) == 1:
            return [self._size(run[0]) + self.span(first, last)]
        told = sorted({0, max(range(len(run)), key=lambda n: run[n].size), len(run) - 1})
        return [self._size(run[n]) + self.at(run[n].ours.position) for n in told]

    def _verb(self, verdict: str) -> str:
        named, self._rival_named = self._rival_named, True
        return verdict if named else f"{_VERBS[verdict]} “{self._rounds[0].theirs.position.link}”"

    def _size(self, each: _Round) -> str:
        named, self._score_named, score = self._score_named, True, each.ours.score
        return amount(each.size, score) + f" in {score_label(score.key)}" * (not named)


@dataclass(frozen=True)
class Duel:
    first: str
    second: str
    rounds: Sequence[_Round]
    opening: str
    """The user's words for what the pair shows, such as "Without parity"."""

    def sentence(self) -> str:
        return f"{self.opening}, " * bool(self.opening) + _sentence(self.rounds)

    def unequal_fill(self) -> str:
        """Describe a slight difference in bits under one budget, which `sentence` leaves out."""
        if not _share_a_budget(self.rounds) or not (cost := _cost(self.rounds)):
            return ""
        return f"Within their budget, “{self.first}” sends {cost} than “{self.second}”."

    def each_panel(self) -> list[str]:
        """If there are several, and each is a curve."""
        panels: dict[str, list[_Round]] = {}
        for each in self.rounds:
            panels.setdefault(each.ours.position.panel, []).append(each)
        if not 1 < len(panels) < len(self.rounds):
            return []
        return [f"On {panel}, {_sentence(own)}" for panel, own in panels.items()]

    @property
    def unreliable(self) -> bool:
        return any(each.lead.unreliable for each in self.rounds)


def _sentence(rounds: Sequence[_Round]) -> str:
    clauses, panels = _Clauses(rounds), {each.ours.position.panel for each in rounds}
    told = clauses.all_slight()
    if told is None:
        told, *others = clauses.tally() if len(panels) > 1 else clauses.along_axis()
        told += "".join(f", {'but' if c.startswith(_LOSES) else 'and'} {c}" for c in others)
    if not _share_a_budget(rounds) and (cost := _cost(rounds)):
        told += f", while it sends {cost}"
    return f"“{rounds[0].ours.position.link}” {told}."


def _extra_bits(rounds: Sequence[_Round]) -> list[float]:
    return [each.ours.facts["bpp"] / each.theirs.facts["bpp"] - 1 for each in rounds]


def _share_a_budget(rounds: Sequence[_Round]) -> bool:
    """Return whether both links have the same budget, and use nearly as much of it."""
    entries = (point.entry for each in rounds for point in (each.ours, each.theirs))
    return bool(shared_budget(entries)) and max(map(abs, _extra_bits(rounds))) < NEAR_RATE


def _cost(rounds: Sequence[_Round]) -> str:
    """A gain that is bought with more bits must say so."""
    extra = _extra_bits(rounds)
    ends = {"more": max(extra), "fewer": -min(extra)}
    shares = [f"{share * 100:.1f} % {word}" for word, share in ends.items() if share > SAME_RATE]
    varies = max(extra) - min(extra) > 0.0005
    return f"{'up to ' * varies}{' or '.join(shares)} bits" if shares else ""


def duels(table: Table) -> list[Duel]:
    """For each pair of links that the experiment's `versus` names."""
    found: dict[tuple[str, str, str], list[_Round]] = {}
    conditions = by_condition(table.points)
    for labels, opening in zip(table.versus, table.openings, strict=True):
        for links in conditions.values():
            sides = ([p for p in links.values() if p.entry.label == label] for label in labels)
            for ours, theirs in product(*sides):
                key = ours.position.link, theirs.position.link, opening.strip(" ,")
                found.setdefault(key, []).append(_Round(ours, theirs, paired([(ours, theirs)])))
    return [Duel(first, second, own, opening) for (first, second, opening), own in found.items()]
