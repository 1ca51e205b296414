"""The report's tables, as text that is ready to show."""

from collections.abc import Sequence
from dataclasses import dataclass

from testbed.core.intervals import half_width, unreliable
from testbed.experiments.results.bjontegaard import Delta, Gap
from testbed.experiments.results.comparison import by_condition, plus_minus, rank, stretches
from testbed.experiments.results.point import Point
from testbed.experiments.results.predictions import predicted_range
from testbed.experiments.results.wording import condition_in_words, score_heading, score_label
from testbed.link.result import COLOUR_KEYS
from testbed.report.plots import other_scores

MOST_ROWS = 500
MISSING = "–"
_NAME_WIDTH = 13
"""Characters: what a phone has room for beside a score and its interval."""

_COSTS = {
    "Exact frames": "frames_exact",
    "Header bits": "header_bits",
    "Delay (frames)": "delay_frames",
    "Channel symbols": "channel_symbols",
}


@dataclass(frozen=True)
class Grid:
    head: list[str]
    rows: list[list[str]]
    text_columns: int
    """So many columns hold names; the rest hold numbers."""

    def least_width(self, column: int) -> int:
        """Of a column of names, in characters, so that a wide table does not squeeze it."""
        return min(max((len(row[column]) for row in self.rows), default=0), _NAME_WIDTH)

    @property
    def has_doubts(self) -> bool:
        return any(cell.endswith("†") for row in self.rows for cell in row[self.text_columns :])


def number(value: float | None, digits: int = 2) -> str:
    return MISSING if value is None else f"{value:.{digits}f}"


def count(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _dagger(doubtful: bool) -> str:
    return " †" if doubtful else ""


def psnr_cell(point: Point) -> str:
    result = point.result
    if not result:
        return MISSING
    score = plus_minus(result["psnr_y"], result["psnr_y_ci"] if point.noisy else None)
    return score + _dagger(result["psnr_y_ci_unreliable"])


def curves_cross(points: Sequence[Point]) -> bool:
    conditions = by_condition(points)
    return bool(conditions and stretches(conditions))


def main_grid(points: Sequence[Point]) -> Grid:
    """A mean over conditions would hide a change of winner."""
    return winners_grid(points) if curves_cross(points) else ranking_grid(points)


def ranking_grid(points: Sequence[Point]) -> Grid:
    score = points[0].score
    standings = rank(by_condition(points)).standings[:MOST_ROWS]
    energy = [score_heading("energy_mj")] if any(s.energy_mj for s in standings) else []
    rows = [
        [
            str(place),
            standing.link,
            number(standing.value, score.digits),
            f"{standing.behind}{_dagger(standing.behind.unreliable)}" if standing.behind else "",
            number(standing.bpp, 3),
            *(count(standing.energy_mj) for _ in energy),
        ]
        for place, standing in enumerate(standings, start=1)
    ]
    return Grid(["", "Link", score_heading(score.key), "Behind the best", "bpp", *energy], rows, 2)


def winners_grid(points: Sequence[Point]) -> Grid:
    score = points[0].score
    contested = [item for item in by_condition(points).items() if len(item[1]) > 1]
    rows = []
    for condition, links in contested[:MOST_ROWS]:
        best, second, *_ = rank({condition: links}).standings
        assert second.behind is not None
        lead = f"{second.behind}{_dagger(second.behind.unreliable)}"
        rates = f"{best.bpp:.3f} / {second.bpp:.3f}"
        rows.append(
            [
                condition_in_words(condition, links[best.link].position),
                best.link,
                second.link,
                number(best.value, score.digits),
                lead,
                rates,
            ]
        )
    return Grid(["Condition", "Best", "Second", score_heading(score.key), "Lead", "bpp"], rows, 3)


def _names(point: Point) -> list[str]:
    position = point.position
    link = position.link if position.across_channels else f"{position.link}, {position.along}"
    media = point.entry.media + f" (mean of {len(point.pictures)})" * bool(point.pictures)
    return [str(point.number), media, point.settings["channel"], link.rstrip(", ")]


def _digits(key: str) -> int:
    return 4 if "ssim" in key else 2 if key in COLOUR_KEYS else 3


def points_grid(points: Sequence[Point]) -> Grid:
    colour = COLOUR_KEYS if any(point.facts.get("colour") for point in points) else ()
    scores = [*colour, *other_scores(points)]
    costs = {head: key for head, key in _COSTS.items() if any(p.result.get(key) for p in points)}
    predicted = {
        head: key
        for head, key in (
            ("Predicted", "predicted_psnr_y"),
            ("Predicted pooled", "predicted_psnr_y_pooled"),
        )
        if any(key in point.summary for point in points)
    }
    head = ["", "Media", "Channel", "Link", "bpp", score_heading("psnr_y"), "Pooled", *predicted]
    ranged = any(predicted_range(point.summary) for point in points)
    head += [*["Predicted range"] * ranged, "Clean"]
    head += [
        *map(score_heading, scores),
        *costs,
        "Trials",
        "Stopped by",
        "ms per trial",
    ]
    rows = [
        [
            *_names(point),
            number(point.facts.get("bpp"), 3),
            psnr_cell(point),
            number(point.result.get("psnr_y_pooled")),
            *(number(point.summary.get(key)) for key in predicted.values()),
            *[predicted_range(point.summary) or MISSING] * ranged,
            number(point.facts.get("psnr_y_clean")),
            *(number(point.result.get(key), _digits(key)) for key in scores),
            *(count(point.result.get(key)) for key in costs.values()),
            f"{len(point.psnr):,}",
            point.stopped,
            number(point.trial_seconds and point.trial_seconds * 1e3),
        ]
        for point in points[:MOST_ROWS]
    ]
    return Grid(head, rows, 4)


def pictures_grid(points: Sequence[Point]) -> Grid:
    """The pictures of sets among `points`, by the score that ranks."""
    score = points[0].score
    rows = [
        [
            *_names(point),
            number(point.facts.get("bpp"), 3),
            plus_minus(point.value, half_width(point.ranked) if point.noisy else None, score.digits)
            + _dagger(unreliable(point.ranked, point.noisy))
            if point.result
            else point.stopped,
        ]
        for point in points
        if point.entry.picture_set
    ]
    return Grid(["", "Picture", "Channel", "Link", "bpp", score_heading(score.key)], rows, 4)


def deltas_grid(deltas: Sequence[Delta]) -> Grid:
    """Bjøntegaard's deltas in one score, each with the range that it is the mean over."""
    if not deltas:
        return Grid([], [], 0)
    score, several = deltas[0].score, len({delta.panel for delta in deltas}) > 1
    rows = [
        [
            *[delta.panel] * several,
            delta.link,
            delta.anchor,
            *_gap_cells(delta.rate, 1, f".{score.digits}f", " dB" * score.in_db),
            *_gap_cells(delta.quality, score.digits, ".4g", f" {delta.rate_unit}"),
        ]
        for delta in deltas[:MOST_ROWS]
    ]
    gain = f"BD gain in {score_label(score.key)}{' (dB)' * score.in_db}"
    head = ["Link", "Anchor", "BD-rate (%)", "Overlap", gain, "Overlap"]
    return Grid(["Condition"] * several + head, rows, 2 + several)


def deltas_notes(deltas: Sequence[Delta]) -> list[str]:
    """Why a delta is missing or weak, with the links that this holds for."""
    links: dict[str, dict[str, None]] = {}
    for delta in (delta for delta in deltas[:MOST_ROWS] if delta.note):
        links.setdefault(delta.note, {})[f"“{delta.link}”"] = None
    return [note if note[0] == "“" else f"{', '.join(own)}: {note}" for note, own in links.items()]


def _gap_cells(gap: Gap | None, digits: int, form: str, unit: str) -> tuple[str, str]:
    if gap is None:
        return MISSING, MISSING
    value = "+" * (gap.value > 0) + plus_minus(gap.value, gap.ci or None, digits)
    overlap = f"{gap.low:{form}} to {gap.high:{form}}{unit} ({gap.overlap:.0%})"
    return value + _dagger(gap.unreliable), overlap


def counts_grid(points: Sequence[Point]) -> Grid:
    """Means per trial, in the order of the chain. Columns of nothing but zeros are left out."""
    names = dict.fromkeys(name for p in points for name, mean in p.counts.items() if mean)
    rows = [
        [*_names(point), *(count(point.counts.get(name)) for name in names)]
        for point in points[:MOST_ROWS]
        if names and point.counts
    ]
    return Grid(["", "Media", "Channel", "Link", *(n.replace("_", " ") for n in names)], rows, 4)


def budget_grid(points: Sequence[Point]) -> Grid:
    rows = [
        [*_names(p), p.budget_note, number(p.budget_bpp, 3), number(p.facts["bpp"], 3)]
        for p in points[:MOST_ROWS]
        if p.budget_note
    ]
    return Grid(
        ["", "Media", "Channel", "Link", "What was done", "Budget (bpp)", "bpp sent"], rows, 5
    )


def settings_grid(points: Sequence[Point]) -> Grid:
    """What each link's name stands for. Keys that move along its curve show every value."""
    links: dict[str, dict[str, dict[str, None]]] = {}
    for point in points:
        for option, spec in point.settings.items():
            if option not in ("channel", "metrics"):
                links.setdefault(point.position.link, {}).setdefault(option, {})[spec] = None
    options = list(dict.fromkeys(option for link in links.values() for option in link))
    rows = [
        [name, *("; ".join(link.get(option, [MISSING])) for option in options)]
        for name, link in list(links.items())[:MOST_ROWS]
    ]
    return Grid(["Link", *options], rows, 1 + len(options))
