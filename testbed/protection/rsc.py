"""A recursive systematic convolutional code behind a random interleaver, for iterative decoding."""

import re
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.llr import from_llrs
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.components.component import Probability, Ratio
from testbed.core.errors import InputError
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Protection, Reception, Transmission
from testbed.core.stages.iteration import InnerDecoder, SoftUnits
from testbed.protection.delay import Carried, Stretches, delay_frames
from testbed.protection.fec.recursive import MOST_MEMORY, Recursive
from testbed.protection.framing import deframe, frame, known_headers
from testbed.protection.layout_fields import read_wholes, write_wholes
from testbed.protection.packing.interleaved_code import PERIOD, InterleavedCode

_PACKET_BITS = 2048
_USUAL = Recursive(0o23, 0o35), PERIOD, PERIOD
_GENERATOR_BITS, _SHARE_BITS = MOST_MEMORY + 1, PERIOD.bit_length()
_KNOWN = 20.0
"""The prior LLR of a bit in a segment's header that has been confirmed."""


def _generators(given: object) -> object:
    found = re.fullmatch(r"0?o?([0-7]{1,4})[-/ ]0?o?([0-7]{1,4})", str(given).strip())
    if not found:
        raise ValueError("give two octal numbers, such as 23-35, or 3-2 for an accumulator")
    feedback, forward = (int(number, 8) for number in found.groups())
    if not 3 <= feedback < 2 << MOST_MEMORY or feedback.bit_count() < 2:
        raise ValueError(f"the feedback needs two taps or more, and a memory up to {MOST_MEMORY}")
    if not 0 < forward.bit_length() <= feedback.bit_length() or forward == feedback:
        raise ValueError("the second must differ from 0 and from the feedback, and be no longer")
    return f"{feedback:o}-{forward:o}"


class Rsc(Protection):
    """A recursive systematic convolutional code behind a random interleaver, decoded by BCJR."""

    name = "rsc"
    depends_on_channel = False
    takes_prior = True

    generators: Annotated[str, BeforeValidator(_generators)] = Field(
        "23-35", description="the polynomials in octal, feedback first; 3-2 is an accumulator"
    )
    rate: Ratio = Field(
        1 / 2,
        ge=1 / 2,
        le=1,
        description="the code rate, from 1/2 to 1 by puncturing; 1 sends parity alone",
    )
    systematic: Probability | None = Field(
        None,
        description="the share of the systematic bits that is sent, with parity for the rest of "
        "the rate; if left out, all of them, but none at rate 1",
    )

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        if self._shares[1] > PERIOD:
            raise ValueError(
                f"this rate needs a systematic share of {1 / self.rate - 1:.4g} or more."
            )
        return self

    @property
    def _code(self) -> Recursive:
        return Recursive(*(int(number, 8) for number in self.generators.split("-")))

    @property
    def _shares(self) -> tuple[int, int]:
        share = float(self.rate < 1) if self.systematic is None else self.systematic
        return round(share * PERIOD), round(PERIOD / self.rate) - round(share * PERIOD)

    def remarks(self) -> list[str]:
        if self._shares[0] or self._code.forward.bit_count() == 1:
            return []
        return [
            f"With generators={self.generators} and no systematic bits, one wrong bit spoils all "
            "that follow, and iteration cannot start. Try generators=3-2, or systematic=2%."
        ]

    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        groups: Spool[Packets] = Spool()
        layouts, delay, keys = [], 0, (self._code, *self._shares)
        for units in stream.groups:
            layer = frame(units, stream.layout == "segments")
            code = InterleavedCode(*keys, layer.layout.size)
            groups.append(Packets(np.packbits(code.encode(layer.bits)), _bounds(code.size)))
            layouts.append(layer.layout)
            whole = Stretches.between(np.array([0, code.source]))
            delay = max(delay, delay_frames(units, [Carried(layer.cuts, whole)]))
        fields = FieldWriter()
        write_wholes(fields, layouts)
        fields.flag(keys != _USUAL)
        if keys != _USUAL:
            for generator in (self._code.feedback, self._code.forward):
                fields.fixed(generator, _GENERATOR_BITS)
            for share in self._shares:
                fields.fixed(share, _SHARE_BITS)
        source = sum(layout.size for layout in layouts)
        reception = _RscReception(fields.to_bytes())
        return Transmission(groups, reception, delay_frames=delay, source_bits=source)

    def open(self, allocation: bytes) -> Reception:
        return _RscReception(allocation)


def _bounds(size: int) -> Ints:
    return np.append(np.arange(0, size, _PACKET_BITS), size)


class _RscReception(Reception):
    def __init__(self, allocation: bytes) -> None:
        fields = FieldReader(allocation, "The allocation")
        self._layouts, keys = read_wholes(fields), _USUAL
        if fields.flag():
            generators = [fields.fixed(_GENERATOR_BITS) for _ in range(2)]
            systematic, parity = (fields.fixed(_SHARE_BITS) for _ in range(2))
            fits = max(systematic, parity) <= PERIOD <= systematic + parity
            fields.require(fits, "its code has no such rate")
            try:
                keys = Recursive(*generators), systematic, parity
            except ValueError:
                raise InputError("The allocation is damaged: there is no such code.") from None
        fields.finish()
        self._codes = [InterleavedCode(*keys, layout.size) for layout in self._layouts]
        super().__init__(allocation, [code.size for code in self._codes])

    def bounds(self, group: int, soft: Soft) -> Ints:
        return _bounds(self.sizes[group])

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        return self.inner_decoder(group, soft)(np.empty(0)).units

    def inner_decoder(self, group: int, soft: Soft) -> InnerDecoder:
        # A long clip's interleavers are not all kept.
        code = self._codes[group] if len(self._codes) == 1 else replace(self._codes[group])
        layout, channel = self._layouts[group], code.channel_llrs(soft)
        last: ReceivedUnits | None = None

        def decode(prior: Floats) -> SoftUnits:
            nonlocal last
            if last and len(layout.widths) and len(prior):
                places, bits = known_headers(last, layout)
                prior = prior.copy()
                prior[places] = np.where(bits, -_KNOWN, _KNOWN)
            llrs = code.extrinsic(channel, prior)
            last = deframe([from_llrs(llrs)], [layout])
            return SoftUnits(last, llrs)

        return decode
