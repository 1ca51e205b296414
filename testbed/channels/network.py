"""A queue before a link of limited rate, and then a delay."""

import hashlib
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from testbed.channels.markov import memoryless
from testbed.channels.recordings.capacity import read_capacity
from testbed.channels.series import stages_of
from testbed.core import notices
from testbed.core.arrays import ERASED, Ints, Soft
from testbed.core.components.component import Probability
from testbed.core.components.duration import Duration, Milliseconds
from testbed.core.stages import Carrier, Channel, ErrorChain
from testbed.core.stages.channel import Hop

OPPORTUNITY_BITS = 8 * 1500

_Server = Callable[[float, int], float]
"""When so many bits that join the queue at this time have left it; infinity if they are dropped."""


class Network(Channel):
    """A queue before a link of a fixed or recorded rate, then a delay; and a way back."""

    name = "network"

    kbps: float | None = Field(
        None, ge=1e-3, le=1e9, description="the link's rate; unlimited without this or `trace`"
    )
    trace: Path | None = Field(None, description="a Mahimahi trace of the link's capacity")
    delay: Duration = Field(Milliseconds(0), description="one way, and the same back, such as 20ms")
    queue: Duration | None = Field(
        None, description="a packet that would wait longer is dropped; unlimited if left out"
    )
    overhead: int = Field(
        40, ge=0, le=1 << 16, description="bytes of network header on each packet: IP, UDP and RTP"
    )
    feedback_loss: Probability = Field(0.0, description="share of the receiver's reports lost")
    start: Duration | Literal["random"] = Field(
        Milliseconds(0), description="where in the trace a trial starts: a time, or `random`"
    )

    # Read once, and pickled with the channel, so that workers need no file.
    _opportunities: bytes = PrivateAttr(b"")
    _findings: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self.trace is None:
            return self
        if self.kbps is not None:
            raise ValueError("give kbps or trace, not both.")
        if not self._opportunities:
            with notices.gathered() as notes:
                self._opportunities = read_capacity(self.trace).tobytes()
            self._findings = tuple(notes)
        if self.start != "random" and self.start >= (period := self._times[-1]):
            raise ValueError(f"start={self.start} is past the end of {self.trace}, at {period}ms.")
        return self

    @property
    def opportunities(self) -> Ints:
        """The times in its trace; none without one."""
        return np.frombuffer(self._opportunities, np.int64)

    @cached_property
    def _times(self) -> list[int]:
        return self.opportunities.tolist()  # type: ignore[no-any-return]

    def mean_kbps(self, length: float) -> float:
        """What it can carry in a trial of so many milliseconds."""
        if not self.trace:
            return self.kbps or inf
        start, length = (0, self._times[-1]) if self.start == "random" else (self.start, length)
        count = _next_after(self._times, start + length) - _next_after(self._times, start)
        return count * OPPORTUNITY_BITS / length

    def remarks(self) -> list[str]:
        if not self.trace:
            idle = self.settings(defaults=False).keys() & {"start", *["queue"] * (not self.kbps)}
            needs = {"start": "trace", "queue": "kbps or trace"}
            return [f"{key} has no effect without {needs[key]}." for key in sorted(idle)]
        period = self._times[-1]
        pause = np.diff(self._times, prepend=0).max()
        same = (
            f" Every trial meets the same stretch of it, from {self.start}; start=random draws "
            "another for each."
        )
        return [
            *self._findings,
            f"{self.trace.name}: It is read as a Mahimahi trace of {period / 1000:g} s, which "
            f"repeats. It carries {len(self._times) * OPPORTUNITY_BITS / period:,.0f} kbit/s on "
            f"average, and its longest pause is {pause:,} ms.{same * (self.start != 'random')}",
        ]

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        """The times themselves, however the file spelt them."""
        keys = {key: value for key, value in self.settings(defaults).items() if key != "trace"}
        times = "sha256:" + hashlib.sha256(self._opportunities).hexdigest()
        return {"name": self.name, **keys, **({"trace": times} if self.trace else {})}

    def error_chain(self) -> ErrorChain:
        return memoryless(0.0)

    def open(self, rng: np.random.Generator) -> Carrier:
        """Only packets that have times can be late, or meet a full queue."""
        return lambda soft, bounds: None

    def open_timed(self, rng: np.random.Generator) -> Hop:
        patience = inf if self.queue is None else float(self.queue)
        if self.trace:
            start = int(rng.integers(self._times[-1])) if self.start == "random" else self.start
            serve = _recorded_rate(self._times, start, patience)
        else:
            serve = _fixed_rate(self.kbps or inf, patience)
        header, delay = 8 * self.overhead, float(self.delay)

        def carry(soft: Soft, bounds: Ints, times: list[float]) -> None:
            edges = bounds.tolist()
            for packet, time in enumerate(times):
                if time < inf:
                    start, end = edges[packet], edges[packet + 1]
                    times[packet] = time = serve(time, end - start + header) + delay
                    if time == inf:
                        soft[start:end] = ERASED

        return carry


def networks_of(channel: Channel) -> list[Network]:
    return [stage for stage in stages_of(channel) if isinstance(stage, Network)]


def _fixed_rate(kbps: float, patience: float) -> _Server:
    free_at = 0.0

    def serve(time: float, bits: int) -> float:
        nonlocal free_at
        if kbps == inf:
            return time
        if free_at - time > patience:
            return inf
        free_at = max(free_at, time) + bits / kbps
        return free_at

    return serve


def _recorded_rate(times: list[int], start: float, patience: float) -> _Server:
    """As Mahimahi counts: in bytes, so packets share opportunities, and one not used is gone."""
    used = 0
    """Bits of capacity, from the trace's beginning, that have been spent or have passed."""

    def time_of(bit: int) -> float:
        turns, place = divmod(bit // OPPORTUNITY_BITS, len(times))
        return turns * times[-1] + times[place] - start

    def serve(time: float, bits: int) -> float:
        nonlocal used
        if time_of(used) < time:
            used = _next_after(times, time + start) * OPPORTUNITY_BITS
        if time_of(used) - time > patience:
            return inf
        used += max(bits, 1)
        return time_of(used - 1)

    return serve


def _next_after(times: list[int], time: float) -> int:
    """The number of the first opportunity at or after this time, as the trace repeats."""
    turns, within = divmod(time, times[-1])
    if turns and not within:  # the last line of the turn before stands for this very time
        turns, within = turns - 1, times[-1]
    return int(turns) * len(times) + bisect_left(times, within)
