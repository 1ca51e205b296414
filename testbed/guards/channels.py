"""The guard of a channel. What a channel does not state of itself is measured."""

from functools import cached_property
from numbers import Real

import numpy as np

from testbed.channels.measurement import Rates, measure
from testbed.channels.reliabilities import series_table, weaken
from testbed.channels.series import sampled_loss_counts
from testbed.core.arrays import CERTAIN, Floats, Ints, Soft, hard
from testbed.core.bits.llr import LLR_RULE, bits_or_llrs
from testbed.core.errors import InputError
from testbed.core.stages import Carrier, Channel
from testbed.guards.base import FunctionStage, Guard


class ChannelGuard(Guard, Channel):
    def open(self, rng: np.random.Generator) -> Carrier:
        start = super().open
        carrier = self.plugin_call(lambda: start(rng))
        if not callable(carrier):
            raise self.plugin_refusal(carrier, "a function of (soft, bounds)")

        def carry(soft: Soft, bounds: Ints) -> None:
            returned = self.plugin_call(lambda: carrier(soft, bounds.copy()))
            if returned is not None and returned is not soft:
                raise self.plugin_refusal(returned, "None, with `soft` changed in place")
            np.maximum(soft, -CERTAIN, out=soft)

        return carry

    @property
    def noisy(self) -> bool:
        """Always true, since no measurement could rule out rare damage."""
        return True

    @property
    def bit_error_rate(self) -> float:
        return self.plugin_rate("bit_error_rate")

    @property
    def loss_rate(self) -> float:
        return self.plugin_rate("loss_rate")

    def loss_counts(self, packets: int) -> Floats:
        if "loss_counts" in self.plugin_stated or not self.loss_rate:
            return super().loss_counts(packets)
        if packets not in self.plugin_sampled:
            self.plugin_sampled[packets] = sampled_loss_counts([self], packets)
        return self.plugin_sampled[packets].copy()

    @cached_property
    def plugin_sampled(self) -> dict[int, Floats]:
        """A cache of sampled loss counts, which a search for a budget asks for often."""
        return {}

    @cached_property
    def plugin_stated(self) -> set[str]:
        """The names defined along with or after `open`. An older rate may not describe it."""
        stated: set[str] = set()
        for base in type(self).__mro__[type(self).__mro__.index(Guard) + 1 :]:
            stated |= vars(base).keys()
            if "open" in stated:
                break
        return stated

    def plugin_rate(self, name: str) -> float:
        if name not in self.plugin_stated:
            return float(getattr(self.plugin_measured, name))
        rate = self.plugin_call(lambda: getattr(super(ChannelGuard, self), name))
        if not isinstance(rate, Real) or not 0 <= float(rate) <= 1:
            raise self.plugin_refusal(rate, f"a {name} from 0 to 1")
        return float(rate)

    @cached_property
    def plugin_measured(self) -> Rates:
        if isinstance(self, ChannelFunction):
            rates = self.plugin_call(lambda: measure(lambda rng: self.plugin_open(rng, 0)))
            return rates._replace(loss_rate=0.0)  # it is not told of packets
        return measure(self.open)


class ChannelFunction(FunctionStage, Channel):
    plugin_arguments = ("bits", "rng")

    def open(self, rng: np.random.Generator) -> Carrier:
        return self.plugin_open(rng, self.bit_error_rate)

    def plugin_open(self, rng: np.random.Generator, error_rate: float) -> Carrier:
        """Hard bits get the reliability of `error_rate`, as they do from `bsc`."""
        assert isinstance(self, Guard)

        def carry(soft: Soft, bounds: Ints) -> None:
            sent = hard(soft)
            returned = self.plugin_function(sent.copy(), rng)
            if (read := bits_or_llrs(returned, sent.shape)) is None:
                raise self.plugin_refusal(returned, f"{len(sent)} {LLR_RULE}")
            received, are_llrs = read
            if are_llrs and np.isin(returned, (0, 1)).all() and (returned[sent == 1] == 1).any():
                raise InputError(
                    f"The channel '{self.name}' gave floats that are all 0 or 1. Floats are read "
                    "as LLRs, in which 0 is an erasure: give bits as uint8."
                )
            # Positive where the bit came through unchanged.
            change = received * (1 - 2 * sent.view(np.int8))
            if are_llrs:
                soft[:] = series_table()[soft.view(np.uint8), change.view(np.uint8)]
            else:
                weaken(soft, error_rate)
                soft *= np.sign(change)

        return carry
