"""What a channel does to each packet code, found by sending random packets to our own decoder.

The simulation has its own fixed seed, so an allocation depends on no trial and on no cache.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.core import notices
from testbed.core.arrays import ERASED, Floats, Soft, certain, hard
from testbed.core.bits.damage_model import Residual
from testbed.core.stages import Channel
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import FAILED
from testbed.protection.packing.within import Run, Within
from testbed.protection.planning.cache import remember
from testbed.protection.planning.observed import Observed

_BATCH_BITS = 1 << 18
_FEWEST_FAILURES = 10
_RATIO_LIMITS, _FIRST_RATIO = (0.02, 0.5), 0.1
"""Limits and default for the ratio of successive codes' failure rates, when extrapolating."""
_CLUSTER_SIGMAS, _CLUSTER_SLACK = 5, 3
"""Failures are clustered if repeats exceed their Poisson mean by this many σ, plus the slack."""
_VERSION = 3
_NOTE_AFTER_BATCHES = 512


class Effort(NamedTuple):
    """The source bits and the failures after which a simulation ends, whichever comes first.

    It also ends after a quarter of the bits if none has failed.
    """

    bits: int
    failures: int


# An embedded stream's mean MSE turns on failures as rare as one packet in 100,000.
THOROUGH = Effort(1 << 30, 2000)
MODERATE = Effort(1 << 26, 2000)
ROUGH = Effort(1 << 24, 200)


@dataclass(frozen=True, eq=False)
class Outcome:
    failure: float
    """The chance that a packet is rejected or wrong, if the one before it was good."""
    residual: Residual
    clustered: bool = False
    """Whether failures follow each other more often than independent ones would."""


def measure(
    ladder: Sequence[PacketCode],
    channel: Channel,
    effort: Effort,
    interleaved: bool = False,
    delivered_only: bool = False,
) -> list[Outcome]:
    """An outcome for each code, from the weakest to the strongest.

    Once failures become too rare to count, they are taken to keep falling by the last ratio seen.
    With `delivered_only`, packets that the channel loses are left out.
    """
    outcomes: list[Outcome] = []
    per_failure = np.zeros(len(Observed._fields))
    for code in notices.counted("Code rates simulated", ladder):
        counts = _count(code, channel, effort, interleaved, delivered_only)
        if counts is None:
            return [Outcome(0.0, Residual())] * len(ladder)
        packets, failures, repeats, sent, *damaged = counts
        if failures:
            per_failure = np.divide(damaged, failures)
        if failures < _FEWEST_FAILURES:
            failure = max(failures, 0.5) / max(packets, 1)
            ratio = (
                np.clip(failure / outcomes[-1].failure, *_RATIO_LIMITS)
                if outcomes
                else _FIRST_RATIO
            )
            for step, stronger in enumerate(ladder[len(outcomes) :]):
                rare = max(failure * float(ratio) ** step, 1e-30)
                left = Observed(*rare * per_failure).residual(
                    stronger.source, stronger.source, True
                )
                outcomes.append(Outcome(rare, left))
            break
        by_chance = failures**2 / packets
        clustered = repeats > by_chance + _CLUSTER_SIGMAS * by_chance**0.5 + _CLUSTER_SLACK
        after_good = (failures - repeats) / max(packets - failures, 1)
        failure = np.clip(after_good, 1 / packets, 1) if clustered else failures / packets
        damage = Observed(*damaged).residual(sent, code.source, soft=True)
        outcomes.append(Outcome(float(failure), damage, clustered))
    return outcomes


def _count(
    code: PacketCode, channel: Channel, effort: Effort, interleaved: bool, delivered_only: bool
) -> list[float] | None:
    """Packets, failures, failures after a failure, the source bits, and what was `Observed`.

    The result is None if the channel does no harm.
    """
    batches = _batches(code, channel, interleaved, delivered_only)
    total, sent, received, decoded = next(batches)
    if not (channel.bit_error_rate or channel.loss_rate) and np.array_equal(sent, received):
        return None

    def finish() -> list[float]:
        counts, most = total, effort.bits // _BATCH_BITS
        for done in notices.counted("Batches of packets sent", range(1, most)):
            _, failures, *_ = counts
            if failures >= effort.failures or (not failures and 4 * done >= most):
                break
            if done == _NOTE_AFTER_BATCHES:
                note = "Simulating rare packet failures at rate %.3g; this is done once."
                notices.tell_once(note % code.rate)
            counts = counts + next(batches)[0]
        return [float(count) for count in counts]

    # The first batch is part of the key, so an edit to a channel or a decoder is noticed.
    settings = (_VERSION, repr(code), channel.identity(), effort, interleaved, delivered_only)
    key = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    key.update(received.tobytes() + decoded.tobytes())
    return remember(key.hexdigest(), len(total), finish)


def _batches(
    code: PacketCode, channel: Channel, interleaved: bool, delivered_only: bool
) -> Iterator[tuple[Floats, Soft, Soft, Soft]]:
    """The counts of each batch, with what was sent, received and decoded."""
    source, noise = np.random.default_rng(0).spawn(2)
    count = max(_BATCH_BITS // code.source, 1)
    plan = Within([[Run(count, code)]], interleaved)
    message = source.integers(0, 2, count * code.source, np.uint8)
    packets, carry = plan.send([message]), channel.open(noise)
    sent = certain(packets.bits)
    while True:
        received = sent.copy()
        carry(received, packets.bounds)
        result = plan.receive(received)
        decoded = result.bitstreams[0]
        bad = np.flatnonzero((hard(decoded) != message) | (decoded == ERASED))
        failed = result.verdicts == FAILED
        failed[bad // code.source] = True
        if delivered_only:
            failed = failed[received.reshape(count, -1).any(axis=1)]
        counts = [len(failed), failed.sum(), (failed[1:] & failed[:-1]).sum()]
        damage = Observed.of(message, decoded, code.source)
        yield np.array([*counts, len(message), *damage], np.float64), sent, received, decoded
