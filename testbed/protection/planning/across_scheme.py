"""Fitting layers into blocks of packets with Reed–Solomon words across them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.core.arrays import Bytes, Floats, Ints
from testbed.core.bits.damage_model import Clusters, Residual
from testbed.core.stages import Channel
from testbed.protection.forecast import LayerCases, wrong_bits
from testbed.protection.packing.across import Across
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import Plan
from testbed.protection.planning.block_losses import BlockLosses
from testbed.protection.planning.failures import ROUGH, Effort, measure
from testbed.protection.planning.scheme import SLACK, Demand

# Header bits for the blocks, packets and inner code; and for each layer's number of words.
BLOCK_HEADER_BITS, _LAYER_BITS = 16 + 8 + 16, 24
_MOST_PACKETS_FOR_PARITY = 16
_RARE = 0.2
"""`equal_distortion` leaves out the worst cases, up to this probability in all blocks together."""
_NEGLIGIBLE_CHANCE = 1e-7


def whole_bytes(code: PacketCode, size: int) -> PacketCode:
    """Return `code` with the whole source bytes that fit in `size` bits, perhaps 0 or fewer."""
    return code.holding(code.capacity(size) // 8 * 8)


def block_losses(
    inners: Sequence[PacketCode], channel: Channel, effort: Effort
) -> tuple[list[BlockLosses], bool]:
    """Return each inner code's losses, and whether they are exact: no errors or clustering."""
    if not inners[0].crc:
        return [BlockLosses(channel, checked=False)], not channel.bit_error_rate
    outcomes = measure(inners, channel, effort, delivered_only=True)
    exact = not any(outcome.clustered for outcome in outcomes)
    return [BlockLosses(channel, outcome.failure) for outcome in outcomes], exact


@dataclass(frozen=True, eq=False)
class AcrossScheme:
    inners: Sequence[PacketCode]
    """The codes that a packet may have, the weakest first, each with whole source bytes."""
    packet: int
    """The most bits in a packet."""
    block: int
    """The most packets in a block."""
    rate: float | None
    channel: Channel

    @cached_property
    def losses(self) -> list[BlockLosses]:
        return block_losses(self.inners, self.channel, ROUGH)[0]

    def cases(self, plan: Plan, channel: Channel) -> LayerCases:
        """Return the damage by the packets that a block loses, merging similar counts."""
        assert isinstance(plan, Across)
        inner = min(self.inners, key=lambda code: abs(code.rate - plan.inner.rate))
        (losses,), _ = block_losses([inner], channel, ROUGH)
        chances, lost = losses.counts(plan.packets), np.linspace(0, 1, plan.packets + 1)
        failure = losses.word_failure(plan.packets)
        parities = [plan.packets - heights.astype(np.int64) for heights in plan.layers]
        fails = np.array([failure[parity].mean(axis=0) for parity in parities])
        # A word that holds a given wrong byte has two parity bytes less for other damage.
        spoilt = np.vstack([np.ones((2, plan.packets + 1)), failure])
        stay = np.array([spoilt[parity].mean(axis=0) for parity in parities])
        kinds = np.rint(np.vstack([2 * fails, np.log2(1e-3 + fails.max(axis=0) * lost) * 2]))
        kind = np.unique(kinds, axis=1, return_inverse=True)[1].ravel()
        errors, cases = wrong_bits(channel) if losses.bit_error_rate else Residual(), []
        for weights in (chances * (kind == each) for each in range(kind.max() + 1)):
            if (chance := float(weights.sum())) > _NEGLIGIBLE_CHANCE:
                shares = np.array([fails, stay, fails * lost]) @ weights / chance
                layers = zip(plan.layers, shares.T.tolist(), strict=True)
                cases.append((chance, [[(0, _left(errors, len(h), *each))] for h, each in layers]))
        return cases

    def header_bits(self, layers: int) -> int:
        return BLOCK_HEADER_BITS + _LAYER_BITS * layers

    def least(self, source: int) -> int:
        packets = math.prod(self._fewest(source))
        return packets * self.inners[0].holding(8 * _bytes_each(source, packets)).size

    def nominal(self, source: int) -> int | None:
        if self.rate is None:
            return None
        size = source / self.rate
        packets = math.prod(self._shape(source, size))
        return max(8 * packets * math.ceil(size / 8 / packets - 1e-9), self.least(source))

    def slot_budget(self, source: int, size: int) -> "_SlotBudget":
        """Share out `size` bits, with the inner code that leaves the fewest packets unrepaired."""
        for blocks, packets in (self._snug(source, size), self._fewest(source)):
            each = min(size // (blocks * packets), self.packet)
            budgets = [
                self._filled(
                    _SlotBudget(self, index, blocks, packets, whole_bytes(inner, each)), size
                )
                for index, inner in enumerate(self.inners)
            ]
            if budgets := [budget for budget in budgets if budget.slots >= budget.least(source)]:
                break
        if len(budgets) == 1:
            return budgets[0]
        return min(budgets, key=lambda budget: budget.unrepaired(source))

    def _filled(self, budget: "_SlotBudget", size: int) -> "_SlotBudget":
        """Try other numbers of packets, as long or a byte longer, to use more of `size`.

        Short packets lose much of it when they are rounded down to whole bytes.
        """
        if budget.slots < 1 or budget.size >= (1 - SLACK) * size:
            return budget
        options = [budget]
        for inner in (budget.inner.holding(budget.inner.source + 8), budget.inner):
            total = size // inner.size
            if inner.size > self.packet or total < 2:
                continue
            fewest = -(-total // self.block)
            for blocks in {fewest, max(total // self.block, 1)}:
                packets = min(total // blocks, self.block)
                options.append(replace(budget, blocks=blocks, packets=packets, inner=inner))
        return max(options, key=lambda option: option.blocks * option.packets * option.slots)

    def _shape(self, source: int, size: float) -> tuple[int, int]:
        """Return (blocks, packets). A small group gets short packets, so one can be parity."""
        for_parity = min(size / max(size - source, 1), _MOST_PACKETS_FOR_PARITY, self.block)
        return self._blocks(math.ceil(max(size / self.packet, for_parity, 1) - 1e-9))

    def _snug(self, source: int, size: int) -> tuple[int, int]:
        """Return (blocks, packets), adding a few packets if that leaves less of `size` unused."""
        blocks, packets = self._shape(source, size)
        counts = range(packets, min(packets + packets // 16, self.block) + 1)
        return blocks, min(counts, key=lambda count: size % (8 * blocks * count))

    def _fewest(self, source: int) -> tuple[int, int]:
        return self._blocks(_bytes_each(source, self.inners[0].source // 8))

    def _blocks(self, packets: int) -> tuple[int, int]:
        blocks = -(-packets // self.block)
        return blocks, -(-packets // blocks)


def _left(errors: Residual, words: int, failed: float, wrong: float, erased: float) -> Residual:
    """Return the damage left in a layer of `words` words.

    The last three arguments are the shares of words that fail, of wrong bits that stay, and of
    bytes that are erased.
    """
    if failed < _NEGLIGIBLE_CHANCE:
        return Residual()
    # Each byte of a burst is in another word, so repair cuts it into pieces.
    pieces = 1 + (1 - wrong) * max(errors.bursts.bits - 1, 0) / 8
    bursts = Clusters(errors.bursts.rate * wrong * pieces, errors.bursts.bits / pieces)
    gaps = Clusters.covering(erased, max(8 * words * failed, 8))
    return replace(errors, flips=errors.flips * wrong, bursts=bursts, gaps=gaps)


def _bytes_each(source: int, shares: int) -> int:
    return max(-(-source // (8 * shares)), 1)


@dataclass(frozen=True, eq=False)
class _SlotBudget:
    """A budget in which a slot is one byte of every packet, and so one word in each block."""

    scheme: AcrossScheme
    inner_index: int
    blocks: int
    packets: int
    inner: PacketCode

    @property
    def slots(self) -> int:
        return self.inner.source // 8

    @property
    def size(self) -> int:
        return self.blocks * self.packets * self.inner.size

    def least(self, source: int) -> int:
        return _bytes_each(source, self.blocks * self.packets)

    def distortion(self, demand: Demand, slots: Ints) -> Floats:
        return self._costs(demand, slots) @ self._chances[self._likely]

    def plan(self, demands: Sequence[Demand], slots: Sequence[int]) -> Across:
        layers = [self._heights(d.source, words) for d, words in zip(demands, slots, strict=True)]
        return Across(self.blocks, self.packets, self.inner, layers)

    def equal_plan(self, source: int) -> Across:
        return Across(self.blocks, self.packets, self.inner, [self._heights(source, self.slots)])

    def equal_distortion(self, demand: Demand) -> float:
        """Return equal protection's expected distortion, leaving out the rarest failures.

        Softening those at the price of frequent small damage may lower the mean MSE a little, but
        it lowers the mean PSNR too.
        """
        usual = np.minimum(np.cumsum(self._chances[self._likely]), 1 - _RARE / self.blocks)
        return float(self._costs(demand, np.array([self.slots]))[0] @ np.diff(usual, prepend=0))

    def unrepaired(self, source: int) -> float:
        """The share of the packets that equal protection fails to rebuild."""
        fails = self._fails(source, np.array([self.slots]), np.arange(self.packets + 1))[0]
        return float(fails * np.linspace(0, 1, self.packets + 1) @ self._chances)

    @property
    def _losses(self) -> BlockLosses:
        return self.scheme.losses[self.inner_index]

    @property
    def _chances(self) -> Floats:
        return self._losses.counts(self.packets)

    @cached_property
    def _likely(self) -> Ints:
        return np.flatnonzero(self._chances > _NEGLIGIBLE_CHANCE)

    def _fails(self, source: int, slots: Ints, lost: Ints) -> Floats:
        """`[slots, lost]`: the share of a layer's words that are beyond repair."""
        heights = np.maximum(_bytes_each(source, self.blocks) / slots, 1)[:, None]
        parity, taller = self.packets - heights.astype(np.int64), heights % 1
        failure = self._losses.word_failure(self.packets)
        weaker = failure[np.maximum(parity - 1, 0), lost]
        return np.asarray((1 - taller) * failure[parity, lost] + taller * weaker)

    def _costs(self, demand: Demand, slots: Ints) -> Floats:
        """`[slots, likely number of packets lost]`: a layer's expected squared error."""
        fails, layer = self._fails(demand.source, slots, self._likely), demand.sensitivity
        costs = layer.cost_of_gaps(fails * self._likely / self.packets, 8 * slots[:, None] * fails)
        if errors := self._losses.bit_error_rate:
            costs += layer.cost_of_errors(fails, errors)
        return costs

    def _heights(self, source: int, words: int) -> Bytes:
        """Share `source` bits among `words` words as evenly as possible, in bytes."""
        lower, taller = divmod(max(_bytes_each(source, self.blocks), words), words)
        return np.asarray(lower + (np.arange(words) < taller), np.uint8)
