"""What a channel, and the policy that drives a radio, must do."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias, runtime_checkable

import numpy as np

from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.components.component import Component
from testbed.core.stages.signals import Signal


@dataclass(frozen=True, eq=False)
class ErrorChain:
    """Bit errors as a Markov chain that takes one step per bit."""

    transitions: Floats
    """P(next state | state), shape (states, states)."""
    error_rates: Floats
    """P(bit is flipped | state)."""

    @property
    def shares(self) -> Floats:
        """Of the time that it spends in each state."""
        states = len(self.error_rates)
        balance = np.vstack([self.transitions.T - np.eye(states), np.ones(states)])
        return np.asarray(np.linalg.lstsq(balance, np.eye(states + 1)[-1])[0], np.float64)


Carrier: TypeAlias = Callable[[Soft, Ints], None]
"""Damages one frame's reliabilities in place, given its packet bounds. State carries over."""

Hop: TypeAlias = Callable[[Soft, Ints, list[float]], None]
"""A carrier that also moves each packet's time on, in milliseconds: to infinity if it is lost."""


@runtime_checkable
class Timed(Protocol):
    """A channel that packets take time to cross."""

    def open_timed(self, rng: np.random.Generator) -> Hop | None:
        """As `Channel.open`. With None, it takes no time after all."""
        ...


ANY_SIGNAL = {Signal.PACKETS: Signal.SOFT_VALUES, Signal.SYMBOLS: Signal.SYMBOLS}


class Channel(Component):
    """The base class of channels, which flip, blur or erase what is sent.

    A subclass defines `open`, and states its `bit_error_rate` and `loss_rate`. Its input may come
    from another channel.
    """

    kind = "channel"

    signal_map: ClassVar[Mapping[Signal, Signal]] = {Signal.PACKETS: Signal.SOFT_VALUES}
    """What it gives for each kind of signal that it takes."""

    @abstractmethod
    def open(self, rng: np.random.Generator) -> Carrier:
        """Start a trial, and return the function that damages its bits.

        That function is given the soft values of some packets and their bounds, and changes the
        values in place. All randomness must come from `rng`, which moves on with each frame.
        """

    @property
    def noisy(self) -> bool:
        """Whether it can do damage."""
        return self.bit_error_rate > 0 or self.loss_rate > 0

    @property
    def bit_error_rate(self) -> float:
        """The long-run share of delivered bits that are wrong."""
        return 0.0

    @property
    def loss_rate(self) -> float:
        """The long-run share of packets that are lost."""
        return 0.0

    def error_chain(self) -> ErrorChain | None:
        """Return its hard errors as a Markov chain, or None if they do not form one."""
        return None

    def flip_chain(self) -> ErrorChain | None:
        """Return the same as `error_chain`, but only for the bits that are not lost."""
        flawless = ErrorChain(np.ones((1, 1)), np.zeros(1))
        return self.error_chain() or (None if self.bit_error_rate else flawless)

    @property
    def soft_output(self) -> bool:
        """Whether its reliabilities differ from bit to bit."""
        return False

    @property
    def symbol_bits(self) -> int | None:
        """The bits in a channel symbol, if it has a modulation."""
        return None

    def for_symbols(self) -> "Channel":
        """Return the channel without its modem, whose carrier changes `Symbols.modulate()`."""
        return self

    def at_code_rate(self, rate: float) -> "Channel":
        """Return the channel for `rate` source bits per sent bit. Most return themselves."""
        return self

    def information_rate(self, gaussian_input: bool = False) -> float | None:
        """The most source bits that any code gets through in each bit, if that is known.

        Where errors have states, it is as if the receiver knew them. With `gaussian_input`, a
        modulation's symbols may take any value.
        """
        chain = self.flip_chain()
        if chain is None or self.soft_output:
            return None
        rates = np.stack([chain.error_rates, 1 - chain.error_rates])
        entropies = -(rates * np.log2(np.maximum(rates, 1e-300))).sum(axis=0)
        return (1 - self.loss_rate) * float(1 - chain.shares @ entropies)

    def loss_counts(self, packets: int) -> Floats:
        """Return the probabilities that 0, 1, … or all of so many consecutive packets are lost."""
        return np.eye(1, packets + 1).ravel()


class PowerPolicy(Component):
    """The base class of policies that choose the QP and radio power for each group of frames."""

    kind = "power"

    idle: ClassVar[bool] = False
    """Whether it leaves both as the link set them."""

    @property
    def lookahead_frames(self) -> int:
        """How many frames past a group's end it waits for, before it decides on the group."""
        return 0

    def steady_watts(self) -> float:
        """Return the constant power that its keys ask for, in watts, or 0."""
        return 0.0

    @abstractmethod
    def decide(self, group: Any) -> tuple[float, float]:
        """Return the quantisation parameter (QP) and the power in watts for a group.

        `group` is a `FrameGroup`, which holds the frames captured so far and the channel's
        feedback.
        """
