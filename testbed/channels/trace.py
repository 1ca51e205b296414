"""Packet loss replayed from a recording."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr

from testbed.channels import markov
from testbed.channels.recordings.reading import read_trace
from testbed.channels.reliabilities import erase
from testbed.core import notices
from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.bounds import MAX_COUNT
from testbed.core.errors import InputError
from testbed.core.stages import Carrier, Channel
from testbed.core.stages.channel import Hop

_USUAL_DEADLINE = 150
"""The one-way delay in ms that ITU-T G.114 advises for a conversation."""


class Trace(Channel):
    """Packets are lost as in a recording, which starts at a random place and repeats."""

    name = "trace"

    path: Path = Field(
        description="a capture of RTP, a ping log, an EvalVid dump, sequence numbers, CSV, JSON, "
        "a 0 or 1 for each packet, or a G.192 pattern"
    )
    lost: int = Field(1, ge=0, le=1, description="the digit that marks a lost packet")
    start: int | None = Field(
        None,
        ge=0,
        le=MAX_COUNT,
        description="the entry to start at, from 0; random in each trial if left out",
    )
    stream: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        description="the stream to use, by SSRC, port, host or number; the video if left out",
    )
    column: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        description="the title of a table's column of sequence numbers or losses, or its number",
    )
    sent: Path | None = Field(None, description="the sender's record of what it sent")
    half: int | None = Field(
        None, ge=1, le=2, description="use only the first or the second half of the recording"
    )

    # Read once, and pickled with the channel, so that workers need no file.
    _entries: bytes = PrivateAttr()
    _delays: bytes = PrivateAttr()
    _findings: tuple[str, ...] = PrivateAttr()

    def model_post_init(self, context: object, /) -> None:
        with notices.gathered() as notes:
            fates = read_trace(self.path, self.lost, self.stream, self.column, self.sent)
        losses, findings, delays = fates
        self._delays = b"" if delays is None else delays.tobytes()
        self._entries = losses.tobytes()
        self._findings = (*notes, f"{self.path.name}: {' '.join(findings)}")
        if self.half and len(self._entries) < 2:
            raise InputError(f"{self.path} has too few entries for half={self.half}.")
        if self.start is not None and self.start >= len(self.pattern):
            raise InputError(
                f"start={self.start} is past the last of the {len(self.pattern)} entries "
                f"in {self.path}."
            )

    def remarks(self) -> list[str]:
        part = f", half {self.half}" if self.half else ""
        return [*self._findings, f"{self.path.name}{part}: {_fit(self.pattern)}"]

    def remarks_on_time(self, deadline: float | None) -> list[str]:
        name, delays = self.path.name, self.delays
        if delays is None:
            untimed = (
                f"{name}: It does not show when packets were sent and arrived, so it makes none "
                "late. A capture of RTP does, and so does a dump with the sender's own as `sent`."
            )
            return [untimed] * (deadline is not None)
        limit = _USUAL_DEADLINE if deadline is None else deadline
        late = float(np.mean((delays > limit) & (delays < np.inf)))
        share = (
            f"{name}: {100 * late:.3g} % of its packets arrive over {limit:g} ms later than its "
            "quickest"
        )
        if deadline is None:
            return [f"{share}. They count as delivered, unless the link has a deadline."] * (
                late > 0
            )
        return [f"{share}, and so miss the deadline."]

    @property
    def pattern(self) -> NDArray[np.bool_]:
        """True for each lost packet."""
        return self._used(np.frombuffer(self._entries, np.bool_))

    @property
    def delays(self) -> Floats | None:
        """Each packet's delay in ms above the recording's least; infinity for a lost one."""
        return self._used(np.frombuffer(self._delays)) if self._delays else None

    @property
    def delays_digest(self) -> str | None:
        """A hash of the delays. Only a timed link uses them, so `identity` leaves them out."""
        return None if self.delays is None else hashlib.sha256(self.delays.tobytes()).hexdigest()

    def _used(self, whole: NDArray[Any]) -> NDArray[Any]:
        return np.split(whole, [len(whole) // 2])[self.half - 1] if self.half else whole

    @property
    def loss_rate(self) -> float:
        return float(self.pattern.mean())

    def loss_counts(self, packets: int) -> Floats:
        """Average over every start, even if `start` is set: a sender knows only statistics."""
        pattern = self.pattern
        running = np.append(0, np.cumsum(np.resize(pattern, len(pattern) + packets)))
        windows = running[packets : packets + len(pattern)] - running[: len(pattern)]
        return np.bincount(windows, minlength=packets + 1) / len(pattern)

    def open(self, rng: np.random.Generator) -> Carrier:
        pattern = self.pattern
        position = int(rng.integers(len(pattern))) if self.start is None else self.start

        def carry(soft: Soft, bounds: Ints) -> None:
            nonlocal position
            entries = position + np.arange(len(bounds) - 1)
            erase(soft, bounds, pattern[entries % len(pattern)])
            position += len(entries)

        return carry

    def open_timed(self, rng: np.random.Generator) -> Hop | None:
        if (delays := self.delays) is None:
            return None
        position = int(rng.integers(len(delays))) if self.start is None else self.start

        def carry(soft: Soft, bounds: Ints, times: list[float]) -> None:
            nonlocal position
            met = delays[(position + np.arange(len(times))) % len(delays)]
            erase(soft, bounds, met == np.inf)
            times[:] = (met + times).tolist()
            position += len(met)

        return carry

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        """Identify the trace by its losses, whatever the file's format."""
        losses = "sha256:" + hashlib.sha256(self.pattern.tobytes()).hexdigest()
        start = {"start": self.start} if defaults or self.start is not None else {}
        return {"name": self.name, "path": losses, **start}


def _fit(lost: NDArray[np.bool_]) -> str:
    count = int(lost.sum())
    share = f"{count:,} of {len(lost):,} packets are lost ({100 * count / len(lost):.3g} %)"
    if count in (0, len(lost)):
        return f"{share}."
    runs = np.diff(np.flatnonzero(np.diff(lost, prepend=False, append=False)))[::2]
    p, r = markov.fit_gilbert(lost)
    return (
        f"{share}, in runs of {runs.mean():.3g} on average and {runs.max():,} at most. The Gilbert "
        f"model that fits is loss:p={100 * p:.4g}%,r={100 * r:.4g}%."
    )
