"""The notes under an experiment's table."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from testbed.experiments.define.axes import shared_budget
from testbed.experiments.results.answer import notes, qualifications
from testbed.experiments.results.findings import outside_notes
from testbed.experiments.results.paper.scores import (
    COSTLIER,
    DOUBTFUL,
    SAME_COST,
    UNFINISHED,
    is_bound,
)
from testbed.experiments.results.paper.sheet import Section, Sheet
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table

_MARKS = {
    COSTLIER: "Leads beyond the noise, but spends more than a rival.",
    DOUBTFUL: "Too few trials for a reliable 95 % interval.",
    UNFINISHED: "Unfinished: these are the trials so far.",
}


def with_notes(
    table: Table,
    sections: Sequence[Section],
    records: Sequence[dict[str, Any]],
    own: Iterable[str] = (),
    shown: Collection[str] | None = None,
) -> Sheet:
    """Build a sheet with its notes. In CSV and JSON, they go in the first row.

    `shown` names the links that have a row, if not all.
    """
    marks = {m for section in sections for row in section.rows for c in row for m in c.marks}
    points = table.points
    listed = [point for point in points if shown is None or point.position.link in shown]
    legend = [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in marks]
    after = [*qualifications(points), *notes(listed), *outside_notes(table)]
    before = [*_conditions(points), *own]
    first = [{**record, "notes": " ".join([*before, *after])} for record in records[:1]]
    paragraphs = [" ".join([*before, *legend]), *after]
    return Sheet(sections, paragraphs, [*first, *records[1:]])


def rule_of_the_best(points: Sequence[Point]) -> list[str]:
    cost = "channel symbols" if any(p.result.get("channel_symbols") for p in points) else "bits"
    cost += " or energy" * any("energy_mj" in point.result for point in points)
    lower = " Lower is better." * points[0].score.lower_is_better
    return [
        "The best is bold only where it leads every other measured link beyond the 95 % interval "
        f"of their difference, paired by trial, on no more {cost} (within {SAME_COST * 100:g} %)."
        + " Bounds are not ranked." * any(map(is_bound, points))
        + lower
    ]


def _conditions(points: Sequence[Point]) -> Iterator[str]:
    counts = sorted({len(point.psnr) for point in points if point.result})
    if any(point.result and point.noisy for point in points):
        trials = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        seeds = ", ".join(map(str, sorted({point.entry.seed for point in points})))
        if counts[-1] == 1:
            yield f"One trial, with seed {seeds}: there is no interval, and a lead may be chance."
        else:
            yield f"Means of {trials} trials, with seed {seeds}; ± is the 95 % interval."
    yield "The rate (bpp) counts every bit sent."
    if budget := shared_budget(point.entry for point in points):
        yield f"The budget is {budget}."
    elif units := sorted({point.entry.budget_unit for point in points if point.entry.budget}):
        yield f"Budgets are given as {' or '.join(units)}."
    tuned = (
        key for p in points for each in p.pictures or [p] for key in each.facts.get("tuned", ())
    )
    if keys := ", ".join(dict.fromkeys(tuned)):
        yield f"Tuned at each point, on other noise: {keys}."
    options = dict.fromkeys(option for point in points for option in point.entry.specs)
    shared = (
        f"{option} {' + '.join(specs)}"
        for option in options
        if (specs := points[0].entry.specs.get(option)) and specs[0] not in ("none", "auto")
        if option not in ("channel", "metrics")
        if all(point.entry.specs.get(option) == specs for point in points)
    )
    if text := "; ".join(shared):
        yield f"In every link: {text}."
