"""Which of two ways to send a stream does better, found by sending random bits through both.

The simulation has its own fixed seed, so the answer depends on no trial and on no cache. It uses
the plans themselves, since an interleaver or a block is only as long as its group.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from testbed.core import notices
from testbed.core.arrays import ERASED, Bits, Floats, Ints, Soft, certain, hard
from testbed.core.bits.stream import RateCurve, Stream
from testbed.core.pictures.distortion import psnr_of
from testbed.core.stages import Channel
from testbed.protection.allocation.quality import Objective
from testbed.protection.packing.plan import FAILED, Plan
from testbed.protection.planning.cache import remember
from testbed.protection.planning.damage import UNSENT, GroupLosses, Sensitivity
from testbed.protection.planning.observed import Observed
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice

_BITS = 1 << 24
"""The bits sent with each plan: enough to meet a failure that strikes one picture in fifty."""
_FEWEST_TRIALS, _MOST_TRIALS = 2, 200
_GROUPS = 4
"""The number of groups that are sampled from a clip."""
_BEST_PSNR = 100.0
"""What an exact frame scores."""
_VERSION = 2

_Harm: TypeAlias = Callable[[Sequence[tuple[Bits, Soft]], Ints], float]
"""A function from each layer's sent and decoded bits, and the failed words, to a cost ≥ 0."""


def does_better(
    stream: Stream,
    rival: Sequence[Choice],
    usual: Sequence[Choice],
    channel: Channel,
    objective: Objective,
) -> bool:
    """Whether the `rival` plans, one for each group, suffer less than the `usual` ones."""
    weights = _sample([choice.plan.size for choice in usual])
    size = sum(usual[group].plan.size for group in weights)
    trials = int(np.clip(_BITS // size, _FEWEST_TRIALS, _MOST_TRIALS))
    senders = [
        [_Sender(stream, group, choices[group], channel, objective) for group in weights]
        for choices in (rival, usual)
    ]

    def harm(way: int, trial: int) -> float:
        pairs = zip(senders[way], weights.values(), strict=True)
        return sum(weight * sender.harm(trial) for sender, weight in pairs)

    def decide() -> list[float]:
        # Failures are slow to decode, so only the plan that is ahead runs on, until it cannot lose.
        totals, done = list(first), [1, 1]
        with notices.progress("Trials of two protections") as advance:
            while done[way := int(totals[1] <= totals[0])] < trials:
                advance(max(done), trials)
                totals[way] += harm(way, done[way])
                done[way] += 1
        return [float(way == 0)]

    # The first trial is part of the key, so an edit to a channel or a decoder is noticed.
    first = [harm(way, 0) for way in range(2)]
    settings = _VERSION, channel.identity(), objective, trials, first, list(weights.values())
    key = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for sender in (*senders[0], *senders[1]):
        key.update(sender.digest.digest())
    return bool(remember(key.hexdigest(), 1, decide)[0])


def _sample(sizes: Sequence[int]) -> dict[int, float]:
    """Groups drawn evenly from the bits of all, and how many groups each stands for."""
    if len(sizes) <= _GROUPS:
        return dict.fromkeys(range(len(sizes)), 1.0)
    order = np.argsort(sizes, kind="stable")
    ends, weights = np.cumsum(np.take(sizes, order)), dict[int, float]()
    share = float(ends[-1]) / _GROUPS
    for group in order[np.searchsorted(ends, share * (np.arange(_GROUPS) + 0.5))].tolist():
        weights[group] = weights.get(group, 0) + share / sizes[group]
    return weights


class _Sender:
    """Sends random bits by one group's plan."""

    def __init__(
        self, stream: Stream, group: int, choice: Choice, channel: Channel, objective: Objective
    ) -> None:
        self._plan, self._channel, self._group = choice.plan, channel, group
        units = stream.groups[group]
        self._harm: _Harm
        self._unsent = 0.0
        stakes: list[Floats]
        if stream.layout == "embedded":
            curve, sizes = stream.curves[group], [int(choice.plan.word_bits().sum())]
            self._harm, stakes = partial(_cut_short, choice.plan, curve, objective), [curve.mse]
        else:
            framed = choice.layers[0].needs_framing(units, stream.layout)
            sizes = [chosen.size(units, framed) for chosen in choice.layers]
            losses = GroupLosses(stream, group)
            layers = [Sensitivity(losses, chosen) for chosen in choice.layers]
            self._harm = partial(_damaged, layers, choice.plan)
            stakes = [layer.by_segment(UNSENT) for layer in layers]
            self._unsent = Sensitivity(losses, Selection.everything(units)).cost(UNSENT)
            self._unsent = max(self._unsent - sum(layer.cost(UNSENT) for layer in layers), 0)
        rng = np.random.default_rng(0)
        self._messages = [rng.integers(0, 2, size, np.uint8) for size in sizes]
        self._packets = choice.plan.send(self._messages)
        self._sent = certain(self._packets.bits)
        self.digest = hashlib.sha256(f"{group} {choice.plan}".encode())
        """A hash of all that its results depend on, except the channel."""
        self.digest.update(self._packets.packed.tobytes())
        for array in stakes:
            self.digest.update(array.tobytes())

    def harm(self, trial: int) -> float:
        soft = self._sent.copy()
        self._channel.open(np.random.default_rng([self._group, trial]))(soft, self._packets.bounds)
        decoded = self._plan.receive(soft)
        pairs = zip(self._messages, decoded.bitstreams, strict=True)
        layers = [(sent, got[: len(sent)]) for sent, got in pairs]
        return self._unsent + self._harm(layers, np.flatnonzero(decoded.verdicts == FAILED))


def _damaged(
    layers: Sequence[Sensitivity], plan: Plan, bits: Sequence[tuple[Bits, Soft]], failed: Ints
) -> float:
    word = max(int(plan.word_bits().max()), 1)
    return sum(
        layer.cost(Observed.of(sent, got, word).residual(len(sent), word, soft=False))
        for layer, (sent, got) in zip(layers, bits, strict=True)
    )


def _cut_short(
    plan: Plan,
    curve: RateCurve,
    objective: Objective,
    bits: Sequence[tuple[Bits, Soft]],
    failed: Ints,
) -> float:
    """Return the cost of cutting an embedded stream at its first failed word or bad bit."""
    good = plan.word_bits()[: failed[0] if len(failed) else None].sum()
    sent, got = bits[0]
    bad = np.flatnonzero((hard(got) != sent) | (got == ERASED))
    mse = float(np.interp(bad.min(initial=good), curve.bits, curve.mse))
    return mse if objective == "mse" else max(_BEST_PSNR - psnr_of(mse), 0)
