"""CSV with a column of sequence numbers, of losses, or both."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from testbed.channels.recordings.logs import whole_number
from testbed.channels.recordings.recording import (
    MAX_LINES,
    Arrivals,
    Flow,
    Losses,
    Media,
    Recording,
    counted,
    ssrc_names,
)
from testbed.channels.recordings.streams import rtp_media
from testbed.core.errors import InputError, excerpt
from testbed.core.text.csv_files import Row, as_typed, find_table, plain_title

ARRIVAL_TITLES = "received isreceived recv rx arrived delivered ok success acked".split()
_TITLES = {
    "sequence": (
        "rtpseq seq seqno seqnr seqnum seqnumber sequence sequenceno sequencenum sequencenumber "
        "rtpsequence rtpsequencenumber rtpextseq icmpseq sn packetid pktid packetnumber packetno"
    ).split(),
    "loss": "lost islost loss packetlost packetloss dropped isdropped drop missing erased".split(),
    "arrival": ARRIVAL_TITLES,
    "status": ["status", "result", "state", "outcome", "fate"],
    "delay": "rtt rttms latency latencyms delay delayms recvtime rxtime arrivaltime".split(),
    "stream": ["rtpssrc", "ssrc", "stream", "streamid", "flow", "flowid"],
    "timestamp": ["rtptimestamp", "rtpts"],
    "payload type": ["rtpptype", "payloadtype"],
}
_TOTAL = re.compile(r'(?im)^"?(?:grand )?(?:totals?|sum|mean|average):?"?[,;\t|].*\d.*')
_OF_STREAMS = "stream", "timestamp", "payload type"
_TRUTHS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}
_TRUTHS |= {"true_up": 1, "true_down": 1}  # irtt's
_RTP_ANALYSIS = re.compile(r"Delta.{0,20}Jitter.{0,20}Skew")
"""Wireshark's table, whose status is a comment on a packet that arrived."""
_LOST_WORDS = {*"lost loss dropped drop missing timeout timedout fail failed".split(), "timed out"}
_DISORDER_WORDS = {"late", "delayed", "reordered", "out of order", "duplicate", "dup"}
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-", "*", "-1", "-1.0"}
_NO_VALUE |= _LOST_WORDS
_LOST_CELL = re.compile(rf'(?im)(?:^|[,;\t| ])"?({"|".join(sorted(_LOST_WORDS))})"? *(?:[,;\t|]|$)')
_MEASURE = re.compile(r"[<+-]? ?[.,]?\d")


def read_table(text: str, path: Path, column: str | None, lost: int) -> Recording | None:
    """Read a table with titles. `lost` marks a loss, unless the title says that 1 is an arrival."""
    wanted = _TITLES
    if column:
        wanted = {"chosen": [plain_title(column)], **{role: _TITLES[role] for role in _OF_STREAMS}}
    elif _RTP_ANALYSIS.search(text[:1000]):
        wanted = {"sequence": _TITLES["sequence"]}
    text, totals = _TOTAL.subn("", text)
    table = find_table(path, text, wanted, set(wanted) - {"delay", *_OF_STREAMS}, MAX_LINES)
    if table is None:
        return None
    titles, rows = table
    if (
        not column
        and all(map(_is_fate, titles.values()))
        and all(map(_is_fate, rows[0].cells.values()))
    ):
        above = text.split("\n", rows[0].line)[rows[0].line - 2]
        if re.match(r'[ "]*\d', above):  # the first packet's fate is no title
            return None
    remarks = ["Its row of totals is left out."] * bool(totals)
    recording = read_columns(titles, rows, path, lost, remarks)
    if not column and titles.keys() <= {"sequence", *_OF_STREAMS}:
        lines = text.split("\n")
        for row in rows if _LOST_CELL.search(text) else []:
            if word := _LOST_CELL.search(lines[row.line - 1]):
                raise InputError(
                    f"{path}, row {row.line}: {word[1]!r} stands in a column of unknown meaning. "
                    f"Name that column, or '{titles['sequence']}', with the key 'column'."
                )
    return recording


def read_columns(
    titles: Mapping[str, str], rows: Sequence[Row], path: Path, lost: int, remarks: list[str]
) -> Recording:
    """Read a table's packets. `titles` and the rows' cells are keyed by each column's role."""
    marks: str | None = next(
        (role for role in ("chosen", "loss", "arrival", "status") if role in titles), None
    )
    counter = "sequence" if "sequence" in titles else None
    if marks and (odd := next((row for row in rows if _mark(row.cells[marks]) is None), None)):
        if (
            marks == "chosen"
            and sum(_mark(row.cells[marks]) is None for row in rows) > len(rows) / 2
        ):
            counter = marks
        elif counter and _counts_gaps(rows, marks):
            remarks.append(f"'{titles[marks]}' holds more than yes and no, so it is not used.")
        else:
            raise _unclear(odd, marks, titles, path)
        marks = None
    if not marks and "delay" in titles:
        blanks = [row for row in rows if not _MEASURE.match(_text(row.cells["delay"]))]
        if odd := next((row for row in blanks if _text(row.cells["delay"]) not in _NO_VALUE), None):
            raise _unclear(odd, "delay", titles, path)
        marks = "delay" if blanks else None
    if marks and (late := sum(_text(row.cells[marks]) in _DISORDER_WORDS for row in rows)):
        remarks.append(f"It marks {counted(late, 'row')} as late or repeated (counted as arrived).")
    if marks and plain_title(titles[marks]) in ARRIVAL_TITLES:
        lost = 0
    if marks == "status" and any(isinstance(_mark(row.cells[marks]), int) for row in rows):
        raise InputError(
            f"{path}: '{titles[marks]}' does not say which digit is a loss. Name it with the key "
            "'column', and set lost=0 or lost=1."
        )
    streams: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if not counter or marks or _text(row.cells[counter]):
            streams[_text(row.cells.get("stream", ""))].append(row)
    if skipped := len(rows) - sum(map(len, streams.values())):
        remarks.append(f"{skipped:,} of its rows have no sequence number, and are left out.")
    if not streams:
        raise InputError(f"{path} has no sequence number in any row.")
    flows = []
    for name, own in streams.items():
        flags = _losses(own, marks, lost) if marks else None
        packets = _arrivals(own, counter, flags, titles, path) if counter else flags
        assert packets is not None
        number = whole_number(name)
        names = (name, *(() if number is None else ssrc_names(number)))
        is_rtp = "ssrc" in plain_title(titles.get("stream", "")) or name.startswith("0x")
        media = _media(packets, own) if is_rtp and isinstance(packets, Arrivals) else None
        flows.append(Flow(packets, name and f"{titles['stream']} {name}", names, media=media))
    used = [f"sequence numbers under '{titles[counter]}'"] if counter else []
    if marks:
        digits = marks != "delay" and isinstance(_mark(rows[0].cells[marks]), int)
        sign = "no value" if marks == "delay" else str(lost) if digits else "a word"
        used.append(f"{sign} under '{titles[marks]}' for a loss")
    takes_lost = marks not in (None, "delay")
    return Recording(f"a table with {' and '.join(used)}", flows, tuple(remarks), takes_lost)


def says_lost(cell: str) -> bool:
    return _text(cell) in _LOST_WORDS


def _is_fate(cell: str) -> bool:
    """Whether a cell is a word such as "lost" or "ok"."""
    return isinstance(_mark(cell), str)


def _unclear(row: Row, role: str, titles: Mapping[str, str], path: Path) -> InputError:
    return InputError(
        f"{path}, row {row.line}: {excerpt(row.cells[role])} under '{titles[role]}' does not say "
        "whether the packet was lost. Correct it, or name another column with 'column'."
    )


def _counts_gaps(rows: Sequence[Row], role: str) -> bool:
    """Whether a column is a receiver's count or rate of the losses that the gaps show already."""
    cells = [_text(row.cells[role]) for row in rows]
    if role == "status" or len(set(cells) - {"0", "1"}) < 2 or not all(map(_MEASURE.match, cells)):
        return False
    numbers = {whole_number(_text(row.cells["sequence"])) or 0 for row in rows}
    return max(numbers) - min(numbers) >= len(numbers) or set(cells).isdisjoint("01")


def _media(arrivals: Arrivals, rows: Sequence[Row]) -> Media:
    fields = []
    for role in "timestamp", "payload type":
        values = [whole_number(_text(row.cells.get(role, ""))) for row in rows]
        fields.append(None if None in values else np.array(values))
    return rtp_media(arrivals, *fields)


def _text(cell: str) -> str:
    return as_typed(cell.strip()).strip().casefold()


def _mark(cell: str) -> int | str | None:
    """Parse a cell as 0 or 1, whose meaning depends on the column, or as "lost" or "arrived"."""
    text = _text(cell)
    if text in _LOST_WORDS or text in ARRIVAL_TITLES or text in _DISORDER_WORDS:
        return "lost" if text in _LOST_WORDS else "arrived"
    number = _TRUTHS.get(text, whole_number(text.replace(",", ".")))
    return number if number in (0, 1) else None


def _losses(rows: Sequence[Row], role: str, lost: int) -> Losses:
    if role == "delay":
        return np.array([_text(row.cells[role]) in _NO_VALUE for row in rows])
    return np.array([_mark(row.cells[role]) in (lost, "lost") for row in rows])


def _arrivals(
    rows: Sequence[Row], role: str, lost: Losses | None, titles: Mapping[str, str], path: Path
) -> Arrivals:
    numbers = []
    for row in rows:
        text = _text(row.cells[role])
        if re.fullmatch(r"[1-9]\d{0,2}([,.'’\s]\d{3})+", text):  # thousands, since it is whole
            text = re.sub(r"\D", "", text)
        if (number := whole_number(text.replace(",", "."))) is None:
            raise InputError(
                f"{path}, row {row.line}: {excerpt(row.cells[role])} under '{titles[role]}' is not "
                "a sequence number."
            )
        numbers.append(number)
    if lost is not None and "loss" in titles and lost.any():
        # A receiver's log may flag the packet that arrived after a gap, or count the gaps so far.
        after_gap = np.diff(numbers, prepend=numbers[0]) > 1
        if after_gap[lost].all() or (lost == np.cumsum(after_gap)).all():
            raise InputError(
                f"In {path}, '{titles['loss']}' marks only rows that follow a gap in "
                f"'{titles[role]}'. Say which of the two to read, with the key 'column'."
            )
    return Arrivals(np.array(numbers), lost=lost)
