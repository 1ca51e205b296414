"""Choosing LDPC blocks. They take any rate, so a budget is filled without a ladder of codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.damage_model import Clusters, Residual
from testbed.core.bits.stream import RateCurve
from testbed.core.errors import InputError
from testbed.core.stages import Channel
from testbed.protection.allocation.errors import (
    FIXED_CHANNEL_METHODS,
    PacketOption,
    allocate_rates,
    predict_rates,
)
from testbed.protection.allocation.packets import outcomes
from testbed.protection.allocation.quality import quality_of
from testbed.protection.fec.ldpc import HIGHEST_RATE, LOWEST_RATE, SHORTEST
from testbed.protection.forecast import LayerCases, lost_packets
from testbed.protection.packing.ldpc_packet import LdpcPacket, Segmentation
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import Plan
from testbed.protection.packing.within import Run, Within
from testbed.protection.planning.embedded import Goal
from testbed.protection.planning.information import has_independent_errors
from testbed.protection.planning.ldpc_failure import failure_chances
from testbed.protection.planning.scheme import Demand
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice

# Header bits for the decoder's settings; and for each run's blocks, source bits and length.
_SETTING_BITS, _RUN_BITS = 16, 16 + 14 + 16
_RATES = np.geomspace(LOWEST_RATE, HIGHEST_RATE, 400).tolist()
_STEPS = np.geomspace(0.004, 1.5, 20)
_STRENGTHS = np.exp(np.concatenate([-_STEPS[::-1], [0], _STEPS])).tolist()
"""The redundancies that an unequal allocation may use, relative to the best equal one."""
_LENGTH_STEPS = 256


@dataclass(frozen=True, eq=False)
class LdpcScheme:
    """The LDPC planning scheme for a stream that must be sent whole."""

    blocks: Segmentation
    rate: float | None
    channel: Channel
    interleaved: bool

    def cases(self, plan: Plan, channel: Channel) -> LayerCases:
        assert isinstance(plan, Within)

        def left(run: Run) -> Residual:
            span = plan.size if self.interleaved else None
            (failure,) = failure_chances([run.code], channel, span).tolist()
            if self.interleaved or not 0 < channel.loss_rate < 1:
                return Residual(gaps=Clusters.covering(failure, run.code.source))
            rejected = max(1 - (1 - failure) / (1 - channel.loss_rate), 0)
            return Residual(gaps=lost_packets(channel, run.code.source, rejected))

        return [
            (1.0, [[(r.packets * r.code.source, left(r)) for r in runs] for runs in plan.layers])
        ]

    def header_bits(self, layers: int) -> int:
        return _SETTING_BITS + _RUN_BITS * layers

    def least(self, source: int) -> int:
        return self.blocks.least(source)

    def nominal(self, source: int) -> int | None:
        return _size(self.blocks.at_rate(source, self.rate)) if self.rate else None

    def slot_budget(self, source: int, size: int) -> "_SlotBudget":
        return _SlotBudget(self, size)


def _size(run: Run) -> int:
    return run.packets * run.code.size


@dataclass(frozen=True, eq=False)
class _SlotBudget:
    """A budget in which a slot is one channel bit."""

    scheme: LdpcScheme
    slots: int

    def least(self, source: int) -> int:
        return self.scheme.least(source)

    def distortion(self, demand: Demand, slots: Ints) -> Floats:
        scheme = self.scheme
        codes = [scheme.blocks.within(demand.source, size).code for size in slots.tolist()]
        failures = failure_chances(
            codes, scheme.channel, self.slots if scheme.interleaved else None
        )
        return demand.sensitivity.cost_of_gaps(failures, np.array([c.source for c in codes], float))

    def plan(self, demands: Sequence[Demand], slots: Sequence[int]) -> Within:
        layers, spare = [], 0
        for demand, given in zip(demands, slots, strict=True):
            layers.append([run := self.scheme.blocks.within(demand.source, given + spare)])
            spare += given - _size(run)
        return Within(layers, self.scheme.interleaved)

    def equal_plan(self, source: int) -> Within:
        blocks, rate = self.scheme.blocks, self.scheme.rate
        run = blocks.at_rate(source, rate) if rate else blocks.within(source, self.slots)
        return Within([[run]], self.scheme.interleaved)

    def equal_distortion(self, demand: Demand) -> float:
        return float(self.distortion(demand, np.array([self.slots]))[0])


@dataclass(frozen=True, eq=False)
class RatePerBlock:
    """Chooses the rate of each LDPC block of an embedded stream."""

    blocks: Segmentation
    rate: float | None
    interleaved: bool
    goal: Goal
    _fillings: dict[int, list[tuple[Run, float]]] = field(default_factory=dict)

    def nominal(self, source: int) -> int:
        assert self.rate
        return _size(self.blocks.at_rate(source, self.rate)) + _SETTING_BITS + _RUN_BITS

    def choose(self, curve: RateCurve, layer: Selection, budget: int) -> Choice:
        runs: list[Run] = []
        reserved = 1
        while not runs or len(runs) > reserved:  # the header's size depends on the answer
            reserved = max(reserved, len(runs))
            size = budget - _SETTING_BITS - _RUN_BITS * reserved
            runs = [self._equal(curve, size)]
            if self.goal.method != "equal":
                runs = self._unequal(curve, runs[0], size)
        plan, real, prediction = Within([runs], self.interleaved), self.goal.channel, None
        if has_independent_errors(real) and not real.loss_rate:
            options = self._options([run.code for run in runs], real, plan.size)
            choices = np.repeat(np.arange(len(runs)), [run.packets for run in runs])
            prediction = predict_rates(curve, options, choices)
        return Choice(plan, [layer], _SETTING_BITS + _RUN_BITS * len(runs), prediction)

    def _equal(self, curve: RateCurve, size: int) -> Run:
        whole, blocks = int(curve.bits[-1]), self.blocks
        if self.rate and self.goal.method == "equal":
            run = blocks.at_rate(whole, self.rate)
            found = run if _size(run) <= size else blocks.filling(size, self.rate)
            if found is None:
                raise _too_small(size, self.rate)
            return found
        if size not in self._fillings:
            runs = [*filter(None, (blocks.filling(size, rate) for rate in _RATES))]
            self._fillings[size] = self._with_failures(runs, size)
        rivals = [
            (run, failure)
            for run, failure in self._fillings[size]
            if run.packets * run.code.source <= whole
        ]
        if size >= blocks.least(whole):
            rivals += self._with_failures([blocks.within(whole, size)], size)
        if not rivals and not (rivals := self._fillings[size][:1]):
            raise _too_small(size, HIGHEST_RATE)
        quality = quality_of(curve, self.goal.objective)

        def expected(rival: tuple[Run, float]) -> float:
            (packets, code), failure = rival
            bits, chances = outcomes(np.full(packets, code.source), np.full(packets, failure))
            return float(chances @ quality(bits))

        return max(rivals, key=expected)[0]

    def _unequal(self, curve: RateCurve, equal: Run, size: int) -> list[Run]:
        base, goal = equal.code, self.goal
        assert isinstance(base, LdpcPacket)
        if goal.method in FIXED_CHANNEL_METHODS:
            sources = (round(base.k / strength) - base.crc for strength in _STRENGTHS)
            codes = [replace(base, source=source) for source in sources if source > 0]
        else:  # The allocators count in the lengths' common divisor, so that must be large.
            unit = base.symbol_bits * max(base.length // base.symbol_bits // _LENGTH_STEPS, 1)
            codes = [replace(base, length=int(base.length * s / unit) * unit) for s in _STRENGTHS]
        longest = max(self.blocks.longest(base.rate), base.k)
        codes = [
            code
            for code in dict.fromkeys(codes)
            if LOWEST_RATE * code.length <= code.k <= min(HIGHEST_RATE * code.length, longest)
            and code.length <= size
        ] or [base]
        options = self._options(codes, goal.designed_for, size)
        choices = allocate_rates(curve, options, size, goal.method, goal.objective).choices
        return [Run(len(list(same)), codes[step]) for step, same in groupby(choices)]

    def _with_failures(self, runs: Sequence[Run], size: int) -> list[tuple[Run, float]]:
        options = self._options([run.code for run in runs], self.goal.designed_for, size)
        return [(run, option.failure) for run, option in zip(runs, options, strict=True)]

    def _options(
        self, codes: Sequence[PacketCode], channel: Channel, size: int
    ) -> list[PacketOption]:
        failures = failure_chances(codes, channel, size if self.interleaved else None).tolist()
        return [PacketOption(c.source, c.size, f) for c, f in zip(codes, failures, strict=True)]


def _too_small(size: int, rate: float) -> InputError:
    return InputError(
        f"The budget leaves {max(size, 0):,} bits a frame after the headers, which is too small "
        f"for the shortest block, of about {round(SHORTEST / rate)} bits. Raise bpp."
    )
