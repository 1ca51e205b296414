"""Which link is best, in words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from testbed.experiments.define.axes import channel_names, shared_budget
from testbed.experiments.results.comparison import (
    SAME_RATE,
    Ranking,
    Standing,
    Stretch,
    by_condition,
    rank,
    stretches,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.wording import Places, amount, listed, score_label
from testbed.experiments.search.score import Score

ONE_TRIAL = "One trial gives no interval, so any difference may be chance."
INTERVALS = (
    "Each difference between two links has a 95 % interval, which is paired by trial. The links "
    "count as level where it includes 0."
)
_STRETCHES_IN_A_SENTENCE = 4
_MOST_STRETCHES = 12
_MOST_NOTES = 8


@dataclass(frozen=True)
class Verdict:
    """The sentences that compare all the links at once."""

    summary: str
    """One sentence that can stand alone."""
    opening: list[str]
    """The summary, and at most one more sentence."""
    scope: str = ""
    details: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    unreliable: list[tuple[str, str]] = field(default_factory=list)
    """The best link and the second, if the interval of their difference is unreliable."""


def verdict(points: Sequence[Point], x: str | None) -> Verdict:
    conditions = by_condition(points)
    ranking = rank(conditions)
    if not ranking.standings:
        return Verdict("There are no results yet.", ["There are no results yet."])
    score, (best, *rivals) = points[0].score, ranking.standings
    ranked = [conditions[name][best.link] for name in ranking.conditions]
    scope, caveats = _scope(ranked, x), list(_caveats(points, ranking, conditions))
    if not rivals:
        summary = _alone(best, ranked)
        return Verdict(summary, [summary], scope, [], caveats)
    if ranges := stretches(conditions):
        summary = _winners(ranges, score)
        opening = ["No link is best everywhere.", summary]
        return Verdict(summary, opening, scope, list(_margins(ranges, score)), caveats)
    second = rivals[0]
    summary, margin, method = _contest(best, second, score, len(ranked))
    unreliable = [(best.link, second.link)] if second.behind and second.behind.unreliable else []
    return Verdict(summary, [summary, margin], scope, [margin], [method, *caveats], unreliable)


def qualifications(points: Sequence[Point]) -> list[str]:
    """Return the caveats that hold for any verdict on these points."""
    remarks = points[0].score.remarks
    return [*_how_averaged(points), *remarks, *_mixed_releases(points), *_gaps(points)]


def notes(points: Sequence[Point]) -> list[str]:
    """What was ignored, converted or assumed on the way, each thing once."""
    return list(dict.fromkeys(note for point in points for note in point.notes))


def brief_notes(points: Sequence[Point]) -> list[str]:
    found = notes(points)
    more = len(found) - _MOST_NOTES
    return found[:_MOST_NOTES] + [f"The report has {more} more notes."] * (more > 0)


def _scope(points: Sequence[Point], x: str | None) -> str:
    """Say what was sent, and over which channel."""
    sizes = {point.entry.media: len(point.pictures) for point in points}
    media = [f"the {n} pictures of " * (n > 1) + f"“{name}”" for name, n in sizes.items()]
    names = channel_names([point.entry for point in points], x if len(points) > 1 else None)
    channels = [f"“{name}”" for name in dict.fromkeys(names)]
    sent = listed(media) if len(media) < 3 else f"{media[0]} and {len(media) - 1} other media"
    over = f"the channel{'s' * (len(channels) > 1)} {listed(channels)}"
    return (
        f"The trials send {sent} over {over if len(channels) < 3 else f'{len(channels)} channels'}."
    )


def _alone(only: Standing, points: Sequence[Point]) -> str:
    score = points[0].score
    if len({point.position.panel for point in points}) > 1 or len(points) == 1:
        return f"“{only.link}” gives {_standing(only, score, len(points))}."
    ordered, places = sorted(points, key=lambda point: point.position.x or 0), Places()
    ends = [amount(p.value, score) + places.at(p.position) for p in (ordered[0], ordered[-1])]
    return f"“{only.link}” gives {listed(ends)}, in {score_label(score.key)}."


def _standing(standing: Standing, score: Score, conditions: int) -> str:
    mean = f", on average over {conditions} conditions" * (conditions > 1)
    value = f"{amount(standing.value, score)} in {score_label(score.key)}"
    return f"{value} at {standing.bpp:.3f} bits per pixel{mean}"


def _contest(
    best: Standing, second: Standing, score: Score, conditions: int
) -> tuple[str, str, str]:
    """Return the summary, the margin, and how the margin is judged."""
    lead, value = second.behind, _standing(best, score, conditions)
    assert lead is not None
    side = "below" if score.lower_is_better else "above"
    margin, extra = f"“{best.link}” is {lead}{' dB' * score.in_db} {side} “{second.link}”", ""
    if abs(share := best.bpp / second.bpp - 1) > SAME_RATE:
        extra = f"{abs(share) * 100:.1f} % {'more' if share > 0 else 'fewer'} bits"
    margin += f", and sends {extra or 'as many bits'}."
    if lead.ci is None:
        return f"“{best.link}” leads, with {value}.", margin, ONE_TRIAL
    if lead.clear:
        return f"“{best.link}” is best, with {value}.", margin, INTERVALS
    summary = f"No clear winner: “{best.link}” leads with {value}, but its lead may be chance."
    return summary, margin, INTERVALS


def _winners(ranges: Sequence[Stretch], score: Score) -> str:
    start = f"The best link in {score_label(score.key)} is"
    one_panel = len({stretch.places[0].panel for stretch in ranges}) == 1
    if one_panel and len(ranges) <= _STRETCHES_IN_A_SENTENCE:
        places = Places()
        parts = [
            f"“{stretch.link}”{' (by no clear margin)' * (not stretch.clear_somewhere)}"
            + places.span(stretch.places[0], stretch.places[-1])
            for stretch in ranges
        ]
        return f"{start} {listed(parts)}."
    wins = Counter(stretch.link for stretch in ranges for _ in stretch.places)
    (link, most), *others = wins.most_common(_STRETCHES_IN_A_SENTENCE)
    parts = [f"“{link}” in {most} of {wins.total()} conditions"]
    return f"{start} {listed(parts + [f'“{link}” in {count}' for link, count in others])}."


def _margins(ranges: Sequence[Stretch], score: Score) -> Iterator[str]:
    several_panels = len({stretch.places[0].panel for stretch in ranges}) > 1
    for stretch in ranges[:_MOST_STRETCHES]:
        first, last = stretch.places[0], stretch.places[-1]
        span, lead = Places().span(first, last), amount(stretch.least_lead, score)
        said = f"is best{span}, by {'at least ' * (first is not last)}{lead}"
        if stretch.level_with:
            rivals = listed([f"“{link}”" for link in stretch.level_with])
            partly = " in part of that range" * stretch.clear_somewhere
            said = f"leads{span}, but not clearly over {rivals}{partly}"
        yield f"On {first.panel}, " * several_panels + f"“{stretch.link}” {said}."
    if len(ranges) > _MOST_STRETCHES:
        yield "The report's table of winners has the other conditions."
    if (spread := max(stretch.rate_spread for stretch in ranges)) > SAME_RATE:
        yield f"The bits of a winner and its runner-up differ by up to {spread * 100:.1f} %."


def _caveats(
    points: Sequence[Point], ranking: Ranking, conditions: dict[str, dict[str, Point]]
) -> Iterator[str]:
    score = points[0].score
    if any(len({len(p.psnr) for p in conditions[n].values()}) > 1 for n in ranking.conditions):
        yield (
            "The links ran unequal numbers of trials. A difference uses only the trials that both "
            "links ran, so it need not equal the gap between their means."
        )
    if len(ranking.standings) > 1 and ranking.standings[0].energy_mj is not None:
        frugal = min(ranking.standings, key=lambda standing: standing.energy_mj or 0)
        yield (
            f"“{frugal.link}” uses the least energy: {frugal.energy_mj:.4g} mJ for "
            f"{amount(frugal.value, score)} in {score_label(score.key)}."
        )
    if (budget := shared_budget(point.entry for point in points)) and budget.unit != "bpp":
        symbols = ": it counts channel symbols, so the bits follow the modulation"
        yield f"The budget is {budget}{symbols * (budget.unit == 'ratio')}."
    if score.lower_is_better:
        yield f"Lower {score_label(score.key)} is taken as better."
    if ranking.left_out:
        yield f"The ranking leaves out what lacks results: {'; '.join(ranking.left_out)}."


def _how_averaged(points: Sequence[Point]) -> list[str]:
    if not any(point.pictures for point in points):
        return []
    return [
        "In a set’s mean, every picture weighs the same. The mean’s interval covers the channel’s "
        "noise, but not the choice of pictures."
    ]


def _mixed_releases(points: Sequence[Point]) -> list[str]:
    """Merged stores may come from different installations."""
    releases = Counter(name for name, _ in {item for p in points for item in p.versions.items()})
    mixed = sorted(name for name, count in releases.items() if count > 1)
    return [f"The points were made with different releases of {', '.join(mixed)}."] if mixed else []


def _gaps(points: Sequence[Point]) -> list[str]:
    counts = {
        "failed": sum(point.stopped == "failed" for point in points),
        "did not finish": sum(point.stopped == "unfinished" for point in points),
    }
    return [f"{n} of the {len(points)} points {state}." for state, n in counts.items() if n]
