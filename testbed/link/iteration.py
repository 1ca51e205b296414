"""Iterative decoding, in which the protection's decoder and the entropy decoder take turns.

Each passes on only its extrinsic LLRs, as in Bauer and Hagenauer, "On variable length codes for
iterative source/channel decoding".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from testbed.core.arrays import Floats, Soft
from testbed.core.bits.code import Code
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.errors import InputError
from testbed.core.stages import Decoder, Recovery
from testbed.core.stages.iteration import (
    InnerDecoder,
    SoftDecoder,
    SoftRecovery,
    SoftUnits,
    UnitCodes,
)

_SURE = 16.0
"""A posterior LLR at which a bit is wrong once in ten million times."""
_STILL_TURNS = 2


def iterates(decoder: Decoder) -> TypeGuard[SoftDecoder]:
    return isinstance(decoder, SoftDecoder) and decoder.iterations > 1


@dataclass(frozen=True)
class Exchange:
    """Decodes the protection, iteratively if the decoder iterates and the codec gave `codes`."""

    decoder: Decoder
    codes: UnitCodes = ()

    def recover(self, recovery: Recovery, group: int, soft: Soft) -> ReceivedUnits:
        decoder = self.decoder
        if group >= len(self.codes) or not iterates(decoder):
            return recovery.recover(group, soft)
        if not isinstance(recovery, SoftRecovery):
            raise InputError(f"The decoder '{decoder.name}' needs the protection 'rsc' or 'ldpc'.")
        count = 0
        for inner, _ in turns(recovery.inner_decoder(group, soft), decoder, self.codes[group]):
            count, units = count + 1, inner.units
        return replace(units, counts={**units.counts, "iterations": count})


def turns(
    inner: InnerDecoder, decoder: SoftDecoder, codes: Sequence[Code | None]
) -> Iterator[tuple[SoftUnits, Floats | None]]:
    """Yield each iteration's inner output and outer extrinsic LLRs (None if none are needed).

    It stops early once every bit is sure, or when two turns in a row change no decision.
    """
    prior, decisions, still = np.empty(0), np.empty(0, bool), 0
    for left in range(decoder.iterations - 1, -1, -1):
        found = inner(prior)
        if found.final or not left:
            yield found, None
            return
        prior = outer_extrinsic(decoder, codes, found)
        yield found, prior
        posterior, before = found.llrs + prior, decisions
        decisions = posterior < 0
        still = still + 1 if np.array_equal(decisions, before) else 0
        if still == _STILL_TURNS or np.abs(posterior).min(initial=_SURE) >= _SURE:
            return


def outer_extrinsic(decoder: SoftDecoder, codes: Sequence[Code | None], found: SoftUnits) -> Floats:
    """Return the entropy decoder's extrinsic LLRs: 0 for raw bits and for missing units."""
    extrinsic, units = np.zeros(len(found.llrs)), found.units
    # A damaged header may promise other columns; the codec's decoder refuses that.
    for code, starts, lengths in zip(codes, units.starts.T, units.lengths.T, strict=False):
        if code is not None:
            decoder.write_extrinsic(
                code, found.llrs, starts[lengths > 0], lengths[lengths > 0], extrinsic
            )
    return extrinsic
