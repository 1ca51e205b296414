"""Sources and code tables: symbols with their probabilities, and perhaps their codewords."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from testbed.core.bits.code import MAX_WORD_BITS, Code
from testbed.core.bits.probabilities import MAX_SYMBOLS, by_rank, normalised
from testbed.core.errors import InputError, excerpt
from testbed.core.notices import note_on
from testbed.core.text.csv_files import Row, as_typed, format_rows, read_numbers, read_rows
from testbed.core.text.files import write_text

Weights: TypeAlias = Sequence[float] | str | Path
"""A list of probabilities or counts, the name `english`, or the path of a CSV file."""

_COLUMNS = {
    "symbol": ("symbol", "symbols", "letter", "character", "char"),
    "probability": (
        *("probability", "probabilities", "prob", "count", "counts"),
        *("frequency", "freq", "weight", "p"),
    ),
    "codeword": ("codeword", "codewords", "code", "word"),
    "length": ("length",),
}
_ROUNDING = 0.02  # a sum further from 1 suggests a missing row or a slip
_STRIPPED = (
    "A spreadsheet has probably read the codewords as numbers and stripped their leading zeros. "
    "Format the column as text, enter them again, and save."
)

# The letter frequencies on which the literature compares reversible codes.
_ENGLISH = {
    "E": 0.14878570, "T": 0.09354149, "A": 0.08833733, "O": 0.07245796, "R": 0.06872164,
    "N": 0.06498532, "H": 0.05831331, "I": 0.05644515, "S": 0.05537763, "D": 0.04376834,
    "L": 0.04123298, "U": 0.02762209, "P": 0.02575393, "F": 0.02455297, "M": 0.02361889,
    "C": 0.02081665, "W": 0.01868161, "G": 0.01521216, "Y": 0.01521216, "B": 0.01267680,
    "V": 0.01160928, "K": 0.00867360, "X": 0.00146784, "J": 0.00080064, "Q": 0.00080064,
    "Z": 0.00053376,
}  # fmt: skip


@dataclass(frozen=True)
class Source:
    symbols: tuple[str, ...]
    probabilities: tuple[float, ...]
    """The symbols' probabilities, which sum to 1. Some may be 0."""


def english() -> Source:
    return Source(tuple(_ENGLISH), normalised(_ENGLISH.values()))


def count_bytes(path: Path) -> Source:
    """The byte values that occur in a file, named in decimal."""
    counts = np.zeros(256, np.int64)
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 22):
                counts += np.bincount(np.frombuffer(block, np.uint8), minlength=256)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if not counts.any():
        raise InputError(f"{path} is empty, so it has no bytes to count.")
    used = np.flatnonzero(counts)
    return Source(tuple(map(str, used)), normalised(counts[used]))


def read_source(path: Path) -> Source:
    """A CSV file with the columns `symbol` and `probability`."""
    return _source(path, _rows(path, ["probability"]))


def named_source(name: str | Path) -> Source:
    """Load the built-in source `english`, or else a CSV file."""
    path = Path(name)
    if str(name).lower() == "english" and not path.is_file():
        return english()
    if not path.exists() and not path.suffix:
        raise InputError(f"There is no file '{name}'. The built-in source is called 'english'.")
    return read_source(path)


def probabilities_of(weights: Weights) -> tuple[float, ...]:
    if isinstance(weights, str | Path):
        return named_source(weights).probabilities
    return normalised(weights)


def read_table(path: Path) -> tuple[Source, Code]:
    """A CSV file with the columns `symbol`, `probability` and `codeword`."""
    rows = _rows(path, ["probability", "codeword"])
    source = _source(path, rows)
    return source, Code(_code(path, rows).words, probabilities=source.probabilities)


def has_codewords(path: Path) -> bool:
    return "codeword" in _rows(path, ["probability"])[0].cells


def read_ranked_words(path: Path) -> tuple[str, ...]:
    """A table's words, most probable first, or in the file's order if it has no probabilities."""
    rows = _rows(path, ["codeword"], headless="codeword")
    words = _code(path, rows).words
    if not any(row.cells.get("probability", "").strip() for row in rows):
        _symbols(path, rows)
        return words
    return tuple(words[index] for index in by_rank(_source(path, rows).probabilities))


def write_table(path: Path, source: Source, words: Sequence[str]) -> None:
    rows = zip(source.symbols, source.probabilities, words, strict=True)
    write_text(path, format_rows([("symbol", "probability", "codeword"), *rows]))


def _rows(path: Path, required: list[str], headless: str | None = None) -> list[Row]:
    rows = read_rows(path, _COLUMNS, required, MAX_SYMBOLS + 1, headless)
    if len(rows) > 1 and _is_total(path, rows):
        rows.pop()
    if len(rows) > MAX_SYMBOLS:
        raise InputError(f"{path} has {len(rows)} symbols; the limit is {MAX_SYMBOLS}.")
    return rows


def _is_total(path: Path, rows: list[Row]) -> bool:
    """Whether the last row is the sum that people put under a column."""
    last = {name: cell.strip() for name, cell in rows[-1].cells.items()}
    label = last.get("symbol", "symbol").casefold().rstrip(":")
    if label not in ("", "total", "totals", "sum", "grand total") or last.get("codeword"):
        return False
    if not last.get("probability"):
        return bool(label)
    if not label and rows[-1].cells["symbol"]:  # the symbol is a space
        return False
    *values, total = read_numbers(path, rows, "probability")
    if math.isclose(sum(values), total, rel_tol=0.01):
        return True
    if label and total > max(values):
        raise InputError(
            f"{path}, row {rows[-1].line}: this looks like a total of {total:g}, but the rows "
            f"above sum to {sum(values):g}. Correct or remove it; if it is a symbol, move it up."
        )
    return False


def _source(path: Path, rows: list[Row]) -> Source:
    weights = read_numbers(path, rows, "probability")
    for row, weight in zip(rows, weights, strict=True):
        if weight < 0:
            raise InputError(f"{path}, row {row.line}: the probability {weight:g} is negative.")
    if not any(weights):
        raise InputError(f"{path}: every probability is 0. At least one symbol must occur.")
    if max(weights) < 1 and abs(sum(weights) - 1) > _ROUNDING:
        note_on(path, f"The probabilities sum to {sum(weights):.4g}, and are scaled to 1.")
    return Source(_symbols(path, rows), normalised(weights))


def _symbols(path: Path, rows: list[Row]) -> tuple[str, ...]:
    seen: dict[str, int] = {}
    for number, row in enumerate(rows, start=1):
        cell = row.cells.get("symbol", str(number))
        symbol = as_typed(cell.strip() or cell)  # a space is a symbol too
        if not symbol:
            raise InputError(f"{path}, row {row.line}: the symbol is missing.")
        if symbol in seen:
            raise InputError(
                f"{path}, row {row.line}: the symbol {symbol!r} repeats row {seen[symbol]}."
            )
        seen[symbol] = row.line
    return tuple(seen)


def _code(path: Path, rows: list[Row]) -> Code:
    words = [_word(path, row) for row in rows]
    # A prefix code nearly always has words that begin with 0; a column of numbers has none.
    numeric = all(word == "0" or word[0] == "1" for word in words)
    ordered = sorted(zip(words, (row.line for row in rows), strict=True))
    for (short, short_line), (long, line) in pairwise(ordered):
        if long.startswith(short):
            clash = "repeats" if short == long else f"begins with the codeword {short} of"
            raise InputError(
                f"{path}, row {line}: the codeword {long} {clash} row {short_line}, so the code is "
                f"not prefix-free. {_STRIPPED if numeric else ''}".rstrip()
            )
    if len(words) > 1 and all(word[0] == "1" for word in words) and "length" not in rows[0].cells:
        raise InputError(
            f"{path}: every codeword begins with 1. {_STRIPPED} If the words are right, add a "
            "'length' column to confirm them."
        )
    return Code(tuple(words))


def _word(path: Path, row: Row) -> str:
    cell = unicodedata.normalize("NFKC", row.cells["codeword"]).strip()
    word = re.sub(r"^0b|[\s_\u200b]", "", as_typed(cell).strip("'\""))
    where = f"{path}, row {row.line}: the codeword"
    if not word:
        raise InputError(f"{where} is missing.")
    if word.strip("01"):
        number = re.fullmatch(r"[01]+([.,][01]+)*(e\+?\d+)?", word, re.IGNORECASE)
        hint = f" {_STRIPPED}" if number else ""
        raise InputError(f"{where} {excerpt(cell)} is not a string of 0s and 1s.{hint}")
    if len(word) > MAX_WORD_BITS:
        raise InputError(f"{where} has {len(word)} bits; the limit is {MAX_WORD_BITS}.")
    stated = row.cells.get("length", "").strip()
    if re.fullmatch(r"[0-9]{1,9}", stated) and int(stated) != len(word):
        hint = f" {_STRIPPED}" if int(stated) > len(word) else ""
        raise InputError(
            f"{where} {word} has {len(word)} bits, but its length says {stated}.{hint}"
        )
    return word
