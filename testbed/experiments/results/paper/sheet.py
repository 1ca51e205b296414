"""A table for a paper, before it is given a format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

NOTHING = "–"


class Cell(NamedTuple):
    text: str
    interval: str = ""
    """What follows the ±."""
    bold: bool = False
    marks: str = ""
    """Signs that the notes explain."""
    below: str = ""
    """A second line, such as the rate of this point."""


class Head(NamedTuple):
    text: str
    key: str = ""
    """The quantity that `text` is a value of, if any. It is written across such columns."""


@dataclass(frozen=True)
class Section:
    """Rows under one heading, which states their conditions."""

    heading: str
    heads: Sequence[Head]
    rows: Sequence[Sequence[Cell]]
    names: int = 1
    """The number of leading columns that name the row. They repeat if the table is split."""
    may_turn: bool = False

    def turned(self) -> "Section":
        _, *columns = self.heads
        key = next((head.key for head in columns if head.key), "")  # they have at most one
        heads = [Head(key), *(Head(row[0].text) for row in self.rows)]
        rows = [
            [Cell(head.text), *(row[place] for row in self.rows)]
            for place, head in enumerate(columns, start=1)
        ]
        return Section(self.heading, heads, rows)


@dataclass(frozen=True)
class Sheet:
    sections: Sequence[Section]
    notes: Sequence[str]
    records: Sequence[dict[str, Any]]
    """The same facts for CSV and JSON: unrounded, with each row's conditions and notes."""


def factored(names: Sequence[str]) -> tuple[str, list[str]]:
    """What the names of conditions share, and the rest of each.

    >>> factored(["camera, bsc, ber=0.1", "boat, bsc, ber=0.1"])
    ('bsc, ber=0.1', ['camera', 'boat'])
    """
    parts = [name.split(", ") for name in names]
    shared = [part for part in parts[0] if all(part in others for others in parts)]
    return ", ".join(shared), [", ".join(p for p in own if p not in shared) for own in parts]


def number(value: float | None, digits: int) -> Cell:
    """Format a number with a true minus sign, and in powers of ten if it is very large."""
    if value is None:
        return Cell(NOTHING)
    text = f"{value:.2e}" if abs(value) >= 1e7 else f"{value:z.{digits}f}"
    return Cell(text.replace("-", "−"))
