"""The `spiht` codec: its header, its share of the budget, and its decoder."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from pydantic import Field

from testbed.codecs.spiht.frames import decode_frame, encode_frame
from testbed.codecs.spiht.trees import Forest
from testbed.core.arrays import ERASED, Bytes
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.components.component import Ratio
from testbed.core.errors import InputError
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import BLOCK, MACROBLOCK, Picture, ReadyFrame, pad
from testbed.core.spool import Spool
from testbed.core.stages import Codec, Decoder, EncodeOptions

_HEADER = struct.Struct(">IIB")
"""Width, height, and flags: the chroma sampling << 3 | clip << 2 | full range << 1 | from RGB."""
_FRAME_RATE = struct.Struct(">II")
"""The frame rate, which follows the header in a clip."""

_DEFAULT_BPP = 1
_FEWEST_DEFAULT_BITS = 256
"""The fewest bits for a frame by default, so that the tiniest pictures work too."""

_MOST_BPP = 64


class Spiht(Codec):
    """Embedded wavelet codec (9/7, SPIHT, arithmetic coding): any prefix of a frame decodes."""

    name = "spiht"
    embedded = True

    bpp: Ratio | None = Field(
        None,
        gt=0,
        le=_MOST_BPP,
        description="bits per pixel, header included; if left out, the protection's budget, or 1",
    )

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        return "bpp", [min(bpp, _MOST_BPP) * step / 1000 for step in range(1, 1001)]

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        form, frames = media.format, len(media)
        header = _write_header(form, frames)
        bits = self._frame_bits(form.pixels, frames, 8 * len(header), options.budget)
        # Each measurement is an inverse transform, so long clips and large stills get fewer.
        measurements = int(np.clip((1 << 25) // (form.pixels * frames), 16, 256))
        forest = Forest(form.shapes)
        groups: Spool[Units] = Spool()
        curves = []
        for frame in media:
            packed, length, curve = encode_frame(frame, forest, bits, measurements)
            groups.append(Units(packed, np.array([[length]]), ("embedded",)))
            curves.append(curve)
        return Stream(header, groups, "embedded", form.pixels * frames, frames, curves)

    def _frame_bits(self, pixels: int, frames: int, header_bits: int, budget: int | None) -> int:
        if self.bpp is None and budget is None:
            return max(_DEFAULT_BPP * pixels + -header_bits // frames, _FEWEST_DEFAULT_BITS)
        limits = [] if budget is None else [max(-(-budget // frames), 1)]
        if self.bpp is not None:
            limits.append((int(self.bpp * pixels * frames) - header_bits) // frames)
            if limits[-1] < 1:
                raise InputError(
                    f"codec 'spiht': bpp={self.bpp:g} leaves nothing after the header of "
                    f"{header_bits} bits. These {pixels * frames:,} pixels need more than "
                    f"bpp={(header_bits + frames) / (pixels * frames):.3g}."
                )
        return min(limits)

    def open(self, header: bytes, decoder: Decoder) -> "SpihtDecoder":
        return SpihtDecoder(header)


def _write_header(form: Format, frames: int) -> bytes:
    sampling = list(CHROMA_SHIFTS).index(form.chroma)
    flags = sampling << 3 | (frames > 1) << 2 | form.full_range << 1 | form.from_rgb
    header = _HEADER.pack(form.width, form.height, flags)
    if frames > 1:
        header += _FRAME_RATE.pack(*form.frame_rate.limit_denominator(100_000).as_integer_ratio())
    return header


class SpihtDecoder:
    """Decodes each frame up to its first erased bit. A flipped bit goes unnoticed."""

    def __init__(self, header: bytes) -> None:
        if len(header) not in (_HEADER.size, _HEADER.size + _FRAME_RATE.size):
            raise InputError(
                f"The spiht header is cut short or damaged: it has {len(header)} bytes."
            )
        width, height, flags = _HEADER.unpack_from(header)
        ratio = _FRAME_RATE.unpack(header[_HEADER.size :]) if header[_HEADER.size :] else ()
        if flags >> 3 >= len(CHROMA_SHIFTS) or bool(flags & 4) != bool(ratio) or 0 in ratio:
            raise InputError(
                "The spiht header is damaged: its sampling or frame rate is impossible."
            )
        chroma, clip = list(CHROMA_SHIFTS)[flags >> 3], bool(flags & 4)
        self.format = Format(width, height, chroma, bool(flags & 2), from_rgb=bool(flags & 1))
        if clip:
            self.format = replace(self.format, frame_rate=Fraction(*ratio))
        block = MACROBLOCK if clip or chroma != "mono" else BLOCK
        rows, columns = height + -height % block, width + -width % block
        down, across = CHROMA_SHIFTS[chroma]
        self._padded = [(rows, columns), *[(rows >> down, columns >> across)] * 2]
        self._latest: tuple[tuple[int, bytes], ReadyFrame] | None = None

    @cached_property
    def _forest(self) -> Forest:
        """The trees, which are built only after the header's picture size has been accepted."""
        return Forest(self.format.shapes)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[ReadyFrame]:
        for group in groups:
            start = max(int(group.starts.flat[0]), 0)
            soft = group.soft[start : start + max(int(group.lengths.flat[0]), 0)]
            if not soft.all():
                soft = soft[: np.argmax(soft == ERASED)]
            packed = np.packbits(soft < 0)
            # Under good protection, trial after trial delivers the very same bits.
            received, latest = (len(soft), packed.tobytes()), self._latest
            if latest is None or latest[0] != received:
                latest = self._latest = received, self._frame(packed, len(soft))
            yield latest[1]

    def _frame(self, packed: Bytes, bits: int) -> ReadyFrame:
        planes = [
            plane if plane.shape == shape else pad(plane, *shape)
            for plane, shape in zip(
                decode_frame(packed, bits, self._forest), self._padded, strict=False
            )
        ]
        damage = [np.zeros((len(p) // BLOCK, p.shape[1] // BLOCK), np.uint8) for p in planes]
        return ReadyFrame(Picture(planes, damage))
