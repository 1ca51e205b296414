"""Tables without a row of titles, as `tshark -T fields` writes them."""

import csv
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from testbed.channels.recordings.logs import whole_number
from testbed.channels.recordings.recording import Arrivals, Recording, counted
from testbed.channels.recordings.sequences import counts_up, looks_like_times
from testbed.channels.recordings.tables import read_columns, says_lost
from testbed.core.arrays import Ints
from testbed.core.errors import InputError
from testbed.core.text.csv_files import Row

_SAMPLE_ROWS, _MAX_HEADINGS = 5000, 5
_SSRC = re.compile(r"(?i)0x[\da-f]{8}")
_ONE_NUMBER = re.compile(r"\s*(?:\d+,\d+|\d{1,3}(?:[, ]\d{3})+)\s*")
"""Matches a single number with a decimal comma or thousands separators."""


def counts_columns(column: str | None, text: str) -> bool:
    """Whether the key `column` is a column's number, since no title is that number."""
    if not column or not re.fullmatch(r"[1-9]\d{0,3}", column):
        return False
    for line in text[:_SAMPLE_ROWS].strip().split("\n")[:_MAX_HEADINGS]:
        cells = re.findall(r'[^\s,;|"]+', line)
        of_pandas = cells == [*map(str, range(len(cells)))] and text.lstrip().startswith(line)
        if column in cells and (of_pandas or cells[0].isalpha()):
            return False
    return True


def read_untitled(text: str, path: Path, column: str | None, lost: int) -> Recording | None:
    """Read a table with no titles, from the `column` counted from 1 or else a detected one."""
    if column and not counts_columns(column, text):
        return None
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;") and not line.startswith("#")
    ]
    if len(lines) < 2 or (not column and _ONE_NUMBER.fullmatch(lines[-1][1])):
        return None
    middle = lines[len(lines) // 2][1]
    separator = next((mark for mark in "\t;|," if mark in middle), " ")
    width = len(_cells(middle, separator))
    if width < 2:
        return None
    sample = [_cells(line, separator) for _, line in lines[:_SAMPLE_ROWS]]
    headings = next((n for n, row in enumerate(sample) if _is_data(row, width)), None)
    if headings is None or headings > _MAX_HEADINGS:
        return None
    # Under a title such as "frame" or "year", numbers with gaps are no packets.
    titled = any(len(cells) == width and all(cells[1:]) for cells in sample[:headings])
    sample = [cells for cells in sample[headings:] if len(cells) == width]
    stream = next((place for place in range(width) if _is_ssrc(sample, place)), None)
    fates = [place for place in range(width) if any(says_lost(row[place]) for row in sample)]
    if column:
        role, chosen = "chosen", int(column) - 1
    elif len(fates) == 1:
        role, chosen = "status", fates[0]
    elif (counter := _counter(sample, stream, titled, path)) is not None:
        role, chosen = "sequence", counter
    else:
        return None
    if chosen >= width:
        return None
    places = {role: chosen}
    places |= {} if stream is None else {"stream": stream}
    rows = []
    remarks = [f"It starts with {counted(headings, 'heading')} (left out)."] * bool(headings)
    for number, line in lines[headings:]:
        if len(cells := _cells(line, separator)) == width:
            # tshark leaves the fields empty for a packet that is not RTP.
            if stream is None or cells[stream] or cells[chosen]:
                rows.append(Row(number, {role: cells[place] for role, place in places.items()}))
        elif number == lines[-1][0]:
            remarks.append("Its last row is incomplete, and is left out.")
        else:
            raise InputError(
                f"{path}, row {number}: it has {len(cells)} cells, and others {width}."
            )
    titles = {role: "SSRC" if role == "stream" else f"column {chosen + 1}" for role in places}
    if not column:
        remarks.append("No title says so: the key 'column' takes another column's number.")
    return read_columns(titles, rows, path, lost, remarks)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:
        return []


def _is_data(cells: list[str], width: int) -> bool:
    return len(cells) == width and any(re.match(r"\d", cell) for cell in cells)


def _is_ssrc(rows: list[list[str]], place: int) -> bool:
    cells = [row[place] for row in rows if row[place]]
    return all(map(_SSRC.fullmatch, cells)) and 0 < 2 * len(set(cells)) <= len(cells)


def _counter(rows: list[list[str]], stream: int | None, titled: bool, path: Path) -> int | None:
    """The place of the column of sequence numbers."""
    streams: dict[str, list[list[str]]] = defaultdict(list)
    for row in rows:
        streams["" if stream is None else row[stream]].append(row)
    if stream is not None:
        streams.pop("", None)
    longest = max(streams.values(), key=len)
    counters = {}
    for place in range(len(rows[0])):
        numbers = _numbers(longest, place)
        if 1 in np.diff(numbers) and counts_up(Arrivals(numbers)) and not looks_like_times(numbers):
            # A column that numbers the rows shows no loss, whatever was lost.
            every = _numbers(rows, place)
            counters[place] = len(every) and (np.diff(every) == 1).all()
    if not counters:
        return None
    first = min(counters)
    if len(counters) > 1 and counters[first] and _numbers(rows, first)[0] <= 1:
        del counters[first]
    (place, gapless), *others = counters.items()
    # The column may itself be the time, as in a log of throughput, unless a clock stands beside
    # it or it starts at random as RTP's does.
    timed = any(_is_clock(longest, other) for other in range(len(rows[0])) if other != place)
    like_rtp = 100 < _numbers(longest, place)[0] < 1 << 16
    if not others and (stream is not None or ((timed or like_rtp) and not gapless and not titled)):
        return place
    raise InputError(
        f"{path} has several columns and no titles that are known. Give the number of the column "
        "of sequence numbers or losses as the key 'column'. These count up: "
        f"{', '.join(str(place + 1) for place in counters)}."
    )


def _is_clock(rows: list[list[str]], place: int) -> bool:
    """Whether a column rises on the whole, in any notation of time."""
    keys = [(len(re.split("[.,]", row[place])[0]), row[place]) for row in rows]
    lag = max(len(keys) // 4, 1)
    return bool(np.mean([a < b for a, b in zip(keys, keys[lag:], strict=False)]) > 0.9)


def _numbers(rows: list[list[str]], place: int) -> Ints:
    """A column's whole numbers, or none if it mostly holds other things."""
    cells = [whole_number(row[place]) for row in rows if row[place]]
    numbers = [number for number in cells if number is not None]
    return np.array(numbers if len(numbers) > 0.9 * len(cells) else [], np.int64)
