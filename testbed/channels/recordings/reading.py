"""Finding a recording's format from its content, and the stream in it that is wanted."""

import re
from pathlib import Path

from testbed.channels.recordings.digits import read_binary, read_digits
from testbed.channels.recordings.json_logs import json_as_table
from testbed.channels.recordings.limits import is_capture, read_within_limits, too_many_rows
from testbed.channels.recordings.logs import read_dump, read_list
from testbed.channels.recordings.ping import read_ping
from testbed.channels.recordings.recording import Arrivals, Fates, Flow, Recording
from testbed.channels.recordings.sequences import losses_among, losses_of
from testbed.channels.recordings.streams import choose, likeliest
from testbed.channels.recordings.tables import ARRIVAL_TITLES, read_table
from testbed.channels.recordings.untitled import counts_columns, read_untitled
from testbed.core.errors import InputError
from testbed.core.text.csv_files import plain_title
from testbed.core.text.files import decode_text

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_ENDS_UNSEEN = "Losses before its first packet and after its last cannot be seen."


def read_trace(
    path: Path,
    lost: int = 1,
    stream: str | None = None,
    column: str | None = None,
    sent: Path | None = None,
) -> Fates:
    """Read a recording's losses and delays. The arguments are the keys of the channel `trace`."""
    recording = _read(path, lost, column, sent is not None)
    if lost == 0 and not recording.takes_lost:
        raise InputError(f"{path} is read as {recording.kind}. Leave out the key 'lost'.")
    flow, choice = choose(recording.flows, stream, path)
    remarks = [f"It is read as {recording.kind}{f' ({flow.label})' * bool(flow.label)}."]
    packets = flow.packets
    met: list[str] = []
    delays = None
    if sent is not None:
        flows = _read(sent, 1, column, True).flows
        twins = [other for other in flows if flow.names and other.names[:1] == flow.names[:1]]
        origin = likeliest(twins or flows)[0].packets
        if not (isinstance(origin, Arrivals) and isinstance(packets, Arrivals)):
            raise InputError(
                f"The key 'sent' needs the sequence numbers of the packets in both {path} and "
                f"{sent}. A ping log or a record of losses is complete without it."
            )
        packets, met, delays = losses_among(origin, packets, sent, path)
    elif isinstance(packets, Arrivals):
        unseen = [_ENDS_UNSEEN] * (packets.lost is None or not packets.lost.any())
        packets, met, delays = losses_of(packets, path)
        met += unseen
    return Fates(packets, [*remarks, *choice, *recording.remarks, *flow.remarks, *met], delays)


def _read(path: Path, lost: int, column: str | None, with_sender: bool) -> Recording:
    data, too_long = read_within_limits(path, may_be_digits=not column)
    if is_capture(data):
        if column:
            raise InputError(f"{path} is a capture, which has no columns. Leave out 'column'.")
        from testbed.channels.recordings.captures import read_capture  # dpkt is slow to import

        return read_capture(data, path)
    if not column and (recording := read_binary(data, path, lost)):
        return recording
    try:
        text, refusal = decode_text(data, path), None
    except InputError as error:  # a log's own code page does not touch its numbers
        text, refusal = "\n".join(re.split("\r\n?|\n", data.decode("latin-1"))), error
    if not column and not refusal:
        try:
            losses = read_digits(text, path, lost)
        except InputError as error:
            refusal = error
        else:
            kind = f"a digit for each packet, with {lost} for a loss"
            return Recording(kind, [Flow(losses)], _doubts(text, lost), takes_lost=True)
    if too_long:
        raise too_many_rows(path)
    if not text.strip():
        raise InputError(f"The trace {path} is empty, so it holds no packets.")
    text = _COLOURS.sub("", text).replace("\xa0", " ")  # as pasted from a terminal or a page
    text = json_as_table(text, path) or text
    found = None if column else read_dump(text, path, with_sender) or read_ping(text, path)
    if not found and not counts_columns(column, text):
        found = read_table(text, path, column, lost)
    found = found or read_untitled(text, path, column, lost)
    if column and not found:
        raise InputError(f"{path} has no column called '{column}' with rows under it.")
    if found := found or read_list(text, path):
        return found
    raise InputError(
        f"{refusal} Nor is it a capture, a ping log, an EvalVid dump, a list of sequence numbers, "
        "or a table with a column such as 'seq' or 'lost' (the key 'column' names another)."
    )


def _doubts(text: str, lost: int) -> tuple[str, ...]:
    title = text.lstrip()[:100].partition("\n")[0].strip()
    if lost and plain_title(title) in ARRIVAL_TITLES:
        return (f"Its title is {title!r}: if 1 means that a packet arrived, set lost=0.",)
    return ()
