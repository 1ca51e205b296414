"""The results as the commands print them."""

from collections.abc import Iterator

from testbed.experiments.results.answer import brief_notes
from testbed.experiments.results.findings import findings
from testbed.experiments.results.table import Table
from testbed.report import error_rates
from testbed.report.causes import reasons
from testbed.report.page_tables import Grid, deltas_grid, deltas_notes, main_grid, pictures_grid

_MOST_ROWS = 20


def summary(table: Table) -> Iterator[str]:
    points, found = table.points, findings(table)
    yield from found.answer
    for title, own in table.panels().items() if table.of_symbols else ():
        yield from ("", f"{title}:", *[*_lines(error_rates.grid(own), 3 * _MOST_ROWS)][1:])
    if found.ranked and len((grid := main_grid(points)).rows) > 1:
        yield from _lines(grid)
        yield from ["† marks an interval that is unreliable."] * grid.has_doubts
    for reason in reasons(table, most=1) if found.ranked else ():
        yield from ("", reason.sentences, *_lines(reason.parts))
        yield from _lines(reason.metrics) if reason.metrics.rows else ()
    if pictures := [point for point in points if point.entry.picture_set and not point.pictures]:
        yield from _lines(pictures_grid(pictures), len(pictures))
    for deltas in found.deltas.values():
        yield from _lines(deltas_grid(deltas))
        yield from deltas_notes(deltas[:_MOST_ROWS])
    yield from ["", *found.details, *found.caveats] * bool(found.details or found.caveats)
    yield from (f"Note: {line}" for line in (*brief_notes(points), *found.outside_notes))


def _lines(grid: Grid, most: int = _MOST_ROWS) -> Iterator[str]:
    rows = [grid.head, *grid.rows[:most]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(c.ljust(w) if n < grid.text_columns else c.rjust(w) for n, (c, w) in cells)
    if len(grid.rows) > most:
        yield f"The report has {len(grid.rows) - most} more rows."
