"""Bjøntegaard's deltas of each rate curve against the anchor."""

from itertools import groupby

from testbed.experiments.results.bjontegaard import Delta, Gap, delta_rows, deltas
from testbed.experiments.results.paper.footnotes import with_notes
from testbed.experiments.results.paper.scores import Mean, score_name
from testbed.experiments.results.paper.sheet import NOTHING, Cell, Head, Section, Sheet
from testbed.experiments.results.table import Table

_METHOD = (
    "BD-rate is the mean change in bits for the same score, so below 0 is better. Each delta is a "
    "mean over the overlap of the two curves, interpolated by PCHIP."
)


def deltas_sheet(table: Table, anchor: str | None, key: str | None) -> Sheet:
    records, found = delta_rows(table, anchor, key), deltas(table, anchor, key)
    sections = []
    for (panel, score, base), run in groupby(found, lambda d: (d.panel, d.score, d.anchor)):
        own, name = list(run), score_name(score.key)
        unit, rate_unit = " (dB)" * score.in_db, own[0].rate_unit
        gain = "BD-PSNR" if score.in_db else f"BD-{name}"
        heads = [
            Head("Link"),
            *(Head(text, "BD-rate") for text in ("%", f"Overlap{unit}")),
            *(Head(text, gain) for text in ("dB" if unit else "Gain", f"Overlap ({rate_unit})")),
        ]
        sections.append(Section(f"{name} against {base}, on {panel}", heads, [*map(_cells, own)]))
    flaws = (
        delta.note if delta.note[0] == "“" else f"“{delta.link}”: {delta.note}"
        for delta in found
        if delta.note
    )
    return with_notes(table, sections, records, [_METHOD, *dict.fromkeys(flaws)])


def _cells(delta: Delta) -> list[Cell]:
    digits = delta.score.digits
    return [
        Cell(delta.link),
        *_gap(delta.rate, 1, f".{digits - 1}f"),
        *_gap(delta.quality, digits, ".3g"),
    ]


def _gap(gap: Gap | None, digits: int, form: str) -> list[Cell]:
    if gap is None:
        return [Cell(NOTHING)] * 2
    cell = Mean(gap.value, gap.ci, gap.unreliable).cell(digits)
    signed = cell._replace(text="+" * (round(gap.value, digits) > 0) + cell.text)
    return [signed, Cell(f"{gap.low:{form}}–{gap.high:{form}}")]
