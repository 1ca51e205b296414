"""An experiment's result in words."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, product

from testbed.experiments.define.axes import shared_budget
from testbed.experiments.results.comparison import (
    Difference,
    Ranking,
    Standing,
    Stretch,
    by_condition,
    paired,
    rank,
    stretches,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.search.score import Score

_SAME_RATE = 0.005
_MOST_STRETCHES = 12
_MOST_NOTES = 8


def answer(points: Sequence[Point]) -> list[str]:
    """The result in a sentence, and then what qualifies it."""
    conditions = by_condition(points)
    ranking = rank(conditions)
    if not ranking.standings:
        return ["There are no results yet.", *_gaps(points)]
    score, best = points[0].score, ranking.standings[0]
    first, *others = ranking.conditions
    scope = f"On {first}."
    if others:
        scope = f"Averaged over {len(others) + 1} conditions, from “{first}” to “{others[-1]}”."
    if len(ranking.standings) == 1:
        lines = [f"“{best.link}” gives {score.text(best.value)} at {best.bpp:.3f} bpp.", scope]
    else:
        if ranges := stretches(conditions):
            lines = _crossing(ranges, score)
        else:
            headline, *caveats = _contest(best, ranking.standings[1], score)
            lines = [headline, scope, *caveats]
        lines += _caveats(ranking, conditions, score)
    if (budget := shared_budget(point.entry for point in points)) and budget.unit != "bpp":
        symbols = ": it counts channel symbols, so the bits follow the modulation"
        lines.append(f"The budget is {budget}{symbols * (budget.unit == 'ratio')}.")
    if score.lower_is_better:
        lines.append(f"Lower {score.key} is taken as better.")
    if ranking.left_out:
        lines.append(f"Not ranked, having no results there: {'; '.join(ranking.left_out)}.")
    return [*lines, *qualifications(points)]


def qualifications(points: Sequence[Point]) -> list[str]:
    """What holds for any verdict on these points."""
    remarks = points[0].score.remarks
    return [*_how_averaged(points), *remarks, *_mixed_releases(points), *_gaps(points)]


def head_to_head(table: Table) -> list[str]:
    """For each pair that the experiment names, where the first is better, level and worse."""
    duels: dict[tuple[str, str, str], list[tuple[Point, Difference]]] = {}
    for labels in table.versus:
        for links in by_condition(table.points).values():
            sides = ([p for p in links.values() if p.entry.label == label] for label in labels)
            for ours, theirs in product(*sides):
                names = ours.position.panel, ours.position.link, theirs.position.link
                duels.setdefault(names, []).append((ours, paired([(ours, theirs)])))
    several_panels, lines = len({panel for panel, *_ in duels}) > 1, []
    for (panel, first, second), leads in duels.items():
        leads.sort(key=lambda lead: lead[0].position.x or 0)
        runs = groupby(leads, lambda lead: _verdict(lead[1]))
        clauses = "; ".join(_clause(verdict, list(run)) for verdict, run in runs)
        lines.append(f"“{first}” against “{second}”{f' on {panel}' * several_panels}: {clauses}.")
    return lines


def _verdict(lead: Difference) -> str:
    if abs(lead.mean) <= (lead.ci or 0) or not round(lead.mean, lead.digits):
        return "level"
    return "better" if lead.mean > 0 else "worse"


def _clause(verdict: str, leads: Sequence[tuple[Point, Difference]]) -> str:
    (first, _), (last, _) = leads[0], leads[-1]
    sizes, score = [abs(lead.mean) for _, lead in leads], first.score
    by = f" by {_range(min(sizes), max(sizes), score)} {score.key}" * (verdict != "level")
    return f"{verdict}{by}{_span(first.position.along, last.position.along)}"


def _span(first: str, last: str) -> str:
    return f" from {first} to {last}" if first != last else f" at {first}" * bool(first)


def _range(least: float, most: float, score: Score) -> str:
    ends = dict.fromkeys(f"{value:.{score.digits}f}" for value in (least, most))
    return " to ".join(ends) + " dB" * score.in_db


def notes(points: Sequence[Point]) -> list[str]:
    """What was ignored, converted or assumed on the way, each thing once."""
    return list(dict.fromkeys(note for point in points for note in point.notes))


def brief_notes(points: Sequence[Point]) -> list[str]:
    found = notes(points)
    more = len(found) - _MOST_NOTES
    return found[:_MOST_NOTES] + [f"The report has {more} more notes."] * (more > 0)


def _crossing(ranges: Sequence[Stretch], score: Score) -> list[str]:
    lines = [f"No link is best everywhere, by {score.key}."]
    panel = None
    for stretch in ranges[:_MOST_STRETCHES]:
        where = f"On {stretch.panel}, " * (stretch.panel != panel)
        span, lead = _span(stretch.first, stretch.last), _range(*stretch.leads, score)
        verdict = f"is best{span}, by {lead}"
        if stretch.level_with:
            rivals = ", ".join(f"“{link}”" for link in stretch.level_with)
            partly = " in part of that range" * stretch.clear_somewhere
            verdict = f"leads{span}, by {lead}, but not clearly over {rivals}{partly}"
        lines.append(f"{where}“{stretch.link}” {verdict}.")
        panel = stretch.panel
    if len(ranges) > _MOST_STRETCHES:
        lines.append("The report's table of winners has the other conditions.")
    if (spread := max(stretch.rate_spread for stretch in ranges)) > _SAME_RATE:
        lines.append(f"The bits of a winner and its runner-up differ by up to {spread:.1%}.")
    return lines


def _contest(best: Standing, second: Standing, score: Score) -> list[str]:
    lead = second.behind
    assert lead is not None
    value = f"{score.text(best.value)} at {best.bpp:.3f} bpp"
    side = "below" if score.lower_is_better else "above"
    gap = f"{lead}{' dB' * score.in_db} {side} “{second.link}” at {second.bpp:.3f} bpp"
    if lead.ci is None:
        lines = [f"“{best.link}” leads with {value}, {gap}."]
        lines.append("One trial gives no interval, so this may be chance.")
    elif lead.clear:
        lines = [f"“{best.link}” is best: {value}, {gap}."]
        lines.append("The difference is paired by trial; ± is its 95 % interval.")
    else:
        lines = [f"No clear winner: “{best.link}” gives {value}, {gap}."]
        lines.append("The 95 % interval of the difference, paired by trial, includes 0.")
    if lead.unreliable:
        lines.append("That interval is unreliable: failures are too rare, or trials too few.")
    extra = best.bpp / second.bpp - 1
    if abs(extra) > _SAME_RATE:
        more = "more" if extra > 0 else "fewer"
        lines.append(f"The first sends {abs(extra) * 100:.1f} % {more} bits than the second.")
    return lines


def _caveats(ranking: Ranking, conditions: dict[str, dict[str, Point]], score: Score) -> list[str]:
    lines = []
    if any(len({len(p.psnr) for p in conditions[n].values()}) > 1 for n in ranking.conditions):
        lines.append(
            "The links ran unequal numbers of trials. A difference is over those that both "
            "ran, so it need not equal the gap between their means."
        )
    if ranking.standings[0].energy_mj is not None:
        frugal = min(ranking.standings, key=lambda standing: standing.energy_mj or 0)
        lines.append(
            f"The least energy goes with “{frugal.link}”: {frugal.energy_mj:.4g} mJ for "
            f"{score.text(frugal.value)}."
        )
    return lines


def _how_averaged(points: Sequence[Point]) -> list[str]:
    if not any(point.pictures for point in points):
        return []
    return [
        "In a set’s mean every picture weighs the same; its interval covers the channel’s noise, "
        "not the choice of pictures."
    ]


def _mixed_releases(points: Sequence[Point]) -> list[str]:
    """Merged stores may come from different installations."""
    releases = Counter(name for name, _ in {item for p in points for item in p.versions.items()})
    mixed = sorted(name for name, count in releases.items() if count > 1)
    return [f"The points were made with different releases of {', '.join(mixed)}."] if mixed else []


def _gaps(points: Sequence[Point]) -> list[str]:
    counts = {
        "failed": sum(point.stopped == "failed" for point in points),
        "unfinished": sum(point.stopped == "unfinished" for point in points),
    }
    return [f"Points {state}: {n} of {len(points)}." for state, n in counts.items() if n]
