"""What the choice of layers needs to know of a kind of protection."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from testbed.core.arrays import Floats, Ints
from testbed.core.stages import Channel
from testbed.protection.forecast import LayerCases
from testbed.protection.packing.plan import Plan
from testbed.protection.planning.damage import Sensitivity

SLACK = 0.01
"""The share of a budget that rounding to whole bytes and packets may leave unspent."""


class Demand(NamedTuple):
    """A layer to be sent."""

    source: int
    """The layer's bits, framing included."""
    sensitivity: Sensitivity
    header_bits: int
    """What its framing adds to the stream's header."""


class SlotBudget(Protocol):
    """One group's share of the channel, to be divided among layers in slots of some size."""

    @property
    def slots(self) -> int: ...

    def least(self, source: int) -> int:
        """Return the fewest slots that hold `source` bits."""
        ...

    def distortion(self, demand: Demand, slots: Ints) -> Floats:
        """The expected squared error of a layer that is given each of these numbers of slots."""
        ...

    def plan(self, demands: Sequence[Demand], slots: Sequence[int]) -> Plan: ...

    def equal_plan(self, source: int) -> Plan:
        """A single layer that fills the slots as evenly as it can."""
        ...

    def equal_distortion(self, demand: Demand) -> float:
        """Return equal protection's expected distortion, which other plans must beat."""
        ...


class Scheme(Protocol):
    """A family of plans for one kind of protection. Sizes are in channel bits."""

    def cases(self, plan: Plan, channel: Channel) -> LayerCases:
        """Return the damage that a channel leaves after a plan, which may be for another one."""
        ...

    def header_bits(self, layers: int) -> int:
        """Return the bits needed to tell the receiver a plan with this many layers."""
        ...

    def least(self, source: int) -> int:
        """Return the smallest size that holds `source` bits."""
        ...

    def nominal(self, source: int) -> int | None:
        """Return the size of `source` bits at the requested rate; None if a budget decides."""
        ...

    def slot_budget(self, source: int, size: int) -> SlotBudget:
        """Divide `size` into slots for about `source` bits. It is at least `least(source)`."""
        ...
