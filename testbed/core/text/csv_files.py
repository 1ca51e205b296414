"""Reading CSV files as people and spreadsheets save them, and writing ones that stay text."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from testbed.core.errors import InputError
from testbed.core.text.files import read_text

MAX_TABLE_BYTES = 64 << 20

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 50
_FORMULA = re.compile(r"'*([=@\t\r]|[+-](?!\d*\.?\d*$))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]
    """The text under each known column, as written."""


def read_rows(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    required: Collection[str],
    most: int,
    headless: str | None = None,
) -> list[Row]:
    """At most `most` rows under the header that has the `required` columns.

    `columns` gives the titles that each column may have, the preferred one first. With
    `headless`, a file of one column without a title is that column.
    """
    if path.is_file() and path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_TABLE_BYTES >> 20} MB, the limit for a table."
        )
    text = read_text(path)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as CSV.")
    lines = text.rstrip("\0").split("\n")
    for number, line in enumerate(lines[:_TITLE_ROWS], start=1):
        for separator in (*sorted(_SEPARATORS, key=line.count, reverse=True), " "):
            titles = [plain_title(cell) for cell in next(_reader([line[:4096]], separator), [])]
            places = _places(titles, columns, f"{path}, row {number}")
            if all(name in places for name in required):
                return _body(path, lines, number, separator, places, len(titles), most)
    if headless and re.fullmatch(r"[01\s]*[01][01\s]*", text):
        return _body(path, lines, 0, ",", {headless: 0}, 1, most)
    wanted = " and ".join(f"'{name}'" for name in required)
    if not text.strip():
        raise InputError(f"{path} is empty. It needs a header row with {wanted}.")
    raise InputError(f"{path} has no header row with {wanted}. Its first row is {lines[0][:60]!r}.")


def find_table(
    path: Path, text: str, columns: Mapping[str, Sequence[str]], any_of: Collection[str], most: int
) -> tuple[dict[str, str], list[Row]] | None:
    """Find a table with `any_of` these columns, and return its titles as written and its rows.

    One matching word proves little, so the row below the header must be equally wide.
    """
    lines = text.rstrip("\0").split("\n")
    heads = [(n, line[:4096]) for n, line in enumerate(lines[: 2 * _TITLE_ROWS], 1) if line.strip()]
    for (number, line), (_, below) in pairwise(heads):
        for separator in (*sorted(_SEPARATORS, key=line.count, reverse=True), " "):
            titles, cells = (next(_reader([row.strip(" ")], separator)) for row in (line, below))
            places = _places([*map(plain_title, titles)], columns, f"{path}, row {number}")
            named = {name: titles[place].strip(" #") for name, place in places.items()}
            is_title = not any(cell.strip() for cell in titles[1:]) and any(cells[1:])
            if places.keys() & any_of and len(cells) == len(titles) and not is_title:
                lines = [row.strip(" ") for row in lines] if separator == " " else lines
                return named, _body(path, lines, number, separator, places, len(titles), most)
    return None


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator == " ")


def plain_title(cell: str) -> str:
    """Normalise a column's title, so that `"Code word (bits)"` becomes `codeword`."""
    plain = unicodedata.normalize("NFKC", cell).casefold()
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", plain)


def _places(titles: list[str], columns: Mapping[str, Sequence[str]], where: str) -> dict[str, int]:
    places = {}
    for name, accepted in columns.items():
        if title := next((title for title in accepted if title in titles), None):
            if titles.count(title) > 1:
                raise InputError(f"{where}: there are two columns called '{title}'.")
            places[name] = titles.index(title)
    return places


def _body(
    path: Path,
    lines: list[str],
    skip: int,
    separator: str,
    places: Mapping[str, int],
    width: int,
    most: int,
) -> list[Row]:
    rows: list[Row] = []
    reader, end = _reader((line + "\n" for line in lines[skip:]), separator), skip
    try:
        for cells in reader:
            line, end = end + 1, skip + reader.line_num
            filled = [cell for cell in cells if cell.strip()]
            if not filled or (len(filled) == 1 and re.match(r"#\s*\S|```", cells[0])):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{path}, row {line}: there are more cells than the header's {width}. Put a "
                    f"value that holds {separator!r}, such as a decimal comma, in double quotes."
                )
            if len(rows) == most:
                raise InputError(f"{path} has more than {most} rows, which is the limit.")
            cells += [""] * width
            if any("\n" in cells[place] and separator in cells[place] for place in places.values()):
                raise InputError(
                    f"{path}, row {line}: a quotation mark opens a cell that runs on to row {end}. "
                    'Write the mark itself as """".'
                )
            rows.append(Row(line, {name: cells[place] for name, place in places.items()}))
    except csv.Error as error:
        raise InputError(f"{path}, row {end + 1}: {error}. Is a quote left open?") from None
    if not rows:
        raise InputError(f"{path} has no rows under its header.")
    return rows


def read_numbers(path: Path, rows: Sequence[Row], column: str) -> list[float]:
    """A column of finite numbers: with either decimal mark, digit groups, `5%` or `1/8`."""
    texts = [_plain(row.cells[column]) for row in rows]
    decimal = _decimal_mark(texts)
    percentages = any(text.endswith("%") for text in texts)
    numbers = []
    for row, text in zip(rows, texts, strict=True):
        where = f"{path}, row {row.line}: the {column} {row.cells[column].strip()[:40]!r}"
        if decimal is None and re.search(r"[.,]", text) and _number(text, ".") is not None:
            raise InputError(
                f"{where} could have a decimal mark or a thousands separator. Write whole numbers "
                "without separators, or give this one another decimal place."
            )
        number = _number(text, decimal or ".")
        if number is None:
            raise InputError(f"{where} is not a number.")
        if percentages and number > 1 and not text.endswith("%"):
            raise InputError(f"{where} has no % sign, as other rows do. Give it to all or none.")
        numbers.append(number)
    return numbers


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "").strip()
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", as_typed(text))
    return re.sub(r"^\((.*)\)$", r"-\1", text)


def _decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that a column's own values show to be decimal, or None if they leave it open."""
    for text in texts:
        if marks := re.findall(r"[.,]", text):
            if len(set(marks)) == 2 or len(marks) == 1:
                if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
                    return str(marks[-1])
            else:
                return "," if marks[0] == "." else "."
    marked = [text for text in texts if text.strip("0")]
    for mark in ".,":
        if all(mark in text for text in marked):
            return mark
    return None


def _number(text: str, decimal: str) -> float | None:
    scale = 100 if text.endswith("%") else 1
    group = "," if decimal == "." else "."
    values = []
    for part in text.removesuffix("%").split("/", 1):
        part = part.strip()
        if group in part and not re.match(
            rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}|$)", part
        ):
            return None
        part = part.replace(group, "").replace(decimal, ".")
        if not _NUMBER.fullmatch(part):
            return None
        values.append(float(part))
    divisor = scale * (values[1] if len(values) == 2 else 1)
    number = values[0] / divisor if divisor else math.inf
    return number if math.isfinite(number) else None


def as_typed(cell: str) -> str:
    """A cell without the `="…"` or the apostrophe that keeps it text in a spreadsheet."""
    if quoted := re.fullmatch(r'="(.*)"', cell):
        return quoted[1]
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def format_rows(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text can run as a spreadsheet's formula. `as_typed` undoes the guard."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        ["'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()
