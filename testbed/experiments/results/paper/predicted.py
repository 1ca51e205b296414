"""Predictions in the tables for papers. Each stands beside the pooled PSNR that it predicts."""

from collections.abc import Iterable

from testbed.experiments.results.paper.sheet import Cell, number
from testbed.experiments.results.point import Point
from testbed.experiments.results.predictions import POOLED_KEYS, predicted_range

MEASURED, PREDICTED = "psnr_y_pooled", POOLED_KEYS[0]


def any_predicted(points: Iterable[Point]) -> bool:
    return any(PREDICTED in point.summary for point in points)


def measured_cell(point: Point | None) -> Cell:
    return number(point.result.get(MEASURED) if point else None, 2)


def predicted_cell(point: Point | None) -> Cell:
    summary = point.summary if point else {}
    return number(summary.get(PREDICTED), 2)._replace(below=predicted_range(summary))


def predicted_facts(point: Point) -> dict[str, float | None]:
    """Return a point's measured and predicted pooled PSNR, for CSV and JSON."""
    known = {key: point.summary[key] for key in POOLED_KEYS if key in point.summary}
    return {MEASURED: point.result.get(MEASURED), **known} if known else {}


def prediction_note(points: Iterable[Point]) -> list[str]:
    ranged = any(predicted_range(point.summary) for point in points)
    return ["Under a prediction is its likely range, which allows for the model's error."] * ranged
