"""The results as the commands print them."""

from collections.abc import Iterator

from testbed.experiments.results.answer import (
    answer,
    brief_notes,
    head_to_head,
    outside_notes,
    rate_savings,
)
from testbed.experiments.results.bjontegaard import by_score, deltas
from testbed.experiments.results.table import Table
from testbed.report.page_tables import Grid, deltas_grid, deltas_notes, main_grid, pictures_grid

_MOST_ROWS = 20


def summary(table: Table) -> Iterator[str]:
    points = table.points
    yield " ".join(answer(points))
    yield from (*head_to_head(table), *rate_savings(table))
    if len((grid := main_grid(points)).rows) > 1:
        yield from _lines(grid)
    if pictures := [point for point in points if point.entry.picture_set and not point.pictures]:
        yield from _lines(pictures_grid(pictures), len(pictures))
    for found in by_score(deltas(table)).values():
        yield from _lines(deltas_grid(found))
        yield from deltas_notes(found[:_MOST_ROWS])
    yield from (f"Note: {line}" for line in (*brief_notes(points), *outside_notes(table)))


def _lines(grid: Grid, most: int = _MOST_ROWS) -> Iterator[str]:
    rows = [grid.head, *grid.rows[:most]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(c.ljust(w) if n < grid.text_columns else c.rjust(w) for n, (c, w) in cells)
    if len(grid.rows) > most:
        yield f"The report has {len(grid.rows) - most} more rows."
