"""x265 and FFmpeg's HEVC decoder, through PyAV."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.frame import PictureType

from testbed.codecs.h264.live_keys import joined
from testbed.codecs.still_codec import missing_library
from testbed.core.errors import InputError
from testbed.core.pictures.av_packets import padded_packet
from testbed.core.pictures.av_planes import samples_of
from testbed.core.pictures.frames import Format

START_CODE = b"\0\0\1"

_PRESET = "slow"
"""The fastest with rate-distortion optimised quantisation; slower ones gain 0.02 dB."""
_COMMON = {"log-level": "none", "info": 0, "frame-threads": 1, "vui-timing-info": 0}
_ZERO_LATENCY = {"rc-lookahead": 0, "cutree": 0, "b-adapt": 0, "const-vbv": 1}
"""The settings of x265's `zerolatency`, as it takes one tuning, and repeatable rate control."""
_PARAMETER_SETS = range(32, 35)
_ALIGNMENT = 128


def require_decoder() -> None:
    if "hevc" not in av.codecs_available:
        raise missing_library("hevc", "PyAV", "FFmpeg's HEVC decoder")


def unit_type(unit: bytes) -> int:
    return unit[0] >> 1


class Encoder:
    def __init__(
        self,
        coded: Format,
        depth: int,
        settings: Mapping[str, object],
        preset: str | None = None,
        live: bool = False,
    ) -> None:
        """A `live` encoder gives each frame's slices before it takes the next frame."""
        self._coded, self._depth = coded, depth
        self._pixel_format = _pixel_format(coded, depth)
        formats = av.Codec("libx265", "w").video_formats if "libx265" in av.codecs_available else ()
        if self._pixel_format not in (form.name for form in formats or ()):
            raise missing_library("hevc", "PyAV", f"x265 for {self._pixel_format}")
        self._encoder = encoder = av.CodecContext.create("libx265", "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height = coded.width, coded.height
        encoder.pix_fmt, encoder.time_base = self._pixel_format, Fraction(1, 30)
        if live:
            encoder.framerate, encoder.time_base = coded.frame_rate, 1 / coded.frame_rate
        parameters = joined({**_COMMON, **settings, **(_ZERO_LATENCY if live else {})})
        self.options = {"preset": preset or _PRESET, "tune": "psnr", "x265-params": parameters}
        """The encoder's options, as FFmpeg takes them."""
        encoder.options = {**self.options, "forced-idr": "1"}
        self.parameter_sets = b""
        """The VPS, SPS and PPS, once the first frame is encoded."""

    def encode(self, frames: Iterable[Sequence[np.ndarray]]) -> Iterator[list[bytes]]:
        """The slices of each frame, from the top, without start codes."""
        try:
            for number, planes in enumerate(frames):
                yield from map(self._slices, self._encoder.encode(self._picture(planes, number)))
            yield from map(self._slices, self._encoder.encode(None))
        except av.FFmpegError as error:
            size = f"{self._coded.width}×{self._coded.height}"
            raise InputError(f"x265 cannot encode frames of {size}: {error.strerror}.") from None

    def encode_now(self, planes: Sequence[np.ndarray], number: int, keyframe: bool) -> list[bytes]:
        picture = self._picture(planes, number)
        if keyframe:
            picture.pict_type = PictureType.I
        (packet,) = self._encoder.encode(picture)
        return self._slices(packet)

    def _picture(self, planes: Sequence[np.ndarray], number: int) -> av.VideoFrame:
        picture = av.VideoFrame(self._coded.width, self._coded.height, self._pixel_format)
        for target, plane in zip(picture.planes, planes, strict=True):
            margins = (0, target.height - plane.shape[0]), (0, target.width - plane.shape[1])
            samples_of(target, self._depth)[:] = np.pad(plane, margins, mode="edge")
        picture.pts = number
        return picture

    def _slices(self, packet: "av.Packet[Any]") -> list[bytes]:
        # A unit never ends in a zero byte, so one there belongs to the next start code.
        units = [unit.rstrip(b"\0") for unit in bytes(packet).split(START_CODE)[1:]]
        sets = (START_CODE + unit for unit in units if unit_type(unit) in _PARAMETER_SETS)
        self.parameter_sets = self.parameter_sets or b"".join(sets)
        return [unit for unit in units if unit_type(unit) < _PARAMETER_SETS.start]


class Decoder:
    def __init__(self, coded: Format, depth: int, parameter_sets: bytes) -> None:
        self._coded, self._depth, self._pending = coded, depth, parameter_sets
        self._decoder = decoder = av.CodecContext.create("hevc", "r")
        decoder.thread_count = 1
        most = (coded.width + _ALIGNMENT) * (coded.height + _ALIGNMENT)
        decoder.options = {"flags": "+output_corrupt", "max_pixels": str(most)}

    def decode(self, slices: Sequence[bytes]) -> list[np.ndarray] | None:
        """A frame's planes. They are the decoder's own, from which it predicts the next."""
        # Wrong bits must not start a unit of their own.
        units = (START_CODE + unit.partition(START_CODE)[0] for unit in slices)
        data, self._pending = self._pending + b"".join(units), b""
        try:
            pictures = self._decoder.decode(padded_packet(data))
        except av.FFmpegError:
            return None
        if not pictures or pictures[-1].format.name != _pixel_format(self._coded, self._depth):
            return None
        planes = [samples_of(plane, self._depth) for plane in pictures[-1].planes]
        return planes if tuple(plane.shape for plane in planes) == self._coded.shapes else None


def _pixel_format(form: Format, depth: int) -> str:
    return ("gray" if form.chroma == "mono" else f"yuv{form.chroma}p") + f"{depth}le" * (depth > 8)
