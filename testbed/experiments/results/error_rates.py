"""The results of an experiment on symbols: which link makes the fewest errors, and a table."""

from collections.abc import Iterator, Sequence
from typing import NoReturn

from testbed.core.errors import InputError
from testbed.core.intervals import half_width
from testbed.experiments.results.paper.sheet import NOTHING, Cell, Head, Section, Sheet
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import Places

RATES = {"ser": "Symbol error rate", "fer": "Frame error rate"}
HEADS = ("Link", "Setting", *RATES.values(), "Blocks", "Bits a symbol", "Eb/N0 (dB)")
NAMES = 2
"""The number of leading columns that identify the point."""
LEGEND = (
    "The symbol error rate is the Levenshtein distance over the symbols sent. The frame error rate "
    "is the share of blocks with any error. ± gives the 95 % interval, and † marks one that rests "
    "on too few wrong blocks. Where no error was seen, < gives a bound, which for symbols assumes "
    "that errors fall one by one."
)
_MOST_SENTENCES = 8
_FEWEST_WRONG_BLOCKS = 20
_SAME_RATE = 0.01


def needs_pictures(what: str) -> NoReturn:
    raise InputError(
        f"{what} needs pictures, and this experiment sent symbols. Its error rates are in the "
        "table 'points', in the report, and in Results.plot()."
    )


def rate_cell(point: Point, key: str) -> Cell:
    if not point.result:
        return Cell(NOTHING if point.stopped != "failed" else "failed")
    rate, width = point.result[key], point.result[f"{key}_ci"]
    if not rate and width:
        return Cell(f"< {width:.2g}")
    doubtful = key == "ser" and point.result["ser_ci_unreliable"]
    return Cell(f"{rate:.3g}", f"{width:.2g}" if width else "", marks="†" * doubtful)


def text_of(cell: Cell) -> str:
    return cell.text + f" ± {cell.interval}" * bool(cell.interval) + cell.marks


def cells(point: Point) -> list[Cell]:
    result, ebn0 = point.result, point.facts.get("symbols", {}).get("ebn0")
    return [
        Cell(point.position.link),
        Cell(point.position.along),
        rate_cell(point, "ser"),
        rate_cell(point, "fer"),
        Cell(f"{len(point.psnr):,}"),
        Cell(f"{result['bits'] / result['symbols']:.3f}" if result else NOTHING),
        Cell(NOTHING if ebn0 is None else f"{ebn0:.2f}"),
    ]


def error_rates_sheet(table: Table) -> Sheet:
    sections = [
        Section(panel, [*map(Head, HEADS)], [*map(cells, points)], NAMES)
        for panel, points in table.panels().items()
    ]
    return Sheet(sections, [LEGEND], [])


def answer(table: Table) -> list[str]:
    """For each plot, the best link at the last setting at which the links can be told apart."""
    lines = [line for panel in table.panels().items() for line in _of_panel(*panel)]
    more = ["The tables have the other conditions."] * (len(lines) > _MOST_SENTENCES)
    return lines[:_MOST_SENTENCES] + more or ["No point has a result yet."]


def _of_panel(panel: str, points: Sequence[Point]) -> Iterator[str]:
    settings: dict[str, list[Point]] = {}
    for point in sorted((p for p in points if p.result), key=lambda p: p.result["ser"]):
        settings.setdefault(point.position.along, []).append(point)
    if not settings:
        return
    rivals = [group for group in settings.values() if len(group) > 1]
    clear = [group for group in rivals if _differ(*group[:2])]
    # The mildest channel that still separates the best two says most about the codes.
    best, *others = min(clear or rivals or settings.values(), key=lambda g: g[:2][-1].result["ser"])
    where = f"On {panel}{Places().at(best.position)}"
    if not others:
        yield f"{where}, “{best.position.link}” has {_rate(best)}."
        return
    second = others[0]
    verdict = "makes the fewest errors" if clear else "is not clearly better than the next"
    yield f"{where}, “{best.position.link}” {verdict}."
    yield f"It has {_rate(best)}, and “{second.position.link}” has {_rate(second)}."
    if winners := {group[0].position.link for group in clear} - {best.position.link}:
        yield f"At other settings, {' or '.join(f'“{link}”' for link in sorted(winners))} is best."
    excess = best.result["bits"] / second.result["bits"] - 1
    if abs(excess) > _SAME_RATE:
        fair = "channel.ebn0" in best.entry.values
        paid = "and the Eb/N0 counts their energy" if fair else "so this is not at equal energy"
        yield f"It sends {abs(excess):.1%} {'more' if excess > 0 else 'fewer'} bits, {paid}."


def _rate(point: Point) -> str:
    if point.result["ser"]:
        return f"a symbol error rate of {text_of(rate_cell(point, 'ser'))}"
    return f"no error in {point.result['symbols'] * point.result['trials']:,} symbols"


def _differ(best: Point, second: Point) -> bool:
    """Return whether `best` makes clearly fewer errors, comparing trial by trial."""
    count = min(len(best.psnr), len(second.psnr))
    differences = second.psnr[:count] - best.psnr[:count]
    width = half_width(differences)
    seen_enough = second.result["frame_errors"] >= _FEWEST_WRONG_BLOCKS
    return seen_enough and width is not None and float(differences.mean()) > width
