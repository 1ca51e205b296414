"""Several channels, one after another."""

from collections.abc import Sequence
from math import prod
from operator import is_
from typing import Any

import numpy as np

from testbed.channels import markov
from testbed.channels.clean import Clean
from testbed.channels.loss import Loss
from testbed.channels.restarts import open_restarting
from testbed.core.arrays import CERTAIN, ERASED, Floats, Ints, Soft
from testbed.core.stages import Carrier, Channel, ErrorChain

_SAMPLED_BLOCKS = 20_000


def in_series(channels: Sequence[Channel]) -> Channel:
    """The channel that passes bits through each of `channels` in turn."""
    stages = tuple(stage for channel in channels for stage in stages_of(channel))
    if len(stages) > 1:
        return Series(stages=stages)
    return stages[0] if stages else Clean()


def stages_of(channel: Channel) -> tuple[Channel, ...]:
    """The inverse of `in_series`."""
    return channel.stages if isinstance(channel, Series) else (channel,)


class Series(Channel):
    """Independent channels in series."""

    name = "chain"  # Stored results and the noise of a seed are keyed by this name.

    stages: tuple[Channel, ...]

    def open(self, rng: np.random.Generator) -> Carrier:
        # A generator each: what one stage draws must not move another's noise.
        generators = rng.spawn(len(self.stages))
        carriers = [*map(open_restarting, self.stages, generators)]

        def carry(soft: Soft, bounds: Ints) -> None:
            for carrier in carriers:
                carrier(soft, bounds)

        return carry

    @property
    def noisy(self) -> bool:
        return any(stage.noisy for stage in self.stages)

    @property
    def bit_error_rate(self) -> float:
        flips = (markov.memoryless(stage.bit_error_rate) for stage in self.stages)
        return float(markov.in_series(flips).error_rates[0])

    @property
    def loss_rate(self) -> float:
        return 1 - prod(1 - stage.loss_rate for stage in self.stages)

    def error_chain(self) -> ErrorChain | None:
        chains = [found for stage in self.stages if (found := stage.error_chain())]
        return markov.in_series(chains) if len(chains) == len(self.stages) else None

    def flip_chain(self) -> ErrorChain | None:
        chains = [found for stage in self.stages if (found := stage.flip_chain())]
        return markov.in_series(chains) if len(chains) == len(self.stages) else None

    @property
    def soft_output(self) -> bool:
        return any(stage.soft_output for stage in self.stages)

    @property
    def symbol_bits(self) -> int | None:
        """The bits per symbol of the first stage that has a modulation."""
        return next((bits for stage in self.stages if (bits := stage.symbol_bits)), None)

    def at_code_rate(self, rate: float) -> Channel:
        stages = [stage.at_code_rate(rate) for stage in self.stages]
        return self if all(map(is_, stages, self.stages)) else in_series(stages)

    def information_rate(self, gaussian_input: bool = False) -> float | None:
        """Return the least rate of any stage, which is exact if only one is soft or errs."""
        if not self.soft_output:
            return super().information_rate()
        rates = []
        for stage in self.stages:
            if stage.bit_error_rate or stage.soft_output:
                if (rate := stage.information_rate(gaussian_input)) is None:
                    return None
                rates.append(rate / max(1 - stage.loss_rate, 1e-300))
        return (1 - self.loss_rate) * min(rates)

    def loss_counts(self, packets: int) -> Floats:
        """Return exact counts, or sampled ones if a trace meets another trace or bursty loss."""
        lossy = [stage for stage in self.stages if stage.loss_rate > 0]
        models = [stage for stage in lossy if isinstance(stage, Loss)]
        others = [stage for stage in lossy if not isinstance(stage, Loss)]
        if not others:
            return markov.loss_counts([model.gilbert for model in models], packets)
        if len(others) > 1 or not all(model.independent for model in models):
            return sampled_loss_counts(lossy, packets)
        counts = np.zeros(packets + 1)
        for lost, chance in enumerate(others[0].loss_counts(packets)):
            if chance:
                rest = markov.loss_counts([model.gilbert for model in models], packets - lost)
                counts[lost:] += chance * rest
        return counts

    def remarks(self) -> list[str]:
        return [line for stage in self.stages for line in stage.remarks()]

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        return {"name": self.name, "stages": [stage.identity(defaults) for stage in self.stages]}

    def __str__(self) -> str:
        return " + ".join(map(str, self.stages))


def sampled_loss_counts(stages: Sequence[Channel], packets: int) -> Floats:
    rng = np.random.default_rng(0)
    bounds = np.arange(packets + 1)
    soft = np.full((_SAMPLED_BLOCKS, packets), CERTAIN, np.int8)
    for block in soft:
        for stage in stages:
            stage.open(rng)(block, bounds)
    return np.bincount((soft == ERASED).sum(axis=1), minlength=packets + 1) / _SAMPLED_BLOCKS
