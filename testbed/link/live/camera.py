"""When frames are captured, can be sent, and are due. Times are in milliseconds."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats
from testbed.core.bits.stream import Stream
from testbed.core.pictures.media import Media

_ROUNDING = 1e-6
"""A packet that arrives just at the deadline is in time, whatever the sums' last digits are."""


class Camera:
    """Its lists are in the order of coding, which B frames make differ from that of capture."""

    def __init__(self, media: Media, stream: Stream, deadline: float | None) -> None:
        self.interval = float(1000 / media.format.frame_rate)
        self.places = np.array(stream.places or range(stream.frames))
        self.captured = self.places * self.interval
        latest = np.maximum.accumulate(self.places) + stream.lag
        self.encoded: list[float] = (latest * self.interval).tolist()
        needed_for = np.minimum.accumulate(self.captured[::-1])[::-1]
        wait = inf if deadline is None else deadline + _ROUNDING
        self.due: list[float] = (needed_for + wait).tolist()
        self.deadline = deadline

    @property
    def length(self) -> float:
        return len(self.places) * self.interval

    @property
    def reordering(self) -> float:
        """The longest that a frame waits for later ones to be captured."""
        return float((self.encoded - self.captured).max())

    def latencies(self, whole_at: Floats) -> Floats:
        """In the order of display. Infinity for a frame that never becomes whole."""
        return self._in_display_order(np.maximum(whole_at, self.encoded) - self.captured)

    def shown_at(self, last_arrival: Floats) -> Floats:
        """In the order of display. Infinity for a frame of which nothing arrived. Without a
        deadline, a frame is shown as soon as it and those before it have all that they will get."""
        arrived = last_arrival < inf
        if self.deadline is None:
            decoded = np.maximum.accumulate(np.where(arrived, last_arrival, 0), axis=-1)
            times = np.maximum.accumulate(self._in_display_order(decoded), axis=-1)
        else:
            times = self._in_display_order(self.captured) + self.deadline
        return np.where(self._in_display_order(arrived), times, inf)

    def _in_display_order(self, values: NDArray[Any]) -> Floats:
        return values[..., np.argsort(self.places)]
