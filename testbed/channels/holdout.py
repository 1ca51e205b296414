"""Keeping the losses that choose a link apart from those that score it.

A model gives fresh losses in every trial. A trace gives the same ones under every seed, so a link
that was fitted to them scores better than it would on any others.
"""

from collections.abc import Callable

import numpy as np

from testbed.channels.loss import Loss
from testbed.channels.series import in_series, stages_of
from testbed.channels.trace import Trace
from testbed.core.stages import Channel

_LEAST_GROUPS = 5
"""A trace must be at least this many times as long as a group of frames, which parity spans."""
_LEAST_RUNS = 10
"""The fewest runs of losses in a half. Fewer give the loss rate only to about a third."""


def traces_of(channel: Channel) -> list[Trace]:
    return [stage for stage in stages_of(channel) if isinstance(stage, Trace)]


def least_length(packets: int, in_group: int) -> int:
    """Return the entries that a trace needs, given the packets in a trial and in a group."""
    return max(packets, _LEAST_GROUPS * in_group)


def for_search(channel: Channel) -> tuple[Channel, list[str]]:
    """Return the channel on which to choose a link that `channel` will score, and notes on it."""
    return _each_trace(channel, _stand_in)


def for_score(channel: Channel, least: int, timed: bool = False) -> tuple[Channel, list[str]]:
    """Return the channel on which to score a searched link, and notes on it.

    Each trace is replaced by its second half if both halves have `least` entries, and otherwise by
    its model. A `timed` link keeps a half, since the model has no delays.
    """
    return _each_trace(channel, lambda trace: _held_out(trace, least, timed))


def _each_trace(
    channel: Channel, change: Callable[[Trace], tuple[Channel, list[str]]]
) -> tuple[Channel, list[str]]:
    if not traces_of(channel):
        return channel, []
    pairs = [change(each) if isinstance(each, Trace) else (each, []) for each in stages_of(channel)]
    return in_series([stage for stage, _ in pairs]), [line for _, lines in pairs for line in lines]


def _stand_in(trace: Trace) -> tuple[Channel, list[str]]:
    if trace.half is None:
        model = _model(trace)
        return model, [
            f"{trace.path.name}: The search ran on the model {model}, so it did not see the "
            "losses that score its choice."
        ]
    other = _half(trace, 3 - trace.half)
    return other, [
        f"{trace.path.name}: The search ran on half {other.half}, which loses "
        f"{100 * other.loss_rate:.3g} % of its packets. The score is on half {trace.half}, which "
        f"loses {100 * trace.loss_rate:.3g} %."
    ]


def _held_out(trace: Trace, least: int, timed: bool) -> tuple[Channel, list[str]]:
    if trace.half is not None:
        return trace, []
    name, halves = trace.path.name, [_half(trace, 1), _half(trace, 2)]
    lines = [f"{name}: start={trace.start} is not used."] * (trace.start is not None)
    if timed and trace.delays is not None:
        return halves[1], lines
    if all(len(each.pattern) >= least and _runs(each) >= _LEAST_RUNS for each in halves):
        return halves[1], lines
    model = _model(trace)
    return model, [
        *trace.remarks(),
        *lines,
        f"{name}: The trace is too short to search on one half and score on the other. Each half "
        f"needs {least:,} packets and {_LEAST_RUNS} runs of losses, and the shorter has "
        f"{len(halves[0].pattern):,} and the calmer {min(map(_runs, halves))}. So the search and "
        f"the score use the model {model}, which is only as good as the trace. Record more.",
    ]


def _half(trace: Trace, half: int) -> Trace:
    """Return one half of a trace, as a copy, since a worker may not have the file."""
    return trace.model_copy(update={"half": half, "start": None})


def _runs(trace: Trace) -> int:
    lost = trace.pattern
    return int(lost[:1].sum() + np.count_nonzero(lost[1:] & ~lost[:-1]))


def _model(trace: Trace) -> Loss:
    """Return the Gilbert model with the trace's loss rate and mean run of losses.

    Runs shorter than those of independent losses are put down to chance, since they would make the
    losses more even than any network does.
    """
    rate = float(f"{trace.loss_rate:.3g}")
    burst = float(f"{trace.pattern.sum() / max(_runs(trace), 1):.3g}")
    return Loss(rate=rate, burst=burst) if burst * (1 - rate) > 1 else Loss(rate=rate)
