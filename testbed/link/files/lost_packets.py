"""Which packets were lost: their numbers from 0, in a list or in a text file."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.core.components.plugins import describe
from testbed.core.errors import InputError, excerpt
from testbed.core.text.files import read_text

_LIST = re.compile(r"[\d\s,\-]*")
_ENTRY = re.compile(r"(\d{1,18})(?:-(\d{1,18}))?")
_FLOAT = re.compile(r"\d{1,18}\.0{0,2}|\d(\.\d*)?e\+?\d{1,2}", re.IGNORECASE)
"""A whole number as NumPy or a spreadsheet saves it. 1.000 is refused: it may be 1000."""
_SEPARATORS = re.compile(r"[\s,;\"'\[\]]+")
_NOT_FLAGS = "these look like flags. List the numbers of the lost packets."
_HEADING = re.compile(
    r"(?!\W*(nan|inf|infinity|na|null|none)\W*$)[^\w#]*[^\W\d]{2}\D*", re.IGNORECASE
)


def lost_packets(lost: str | Path | Iterable[int], packets: int) -> NDArray[np.bool_]:
    """Return a flag for each packet, true if it was lost. `lost` may already be such flags."""
    if isinstance(lost, str | Path):
        inline = isinstance(lost, str) and _LIST.fullmatch(lost)
        where = "The lost packets" if inline else str(lost)
        spans = list(_spans(str(lost) if inline else read_text(Path(lost)), where))
    else:
        numbers = np.array(list(lost) if isinstance(lost, Iterable) else [lost])
        if numbers.dtype == np.bool_ and numbers.shape == (packets,):
            return numbers
        if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
            raise InputError(
                f"The lost packets are {describe(numbers)}. Expected: their numbers, or a bool "
                f"for each of the {packets:,}."
            )
        where, spans = "The lost packets", [(number, number) for number in numbers.tolist()]
    if len(spans) > 2 and all(last <= 1 for _, last in spans) and min(spans)[0] >= 0:
        raise InputError(f"{where}: {_NOT_FLAGS}")
    flags = np.zeros(packets, np.bool_)
    for first, last in spans:
        if first < 0 or last >= packets:
            raise InputError(
                f"{where}: there is no packet {first if first < 0 else last:,}. The "
                f"{packets:,} packets are numbered from 0 to {packets - 1:,}."
            )
        flags[first : last + 1] = True
    return flags


def _spans(text: str, where: str) -> Iterator[tuple[int, int]]:
    rows: list[tuple[str, list[str]]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        line = re.sub(r"#(?![A-Z]+[!?/]).*", "", line)  # a spreadsheet's #REF! is no comment
        cells = [cell for cell in _SEPARATORS.split(re.sub(r"\s*-\s*", "-", line)) if cell]
        if cells and (rows or not _HEADING.fullmatch(line)):
            rows.append((f"{where}, line {number}" if "\n" in text else where, cells))
    for place, cells in rows:
        if len(cells) > 1 and len(rows) > 1:
            raise InputError(
                f"{place}: there are several columns. Keep the packets' numbers alone."
            )
        for cell in cells:
            whole = _FLOAT.fullmatch(cell) and float(cell).is_integer()
            entry = _ENTRY.fullmatch(str(int(float(cell))) if whole else cell)
            if re.fullmatch(r"0[01]{5,}", cell):
                raise InputError(f"{place}: {_NOT_FLAGS}")
            if not entry or int(entry[1]) > int(entry[2] or entry[1]):
                raise InputError(
                    f"{place}: {excerpt(cell)} is neither a packet's number nor a range "
                    "such as 10-12."
                )
            yield int(entry[1]), int(entry[2] or entry[1])
