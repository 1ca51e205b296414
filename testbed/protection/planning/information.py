"""The mutual information between sent bits and a channel's soft output, from a seeded sample."""

import json
import math
from dataclasses import dataclass, field

import numpy as np

from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Floats, certain
from testbed.core.cache import LruCache
from testbed.core.stages import Channel

_LLRS = np.arange(256, dtype=np.uint8).view(np.int8) / SOFT_PER_NAT
INFORMATION = 1 - np.logaddexp2(0, -_LLRS / math.log(2))
"""The bits of information that each soft value, indexed as uint8, gives about a sent 0."""

_CELL_BITS = 48
"""The bits in a cell, which is a whole number of symbols in any modulation."""
_CELLS = 1 << 12
_TRIALS, _TRIALS_WITH_MEMORY = 12, 64
_STEPS_IN_AN_OCTAVE = 8


@dataclass(frozen=True, eq=False)
class Information:
    """Statistics of the information per bit, over the bits that are not lost."""

    mean: float
    variance: float
    mutual: float
    """The true mutual information. `mean` trusts the LLRs, so it is less if they overstate."""
    trials: list[Floats]
    """For noise with memory, each trial's cumulative information, cell by cell."""
    _spreads: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def spread(self, bits: int) -> tuple[Floats, Floats]:
        """Return the distribution of the mean information over a run of `bits` bits."""
        octaves = round(_STEPS_IN_AN_OCTAVE * math.log2(bits / _CELL_BITS)) / _STEPS_IN_AN_OCTAVE
        cells = min(max(round(2**octaves), 1), _CELLS)
        if cells not in self._spreads:
            means = []
            for totals in self.trials:
                span = min(cells, len(totals) - 1)
                means.append((totals[span:] - totals[:-span]) / (span * _CELL_BITS))
            values, counts = np.unique(np.concatenate(means).clip(0).round(3), return_counts=True)
            self._spreads[cells] = values, counts / counts.sum()
        return self._spreads[cells]


def has_independent_errors(channel: Channel) -> bool:
    """Return whether the channel's bit errors are independent, ignoring its packet losses."""
    chain = channel.flip_chain()
    return chain is not None and len(chain.error_rates) == 1


_known: LruCache[Information] = LruCache(32)


def information_of(channel: Channel) -> Information:
    return _known.get(json.dumps(channel.identity(), sort_keys=True), lambda: _sample(channel))


def _sample(channel: Channel) -> Information:
    independent = has_independent_errors(channel)
    counts, trials, bounds = np.zeros(256), [], np.arange(_CELLS + 1) * _CELL_BITS
    for rng in np.random.default_rng(0).spawn(_TRIALS if independent else _TRIALS_WITH_MEMORY):
        soft = certain(rng.integers(0, 2, (_CELLS, _CELL_BITS), np.uint8))
        signs = soft // CERTAIN
        channel.open(rng)(soft.reshape(-1), bounds)
        arrived = (soft * signs).view(np.uint8)
        if channel.loss_rate:
            arrived = arrived[soft.any(axis=1)]
        counts += np.bincount(arrived.ravel(), minlength=256)
        if len(arrived) and not independent:
            trials.append(np.append(0, INFORMATION[arrived].sum(axis=1).cumsum()))
    if not counts.any():
        return Information(0.0, 0.0, 0.0, [])
    mean = float(np.average(INFORMATION, weights=counts))
    variance = float(np.average((INFORMATION - mean) ** 2, weights=counts))
    seen = np.flatnonzero(counts)  # `counts[-seen]` are those of the opposite sign
    told = 1 + np.log2(counts[seen] / (counts[seen] + counts[-seen]))
    return Information(mean, variance, float(np.average(told, weights=counts[seen])), trials)
