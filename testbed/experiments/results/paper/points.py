"""Every point, with its main scores."""

from collections.abc import Sequence

from testbed.experiments.results.paper.footnotes import with_notes
from testbed.experiments.results.paper.predicted import (
    MEASURED,
    any_predicted,
    measured_cell,
    predicted_cell,
    prediction_note,
)
from testbed.experiments.results.paper.scores import digits_for, point_cell, score_name
from testbed.experiments.results.paper.sheet import Cell, Head, Section, Sheet, number
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table


def points_sheet(table: Table) -> Sheet:
    """Build the sheet for LaTeX. CSV and JSON use the table's own rows instead."""
    digits = {key: digits_for(key, table.points) for key in ("psnr_y", *_others(table.points))}
    sections = []
    for panel, points in table.panels().items():
        settings = dict.fromkeys(point.position.along for point in points)
        swept = len(settings) > 1
        heads = ["Link", *["Setting"] * swept, "bpp", *map(score_name, digits)]
        predicted = any_predicted(points)
        heads += [*[score_name(MEASURED), "Predicted pooled (dB)"] * predicted, "Trials"]
        rows = [
            [
                Cell(point.position.link),
                *[Cell(point.position.along)] * swept,
                number(point.facts.get("bpp"), 3),
                point_cell(point, "psnr_y", digits["psnr_y"]),
                *(number(point.mean_of(key), digits[key]) for key in [*digits][1:]),
                *[measured_cell(point), predicted_cell(point)] * predicted,
                Cell(str(len(point.psnr))),
            ]
            for point in points
        ]
        heading = ", ".join(filter(None, [panel, *([] if swept else settings)]))
        sections.append(Section(heading, [*map(Head, heads)], rows, names=1 + swept))
    return with_notes(table, sections, [], prediction_note(table.points))


def _others(points: Sequence[Point]) -> list[str]:
    colour = any(point.facts.get("colour") or point.result.get("psnr_u") for point in points)
    measured = dict.fromkeys(key for point in points for key in point.scores)
    metrics = (k for k in measured if k.endswith(("_y", "_mj")) and k not in ("psnr_y", "mse_y"))
    return [*["psnr_yuv", "psnr_rgb"] * colour, *metrics]
