"""A mark for each packet: text of 0s and 1s, and ITU-T G.192 frame-erasure patterns."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.channels.recordings.recording import Flow, Losses, Recording
from testbed.core.errors import InputError

_G192_GOOD, _G192_LOST = 0x6B21, 0x6B20
_MAX_HEADINGS = 3

_SEPARATORS = " \t\n\xa0,;\"'[]"
_COMMENT = re.compile(r"#(?!N/A|[A-Z]+[!?/]).*")  # A spreadsheet's #REF! is no comment.
_NEXT_LINE = re.compile(f"[{re.escape(_SEPARATORS)}]*(.*)")
_FAULTY_DATA = re.compile(r"(?i)[01]([ ,;\t]*[01]){3}|#|(nan|inf|infinity|n/?a|null|none)\W*$")
# Entries after a label, as in "lost: 0 1 0 0", must not be skipped as a title.
_LABELLED_DATA = re.compile(r"[:=,;\s\[][01](?:[ ,;\t]+[01]){3}\b|[:=,;\s\[][01]{9,}\s*$")
_STRAY = re.compile(f"[^01{re.escape(_SEPARATORS)}]")
_WORD = re.compile(r"[^\W\d_]{2}|[^\W\d_]\s*$")
_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)
# A float as NumPy or a spreadsheet saves it: 1., 1.0, 0.00, 1.000000e+00.
_ZERO_FRACTION = re.compile(
    r"(?<![\d.])([01])(?:\.0*(?:e[+-]?0+)?|e[+-]?0+)(?![\d.])", re.IGNORECASE
)
_TWO_CELLS = re.compile(r"[01][ \t,;\"']+[01]")


def read_binary(data: bytes, path: Path, lost: int) -> Recording | None:
    if (erased := _g192(data, path)) is not None:
        kind = f"a G.192 pattern, where 0x{_G192_LOST:04X} always marks a loss"
        return Recording(kind, [Flow(erased)])
    if data and not data.strip(b"\0\1"):
        flow = Flow(np.frombuffer(data, np.uint8) == lost)
        return Recording(f"a byte for each packet, with {lost} for a loss", [flow], takes_lost=True)
    return None


def read_digits(text: str, path: Path, lost: int) -> Losses:
    return np.asarray(_digits(text, path) == ord("0") + lost)


def _g192(data: bytes, path: Path) -> Losses | None:
    """Read a G.192 pattern of 16-bit words in either byte order, or of their low bytes."""
    if b"!" in data and not data.strip(b"! "):
        return np.asarray(np.frombuffer(data, np.uint8) == _G192_LOST & 0xFF)
    for order in "<>":
        words = np.frombuffer(data, f"{order}u2", len(data) // 2)
        valid = (words == _G192_GOOD) | (words == _G192_LOST)
        if not len(words) or not valid[:2].all():
            continue
        if not valid.all():
            first = int(np.argmin(valid))
            raise InputError(
                f"{path}, word {first + 1}: 0x{words[first]:04X} is neither 0x{_G192_GOOD:04X} "
                f"(good) nor 0x{_G192_LOST:04X} (lost) of a G.192 erasure pattern."
            )
        if len(data) % 2:
            raise InputError(f"{path} is cut short: {len(data)} bytes are no whole 16-bit words.")
        return np.asarray(words == _G192_LOST)
    return None


def _digits(text: str, path: Path) -> NDArray[np.uint8]:
    text = _TRUTH.sub(lambda match: "1" if match[1] else "0", _COMMENT.sub("", text))
    text = _ZERO_FRACTION.sub(r"\1", _without_headings(text))
    if stray := _STRAY.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}, line {line}: found {stray[0]!r}, where a 0 or a 1 should stand for each "
            "packet."
        )
    if "\n" in text.strip(_SEPARATORS) and (cells := _TWO_CELLS.search(text)):
        _refuse_table(text, path, cells.start())
    characters = np.frombuffer(text.encode(), np.uint8)
    digits = characters[(characters == ord("0")) | (characters == ord("1"))]
    if not len(digits):
        raise InputError(f"The trace {path} holds no packets: write a 0 or a 1 for each.")
    return np.asarray(digits)


def _without_headings(text: str) -> str:
    """Blank a title and a column's name, keeping the lines' numbers."""
    start = 0
    for _ in range(_MAX_HEADINGS):
        line = _NEXT_LINE.match(text, start)
        if not line or not _WORD.search(line[1]) or _FAULTY_DATA.match(line[1]):
            break
        if _LABELLED_DATA.search(line[1]):
            break
        start = line.end()
        if " " not in line[1].strip():  # One word names the column, and the data follow.
            break
    return "\n" * text.count("\n", 0, start) + text[start:]


def _refuse_table(text: str, path: Path, position: int) -> None:
    """Refuse short rows, which may be columns or decimal commas. Long ones are a wrapped list."""
    row = text[position:].partition("\n")[0]
    if row.count("0") + row.count("1") < 8:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{path}, line {line}: {row.strip()!r} looks like columns or a decimal comma. "
            "Keep one column, of 0 and 1 alone."
        )
