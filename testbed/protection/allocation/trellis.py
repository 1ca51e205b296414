"""The exact search that fixed source packets and fixed channel packets share.

A stage is a packet, and its state is the running total of whichever length varies. The value of
a state is the quality to expect once it is reached, found from the last stage backwards. With Q the
quality if decoding stops there:

    V(state) = max(Q, max over options of Q + success · (V(state + step) − Q))
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel

MAX_BRANCHES = 6e10
MAX_KEPT_STATES = 1e8

_BLOCK = 1024
"""The number of states that stay in the L1 cache while every option is tried on them."""

_Layer = tuple[int, Floats]
"""A stage's lowest state, and the value of each state from there up."""

_Stopping = Callable[[int, int, int], Floats]
"""The quality if decoding ends at a stage, for each state from a lowest to a highest."""


@dataclass(frozen=True, eq=False)
class Trellis:
    stages: int
    steps: Ints
    """How far each option moves the state."""
    success: Floats
    last_state: int

    def require_tractable(self, refusal: str) -> None:
        lows, highs = self._span(0, np.arange(self.stages + 1))
        states = float((highs - lows + 1).sum(dtype=np.float64))
        kept = states / math.isqrt(self.stages) + self.last_state
        if states * len(self.steps) > MAX_BRANCHES or kept > MAX_KEPT_STATES:
            raise InputError(refusal)

    def best_path(self, stopping: _Stopping) -> Ints:
        """The best option for each stage, up to where one more packet would gain nothing.

        Only every √stages-th layer is kept. Those between are worked out again on the way
        forward, for the few states that the path can reach.
        """
        interval = math.isqrt(self.stages)
        lows, highs = self._span(0, np.arange(self.stages + 1))
        kept: dict[int, _Layer] = {}
        layer: _Layer = (0, np.empty(0))
        for stage in range(self.stages, 0, -1):
            layer = self._back(stopping, layer, stage, lows[stage], highs[stage])
            if stage % interval == 0 or stage == self.stages:
                kept[stage] = layer

        path: list[int] = []
        state = 0
        for start in range(0, self.stages, interval):
            end = min(start + interval, self.stages)
            layers = [kept[end]]
            lows, highs = self._span(state, np.arange(end - start))
            for ahead in range(end - start - 1, 0, -1):
                layers.append(
                    self._back(stopping, layers[-1], start + ahead, lows[ahead], highs[ahead])
                )
            for stage, (low, later) in enumerate(reversed(layers), start):
                here = stopping(stage, state, state)[0]
                gains = [
                    success * (later[to] - here) if to < len(later) else 0
                    for to, success in zip(state + self.steps - low, self.success, strict=True)
                ]
                if max(gains) <= 0:
                    return np.array(path, np.int64)
                path.append(int(np.argmax(gains)))
                state += int(self.steps[path[-1]])
        return np.array(path, np.int64)

    def _span(self, state: int, packets: Ints) -> tuple[Ints, Ints]:
        """Return the lowest and highest states that are `packets` packets after `state`."""
        highs = np.minimum(state + packets * self.steps.max(), self.last_state)
        return state + packets * self.steps.min(), highs

    def _back(self, stopping: _Stopping, later: _Layer, stage: int, low: int, high: int) -> _Layer:
        here = stopping(stage, low, max(high, low - 1))
        values = np.empty_like(here)
        _best_of_options(here, later[1], low + self.steps - later[0], self.success, values)
        return low, values


@lean_kernel
def _best_of_options(
    here: Floats, later: Floats, shifts: Ints, success: Floats, values: Floats
) -> None:
    for start in range(0, len(here), _BLOCK):
        stop, best = here[start : start + _BLOCK], values[start : start + _BLOCK]
        for i in range(len(stop)):
            best[i] = stop[i]
        for option in range(len(shifts)):
            onward, chance = later[start + shifts[option] :], success[option]
            for i in range(min(len(stop), len(onward))):
                value = stop[i] + chance * (onward[i] - stop[i])
                best[i] = value if value > best[i] else best[i]
