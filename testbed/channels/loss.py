"""Packet loss, independent or in bursts."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from testbed.channels import markov
from testbed.core.arrays import ERASED, Floats, Ints, Soft
from testbed.core.components.component import Probability
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel
from testbed.core.stages import Carrier, Channel

_OWN_KEYS, _NETEM_KEYS = ("rate", "burst"), ("p", "r", "bad", "good")
_NETEM_NAMES = {"1_h": "bad", "1-h": "bad", "1_k": "good", "1-k": "good"}


class Loss(Channel):
    """Whole packets are lost, independently or in bursts (Gilbert–Elliott, as in netem)."""

    name = "loss"

    rate: Probability | None = Field(None, description="share of packets lost, 0 to 1; or give `p`")
    burst: float | None = Field(
        None,
        ge=1,
        le=1e9,
        description="mean run of lost packets; losses are independent if it is left out",
    )
    p: Probability | None = Field(
        None, description="netem's p: the chance of going from good to bad, as 0.01 or 1%"
    )
    r: Probability | None = Field(
        None, description="netem's r: the chance of going from bad to good; 1 − p if left out"
    )
    bad: Probability = Field(1.0, description="netem's 1-h: the chance of a loss in the bad state")
    good: Probability = Field(0.0, description="netem's 1-k: the same in the good state")

    @classmethod
    def from_keys(cls, keys: Mapping[str, object]) -> Self:
        renamed = {_NETEM_NAMES.get(key, key): value for key, value in keys.items()}
        if len(renamed) < len(keys):
            raise InputError("channel 'loss': 1-h is 'bad' and 1-k is 'good'. Give each once.")
        return super().from_keys(renamed)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = super().settings(defaults=False).keys()
        if given & _OWN_KEYS and given & _NETEM_KEYS:
            raise ValueError("give rate and burst, or netem's p, r, bad and good, but not both.")
        if self.rate is None and self.p is None:
            raise ValueError(
                "the key 'rate' (share of packets lost, 0 to 1) is required, or netem's 'p'."
            )
        if self.burst is not None and self.rate is not None and self.rate < 1:
            shortest = self.rate / (1 - self.rate)
            if shortest > self.burst * (1 + 1e-12):
                raise ValueError(
                    f"runs of burst={self.burst:g} cannot lose rate={self.rate:g} of the packets: "
                    f"burst must be at least {shortest:.6g}."
                )
        return self

    def settings(self, defaults: bool = True) -> dict[str, Any]:
        """Only the keys of the form that is used, which are what results are stored under."""
        used = _OWN_KEYS if self.p is None else _NETEM_KEYS
        return {key: value for key, value in super().settings(defaults).items() if key in used}

    def remarks(self) -> list[str]:
        """tc reads a bare number as a percentage, so what ours came to is spelt out."""
        if self.p is None:
            return []
        in_tc = " ".join(f"{100 * chance:.6g}%" for chance in self.gilbert)
        return [
            f"{self} is netem's 'loss gemodel {in_tc}', and loses {100 * self.loss_rate:.3g} % of "
            "the packets."
        ]

    @property
    def gilbert(self) -> markov.GilbertElliott:
        if self.p is not None:
            leave = 1 - self.p if self.r is None else self.r
            return markov.GilbertElliott(self.p, leave, self.bad, self.good)
        rate = self.loss_rate
        if self.burst is None or rate == 1:
            return markov.GilbertElliott(rate, 1 - rate)
        return markov.GilbertElliott(min(1.0, rate / (1 - rate) / self.burst), 1 / self.burst)

    @property
    def independent(self) -> bool:
        return self.burst is None and self.r is None

    @property
    def loss_rate(self) -> float:
        if self.rate is not None:
            return self.rate
        return self.good + self.gilbert.bad_share * (self.bad - self.good)

    def loss_counts(self, packets: int) -> Floats:
        return markov.loss_counts([self.gilbert], packets)

    def open(self, rng: np.random.Generator) -> Carrier:
        chain = self.gilbert
        last_bad = bool(rng.random() < (chain.bad_share if self.rate is None else self.rate))
        odds = np.array([chain.enter, 1 - chain.leave, chain.good, chain.bad])
        draws = 2 if chain.bad < 1 or chain.good > 0 else 1

        def carry(soft: Soft, bounds: Ints) -> None:
            nonlocal last_bad
            last_bad = _walk(rng.random(draws * (len(bounds) - 1)), odds, last_bad, soft, bounds)

        return carry


@lean_kernel
def _walk(draws: Floats, odds: Floats, bad: bool, soft: Soft, bounds: Ints) -> bool:
    """`odds` are those of the bad state after a good and a bad one, and then of a loss in each.
    There is a draw for each packet's state, and then one for each loss if states do not decide."""
    count = len(bounds) - 1
    for packet in range(count):
        bad = draws[packet] < odds[int(bad)]
        if draws[count + packet] < odds[2 + int(bad)] if len(draws) > count else bad:
            for bit in range(bounds[packet], min(bounds[packet + 1], len(soft))):
                soft[bit] = ERASED
    return bad
