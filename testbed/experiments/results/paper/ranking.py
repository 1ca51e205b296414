"""The ranking: links, best first, by their mean over the conditions that all of them met."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from testbed.core.errors import InputError
from testbed.experiments.define.media import some_of
from testbed.experiments.results.comparison import (
    Difference,
    Ranking,
    by_condition,
    rank,
    stretches,
)
from testbed.experiments.results.paper.footnotes import rule_of_the_best, with_notes
from testbed.experiments.results.paper.scores import (
    UNFINISHED,
    Lead,
    Mean,
    clear_lead,
    digits_for,
    is_bound,
    mean_over,
    score_name,
    why_missing,
)
from testbed.experiments.results.paper.selection import links_to_show, selection_note
from testbed.experiments.results.paper.sheet import (
    Cell,
    Head,
    Section,
    Sheet,
    factored,
    number,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table

_MOST_NAMED = 12


class _Row(NamedTuple):
    link: str
    place: int | None = None
    points: Sequence[Point] = ()
    """The link's point in each condition of the mean."""
    behind: Difference | None = None
    unranked: str = ""
    """The reason why the link is not ranked, if it is not."""

    @property
    def gap(self) -> Mean | None:
        behind = self.behind
        return Mean(behind.mean, behind.ci, behind.unreliable) if behind else None

    @property
    def unfinished(self) -> bool:
        return any(point.stopped == "unfinished" for point in self.points)

    def cost(self, key: str) -> float | None:
        costs = [point.result.get(key) for point in self.points]
        return fmean(filter(None, costs)) if costs and all(costs) else None


def ranking_sheet(table: Table, top: int | None = None) -> Sheet:
    key, conditions = table.points[0].score.key, by_condition(table.points)
    real = {
        name: rivals
        for name, links in conditions.items()
        if (rivals := {link: point for link, point in links.items() if not is_bound(point)})
    }
    ranking = rank(real)
    if not ranking.standings:
        raise InputError("There is nothing to rank: no real link has a result yet.")
    if len(ranking.standings) == 1 and ranking.left_out:
        raise InputError(
            "The links have results in no common condition, so they cannot be ranked. Give them "
            "the same budgets (bpp), or compare their rate curves with the table 'bjontegaard'."
        )
    rows = _rows(ranking, [conditions[name] for name in ranking.conditions], table.points)
    digits, crossing = digits_for(key, table.points), bool(stretches(real))
    whole = all(point.result or is_bound(point) for point in table.points) and not ranking.left_out
    ranked = {row.link: row.points for row in rows if row.place}
    lead = clear_lead(ranked, digits) if whole and not crossing else None
    shown = None if top is None else links_to_show(table, top)
    notes = [
        *_scope(list(real), ranking.conditions, crossing),
        *selection_note((row.link for row in rows), shown, top),
        *rule_of_the_best(table.points) * (len(ranked) > 1 and not crossing),
    ]
    rows = [row for row in rows if shown is None or row.link in shown]
    costs = {"bpp": "bpp"}
    costs |= {"energy_mj": score_name("energy_mj")} if rows[0].cost("energy_mj") else {}
    leads = [lead if lead and lead.link == row.link else None for row in rows]
    shared, count = factored(ranking.conditions)[0], len(ranking.conditions)
    heading = "Links by their mean" + f" over {count} conditions" * (count > 1)
    heads = ["", "Link", score_name(key), "Behind the first", *costs.values()]
    cells = [_cells(*pair, key, digits, costs) for pair in zip(rows, leads, strict=True)]
    section = Section(heading + f" on {shared}" * bool(shared), [*map(Head, heads)], cells, names=2)
    named = {"conditions": "; ".join(ranking.conditions)}
    records = [_record(*pair, key, costs) | named for pair in zip(rows, leads, strict=True)]
    return with_notes(table, [section], records, notes, shown)


def _rows(
    ranking: Ranking, shared: Sequence[Mapping[str, Point]], points: Sequence[Point]
) -> list[_Row]:
    """The ranked links, then the bounds, then those that have no mean."""
    rows = {
        each.link: _Row(each.link, place, [links[each.link] for links in shared], each.behind)
        for place, each in enumerate(ranking.standings, start=1)
    }
    for link in shared[0]:
        if link not in rows and all(link in links for links in shared):
            rows[link] = _Row(link, None, [links[link] for links in shared], unranked="bound")
    by_setting = any(row.link != row.points[0].position.link for row in rows.values())
    for point in sorted(points, key=lambda point: bool(point.result)):
        name = ", ".join(filter(None, [point.position.link, point.position.along * by_setting]))
        why = "run elsewhere" if point.result else why_missing(point)
        rows.setdefault(name, _Row(name, unranked=why))
    return list(rows.values())


def _cells(row: _Row, lead: Lead | None, key: str, digits: int, costs: Iterable[str]) -> list[Cell]:
    score = mean_over(row.points, key).cell(digits) if row.points else Cell(row.unranked)
    score = score._replace(marks=score.marks + UNFINISHED * row.unfinished)
    return [
        Cell(str(row.place or "")),
        Cell(row.link),
        lead.mark(score) if lead else score,
        row.gap.cell(digits) if row.gap else Cell(""),
        *(number(row.cost(cost), 3) for cost in costs),
    ]


def _record(row: _Row, lead: Lead | None, key: str, costs: Iterable[str]) -> dict[str, Any]:
    record: dict[str, Any] = {"place": row.place, "link": row.link, "score": key}
    means = {"mean": mean_over(row.points, key) if row.points else None, "behind": row.gap}
    for name, mean in means.items():
        ends = enumerate(("", "_ci", "_ci_unreliable"))
        record |= {name + end: mean and mean[place] for place, end in ends}
    remarks = [lead and lead.verdict, row.unranked, "unfinished" * row.unfinished]
    record |= {cost: row.cost(cost) for cost in costs}
    return record | {"note": "; ".join(filter(None, remarks)) or None}


def _scope(every: Sequence[str], used: Sequence[str], crossing: bool) -> Iterator[str]:
    names = factored(used)[1]
    if 1 < len(used) <= _MOST_NAMED:
        yield f"The conditions: {'; '.join(names)}."
    elif len(used) > 1:
        yield f"The conditions run from “{names[0]}” to “{names[-1]}”."
    if left := [f"“{name}”" for name in every if name not in used]:
        yield f"Left out, as not every link has a result there: {some_of(left)}."
    if crossing:
        yield "No link is best in every condition, so this order depends on which are averaged."
    yield "The gaps are paired by trial."
