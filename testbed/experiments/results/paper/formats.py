"""Writing rows and sheets. The suffix chooses the format, and users' text stays text in each."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from testbed.core import notices
from testbed.core.errors import InputError
from testbed.core.text.csv_files import format_rows
from testbed.core.text.files import write_text
from testbed.experiments.results.paper.latex import ARTICLE_WIDTH, checked_width, to_latex
from testbed.experiments.results.paper.sheet import Sheet

Rows: TypeAlias = Sequence[Mapping[str, Any]]

_SUFFIXES = (".csv", ".json", ".tex")
_BYTE_ORDER_MARK = "\ufeff"


def checked_suffix(path: Path, width: float | None = None) -> str:
    """Return the suffix, and refuse a bad name or width before any work is done."""
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise InputError(f"Cannot export to {path}: end its name in {', '.join(_SUFFIXES)}.")
    if width is not None:
        checked_width(width)
        if suffix != ".tex":
            raise InputError(f"width is for LaTeX (.tex), and has no effect on {path.name}.")
    return suffix


def write_rows(rows: Rows, path: Path) -> None:
    write_text(path, _to_json(rows) if path.suffix.lower() == ".json" else _to_csv(rows))


def write_sheet(sheet: Sheet, path: Path, width: float | None = None) -> None:
    suffix, told = checked_suffix(path, width), list[str]()
    names = dict.fromkeys(key for record in sheet.records for key in record)
    keys = sorted(names, key=lambda key: key == "notes")
    rows = [{key: record.get(key) for key in keys} for record in sheet.records]
    if suffix == ".tex":
        text, told = to_latex(sheet, float(width or ARTICLE_WIDTH))
    elif suffix == ".json":
        text = _to_json(rows)
    elif not (text := _to_csv(rows)).isascii():
        text = _BYTE_ORDER_MARK + text  # Excel would otherwise take it for a code page
    write_text(path, text)
    for line in told:
        notices.tell_once(line)


def _to_csv(rows: Rows) -> str:
    """Format rows as CSV, with an empty cell for a missing value."""
    cells = ([str(v).lower() if isinstance(v, bool) else v for v in row.values()] for row in rows)
    return format_rows([list(rows[0]), *cells])


def _to_json(rows: Rows) -> str:
    return json.dumps(list(rows), indent=1, ensure_ascii=False, allow_nan=False) + "\n"
