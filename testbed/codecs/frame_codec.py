"""The base of codecs that turn each frame into bytes, and back."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from testbed.codecs.baseline import lost_picture, whole_picture
from testbed.codecs.plugin_pixels import (
    describe_pixels,
    frame_of,
    pixel_shape,
    pixels_of,
    read_pixels,
)
from testbed.core.arrays import ERASED, hard
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.components.component import fresh_copy
from testbed.core.components.plugins import describe
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import CodedFrame
from testbed.core.spool import Spool
from testbed.core.stages import Codec, Decoder, EncodeOptions, StreamDecoder


class FrameCodec(Codec):
    """A base class for a codec that turns each frame into bytes by itself.

    A subclass defines `compress` and `decompress`. All of the bytes cross the channel, and all are
    counted. With `planar = True`, pixels are a tuple of planes: Y, or Y Cb Cr as the source has
    them.

    `decompress` gets the bytes up to the first erased one, with any wrong bits in them. If it
    raises, or gives no picture of the right size, the frame is lost and goes to concealment.
    """

    marks_damage = True
    planar: ClassVar[bool] = False
    """Whether pixels are a tuple of planes (Y, or Y Cb Cr as the source has them)."""

    @abstractmethod
    def compress(self, pixels: Any) -> bytes:
        """Return a frame's bytes.

        `pixels` is uint8, with the shape (rows, columns) for grey and (rows, columns, 3) for RGB.
        """

    @abstractmethod
    def decompress(self, data: bytes) -> Any:
        """Return the pixels in `data`, in the form that `compress` takes or as a Pillow image."""

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        form = media.format
        header = describe_pixels(form, self.planar)
        receiver = _FrameDecoder(fresh_copy(self), header)
        groups: Spool[Units] = Spool()
        for frame in media:
            data = self.compress(frame if self.planar else pixels_of(frame, form))
            if not isinstance(data, bytes | bytearray | memoryview) or not len(data):
                raise InputError(
                    f"The codec '{self.name}' gave {describe(data)}. Expected: some bytes."
                )
            # Decode the clean bytes now, so that a fault in the codec is not blamed on the channel.
            receiver.require_picture(bytes(data))
            packed = np.frombuffer(bytes(data), np.uint8)
            groups.append(Units(packed, np.array([[8 * len(packed)]], np.int64), ("frame",)))
        return Stream(header, groups, "plain", form.pixels * len(media), len(media))

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        return _FrameDecoder(self, header)


class _FrameDecoder:
    def __init__(self, codec: FrameCodec, header: bytes) -> None:
        self._codec, self.format = codec, read_pixels(header)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        for units in groups:
            start, length = units.starts[0, 0], max(units.lengths[0, 0], 0)
            soft = units.soft[start : start + length]
            usable = len(soft) if soft.all() else int(np.argmax(soft == ERASED))
            data = np.packbits(hard(soft[: usable - usable % 8])).tobytes()
            try:
                frame = self._frame(self._codec.decompress(data)) if data else None
            except Exception:  # libraries refuse damaged data in every way
                frame = None
            ready = (
                lost_picture(self.format) if frame is None else whole_picture(frame, self.format)
            )
            ready.picture.whole = frame
            yield ready

    def require_picture(self, data: bytes) -> None:
        returned, form = self._codec.decompress(data), self.format
        if self._frame(returned) is None:
            planes, rgb = f"planes of the shapes {form.shapes}", f"the shape {pixel_shape(form)}"
            shape = planes if self._codec.planar else rgb
            raise InputError(
                f"From undamaged bytes, the codec '{self._codec.name}' gave {describe(returned)}. "
                f"Expected: pixels of uint8 with {shape}."
            )

    def _frame(self, returned: Any) -> Frame | None:
        return frame_of(returned, self.format, self._codec.planar)
