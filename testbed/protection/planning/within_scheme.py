"""Fitting layers into packets that each carry their own code."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.damage_model import Residual
from testbed.core.stages import Channel
from testbed.protection.allocation.hull import upper_hull
from testbed.protection.forecast import LayerCases
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import Plan
from testbed.protection.packing.within import Run, Within
from testbed.protection.planning.residuals import after_codes
from testbed.protection.planning.scheme import Demand

# Header bits for the interleaving and hard-decision flags; and for each layer's two codes and its
# count of stronger packets. The rest follows from the layer's length.
_FLAG_BITS, _LAYER_BITS = 8, 8 + 8 + 24


@dataclass(frozen=True, eq=False)
class WithinScheme:
    ladder: Sequence[PacketCode]
    """A full packet at each strength, the weakest first."""
    asked: PacketCode | None
    """The one among them whose rate was asked for."""
    channel: Channel
    interleaved: bool = False

    @cached_property
    def residuals(self) -> list[Residual]:
        return after_codes(self.ladder, self.channel, self.interleaved)

    def cases(self, plan: Plan, channel: Channel) -> LayerCases:
        """Return the damage left. A shortened packet is taken to fare as the full ones do."""
        assert isinstance(plan, Within)
        layers: list[list[tuple[int, Residual]]] = [[] for _ in plan.layers]
        for layer, bits, rate in plan.parts():
            code = min(self.ladder, key=lambda code: abs(code.rate - rate))
            layers[layer].append((bits, after_codes([code], channel, self.interleaved)[0]))
        return [(1.0, layers)]

    def header_bits(self, layers: int) -> int:
        return _FLAG_BITS + _LAYER_BITS * layers

    def least(self, source: int) -> int:
        return _size(source, self.ladder[0])

    def nominal(self, source: int) -> int | None:
        return _size(source, self.asked) if self.asked else None

    def slot_budget(self, source: int, size: int) -> "_SlotBudget":
        return _SlotBudget(self, size)


@dataclass(frozen=True, eq=False)
class _SlotBudget:
    """A budget in which a slot is one channel bit."""

    scheme: WithinScheme
    slots: int

    def least(self, source: int) -> int:
        return self.scheme.least(source)

    def distortion(self, demand: Demand, slots: Ints) -> Floats:
        sizes, distortions = self._prospects(demand)
        useful = _useful_codes(sizes, distortions)
        return np.asarray(np.interp(slots, sizes[useful], distortions[useful]))

    def plan(self, demands: Sequence[Demand], slots: Sequence[int]) -> Within:
        layers, spare = [], 0
        for demand, given in zip(demands, slots, strict=True):
            useful = [self.scheme.ladder[step] for step in _useful_codes(*self._prospects(demand))]
            layers.append(_fill(demand.source, given + spare, useful))
            spare += given - Within(layers[-1:]).size
        return Within(layers, self.scheme.interleaved)

    def equal_plan(self, source: int) -> Within:
        ladder = [self.scheme.asked] if self.scheme.asked else self.scheme.ladder
        return Within([_fill(source, self.slots, ladder)], self.scheme.interleaved)

    def equal_distortion(self, demand: Demand) -> float:
        sizes, distortions = self._prospects(demand)
        return float(np.interp(self.slots, np.maximum.accumulate(sizes), distortions))

    def _prospects(self, demand: Demand) -> tuple[Ints, Floats]:
        sizes = np.array([_size(demand.source, code) for code in self.scheme.ladder])
        return sizes, np.array([*map(demand.sensitivity.cost, self.scheme.residuals)])


def _cut(source: int, code: PacketCode) -> list[Run]:
    """Full packets, then a shortened one. Even an empty layer sends a packet."""
    packets, rest = divmod(max(source, 1), code.source)
    runs = [Run(packets, code)] if packets else []
    return [*runs, Run(1, code.holding(rest))] if rest else runs


def _size(source: int, code: PacketCode) -> int:
    return sum(run.packets * run.code.size for run in _cut(source, code))


def _fill(source: int, size: int, ladder: Sequence[PacketCode]) -> list[Run]:
    """Use the strongest code that fits, and the next stronger for as many first packets as fit."""
    step = bisect_right(ladder, size, key=lambda code: _size(source, code)) - 1
    weak = ladder[max(step, 0)]
    if step + 1 == len(ladder):
        return _cut(source, weak)
    strong = ladder[step + 1]

    def mixed_size(packets: int) -> int:
        return packets * strong.size + _size(source - packets * strong.source, weak)

    packets = bisect_right(range(1, -(-source // strong.source)), size, key=mixed_size)
    rest = _cut(source - packets * strong.source, weak)
    return [Run(packets, strong), *rest] if packets else rest


def _useful_codes(sizes: Ints, distortions: Floats) -> list[int]:
    """The codes worth mixing: a code too weak for the channel may be worse than none."""
    steps = [0]
    for step in range(1, len(sizes)):
        if distortions[step] <= distortions[steps[-1]] and sizes[step] > sizes[steps[-1]]:
            steps.append(step)
    return [steps[at] for at in upper_hull(sizes[steps].astype(np.float64), -distortions[steps])]
