"""Packet loss, independent or in bursts."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from testbed.channels import markov
from testbed.channels.reliabilities import erase
from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.component import Probability
from testbed.core.jit import lean_kernel
from testbed.core.stages import Carrier, Channel


class Loss(Channel):
    """Whole packets are lost, independently or in bursts (Gilbert's model)."""

    name = "loss"

    rate: Probability = Field(description="share of packets lost, 0 to 1")
    burst: float | None = Field(
        None,
        ge=1,
        le=1e9,
        description="mean run of lost packets; losses are independent if it is left out",
    )

    @model_validator(mode="after")
    def _check_reachable(self) -> Self:
        if self.burst is not None and self.rate < 1:
            shortest = self.rate / (1 - self.rate)
            if shortest > self.burst * (1 + 1e-12):
                raise ValueError(
                    f"runs of burst={self.burst:g} cannot lose rate={self.rate:g} of the packets: "
                    f"burst must be at least {shortest:.6g}."
                )
        return self

    @property
    def gilbert(self) -> tuple[float, float]:
        """P(lost | the packet before arrived) and P(arrives | the packet before was lost)."""
        if self.burst is None or self.rate == 1:
            return self.rate, 1 - self.rate
        return min(1.0, self.rate / (1 - self.rate) / self.burst), 1 / self.burst

    @property
    def loss_rate(self) -> float:
        return self.rate

    def loss_counts(self, packets: int) -> Floats:
        return markov.loss_counts([self.gilbert], packets)

    def open(self, rng: np.random.Generator) -> Carrier:
        enter, leave = self.gilbert
        last_lost = bool(rng.random() < self.rate)

        def carry(soft: Soft, bounds: Ints) -> None:
            nonlocal last_lost
            lost = np.empty(len(bounds) - 1, np.bool_)
            last_lost = _walk(rng.random(len(lost)), enter, 1 - leave, last_lost, lost)
            erase(soft, bounds, lost)

        return carry


@lean_kernel
def _walk(draws: Floats, enter: float, stay: float, state: bool, lost: NDArray[np.bool_]) -> bool:
    for i in range(len(draws)):
        state = draws[i] < (stay if state else enter)
        lost[i] = state
    return state
