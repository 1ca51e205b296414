"""Links by conditions: a row for each link, and a column for each channel, rate or picture."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from testbed.core.errors import InputError
from testbed.experiments.define.axes import AXIS_NAMES, RATE
from testbed.experiments.results.paper.footnotes import rule_of_the_best, with_notes
from testbed.experiments.results.paper.predicted import (
    MEASURED,
    any_predicted,
    measured_cell,
    predicted_cell,
    predicted_facts,
    prediction_note,
)
from testbed.experiments.results.paper.scores import (
    SAME_COST,
    Lead,
    clear_lead,
    digits_for,
    mean_over,
    point_cell,
    score_name,
    why_missing,
)
from testbed.experiments.results.paper.selection import links_to_show, selection_note
from testbed.experiments.results.paper.sheet import (
    NOTHING,
    Cell,
    Head,
    Section,
    Sheet,
    factored,
    number,
)
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.store.outside import OutsideCurve

_STEADY = 0.02
"""If a link's rate varies by more than this share, it is written under each score."""


class _Column(NamedTuple):
    head: Head
    name: str
    """The column's name in CSV."""
    points: Mapping[str, Point]
    """The column's points, by link."""
    x: float | None = None


@dataclass(frozen=True)
class _Grid:
    condition: str
    """What all of its columns share."""
    columns: Sequence[_Column]
    contested: bool = True
    """Whether all the rivals are in it."""
    outside: Sequence[OutsideCurve] = ()
    shown: Collection[str] | None = None
    """The links that have a row, if not all."""

    @property
    def links(self) -> list[str]:
        points = (point for column in self.columns for point in column.points.values())
        links = dict.fromkeys(p.position.link for p in sorted(points, key=lambda p: p.number))
        return [link for link in links if self.shown is None or link in self.shown]


def conditions_sheet(table: Table, top: int | None = None) -> Sheet:
    key = table.points[0].score.key
    digits = digits_for(key, table.points)
    shown = None if top is None else links_to_show(table, top)
    contested = False
    predictions: list[Section] = []
    sections, records = [], list[dict[str, Any]]()
    for grid in _grids(table):
        leads = [_lead(grid, column, digits) for column in grid.columns]
        contested |= grid.contested and any(len(column.points) > 1 for column in grid.columns)
        grid = replace(grid, shown=shown)
        if grid.links or _shown_outside(grid, key):
            sections.append(_section(grid, leads, key, digits))
            predictions += _predictions(grid)
            records += _records(grid, leads, key)
    if not sections:
        raise InputError("There are no results yet, so no links are the top ones.")
    cells = [cell for section in sections for row in section.rows for cell in row[1:]]
    own = [
        *selection_note((point.position.link for point in table.points), shown, top),
        *rule_of_the_best(table.points) * contested,
        *["Under each score is what it cost."] * any(cell.below for cell in cells),
        *[f"{NOTHING} Not part of the experiment, or not given."]
        * any(cell.text == NOTHING for cell in cells),
        *prediction_note(table.points) * bool(predictions),
    ]
    return with_notes(table, sections + predictions, records, own, shown)


def _grids(table: Table) -> Iterator[_Grid]:
    panels = table.panels()
    single = all(len({p.position.along for p in points}) == 1 for points in panels.values())
    if single and not table.outside:
        yield _across_panels(panels)
        return
    for panel, points in panels.items():
        # JPEG's quality and H.264's QP cannot share columns.
        families: dict[str, list[Point]] = {}
        for point in points:
            families.setdefault(_head(point).key, []).append(point)
        key = points[0].score.key
        curves = [curve for curve in table.outside_of(points) if curve.points(key)]
        for own in families.values():
            columns = _columns_along(own)
            yield _Grid(panel, columns, len(families) == 1, curves)
        axis = (table.x or "").rpartition(".")[2]
        shown = {point.position.x for point in points}
        for curve in curves:
            xs = [x for x, _ in curve.points(key)]
            if table.x == RATE or not shown.issuperset(xs):
                name = axis if table.x == RATE else AXIS_NAMES.get(table.x or "", axis)
                columns = [_Column(Head(f"{x:g}", name), f"{axis}={x:.10g}", {}, x) for x in xs]
                yield _Grid(panel, columns, False, [curve])


def _across_panels(panels: Mapping[str, Sequence[Point]]) -> _Grid:
    names = [", ".join(filter(None, [p, own[0].position.along])) for p, own in panels.items()]
    shared, rests = factored(names)
    columns = [
        _Column(
            Head(rest or "Score"),
            name,
            {point.position.link: point for point in points},
        )
        for name, rest, points in zip(names, rests, panels.values(), strict=True)
    ]
    return _Grid(shared, columns)


def _head(point: Point) -> Head:
    settings = [each.partition("=") for each in point.position.along.split(", ")]
    budget = f"budget ({point.entry.budget_unit})"
    names = {
        axis.rpartition(".")[2]: name
        for axis, name in AXIS_NAMES.items()
        if axis != RATE and axis.startswith("channel") == point.position.across_channels
    }
    keys = ", ".join(budget if key == "budget" else names.get(key, key) for key, _, _ in settings)
    return Head(", ".join(re.sub("^-", "−", value) for _, _, value in settings) or "Score", keys)


def _columns_along(points: Sequence[Point]) -> list[_Column]:
    columns: dict[str, dict[str, Point]] = {}
    for point in sorted(points, key=lambda point: _numbers(point.position.along)):
        columns.setdefault(point.position.along, {})[point.position.link] = point
    return [
        _Column(
            _head(first := next(iter(links.values()))), along or "value", links, first.position.x
        )
        for along, links in columns.items()
    ]


def _numbers(along: str) -> list[float]:
    return [float(each.partition("=")[2]) for each in along.split(", ") if each]


def _given(curve: OutsideCurve, key: str, column: _Column) -> float | None:
    return next((value for x, value in curve.points(key) if x == column.x), None)


def _lead(grid: _Grid, column: _Column, digits: int) -> Lead | None:
    links = {link: [point] for link, point in column.points.items()}
    if not grid.contested or not (lead := clear_lead(links, digits)):
        return None
    # An outside result is not ranked, but ours is not called the best beside a higher one.
    ours = column.points[lead.link]
    rate = ours.budget_bpp or ours.result["bpp"] * (1 + SAME_COST)
    beaten = any(
        ours.score.merit(value) >= ours.merit
        for curve in grid.outside
        for x, value in curve.points(ours.score.key)
        if (x <= rate if curve.x_key == RATE else x == column.x)
    )
    return None if beaten else lead


def _shown_outside(grid: _Grid, key: str) -> list[OutsideCurve]:
    """Return the outside curves whose every point has a column in this grid."""
    xs = {column.x for column in grid.columns}
    return [curve for curve in grid.outside if xs.issuperset(x for x, _ in curve.points(key))]


def _section(grid: _Grid, leads: Sequence[Lead | None], key: str, digits: int) -> Section:
    scored = {
        link: [p for column in grid.columns if (p := column.points.get(link)) and p.result]
        for link in grid.links
    }
    rates = {link: [point.result["bpp"] for point in own] for link, own in scored.items()}
    steady = all(max(own) <= min(own) * (1 + _STEADY) for own in rates.values() if own)
    rate_column, rate_row = steady and bool(rates), not steady and len(rates) == 1

    def cell(link: str, column: _Column, lead: Lead | None) -> Cell:
        if (point := column.points.get(link)) is None:
            return Cell(NOTHING)
        found, result = point_cell(point, key, digits), point.result
        costs = [f"{result['bpp']:.3f} bpp"] if result and not (steady or rate_row) else []
        costs += [f"{result['energy_mj']:.3g} mJ"] if result.get("energy_mj") else []
        found = found._replace(below=", ".join(costs))
        return lead.mark(found) if lead and lead.link == link else found

    rows = [
        [
            Cell(link),
            *(cell(link, column, lead) for column, lead in zip(grid.columns, leads, strict=True)),
            *[_span(rates[link])] * rate_column,
        ]
        for link in grid.links
    ]
    if rate_row:
        along = (column.points.get(grid.links[0]) for column in grid.columns)
        rows.append(
            [Cell("bpp sent"), *(number(p.result.get("bpp") if p else None, 3) for p in along)]
        )
    rows += [
        [
            Cell(curve.name),
            *(number(_given(curve, key, column), digits) for column in grid.columns),
            *[Cell(NOTHING)] * rate_column,
        ]
        for curve in _shown_outside(grid, key)
    ]
    heads = [Head("Link"), *(column.head for column in grid.columns), *[Head("bpp")] * rate_column]
    heading = score_name(key) + f" on {grid.condition}" * bool(grid.condition)
    return Section(heading, heads, rows, may_turn=True)


def _predictions(grid: _Grid) -> list[Section]:
    """Return a measured and a predicted row for each link that has a prediction."""
    rows = []
    for link in grid.links:
        points = [column.points.get(link) for column in grid.columns]
        if any_predicted(filter(None, points)):
            rows.append([Cell(f"{link}: measured"), *map(measured_cell, points)])
            rows.append([Cell(f"{link}: predicted"), *map(predicted_cell, points)])
    heads = [Head("Link"), *(column.head for column in grid.columns)]
    heading = score_name(MEASURED) + f" on {grid.condition}" * bool(grid.condition)
    return [Section(heading, heads, rows, may_turn=True)] if rows else []


def _span(rates: Sequence[float]) -> Cell:
    if not rates:
        return Cell(NOTHING)
    digits = 3 if max(rates) < 0.5 else 2
    return Cell("–".join(dict.fromkeys(f"{rate:.{digits}f}" for rate in (min(rates), max(rates)))))


def _records(grid: _Grid, leads: Sequence[Lead | None], key: str) -> Iterator[dict[str, Any]]:
    for link in grid.links:
        record: dict[str, Any] = {"condition": grid.condition, "link": link, "score": key}
        for column, lead in zip(grid.columns, leads, strict=True):
            if point := column.points.get(link):
                facts = _facts(point, lead if lead and lead.link == link else None)
                record |= {f"{column.name} {end}".rstrip(): fact for end, fact in facts.items()}
        yield record
    for curve in _shown_outside(grid, key):
        given = {column.name: _given(curve, key, column) for column in grid.columns}
        yield {"condition": grid.condition, "link": curve.name, "score": key, **given}


def _facts(point: Point, lead: Lead | None) -> dict[str, Any]:
    """Return a point's values for CSV, keyed by the suffix to the column's name."""
    mean = mean_over([point], point.score.key) if point.result else None
    remarks = [
        lead and lead.verdict,
        "interval unreliable" * bool((mean and mean.doubtful) or (lead and lead.doubtful)),
        "unfinished" * (point.stopped == "unfinished") if mean else why_missing(point),
    ]
    costs = (key for key in ("channel_symbols", "energy_mj") if point.result.get(key))
    return {
        "": mean and mean.value,
        "ci": mean and mean.ci,
        "bpp": point.result.get("bpp"),
        **{key: point.result[key] for key in costs},
        **predicted_facts(point),
        "trials": len(point.psnr),
        "note": "; ".join(filter(None, remarks)) or None,
    }
