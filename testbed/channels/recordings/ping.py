"""The output of ping and its relatives, in any language.

Each reader here gives the runs in a log, with the host as a run's label.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from testbed.channels.recordings.recording import MAX_PACKETS, Arrivals, Flow, Recording, counted
from testbed.channels.recordings.sequences import strays_among, strays_named, unwrap
from testbed.channels.recordings.windows_ping import windows_runs
from testbed.core.errors import InputError

_BITS = 16
_ROUND_TRIP = "A ping is lost on the way out or back, so one way alone loses less."
_END_UNSEEN = "It has no summary, so losses after its last line cannot be seen."

_HEADING = re.compile(r"\b(H?)PING6?(?:\(.{0,80}-->)? (?!Statistics)([^\s(:]*(?::[\da-f:]+)?)(.*)")
_FROM_ZERO = re.compile(r"(?! ?\(.*\) from \S+ \S*: ).*: \d+ [^\s(]|$")
"""Matches the rest of a BSD or BusyBox heading. They number from 0, and only Linux from 1."""
_NUMBER = re.compile(
    r"(?i)\b(?:icmp_[sr]eq[= ]|seq(?:uence)?=)(\d{1,9})\b|: [^\s=]{1,20}=(\d{1,5}) ttl=\d+ \S+="
)
_ANSWERED = re.compile(r"(?i)\b(?:ttl|hlim)=\d|[=<] ?[\d.,]{1,12} ?(?:[mun]?s(?:ec)?\b|[^ -~])")
_DAMAGED = re.compile(r"BAD CHECKSUM")
_NUMBERED = re.compile(
    r"(?i)icmp_[sr]eq[= ]\d|seq(?:uence)?=\d+ (?:ttl|time|rtt|win=\d+ rtt)=|packets transmitted"
    r"|: [^\s=]{1,20}=\d+ ttl=\d+ \S+="
)
_SUMMARY = re.compile(
    r"(?<![\d.:/])(\d{1,12})(?=\D{0,60}(?:,|[^ -~]))[^\d%]{3,80}(\d{1,12})(?![\d.%]).{0,100}%"
)
"""The packets sent, those received, and a percentage."""
_SPLIT_SUMMARY = re.compile(r"(packet\(s\) \w+)\s*\n")

_FPING = re.compile(
    r"(?m)(?<!\S)(\S+(?: \(\S+\))?) +: (?:(duplicate for )?\[(\d{1,9})\], (\d)?"
    r"|xmt/rcv/%\w+ = (\d{1,9})/(\d{1,9})/)"
)
_FPING_TIMES = re.compile(r"(?m)^(\S*[A-Za-z.:]\S*) +:((?: (?:-|\d+\.\d+|\d{3,}))+) *$")
_CISCO = re.compile(r"Echos to (\S+),.*\n((?:.*\n){1,100000}?)Success rate .*\((\d+)/(\d+)\)")
_NPING = re.compile(r"(SENT|RCVD) \(.{0,20}s\) ICMP.{0,200}?Echo re(?:quest|ply).{0,80}?seq=(\d+)")
_TCPING = re.compile(r"Probing (\S+)/tcp \S (Port is open)?")


def read_ping(text: str, path: Path) -> Recording | None:
    text = text.replace("\uff1a", ":")
    runs = (
        _fping_runs(text, path)
        or _cisco_runs(text, path)
        or _nping_runs(text)
        or _tcping_runs(text)
        or _numbered_runs(text, path)
        or windows_runs(text, path)
    )
    if not runs:
        return None
    hosts: dict[str, list[Flow]] = defaultdict(list)
    for run in filter(len, runs):
        hosts[run.label].append(run)
    if not hosts:
        raise InputError(f"The ping log {path} has no line for any packet.")
    flows = []
    for host, parts in hosts.items():
        remarks = [f"Its {len(parts):,} runs are joined."] * (len(parts) > 1)
        remarks += dict.fromkeys(remark for part in parts for remark in part.remarks)
        lost = np.concatenate([np.asarray(part.packets) for part in parts])
        flows.append(Flow(lost, host and f"to {host}", (host.lower(),), tuple(remarks)))
    return Recording("a ping log", flows, (_ROUND_TRIP,))


def _numbered_runs(text: str, path: Path) -> list[Flow] | None:
    """Linux's, BSD's and BusyBox's ping, hping, and others that print `seq=` in each reply."""
    if not _NUMBERED.search(text):
        return None
    before, *parts = _HEADING.split(_SPLIT_SUMMARY.sub(r"\1,", text))
    bodies: list[tuple[str, int | None, str]] = [("", None, before)]
    for hping, host, rest, body in zip(*(parts[n::4] for n in range(4)), strict=True):
        bodies.append((host, 0 if hping or _FROM_ZERO.match(rest) else 1, body))
    runs, room = [], MAX_PACKETS
    for host, first, body in bodies:
        packets, summary = [], None
        for line in body.split("\n"):
            if number := _NUMBER.search(line):
                answered = bool(_ANSWERED.search(line)) and not _DAMAGED.search(line)
                packets.append((int(number[1] or number[2]), answered))
            elif "%" in line and (figures := _SUMMARY.search(line)):
                summary = int(figures[1]), int(figures[2])
        runs.append(_run(host, packets, first, summary, room, path))
        room -= len(runs[-1])
    return runs


def _fping_runs(text: str, path: Path) -> list[Flow]:
    """Read fping: with -c or -l the hosts take turns, and with -C each has one line of times."""
    if " : " not in text:
        return []
    runs = [
        Flow(np.array(times.split()) == "-", host)
        for host, times in _FPING_TIMES.findall(text)
        if "." in times or "-" in times
    ]
    complete, room = {run.label for run in runs}, MAX_PACKETS
    packets: dict[str, list[tuple[int, bool]]] = defaultdict(list)

    def finish(host: str, summary: tuple[int, int] | None) -> None:
        nonlocal room
        runs.append(_run(host, packets.pop(host, []), 0, summary, room, path))
        room -= len(runs[-1])

    for host, repeat, number, size, sent, received in _FPING.findall(text):
        if host in complete or repeat:
            continue
        if sent:
            finish(host, (int(sent), int(received)))
            continue
        if number == "0" and any(earlier == 0 for earlier, _ in packets[host]):
            finish(host, None)
        packets[host].append((int(number), bool(size)))
    for host in [*packets]:
        finish(host, None)
    return runs


def _cisco_runs(text: str, path: Path) -> list[Flow]:
    """Read Cisco's ping, which prints a character for each packet and `!` for a reply."""
    runs = []
    for host, body, received, sent in _CISCO.findall(text) if "Success rate" in text else []:
        marks = "".join(re.findall(r"(?m)^([!.?&A-Z]+) *$", body))
        _require_agreement(marks.count("!"), len(marks), (int(sent), int(received)), path)
        runs.append(Flow(np.array([mark != "!" for mark in marks], bool), host))
    return runs


def _nping_runs(text: str) -> list[Flow]:
    """Nmap's nping has a line for each request, as well as for each reply."""
    lost: list[bool] = []
    places: dict[str, int] = {}
    for event, number in _NPING.findall(text):
        if event == "SENT":
            places[number] = len(lost)
            lost.append(True)
        elif number in places:
            lost[places[number]] = False
    return [Flow(np.array(lost))] if lost else []


def _tcping_runs(text: str) -> list[Flow]:
    hosts: dict[str, list[bool]] = defaultdict(list)
    for host, answered in _TCPING.findall(text):
        hosts[host].append(not answered)
    return [Flow(np.array(lost), host) for host, lost in hosts.items()]


def _run(
    host: str,
    packets: list[tuple[int, bool]],
    first: int | None,
    summary: tuple[int, int] | None,
    room: int,
    path: Path,
) -> Flow:
    """Build one run's losses from each line's sequence number and whether it is a reply.

    `first` is the first packet's number, if the log has its start. `summary` has the packets that
    were sent and received, as the log itself counts them.
    """
    if not packets and (first is None or not summary):
        return Flow(np.zeros(0, bool), host)
    numbers, answered = np.array(packets, np.int64).reshape(-1, 2).T
    remarks = [] if summary else [_END_UNSEEN]
    if not summary and (strays := strays_among(Arrivals(numbers, _BITS))).any():
        remarks.append(f"Its numbers have {strays_named(numbers[strays])}.")
        numbers, answered = numbers[~strays], answered[~strays]
    if first is not None:
        numbers, answered = np.append(first, numbers), np.append(0, answered)
    line_up = unwrap(numbers, _BITS)
    if np.diff(line_up).min(initial=0) < 0 and line_up[1:].min() == line_up[0]:
        if first is None and len(set(numbers)) < 0.75 * len(numbers):
            raise InputError(f"{path} seems to hold several runs. Keep each one's PING line.")
    places = line_up - line_up.min()
    replies = places[answered == 1]
    length, found = int(places.max()) + 1, len(np.unique(replies))
    if summary and first is None and (summary[1] != found or summary[0] < length):
        remarks.append(f"It has only a part of the {summary[0]:,} packets in its summary.")
    elif summary:
        _require_agreement(found, max(length, summary[0]), summary, path)
        if first is None:
            replies = replies + np.clip(line_up.min() - 1, 0, summary[0] - length)
        length = summary[0]
    if length > room:
        raise InputError(f"{path} has more than {MAX_PACKETS:,} packets.")
    lost = np.ones(length, bool)
    lost[replies] = False
    if repeats := len(replies) - found:
        remarks.append(f"It has {counted(repeats, 'repeat')} (counted once).")
    return Flow(lost, host, remarks=tuple(remarks))


def _require_agreement(replies: int, packets: int, summary: tuple[int, int], path: Path) -> None:
    if (packets, replies) != summary:
        raise InputError(
            f"{path} has replies to {replies:,} of {packets:,} packets, but its summary says "
            f"{summary[1]:,} of {summary[0]:,}. It needs a line for every reply."
        )
