"""Extrinsic information transfer (EXIT) between a code and a protection, after ten Brink.

A curve is measured by giving a decoder Gaussian prior LLRs of a known information. The decoders
are those of the link, so a plugin's curve can be drawn too.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from testbed.core.arrays import Floats, Soft
from testbed.core.bits.likelihoods import information
from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.components.component import with_keys
from testbed.core.stages import Recovery
from testbed.core.stages.iteration import InnerDecoder, SoftDecoder, SoftRecovery
from testbed.link.iteration import turns
from testbed.link.stages import Stages
from testbed.link.symbols.limits import lowest_snr
from testbed.link.symbols.prepared import PreparedSymbols

PRIORS = (
    *(0.0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.7),
    *(0.75, 0.8, 0.84, 0.87, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 0.999, 1.0),
)
"""The prior mutual information at which curves are measured, densest where they bend."""

_CERTAIN_MEAN = 60.0
_LAST_JUDGED = 0.9
"""Beyond this the curves meet, and a block's noise is larger than the gap between them."""
_DECODED = 1 - 1e-5
_SEARCHED_DB, _HALVINGS = 10.24, 9


@cache
def _mean_llr(known: float) -> float:
    """Return the mean of Gaussian LLRs that carry `known` bits of mutual information."""
    snr = lowest_snr(known)
    return _CERTAIN_MEAN if snr is None else 4 * 10 ** (snr / 10) * (known > 0)


class Transfer:
    """Measures EXIT curves on one long block, with a `SoftDecoder` and a soft protection."""

    def __init__(self, stages: Stages, source: SymbolSource, seed: int) -> None:
        assert isinstance(stages.decoder, SoftDecoder)
        self._stages, self._decoder, self._seed = stages, stages.decoder, seed
        self.link = PreparedSymbols(stages, source)
        self._signs = 1 - 2.0 * self.link.code.to_bits(source.block(0, seed))
        self._noise = np.random.default_rng(seed).standard_normal(len(self._signs))

    def _prior(self, known: float) -> Floats:
        mean = _mean_llr(known)
        return self._signs * (mean + math.sqrt(2 * mean) * self._noise)

    def _information(self, llrs: Floats) -> float:
        return min(max(information(llrs, self._signs), 0.0), 1.0)

    @cached_property
    def outer(self) -> list[float]:
        """The entropy decoder's extrinsic information at each of `PRIORS`."""
        code = self.link.code
        return [self._information(self._decoder.extrinsic(code, self._prior(p))) for p in PRIORS]

    def inner(self) -> list[float]:
        """The inner decoder's extrinsic information at each of `PRIORS`, on the link's channel."""
        return list(self._inner(self.link))

    def _inner(self, link: PreparedSymbols) -> Iterator[float]:
        arrived = self._arrived(link)
        for known in PRIORS:
            yield self._information(_inner_decoder(*arrived)(self._prior(known)).llrs)

    def _arrived(self, link: PreparedSymbols) -> tuple[Recovery, Soft]:
        _, sent, carrier = link.sent(0, self._seed)
        (packets,) = sent.transmission.groups
        carrier(soft := packets.modulate(), packets.bounds)
        return sent.transmission.recovery, soft

    def trajectory(self) -> list[tuple[float, float]]:
        """The corners of the staircase that decoding takes, as (outer output, inner output)."""
        corners, outer = [(0.0, 0.0)], 0.0
        inner_decoder = _inner_decoder(*self._arrived(self.link))
        for found, answer in turns(inner_decoder, self._decoder, [self.link.code]):
            corners.append((outer, inner := self._information(found.llrs)))
            if answer is not None:
                corners.append((outer := self._information(answer), inner))
        return corners

    def is_open(self, inner: Iterable[float]) -> bool:
        """Return whether the tunnel is open, so that iterating reaches the corner (1, 1).

        An outer curve can only end there if the free distance is 2 or more. With `ldpc` that does
        not matter, since its own curve jumps to the top.
        """
        for known, given in zip(PRIORS, inner, strict=False):
            if given > _DECODED and self._stages.protection.name == "ldpc":
                return True
            if np.interp(given, PRIORS, self.outer) <= known:
                return False
            if known >= _LAST_JUDGED:
                break
        return self.outer[-1] > _DECODED

    @property
    def has_snr(self) -> bool:
        return "ebn0" in type(self.link.channel_met).model_fields and self.link.rate > 0

    def threshold(self) -> tuple[float, float] | None:
        """The lowest Es/N0 at which the tunnel is open, and that as Eb/N0.

        None if the channel has no SNR, or if it is not within 10 dB of BPSK's capacity limit.
        """
        if not self.has_snr:
            return None
        met, found = self.link.channel_met, None
        bits = met.symbol_bits or 1
        low = (lowest_snr(min(self.link.rate, 0.999)) or 0) + 10 * math.log10(bits)
        high = low + _SEARCHED_DB
        for _ in range(_HALVINGS):
            snr = round((low + high) / 2, 2)
            stages = replace(self._stages, channel=with_keys(met, snr=snr))
            link = PreparedSymbols(stages, self.link.media, self.link.code)
            if self.is_open(self._inner(link)):
                found, high = (snr, snr - 10 * math.log10(link.rate * bits)), snr
            else:
                low = snr
        return found


def _inner_decoder(recovery: Recovery, soft: Soft) -> InnerDecoder:
    assert isinstance(recovery, SoftRecovery)
    return recovery.inner_decoder(0, soft)
