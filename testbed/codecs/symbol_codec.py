"""The base of codecs that send real values with no bits between, as learned methods do."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from testbed.codecs.baseline import whole_picture
from testbed.codecs.plugin_pixels import frame_of, pixel_shape, pixels_of, received_format
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.stream import ReceivedUnits, Stream
from testbed.core.bits.symbols import AMPLITUDE_BITS, Symbols
from testbed.core.components.plugins import describe
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import CodedFrame
from testbed.core.spool import Spool
from testbed.core.stages import Codec, Decoder, EncodeOptions, Signal, StreamDecoder

_SIDE_ORDER, _SIZE_ORDER = 4, 8
_CHROMAS = tuple(CHROMA_SHIFTS)
_LARGEST = 1e12
"""The largest value allowed. A larger one's power, with noise 100 dB above it, would overflow."""


class _Group(NamedTuple):
    """What the header says of a group of frames."""

    frames: int
    real: bool
    padded: bool
    """Whether a zero was added to an odd number of real values."""
    side: bytes


class SymbolCodec(Codec):
    """A base class for a codec that sends real values in place of bits, as SoftCast does.

    A subclass defines `to_symbols` and `from_symbols`. The chain scales each group of frames to
    unit mean power, and undoes that at the receiver. Two real values share one complex symbol. Side
    information arrives intact, and is charged.
    """

    planar: ClassVar[bool] = False
    """Whether pixels, and their shape, are a tuple with an entry for each plane of the source."""

    @property
    def frames_in_group(self) -> int:
        """The most frames of a clip that are coded together."""
        return 1

    @abstractmethod
    def to_symbols(self, pixels: Any) -> Any:
        """Return an array of real or complex values, or a pair of that and side information.

        `pixels` is uint8, with the shape (frames, rows, columns) for grey and (frames, rows,
        columns, 3) for RGB. Side information is bytes.
        """

    @abstractmethod
    def from_symbols(self, values: Any, variances: Any, shape: Any, side: bytes) -> Any:
        """Return pixels from 0 to 255, which are then rounded and clipped for you.

        Args:
            values: The values that were sent, in one row, plus noise. Any fading has been divided
                out.
            variances: The power of the noise in each value.
            shape: The shape that the pixels must have.
            side: The side information that `to_symbols` gave.
        """

    @property
    def output_signal(self) -> Signal:
        return Signal.SYMBOLS

    @property
    def depends_on_channel(self) -> bool:
        """Always true, because side information is charged more on a very poor channel."""
        return True

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        form, frames = media.format, iter(media)
        most = min(self.frames_in_group, options.group_frames or len(media))
        told, groups = [], Spool[Any]()
        while group := list(islice(frames, max(most, 1))):
            if self.planar:
                pixels: Any = tuple(map(np.stack, zip(*group, strict=True)))
            else:
                pixels = np.stack([pixels_of(frame, form) for frame in group])
            values, side = self._checked(self.to_symbols(pixels))
            real = values.dtype.kind != "c"
            told.append(_Group(len(group), real, real and len(values) % 2 == 1, side))
            if real:
                values = np.pad(values, (0, len(values) % 2)).astype(np.float32).view(np.complex64)
            groups.append(Symbols(values.astype(np.complex64), len(group)))
        header = _write_header(received_format(form, self.planar), told)
        return Stream(header, groups, "symbols", form.pixels * len(media), len(media))

    def _checked(self, returned: Any) -> tuple[Any, bytes]:
        pair = isinstance(returned, tuple) and len(returned) == 2
        given, side = returned if pair else (returned, b"")
        values = _numbers(given)
        if values is None or not values.size or not isinstance(side, bytes | bytearray):
            raise InputError(
                f"The codec '{self.name}' gave {describe(returned)}. Expected: an array of finite "
                f"real or complex values below {_LARGEST:g}, or a pair of that and bytes."
            )
        return values.ravel(), bytes(side)

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        return _SymbolDecoder(self, header)


def most_header_bits(side_bytes: int, frames: int, rows: int, columns: int) -> int:
    """The most that a group of planes adds to the header, as if it were the only one."""
    form = Format(columns, rows, frame_rate=Fraction(1 << 31, (1 << 31) - 1))
    header = _write_header(form, [_Group(frames, True, True, b"")])
    return 8 * (len(header) + side_bytes + 1) + 2 * side_bytes.bit_length() + AMPLITUDE_BITS


def _numbers(given: Any) -> Any:
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        return None
    return values if values.dtype.kind in "iufc" and (abs(values) < _LARGEST).all() else None


def _write_header(form: Format, groups: list[_Group]) -> bytes:
    fields = FieldWriter()
    fields.number(len(groups) - 1)
    for group in groups:
        fields.number(group.frames - 1)
        fields.flag(group.real)
        fields.flag(group.padded)
        fields.number(len(group.side), _SIDE_ORDER)
        fields.word("".join(f"{byte:08b}" for byte in group.side))
    # Every bit costs two symbols, so the format is written more tightly than other codecs' is.
    fields.number(form.width, _SIZE_ORDER)
    fields.number(form.height, _SIZE_ORDER)
    fields.fixed(_CHROMAS.index(form.chroma), 2)
    fields.flag(form.full_range)
    fields.flag(form.from_rgb)
    fields.number(form.display.matrix)
    for part in form.frame_rate.as_integer_ratio() if sum(g.frames for g in groups) > 1 else ():
        fields.number(part)
    return fields.to_bytes()


def _read_header(header: bytes) -> tuple[Format, list[_Group]]:
    fields, groups = FieldReader(header, "The stream's header"), []
    for _ in range(fields.number() + 1):
        frames, real, padded = fields.number() + 1, fields.flag(), fields.flag()
        side = bytes(fields.fixed(8) for _ in range(fields.number(_SIDE_ORDER)))
        groups.append(_Group(frames, real, padded, side))
    size = fields.number(_SIZE_ORDER), fields.number(_SIZE_ORDER)
    form = Format(*size, _CHROMAS[fields.fixed(2)], fields.flag(), from_rgb=fields.flag())
    form = replace(form, display=Display(fields.number()))
    if sum(group.frames for group in groups) > 1:
        form = replace(form, frame_rate=Fraction(fields.number(), fields.number()))
    return form, groups


class _SymbolDecoder:
    def __init__(self, codec: SymbolCodec, header: bytes) -> None:
        self._codec, (self.format, self._groups) = codec, _read_header(header)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        for group, received in zip(self._groups, groups, strict=True):
            for frame in self._frames(group, received.soft):
                ready = whole_picture(frame, self.format)
                ready.picture.whole = frame
                yield ready

    def _frames(self, group: _Group, symbols: Any) -> Iterator[Frame]:
        values, variances = symbols["value"].copy(), symbols["variance"].copy()
        if group.real:
            count = 2 * len(values) - group.padded
            values, variances = values.view(np.float32)[:count], (variances / 2).repeat(2)[:count]
        form, planar = self.format, self._codec.planar
        shapes = [(group.frames, *s) for s in (form.shapes if planar else [pixel_shape(form)])]
        shape = tuple(shapes) if planar else shapes[0]
        returned = self._codec.from_symbols(values, variances, shape, group.side)
        listed = planar and isinstance(returned, tuple | list)
        parts = [*map(_numbers, returned if listed else [returned])]
        if [np.isrealobj(part) and np.shape(part) for part in parts] != shapes:
            raise InputError(
                f"The codec '{self._codec.name}' gave {describe(returned)}. Expected: finite, "
                f"real pixels of the shape {shape}."
            )
        for pixels in zip(*(np.rint(p).clip(0, 255).astype(np.uint8) for p in parts), strict=True):
            frame = frame_of(pixels if planar else pixels[0], form, planar)
            assert frame is not None
            yield frame
