"""Text with a sequence number for each packet: EvalVid's dumps, Wireshark's list, plain lists."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from testbed.channels.recordings.recording import Arrivals, Flow, Recording, ssrc_names
from testbed.channels.recordings.sequences import looks_like_times
from testbed.channels.recordings.streams import rtp_media
from testbed.core.errors import InputError, excerpt

_SIMULATED = re.compile(
    r"\s*(\d{1,18}(?:[.,]\d+)?(?:e[+-]?\d\d?)?)\s+id\s+(\d{1,15})\s+(udp|lost)\b"
)
_TCPDUMP = re.compile(
    r"(?m)^ *[\d:.]+ (.{0,200}?)\bttl +\d+, id (\d{1,5}),(.{0,200}(?:\n +\S.{0,200})?)"
)
_ROUTE = re.compile(r"(\S+) > (\S+?)(?:\.(\d+))?:\s")
_LATER_FRAGMENT = re.compile(r"offset [1-9]")
_WIRESHARK = re.compile(r"SSRC=(0x[\dA-Fa-f]{1,8}), Seq=(\d{1,5})\b(?:, Time=(\d{1,10}))?")
_HOST_WIDE = (
    "IP ids also skip when the sender sends anything else, which reads as loss. Give its own dump "
    "as the key 'sent'."
)
_WHOLE = re.compile(r"\d{1,15}(?:\.\d*)?(?:e\+?\d{1,2})?|0x[\da-f]{1,12}", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s,;\"'\[\]()]+")
_MAX_HEADINGS = 3
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])(?:time|delay|latenc|rtt|jitter|size|length|bytes|lost|drop|missing"
    r"|(?:ms|sec|seconds|[km]bps)(?![a-z]))"
)
_MAHIMAHI_SUFFIXES = ".up", ".down", ".mahi"
_FEW_GAPS = 10
_EVEN = (
    "Its gaps or repeats are evenly spaced. If it is a Mahimahi trace of a constant rate, they are "
    "not losses."
)
_IF_SEQUENCE = "If they are the sequence numbers that arrived, put the title 'seq' above them."


def read_dump(text: str, path: Path, with_sender: bool) -> Recording | None:
    return _simulated(text, path) or _tcpdump(text, with_sender) or _wireshark(text)


def _simulated(text: str, path: Path) -> Recording | None:
    """`time id N udp size`, as EvalVid's modules for ns-2, ns-3 and OMNeT++ write it."""
    lines = text.rstrip().split("\n")
    if not any(map(_SIMULATED.match, lines[:50])):
        return None
    rows = []
    for number, line in enumerate(lines, start=1):
        if row := _SIMULATED.match(line):
            rows.append((float(row[1].replace(",", ".")), int(row[2]), row[3] == "lost"))
        elif rows and line.strip() and not line.startswith("#") and number < len(lines):
            raise InputError(f"{path}, line {number}: {excerpt(line)} is not 'time id N udp size'.")
    seconds, numbers, lost = map(np.array, zip(*rows, strict=True))
    cut = ("Its last line is not a packet's, and is left out.",) * (not _SIMULATED.match(lines[-1]))
    return Recording("an EvalVid dump", [Flow(Arrivals(numbers, None, seconds, lost))], cut)


def _tcpdump(text: str, with_sender: bool) -> Recording | None:
    """`tcpdump -n -tt -v`, which EvalVid uses on real networks: packets go by their IP id."""
    routes: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for before, number, after in _TCPDUMP.findall(text):
        if "udp" in (before + after).lower() and not _LATER_FRAGMENT.search(after):
            route = _ROUTE.search(f"{before} {after}")
            routes[route.groups("") if route else ("?", "?", "")].append(int(number))
    flows = [
        Flow(Arrivals(np.array(numbers), 16), f"from {sender} to {receiver}.{port}", (port,))
        for (sender, receiver, port), numbers in routes.items()
    ]
    remarks = () if with_sender else (_HOST_WIDE,)
    return Recording("an EvalVid dump by tcpdump", flows, remarks) if flows else None


def _wireshark(text: str) -> Recording | None:
    sources: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for ssrc, number, timestamp in _WIRESHARK.findall(text):
        sources[int(ssrc, 16)].append((int(number), int(timestamp or 0)))
    flows = []
    for ssrc, packets in sources.items():
        numbers, timestamps = np.array(packets).T
        arrivals = Arrivals(numbers, 16)
        media = rtp_media(arrivals, timestamps)
        flows.append(Flow(arrivals, f"SSRC 0x{ssrc:08X}", ssrc_names(ssrc), media=media))
    return Recording("Wireshark's list of RTP packets", flows) if flows else None


def read_list(text: str, path: Path) -> Recording | None:
    """Read a list of sequence numbers, or return None if it could be a trace of 0s and 1s."""
    rows: list[list[int]] = []
    headings, fault, title = 0, None, ""
    for line_number, line in enumerate(text.split("\n"), start=1):
        cells = [
            cell for cell in _SEPARATORS.split(re.sub(r"#(?![A-Z]+[!?/]).*", "", line)) if cell
        ]
        numbers = [number for cell in cells if (number := whole_number(cell)) is not None]
        if not rows and not numbers and line.strip():
            title = line.strip()
        if len(numbers) == len(cells):
            rows += [numbers] * bool(numbers)
        elif not rows and headings < _MAX_HEADINGS and re.search(r"[^\W\d_]", line):
            headings += 1
            if len(numbers) > _MAX_HEADINGS:  # data after a label
                fault = fault or (line_number, line)
        else:
            fault = fault or (line_number, line)
    every = np.array([number for row in rows for number in row], np.int64)
    if len(every) < 2 or np.mean(every <= 1) >= 0.5:
        return None
    if fault:
        raise InputError(
            f"{path}, line {fault[0]}: {excerpt(fault[1].strip())} is neither sequence numbers, "
            "nor a 0 or a 1 for each packet."
        )
    if _are_columns(rows):
        raise InputError(
            f"{path} seems to have several columns, or separators of thousands. Keep the plain "
            "sequence numbers alone, or give their column the title 'seq'."
        )
    if len(title.split()) <= _MAX_HEADINGS and _OTHER_QUANTITY.search(title):
        raise InputError(
            f"The numbers in {path} have the title {excerpt(title)}, so they are not read as "
            f"packets that arrived. {_IF_SEQUENCE}"
        )
    named_so = path.suffix in _MAHIMAHI_SUFFIXES and (np.diff(every) >= 0).all()
    if named_so or looks_like_times(every):
        raise InputError(
            f"The numbers in {path} ({', '.join(map(str, every[:6]))}, …) do not count up as "
            "sequence numbers do. They look like times, as in a Mahimahi trace, which records a "
            f"link's capacity and not its losses. Give such a trace as network:trace={path}. "
            f"{_IF_SEQUENCE}"
        )
    even = np.ptp(every - np.linspace(every[0], every[-1], len(every))) < 2
    remarks = (_EVEN,) * bool(even and np.count_nonzero(np.diff(every) != 1) > _FEW_GAPS)
    kind = "the sequence numbers of the packets that arrived"
    return Recording(kind, [Flow(Arrivals(every))], remarks)


def whole_number(cell: str) -> int | None:
    """Parse a whole number, also in hexadecimal or as NumPy or a spreadsheet saves it."""
    if not _WHOLE.fullmatch(cell):
        return None
    value = float.fromhex(cell) if "x" in cell.lower() else float(cell)
    return int(value) if value.is_integer() and value < 2**53 else None


def _are_columns(rows: Sequence[Sequence[int]]) -> bool:
    """Tell columns from a wrapped list, in which each line starts near the end of the last."""
    pairs = [(a, b) for a, b in pairwise(rows) if len(a) > 1]
    follows = sum(abs(b[0] - a[-1]) < abs(b[0] - a[0]) for a, b in pairs)
    return 2 * follows < len(pairs)
