"""The output of Windows's ping, which has a line for each packet and numbers none.

Its words are translated and its code page is not stated, so lines are known by their shape.
"""

import re
from pathlib import Path

import numpy as np

from testbed.channels.recordings.recording import Flow, counted
from testbed.core.errors import InputError

_REPLY = re.compile(
    r"(?im)[=<] ?\d{1,6} ?[^\d\s=]{1,8} TTL ?="
    r"|: [^=<\n]{1,40}[=<] ?\d{1,6} ?(?:ms\b|[^ -~\n]{2,8} *$)"  # IPv6 shows no TTL
    r"|\d: \d{1,6}\.\d\d ?ms *$"  # PsPing
)
_THREE_FIGURES = re.compile(r"= ?(\d{1,12})[^\d=]{1,60}= ?(\d{1,12})[^\d=]{1,60}= ?(\d{1,12})")
_SENTENCE = re.compile(r"(?:\D{6}\.|\D{3}[^ -~]\D?)$")
"""Every report of a loss ends with a full stop, which in Asian code pages has two bytes."""
_REPORT = re.compile(r": \D+$")
"""A router's report of a failure follows its address, and Windows counts it as received."""
_ENGLISH_LOSS = re.compile(
    r"(?i)timed out|unreachable|general failure|transmit failed|expired in transit|hardware error"
)
_HOST = re.compile(
    r"([A-Za-z\d][A-Za-z\d.-]{0,252}) \[[\da-f.:%]+\]|Pinging (\S+)"
    r"|(\d{1,3}(?:\.\d{1,3}){3}|[\da-f]{0,4}::[\da-f:]{1,39}|(?:[\da-f]{1,4}:){7}[\da-f]{1,4})"
)
_RUN = re.compile(rf"Pinging \S|{_THREE_FIGURES.pattern}.{{0,30}}\s{{0,20}}\(.{{0,20}}%")
_UNCONFIRMED = "No summary confirms that its lines without a round-trip time are losses."

_Line = tuple[int, str]


def windows_runs(text: str, path: Path) -> list[Flow] | None:
    """Read each run of Windows's ping, labelled with its host."""
    if not _RUN.search(text) and len(_REPLY.findall(text)) < 2:  # one may be a table's title
        return None
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    runs: list[Flow] = []
    host, headed, earlier = "", False, 0
    packets: list[_Line] = []
    for (number, line), (_, below) in zip(lines, [*lines[1:], (0, "")], strict=True):
        if _REPLY.search(line):
            packets.append((number, line))
        elif figures := _THREE_FIGURES.search(line):
            sent, received, lost = map(int, figures.groups())
            if 0 < sent == received + lost:  # the three round-trip times never add up so
                # Ctrl+Break prints the totals so far, and the run goes on.
                goes_on = not headed and earlier < sent <= earlier + len(packets) + 1
                summary = (sent - earlier * goes_on, None if goes_on else received)
                runs.append(_run(host, packets, headed, summary, path))
                packets, headed, earlier = [], False, sent
        elif not line.endswith(":"):
            packets.append((number, line))
        elif re.search(r"\d", line) and (_REPLY.search(below) or not _THREE_FIGURES.search(below)):
            runs.append(_run(host, packets, headed, None, path))
            named = _HOST.search(line)
            host = named[named.lastindex or 0] if named else ""
            packets, headed, earlier = [], True, 0
    return [*runs, _run(host, packets, headed, None, path)]


def _run(
    host: str, lines: list[_Line], headed: bool, summary: tuple[int, int | None] | None, path: Path
) -> Flow:
    """Build one run's losses. `summary` has the log's own counts of packets sent and received."""
    replies = {number for number, line in lines if _REPLY.search(line)}
    known = replies | {number for number, line in lines if _ENGLISH_LOSS.search(line)}
    sentences = {number for number, line in lines if _SENTENCE.search(line)}
    if not headed and not summary:  # what stands before the first reply may be a title
        first = min(known, default=np.inf)
        later = {line[-8:] for number, line in lines if number > first}
        sentences &= {number for number, line in lines if line[-8:] in later}
    kept, remarks = known | sentences, []
    if summary:
        sent, received = summary
        every = {number for number, _ in lines}
        kept = next((some for some in (kept, known, every) if len(some) == sent), kept)
        missing = sent - len(kept)
        reports = sum(n in kept and n not in replies for n, line in lines if _REPORT.search(line))
        agrees = received is None or len(replies) <= received <= len(replies) + reports + missing
        if missing < 0 or (headed and missing > 1) or not agrees:
            said = f"{sent:,} were sent" + f" and {received or 0:,} received" * bool(received)
            raise InputError(
                f"{path} has lines for {len(kept):,} packets and {len(replies):,} replies, but its "
                f"summary says that {said}."
            )
        if missing:
            remarks.append(f"It has no line for {counted(missing, 'packet')} (left out).")
        elif received and received > len(replies):
            remarks.append("Its summary counts reports of failure as received. Here they are lost.")
    elif kept - known:
        remarks.append(_UNCONFIRMED)
    if not summary or summary[0] != len(kept):
        start, end = 0 if headed else min(kept, default=0), max(kept, default=0)
        if unclear := [n for n, _ in lines if start < n < end and n not in kept]:
            raise InputError(f"{path}, line {unclear[0]}: this is neither a reply nor a loss.")
    lost = np.array([number not in replies for number in sorted(kept)], bool)
    return Flow(lost, host, remarks=tuple(remarks))
