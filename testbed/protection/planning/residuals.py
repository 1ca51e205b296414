"""The damage left after each packet code: in closed form, or simulated for Viterbi decoding."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.bits.damage_model import Clusters, Residual
from testbed.core.stages import Channel, ErrorChain
from testbed.protection.forecast import lost_packets, wrong_bits
from testbed.protection.packing.packet_codes import PacketCode, PlainPacket, RsPacket
from testbed.protection.planning.failures import ROUGH, measure

_NEGLIGIBLE = 1e-9


def after_codes(
    ladder: Sequence[PacketCode], channel: Channel, interleaved: bool
) -> list[Residual]:
    """Return the damage left after each code, from the weakest to the strongest."""
    errors, gaps = wrong_bits(channel), lost_packets(channel, 1)
    plain = [
        code for code in ladder if isinstance(code, PlainPacket | RsPacket) and not interleaved
    ]
    measured = measure(ladder[len(plain) :], channel, ROUGH, interleaved)
    return [_after_word(code, channel, errors, gaps) for code in plain] + [
        outcome.residual for outcome in measured
    ]


def _after_word(code: PacketCode, channel: Channel, errors: Residual, lost: Clusters) -> Residual:
    """Return the damage left after a plain or Reed–Solomon packet. `lost` counts packets."""
    counts = wrong_bytes(channel, -(-code.size // 8))
    gaps = Clusters(lost.rate / code.source, lost.bits * code.source)
    if not isinstance(code, RsPacket):
        if not code.crc:
            return replace(errors, gaps=gaps)
        return Residual(gaps=lost_packets(channel, code.source, 1 - float(counts[0])))
    beyond = counts * (np.arange(len(counts)) > code.parity // 2)
    if (failure := float(beyond.sum())) < _NEGLIGIBLE:
        return Residual(gaps=gaps)
    # A word that fails is passed on as received, and has more than its share of the errors.
    kept = float(beyond @ np.arange(len(counts)) / (counts @ np.arange(len(counts))))
    if failure > 0.99:
        return replace(errors, gaps=gaps)
    if errors.bursts.rate * code.size < 1 and errors.bursts.rate:
        # A word mostly fails by one long burst, so the bursts that are left are longer than
        # average.
        length = errors.bursts.bits * kept * errors.bursts.rate * code.size / failure
        rate = kept * errors.bursts.rate * errors.bursts.bits / max(length, errors.bursts.bits)
        bursts = Clusters(rate, max(length, errors.bursts.bits))
        return replace(errors, flips=kept * errors.flips, bursts=bursts, gaps=gaps)
    patches = Clusters.covering(failure, code.source)
    denser = kept / (patches.rate * patches.bits)
    bursts = errors.bursts._replace(rate=errors.bursts.rate * denser)
    return replace(errors, flips=errors.flips * denser, bursts=bursts, patches=patches, gaps=gaps)


def wrong_bytes(channel: Channel, length: int) -> Floats:
    """Return the probability that 0, 1, … of `length` bytes are wrong, up to 255 of them."""
    chain = channel.flip_chain() or ErrorChain(np.ones((1, 1)), np.array([channel.bit_error_rate]))
    return _wrong_bytes(tuple(chain.transitions.ravel()), tuple(chain.error_rates), length)


@lru_cache(maxsize=512)
def _wrong_bytes(transitions: tuple[float, ...], rates: tuple[float, ...], length: int) -> Floats:
    step = np.reshape(transitions, (len(rates), -1))
    right = np.linalg.matrix_power((1 - np.array(rates))[:, None] * step, 8)
    wrong = np.linalg.matrix_power(step, 8) - right
    counts = np.zeros((min(length, 255) + 1, len(rates)))
    counts[0] = ErrorChain(step, np.array(rates)).shares
    if length > 255:  # a packet with a CRC, for which only the chance of no error is needed
        counts[0] = counts[0] @ np.linalg.matrix_power(right, length)
    for _ in range(length * (length <= 255)):
        counts, before = counts @ right, counts
        counts[1:] += before[:-1] @ wrong
    return np.asarray(counts.sum(axis=1).clip(0))
