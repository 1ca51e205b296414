"""What `avif`, `hevc` and `jpeg2000` share: a library's settings go in a checked header."""

from abc import abstractmethod
from binascii import crc_hqx
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.codecs.baseline import (
    damaged_header,
    describe_format,
    lost_picture,
    read_format,
    require_table,
    whole_picture,
)
from testbed.core.arrays import ERASED, Floats, hard
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import CodedFrame, Picture, ReadyFrame
from testbed.core.spool import Spool
from testbed.core.stages import Codec, Decoder, EncodeOptions, StreamDecoder

MID_GREY = 128

_LONGEST_SIDE = 16000
_CHECK_BYTES = 2


class StillCodec(Codec):
    """Codes each frame by itself, as one unit. One that does not decode goes to concealment."""

    marks_damage = True

    def coded_format(self, source: Format) -> Format:
        return source

    @abstractmethod
    def compress(self, frame: Frame, source: Format) -> tuple[bytes, bytes]:
        """The settings, which are the same for every frame, and the bytes to be sent."""

    @abstractmethod
    def decompress(self, settings: bytes, data: bytes, cut: bool, form: Format) -> Picture | None:
        """Decode `data`, which may have wrong bits and, if `cut`, ends at an erasure."""

    @abstractmethod
    def check_settings(self, settings: bytes) -> None:
        """Refuse settings that cannot be this codec's, or a library that cannot decode it."""

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        require_size(self.name, media)
        form, settings = self.coded_format(media.format), b""
        groups: Spool[Units] = Spool()
        for frame in media:
            settings, data = self.compress(frame, media.format)
            self.check_settings(settings)
            # Decode the clean bytes now, so that a library's fault is not blamed on the channel.
            if self.decompress(settings, data, False, form) is None:
                raise InputError(f"The codec '{self.name}' cannot decode its own {media.name}.")
            lengths = np.array([[8 * len(data)]], np.int64)
            groups.append(Units(np.frombuffer(data, np.uint8), lengths, ("frame",)))
        header = write_header(self.name, form, settings)
        return Stream(header, groups, "plain", form.pixels * len(media), len(media))

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        form, settings = read_header(self.name, header)
        self.check_settings(settings)
        return _StillDecoder(self, form, settings)


@dataclass(frozen=True)
class _StillDecoder:
    codec: StillCodec
    format: Format
    settings: bytes

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        for units in groups:
            require_table(units, 1, 1)
            data, cut = arrived(units, 0)
            picture = self.codec.decompress(self.settings, data, cut, self.format) if data else None
            yield lost_picture(self.format) if picture is None else ReadyFrame(picture)


def arrived(units: ReceivedUnits, row: int) -> tuple[bytes, bool]:
    """A unit's bytes up to the first erased bit, and whether there is one."""
    start, length = units.starts[row, 0], max(units.lengths[row, 0], 0)
    soft = units.soft[start : start + length]
    usable = len(soft) if soft.all() else int(np.argmax(soft == ERASED))
    return np.packbits(hard(soft[: usable - usable % 8])).tobytes(), usable < len(soft)


def write_header(codec: str, form: Format, settings: bytes) -> bytes:
    body = describe_format(form) + settings
    return body + _check(codec, body)


def read_header(codec: str, header: bytes) -> tuple[Format, bytes]:
    body = header[:-_CHECK_BYTES]
    form, settings = read_format(body)
    if header[-_CHECK_BYTES:] != _check(codec, body):
        raise damaged_header(f"its checksum is not that of a stream of '{codec}'")
    if max(form.width, form.height) > _LONGEST_SIDE:
        raise damaged_header(f"it claims a picture of {form.width}×{form.height}")
    return form, settings


def _check(codec: str, body: bytes) -> bytes:
    return crc_hqx(codec.encode() + body, 0).to_bytes(_CHECK_BYTES)


def require_size(codec: str, media: Media) -> None:
    form = media.format
    if max(form.width, form.height) > _LONGEST_SIDE:
        raise InputError(
            f"The codec '{codec}' takes at most {_LONGEST_SIDE} pixels a side, and {media.name} "
            f"is {form.width}×{form.height}."
        )


def missing_library(codec: str, library: str, part: str) -> InputError:
    return InputError(
        f"The codec '{codec}' needs {part}, and this build of {library} lacks it. {library}'s "
        "current wheel has it."
    )


def finished(frame: Frame, form: Format) -> Picture:
    """An undamaged picture, which keeps the exact RGB of a frame that has it."""
    picture = whole_picture(frame, form).picture
    picture.whole = frame
    return picture


def falling(highest: int, lowest: int, steps: int) -> Sequence[float]:
    """List quantisers from the coarsest to the finest, with `steps` steps per whole value."""
    return [step / steps for step in range(highest * steps, lowest * steps - 1, -1)]


def to_samples(centred: Floats, depth: int = 8) -> np.ndarray:
    """Convert 8-bit levels, centred on mid-grey, to samples of this depth."""
    scale = 1 << depth - 8
    samples = np.rint((centred + MID_GREY) * scale).clip(0, 256 * scale - 1)
    return np.asarray(samples.astype(np.uint8 if depth == 8 else np.uint16))


def mix(matrix: Floats, planes: Sequence[Floats]) -> list[Floats]:
    """A colour transform, summed in a fixed order so that every machine rounds it alike."""
    return [a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in matrix]
