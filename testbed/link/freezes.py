"""Freezes, as the W3C's WebRTC statistics define them. Times are in milliseconds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats

_RECENT_GAPS, _FACTOR, _MARGIN = 30, 3, 150
_ROUNDING = 1e-6


class Freeze(NamedTuple):
    start: float
    length: float


def freezes_of(shown_at: Floats, interval: float) -> list[Freeze]:
    """Find the gaps between shown frames of at least max(3 × mean, mean + 150 ms).

    The mean is that of the last 30 gaps. A frame that is not shown has the time infinity. The clip
    is taken as part of a stream that runs smoothly before and after it, so that an outage at either
    end counts too.

    >>> freezes_of(np.array([0, 40, np.inf, np.inf, np.inf, np.inf, 240]), 40)
    [Freeze(start=40.0, length=200.0)]
    """
    shown = np.flatnonzero(shown_at < np.inf)
    if len(shown):
        before = shown_at[shown[0]] - (shown[0] + 1) * interval
        after = shown_at[shown[-1]] + (len(shown_at) - shown[-1]) * interval
    else:
        before, after = -interval, len(shown_at) * interval
    lead_in = before - interval * np.arange(_RECENT_GAPS, -1, -1)
    times = np.concatenate([lead_in, shown_at[shown], [after]])
    starts, gaps = times[_RECENT_GAPS:-1], np.diff(times[_RECENT_GAPS:])
    means = (starts - times[: len(starts)]) / _RECENT_GAPS
    frozen = gaps + _ROUNDING >= np.maximum(_FACTOR * means, means + _MARGIN)
    return [*map(Freeze, starts[frozen].tolist(), gaps[frozen].tolist())]


def freeze_scores(freezes: Sequence[Freeze]) -> dict[str, float]:
    return {"freezes": len(freezes), "freeze_ms": float(sum(each.length for each in freezes))}
