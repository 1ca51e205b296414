"""All that is said of an experiment in words: the same in Python, the terminal and the page."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from testbed.experiments.define.axes import RATE
from testbed.experiments.define.media import some_of
from testbed.experiments.results import error_rates
from testbed.experiments.results.answer import (
    INTERVALS,
    ONE_TRIAL,
    Verdict,
    qualifications,
    verdict,
)
from testbed.experiments.results.bjontegaard import Delta, Gap, by_score, deltas
from testbed.experiments.results.comparison import by_condition, plus_minus
from testbed.experiments.results.duels import Duel, duels
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import listed, score_label, spelled_out
from testbed.experiments.store.outside import OutsideCurve

OPENING_PAIRS = 3
_OUTDONE_DB = 0.1
"""The opening names any link that beats all those in its pairs by more than this."""
_UNRELIABLE_SAVING = (
    "A BD-rate’s interval is unreliable, because failures were too rare or trials too few."
)
_MOST_SAVINGS = _MOST_NAMED_PAIRS = 3


@dataclass(frozen=True)
class Findings:
    answer: list[str]
    """At most three sentences."""
    details: list[str]
    """Further results."""
    caveats: list[str]
    pairs: list[tuple[str, str]]
    """The links that `versus` sets against each other. The answer speaks of the first ones."""
    ranked: bool
    """False where the links' points lie at different rates, so that only their curves compare."""
    deltas: dict[str, list[Delta]]
    """By score."""
    outside_notes: list[str]

    @property
    def sentences(self) -> list[str]:
        return [*self.answer, *self.details, *self.caveats]


def findings(table: Table) -> Findings:
    if table.of_symbols:
        first, *details = error_rates.answer(table)
        return Findings([first], details, [], [], False, {}, [])
    points, found, pairs = table.points, by_score(deltas(table)), duels(table)
    # The score that ranks comes first, but outside curves may give only another.
    savings, doubts = next((said for said in map(_savings, found.values()) if said[0]), ([], []))
    ranked = not savings or table.x != RATE or all(point.entry.budget for point in points)
    told = [duel.sentence() for duel in pairs]
    if ranked:
        overall = verdict(points, table.x)
        answer = _opening(pairs[:OPENING_PAIRS], overall, points)
        details = [*told, overall.summary, *overall.details, *savings]
        doubts = [overall.scope, *overall.caveats, *_doubts(pairs, overall.unreliable), *doubts]
    else:
        answer, details, doubts = savings, told, [*doubts, *_doubts(pairs)]
    details = [line for line in details if line not in answer]
    details += [line for duel in pairs for line in duel.each_panel()]
    caveats = dict.fromkeys([*doubts, *qualifications(points)])
    parts = answer, details, [line for line in caveats if line and line not in answer]
    said = iter(spelled_out(line for part in parts for line in part))
    answer, details, doubts = ([*islice(said, len(part))] for part in parts)
    return Findings(
        answer,
        details,
        doubts,
        [(duel.first, duel.second) for duel in pairs],
        ranked,
        found,
        outside_notes(table),
    )


def _opening(pairs: Sequence[Duel], overall: Verdict, points: Sequence[Point]) -> list[str]:
    """The pairs that were asked about. A link that beats them all is never left out."""
    lines = [duel.sentence() for duel in pairs]
    if len({point.position.link for point in points}) > 2:
        named = {link for duel in pairs for link in (duel.first, duel.second)}
        lines.insert(OPENING_PAIRS - _outdone(named, points), overall.summary)
    return [*(lines if pairs else overall.opening), *filter(None, [overall.scope])][:3]


def _outdone(links: Collection[str], points: Sequence[Point]) -> bool:
    """Whether another link is more than slightly better than all of these, in some condition."""
    slight = _OUTDONE_DB * points[0].score.in_db
    for rivals in by_condition(points).values():
        own = [point.merit for point in rivals.values() if point.position.link in links]
        if own and max(point.merit for point in rivals.values()) > max(own) + slight:
            return True
    return False


def _doubts(pairs: Sequence[Duel], unreliable: Sequence[tuple[str, str]] = ()) -> Iterator[str]:
    """Yield the caveats on these pairs. `unreliable` adds other pairs with such an interval."""
    if any(each.lead.ci is None for duel in pairs for each in duel.rounds):
        yield ONE_TRIAL
    elif pairs:
        yield INTERVALS
    doubtful = [*unreliable, *((duel.first, duel.second) for duel in pairs if duel.unreliable)]
    if named := {frozenset(pair): "“{}” against “{}”".format(*pair) for pair in doubtful}:
        few = len(named) <= _MOST_NAMED_PAIRS
        yield (
            "Some intervals are unreliable, because failures were too rare or trials too few. This "
            f"affects {listed([*named.values()]) if few else f'{len(named)} pairs of links'}."
        )
    yield from (duel.unequal_fill() for duel in pairs)


def _savings(found: Sequence[Delta]) -> tuple[list[str], list[str]]:
    """In each of the first plots, the rate curve that needs the fewest bits; and any doubts."""
    panels: dict[str, list[tuple[Gap, Delta]]] = {}
    for delta in found:
        if delta.rate:
            panels.setdefault(delta.panel, []).append((delta.rate, delta))
    lines = []
    doubts: dict[str, None] = {}
    for panel, own in list(panels.items())[:_MOST_SAVINGS]:
        gap, best = min(own, key=lambda pair: pair[0].value)
        lines.append(
            f"On {panel}, “{best.link}” takes {plus_minus(abs(gap.value), gap.ci or None, 1)} % "
            f"{'fewer' if gap.value < 0 else 'more'} bits than “{best.anchor}” for the same "
            f"{score_label(best.score.key)}: {'the best' if len(own) > 1 else 'its'} BD-rate."
        )
        if gap.ci is None:
            doubts[ONE_TRIAL] = None
        elif gap.unreliable:
            doubts[_UNRELIABLE_SAVING] = None
    if lacking := sum(delta.rate is None for delta in found):
        doubts[f"There is no BD-rate for {lacking} of the {len(found)} pairs of curves."] = None
    if len(panels) > _MOST_SAVINGS:
        doubts["The table of Bjøntegaard’s deltas covers the other plots."] = None
    return lines, list(doubts)


def outside_notes(table: Table) -> list[str]:
    """Which numbers were given and not measured, and where they cannot be shown."""
    files: dict[str, list[OutsideCurve]] = {}
    for curve in table.outside:
        files.setdefault(curve.source, []).append(curve)
    ranking, lines = table.points[0].score.key, []
    for source, curves in files.items():
        labels = some_of([f"“{label}”" for label in dict.fromkeys(c.label for c in curves)])
        keys = list(dict.fromkeys(key for curve in curves for key in curve.scores))
        scores = ", ".join(map(score_label, keys))
        lines.append(
            f"{source}: Outside results, taken as given and not ranked: {scores} of "
            f"{labels}. No other score is read from it."
        )
        if other := {curve.x_key for curve in curves} - {table.x}:
            lines.append(f"{source}: It is not drawn, as its x axis is {', '.join(sorted(other))}.")
        elif ranking not in keys:
            lines.append(
                f"{source}: It gives no {score_label(ranking)}, so look for it in the plot of "
                f"{score_label(keys[0])}."
            )
        lines += dict.fromkeys(note for curve in curves for note in curve.notes)
    return lines
