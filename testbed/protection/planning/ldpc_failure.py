"""The chance that an LDPC block fails, from the information that its bits carry.

A block decodes if the mean information of its bits passes the code's rate by a gap. That mean
varies from block to block as in the normal approximation of Polyanskiy, Poor and Verdú, "Channel
coding rate in the finite blocklength regime". `python -m benchmarks.figures.ldpc_fit` fits the gap
to our decoder.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from testbed.core.arrays import Floats
from testbed.core.stages import Channel
from testbed.protection.fec.interleaver import SPAN
from testbed.protection.fec.ldpc import graph_number
from testbed.protection.packing.ldpc_packet import LdpcPacket
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.planning.information import Information, information_of

FITTED_ITERATIONS = 40
_KNOTS = (0.2, 1 / 3, 0.5, 0.7, 11 / 12)
_FINE_KNOTS = (0.2, 0.26, 1 / 3, 0.42, 0.5, 0.58, 2 / 3, 0.74, 0.83, 11 / 12)
"""The rates between which the constants are interpolated."""
FITTED = Path(__file__).with_suffix(".json")
GAPS, WIDTHS = map(np.array, json.loads(FITTED.read_bytes()).values())

_MOST_PACKETS = 256
_LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-12, 1.0
_OWN_SHARE = 0.5
"""The share of the waterfall's deviation that is left once a block's own mean is known."""


def failure_chances(
    codes: Sequence[PacketCode], channel: Channel, interleaved_bits: int | None = None
) -> Floats:
    """Return the probability that each `LdpcPacket` is lost or fails, without decoding any.

    `interleaved_bits` is the size of the group over which its bits are spread, if they are.
    """
    if not (codes and channel.noisy):
        return np.zeros(len(codes))
    blocks = [code for code in codes if isinstance(code, LdpcPacket)]
    assert len(blocks) == len(codes)
    k, n, bits = np.array([(c.k, c.length, c.symbol_bits) for c in blocks], np.float64).T
    known, lost = information_of(channel), channel.loss_rate
    if interleaved_bits is None and not known.trials:
        threshold, deviation = waterfall(k, n, bits, known.variance)
        failures = ndtr((threshold - known.mean) / deviation)
    else:
        blocks_alone = zip(k[:, None], n[:, None], bits[:, None], strict=True)
        failures = np.array([_uneven(*b, known, channel, interleaved_bits) for b in blocks_alone])
    return np.asarray(failures if interleaved_bits else lost + (1 - lost) * failures).clip(0, 1)


def _uneven(
    k: Floats, n: Floats, bits: Floats, known: Information, channel: Channel, span: int | None
) -> float:
    """Return one block's failure probability, averaged over bursts and packet losses."""
    span = span and min(span, SPAN)
    means, chances = np.array([known.mean]), np.ones(1)
    if known.trials:
        means, chances = known.spread(span or int(n[0]))
    kept, shares = np.ones((1, 1)), np.ones(1)
    if span and channel.loss_rate:
        packets = min(max(round(span / n[0]), 1), _MOST_PACKETS)
        shares = channel.loss_counts(packets)
        kept = np.linspace(1, 0, packets + 1)[:, None]
    variance = kept * (known.variance + (1 - kept) * known.mean**2)
    # The gap was fitted where the mean is near the rate, and the variance no more than this.
    threshold, deviation = waterfall(k, n, bits, np.minimum(variance.ravel(), _LARGEST_VARIANCE))
    # Sampling a block's own stretch of noise has already accounted for part of the spread.
    deviation = deviation * (_OWN_SHARE if known.trials and not span else 1)
    return float(shares @ ndtr((threshold[:, None] - kept * means) / deviation[:, None]) @ chances)


def waterfall(
    k: Floats,
    n: Floats,
    symbol_bits: Floats,
    variance: Floats | float,
    gaps: Floats = GAPS,
    widths: Floats = WIDTHS,
) -> tuple[Floats, Floats]:
    """Return the mean information at which half the blocks fail, and the waterfall's width."""
    rate, first_graph = k / n, np.vectorize(graph_number)(k, n) == 1
    coarse, fine = _weights(rate, _KNOTS), _weights(rate, _FINE_KNOTS)
    qam = symbol_bits == 4, symbol_bits == 6
    terms = [fine, fine * first_graph, *(fine * order for order in qam)]
    terms += [coarse * 30 / k, coarse / np.sqrt(k), coarse * first_graph / np.sqrt(k)]
    fixed, varying = np.split(gaps, [-len(_KNOTS)])
    threshold = rate + fixed @ np.vstack(terms) + varying @ coarse * variance
    width = widths @ np.vstack([coarse, coarse / np.sqrt(k), *(coarse * order for order in qam)])
    return threshold, width * np.sqrt(np.maximum(variance, _LEAST_VARIANCE) / n)


def _weights(rate: Floats, knots: tuple[float, ...]) -> Floats:
    return np.array([np.interp(rate, knots, unit) for unit in np.eye(len(knots))])
