"""Protection of embedded streams: running the allocators on our codes and the channel."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Protocol

import numpy as np

from testbed.core.bits.stream import RateCurve, Stream, Units
from testbed.core.errors import InputError
from testbed.core.stages import Channel
from testbed.protection.allocation.errors import PacketOption, allocate_rates, predict_rates
from testbed.protection.allocation.losses import ParityAllocation, allocate_parity, predict_parity
from testbed.protection.allocation.quality import Objective
from testbed.protection.framing import plan_layer
from testbed.protection.packing.across import Across
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.within import Run, Within
from testbed.protection.planning.across_scheme import BLOCK_HEADER_BITS, block_losses, whole_bytes
from testbed.protection.planning.block_losses import BlockLosses
from testbed.protection.planning.failures import MODERATE, THOROUGH, Outcome, measure
from testbed.protection.planning.fitting import held_to_budget
from testbed.protection.planning.scheme import SLACK
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice

_RUN_BITS = 8 + 24
_USUAL_RUNS = 4


@dataclass(frozen=True)
class Goal:
    method: str
    objective: Objective
    designed_for: Channel
    channel: Channel
    """The real channel, which the prediction uses."""


class Allocator(Protocol):
    def nominal(self, source: int) -> int:
        """The budget that a whole stream needs at the rate asked for."""
        ...

    def choose(self, curve: RateCurve, layer: Selection, budget: int) -> Choice:
        """A plan that fits in `budget` bits, with its own header."""
        ...


@held_to_budget
def choose_cuts(
    stream: Stream, allocator: Allocator, budget: int | None
) -> Iterator[tuple[Units, Choice]]:
    """A plan for each frame, which all get the same share of the budget."""
    for units, curve in zip(stream.groups, stream.curves, strict=True):
        whole = plan_layer(units, framed=False)
        if budget is None:
            share = allocator.nominal(whole.size)
        else:
            share = (budget - 8 * len(stream.header)) // len(stream.groups) - whole.header_bits
        yield units, allocator.choose(curve, Selection.everything(units), share)


def _too_small(budget: int, packet: int) -> InputError:
    return InputError(
        f"The budget leaves {max(budget, 0):,} bits a frame after the headers, which is too small "
        f"for one packet of {packet:,} bits. Raise bpp, or set a smaller packet."
    )


@dataclass(frozen=True, eq=False)
class RatePerPacket:
    """Protects against bit errors, by choosing a code rate for each packet."""

    ladder: Sequence[PacketCode]
    asked: PacketCode | None
    interleaved: bool
    goal: Goal

    def nominal(self, source: int) -> int:
        assert self.asked
        packets = max(-(-source // self.asked.source), 1)
        return packets * self.asked.size + _RUN_BITS * (self._usual_runs + 1)

    def choose(self, curve: RateCurve, layer: Selection, budget: int) -> Choice:
        runs: list[Run] = []
        reserved, smallest = self._usual_runs, min(code.size for code in self.ladder)
        while not runs or len(runs) > reserved:  # the header's size depends on the answer
            reserved = max(reserved, len(runs))
            left = budget - _RUN_BITS * (reserved + 1)
            if left < smallest:
                raise _too_small(left, smallest)
            options = self._options(self._designed)
            choices = allocate_rates(
                curve, options, left, self.goal.method, self.goal.objective
            ).choices
            runs = [Run(len(list(same)), self.ladder[step]) for step, same in groupby(choices)]
        options = self._options(self._real) if self._is_independent else []
        if last := self._shortened(runs, curve, budget):
            runs.append(Run(1, last))
            if options:
                # A short packet is lost as often as a full one, but meets errors in proportion to
                # its length.
                full, lost = options[choices[-1]], self.goal.channel.loss_rate
                failure = full.failure - max(full.failure - lost, 0) * (
                    1 - last.size / full.channel_bits
                )
                choices = np.append(choices, len(options))
                options.append(PacketOption(last.source, last.size, failure))
        prediction = predict_rates(curve, options, choices) if options else None
        plan = Within([runs], self.interleaved)
        return Choice(plan, [layer], _RUN_BITS * (len(runs) + 1), prediction)

    def _shortened(self, runs: Sequence[Run], curve: RateCurve, budget: int) -> PacketCode | None:
        """Return a short last packet to use what is left of the budget, if that matters."""
        plan, code = Within([runs]), runs[-1].code
        left = budget - plan.size - _RUN_BITS * (len(runs) + 1)
        unsent = int(curve.bits[-1] - plan.word_bits().sum())
        source = min(code.capacity(left - _RUN_BITS), code.source, unsent)
        return code.holding(source) if source > 0 and left > SLACK * budget else None

    @property
    def _usual_runs(self) -> int:
        return min(len(self.ladder), _USUAL_RUNS)

    @cached_property
    def _designed(self) -> list[Outcome]:
        return measure(self.ladder, self.goal.designed_for, THOROUGH, self.interleaved)

    @cached_property
    def _real(self) -> list[Outcome]:
        if self.goal.channel is self.goal.designed_for:
            return self._designed
        return measure(self.ladder, self.goal.channel, THOROUGH, self.interleaved)

    @property
    def _is_independent(self) -> bool:
        """Whether packets fail independently. Interleaving exposes all to the same bursts."""
        if self.interleaved and not is_memoryless(self.goal.channel):
            return False
        return not any(outcome.clustered for outcome in self._real)

    def _options(self, outcomes: Sequence[Outcome]) -> list[PacketOption]:
        return [
            PacketOption(code.source, code.size, outcome.failure)
            for code, outcome in zip(self.ladder, outcomes, strict=True)
        ]


def is_memoryless(channel: Channel) -> bool:
    """Whether it is known to hit each bit on its own, and to lose no packets."""
    markov = channel.error_chain()
    return markov is not None and len(markov.error_rates) == 1


@dataclass(frozen=True, eq=False)
class ParityPerWord:
    """Protects against packet loss (FEC-MDC), with one Reed–Solomon block for each frame."""

    inners: Sequence[PacketCode]
    packet: int
    """The most bits in a packet."""
    grows: bool
    """Whether packets may be longer than that, where a block cannot hold the frame."""
    block: int
    rate: float | None
    goal: Goal
    _losses: dict[tuple[int, bool], tuple[list[BlockLosses], bool]] = field(default_factory=dict)

    def nominal(self, source: int) -> int:
        assert self.rate
        packets = max(math.ceil(source / self.rate / self.packet), 1)
        return packets * self.packet + self._header_bits(packets, packets * self.packet)

    def choose(self, curve: RateCurve, layer: Selection, budget: int) -> Choice:
        fewest, size = self._shape(budget)
        inners = [code for inner in self.inners if (code := whole_bytes(inner, size)).source > 0]
        if not inners:
            raise InputError(f"The budget makes packets of {size} bits, too few for a source byte.")
        designed, _ = self._block_losses(inners, size, real=False)
        lengths = [self._filled(fewest, inner, budget) for inner in inners]

        def allocate(index: int, method: str) -> ParityAllocation:
            packets, words = lengths[index], inners[index].source // 8
            # A wrong byte needs parity too; an eighth of the words stands for those that matter.
            counts = designed[index].parity_needed(packets, max(words // 8, 1))
            if self.rate is None or method != "equal":
                return allocate_parity(curve, counts, words, method, self.goal.objective)
            height = math.ceil(fewest * self.rate * size / inners[index].source - 1e-9)
            return predict_parity(curve, counts, np.full(words, max(packets - height, 0)))

        quick = "equal" if self.goal.method == "equal" else "local"
        index = self._best(len(inners), lambda index: allocate(index, quick))
        packets, parity = lengths[index], allocate(index, self.goal.method).parity
        real, exact = self._block_losses(inners, size, real=True)
        prediction = predict_parity(curve, real[index].counts(packets), parity) if exact else None
        plan = Across(1, packets, inners[index], [(packets - parity).astype(np.uint8)], True)
        return Choice(plan, [layer], BLOCK_HEADER_BITS + packets + len(parity), prediction)

    def _best(self, count: int, allocate: Callable[[int], ParityAllocation]) -> int:
        if count == 1:
            return 0
        if self.goal.objective == "psnr":
            return max(range(count), key=lambda index: allocate(index).psnr)
        return min(range(count), key=lambda index: allocate(index).mse)

    def _header_bits(self, packets: int, size: int) -> int:
        """Return the header's bits. Parity is a staircase of one bit per packet and per word."""
        packets = min(packets, self.block)
        return BLOCK_HEADER_BITS + packets + size // (8 * packets)

    def _shape(self, budget: int) -> tuple[int, int]:
        """The number of packets, and the bits in each."""
        left = budget - self._header_bits(1, self.packet)
        if left < self.packet:
            raise _too_small(left, self.packet)
        packets = math.ceil((budget - BLOCK_HEADER_BITS - self.packet // 8) / (self.packet + 1))
        if packets > self.block and not self.grows:
            raise InputError(
                f"A frame's budget makes {packets:,} packets of {self.packet // 8} bytes, but a "
                f"Reed–Solomon block holds at most {self.block} packets. Set "
                f"packet={math.ceil(budget / 8 / self.block)} or more, or lower bpp."
            )
        packets = min(packets, self.block)
        size = 8 * (budget - BLOCK_HEADER_BITS - packets) // (8 * packets + 1)
        rounded, full = packets * (size // 8), (packets - 1) * (self.packet // 8)
        if rounded < (1 - SLACK) * full:
            return packets - 1, self.packet
        return packets, size

    def _filled(self, packets: int, inner: PacketCode, budget: int) -> int:
        """Return more packets, if rounding down to whole source bytes left room for them."""
        most = (budget - BLOCK_HEADER_BITS - inner.source // 8) // (inner.size + 1)
        return min(most, self.block) if packets < (1 - SLACK) * most else packets

    def _block_losses(
        self, inners: Sequence[PacketCode], size: int, real: bool
    ) -> tuple[list[BlockLosses], bool]:
        real = real and self.goal.channel is not self.goal.designed_for
        if (size, real) not in self._losses:
            channel = self.goal.channel if real else self.goal.designed_for
            self._losses[size, real] = block_losses(inners, channel, MODERATE)
        return self._losses[size, real]
