"""Fitting a section to the line by transposing, stacking or splitting it. Sizes are in points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from testbed.experiments.results.paper.latex_text import Typesetter
from testbed.experiments.results.paper.sheet import Cell, Section

MOST_LINES = 42
"""The most lines in one block, so that it fits on a page with its heading."""
_GAP, _MARK = 7.0, 4.0
_BOLD = 1.12
_END = 100
"""Characters kept at each end of a name that could fill a page."""
_WIDEST_NUMBER, _WIDEST_WORD_OF_HEAD = 85.0, 56.0
_NAMES_SHARE = 0.28
"""The share of the line that each column of names may keep when the table must be split."""


@dataclass(frozen=True)
class Column:
    place: int
    """The column's index in the section."""
    width: float
    gap: float
    """The space after the column. Footnote marks hang in it, so that digits line up."""


@dataclass(frozen=True)
class Block:
    """One `tabular`."""

    section: Section
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    stacked: bool
    """Whether intervals go under their means."""

    @property
    def width(self) -> float:
        return _total(self.columns)


def lines_of(cell: Cell, stacked: bool) -> list[str]:
    interval = f"± {cell.interval}" if cell.interval else ""
    text = cell.text if len(cell.text) <= 2 * _END else f"{cell.text[:_END]}…{cell.text[-_END:]}"
    lines = [text, interval] if stacked else [f"{text} {interval}".rstrip()]
    return [lines[0], *filter(None, [*lines[1:], cell.below])]


def blocks_of(section: Section, line: float, setter: Typesetter) -> Iterator[Block]:
    """Lay a section out in blocks, in the plainest form that needs the fewest splits."""
    shapes = [section, *[section.turned()] * section.may_turn]
    forms = [(shape, stacked) for stacked in (False, True) for shape in shapes]
    laid_out = ((*form, _Fitter(*form, line, setter).parts()) for form in forms)
    shape, stacked, parts = min(laid_out, key=lambda form: len(form[2]))
    for columns in parts:
        heights = [_height(row, columns, stacked, setter) for row in shape.rows]
        heads = [Cell(head.text) for head in shape.heads]
        most = max(MOST_LINES - _height(heads, columns, stacked, setter), MOST_LINES // 2)
        for rows in _evenly(heights, most):
            yield Block(shape, columns, shape.rows[rows], stacked)


class _Fitter:
    def __init__(self, section: Section, stacked: bool, line: float, setter: Typesetter) -> None:
        self._line, self._names = line, section.names
        self._tight: list[Column] = []
        self._loose: list[Column] = []
        for place, head in enumerate(section.heads):
            cells = [row[place] for row in section.rows]
            body = max(_width(cell, stacked, setter) for cell in cells)
            gap = _GAP + _MARK * max(len(cell.marks) for cell in cells)
            if place < section.names:
                loose = max(body, setter.width(head.text))
                tight = min(loose, _NAMES_SHARE * line)
            else:
                body = min(body, _WIDEST_NUMBER)
                loose = max(body, setter.width(head.text))
                tight = max(body, min(setter.longest_word(head.text), _WIDEST_WORD_OF_HEAD))
            self._tight.append(Column(place, math.ceil(tight), gap))
            self._loose.append(Column(place, math.ceil(loose), gap))

    def parts(self) -> list[list[Column]]:
        """Split the columns into blocks that each fit the line."""
        names, numbers = self._tight[: self._names], self._tight[self._names :]
        sizes = [column.width + column.gap for column in numbers]
        runs = _evenly(sizes, self._line - _total(names))
        return [self._widened([*names, *numbers[run]]) for run in runs]

    def _widened(self, columns: list[Column]) -> list[Column]:
        """Share the spare width among the names, and then the heads, smallest need first."""
        spare = math.floor(self._line - _total(columns))
        wants = {c.place: self._loose[c.place].width - c.width for c in columns}
        gains = {}
        for place in sorted(wants, key=lambda place: (place >= self._names, wants[place])):
            rivals = sum(other < self._names for other in wants if other not in gains)
            gains[place] = min(wants[place], spare // max(rivals, 1))
            spare -= int(gains[place])
        return [Column(c.place, c.width + gains[c.place], c.gap) for c in columns]


def _total(columns: Sequence[Column]) -> float:
    return sum(column.width + column.gap for column in columns)


def _width(cell: Cell, stacked: bool, setter: Typesetter) -> float:
    first, *others = map(setter.width, lines_of(cell, stacked))
    return max([first + (_BOLD - 1) * setter.width(cell.text) * cell.bold, *others])


def _height(
    row: Sequence[Cell], columns: Sequence[Column], stacked: bool, setter: Typesetter
) -> int:
    return max(
        sum(setter.lines(line, column.width) for line in lines_of(row[column.place], stacked))
        for column in columns
    )


def _evenly(sizes: Sequence[float], most: float) -> list[slice]:
    """The fewest runs that each sum to no more than `most`, and are about equally long."""

    def runs(limit: float) -> list[slice]:
        starts, used = [0], 0.0
        for place, size in enumerate(sizes):
            if used and used + size > limit:
                starts.append(place)
                used = 0
            used += size
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(sizes)], strict=True)]

    fewest = len(runs(most))
    limits = range(math.ceil(sum(sizes) / fewest), math.floor(most))
    return next((found for found in map(runs, limits) if len(found) == fewest), runs(most))
