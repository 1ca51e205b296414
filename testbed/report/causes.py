"""The tables that say why one link beats another, for the page and the terminal."""

from collections.abc import Sequence
from typing import NamedTuple

from testbed.experiments.results.causes import (
    CAUSE_HEADS,
    Breakdown,
    breakdowns,
    code_metrics,
    widest,
)
from testbed.experiments.results.duels import SLIGHT_DB
from testbed.experiments.results.table import Table
from testbed.report.page_tables import Grid, number

_MOST_PAIRS, _MOST_CONDITIONS = 4, 40
_METRIC_HEADS = {
    "overhead": ("Overhead (%)", 1),
    "free_distance": ("Free distance", 0),
    "p_detect": ("Chance to detect", 2),
    "l_detect": ("Words to detect", 1),
    "p_sync": ("Chance to resync", 2),
    "l_sync": ("Words to resync", 1),
}


class Reasons(NamedTuple):
    sentences: str
    parts: Grid
    metrics: Grid
    """It has no rows unless a link has an entropy code of ours."""


def reasons(table: Table, most: int = _MOST_PAIRS) -> list[Reasons]:
    pairs = [(found, told) for found in breakdowns(table) if (told := widest(found))]
    # A slight difference has little to explain, so those pairs come last.
    pairs.sort(key=lambda pair: abs(pair[1].difference) <= SLIGHT_DB)
    return [
        Reasons(told.sentences(), _parts(found), _metrics(told)) for found, told in pairs[:most]
    ]


def _parts(found: Sequence[Breakdown]) -> Grid:
    rows = [(each, each.parts) for each in found[:_MOST_CONDITIONS]]
    causes = [cause for cause in CAUSE_HEADS if any(cause in parts for _, parts in rows)]
    first, second = found[0].names
    panel, *others = {each.points[0].position.panel for each in found}
    shared = "" if others else f"{panel}, "
    return Grid(
        [f"“{first}” minus “{second}”", "Total (dB)", *(CAUSE_HEADS[cause] for cause in causes)],
        [
            [
                each.in_words.removeprefix(shared),
                *map(_signed, (each.difference, *map(parts.get, causes))),
            ]
            for each, parts in rows
        ],
        1,
    )


def _signed(value: float | None) -> str:
    return number(None) if value is None else f"{value:+z.2f}"


def _metrics(told: Breakdown) -> Grid:
    sides = zip(told.names, map(code_metrics, told.points), strict=True)
    rows = [
        [name, *(number(figures[key], digits) for key, (_, digits) in _METRIC_HEADS.items())]
        for name, figures in sides
        if figures["overhead"] is not None
    ]
    return Grid(["Entropy code of", *(head for head, _ in _METRIC_HEADS.values())], rows, 1)
