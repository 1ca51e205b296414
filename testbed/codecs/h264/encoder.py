"""x264 through PyAV, one frame's slices at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import av
import numpy as np
from av.video.frame import PictureType

from testbed.codecs.h264.live_keys import LiveKeys, joined
from testbed.codecs.h264.syntax import PARAMETER_SETS, SLICES, unit_type
from testbed.codecs.h264.tuning import PRESET, TUNE
from testbed.core.bits.annex_b import join_units, split_units
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.picture import MACROBLOCK, pad
from testbed.core.pictures.sampling import resample


class SliceEncoder:
    def __init__(self, form: Format, frames: int, keys: LiveKeys, profile: str, live: bool) -> None:
        """A `live` encoder gives each frame's slices before it takes the next frame."""
        self._format, self._coded, self._by_rows = form, _coded_format(form), keys.slice is None
        row = {"slice-max-mbs": self._coded.width // MACROBLOCK}
        settings = keys.library_settings(frames)
        settings |= row if self._by_rows else {"slice-max-size": keys.slice}
        self.live = frames > 1 and (live or keys.constant_rate)
        self.options = {
            "profile": profile,
            "preset": keys.preset or PRESET,
            "tune": TUNE + ",zerolatency" * self.live,
            "x264-params": joined(settings | {"threads": 1}),
        }
        """The encoder's options, as FFmpeg takes them."""
        self._encoder = encoder = av.CodecContext.create("libx264", "w")
        encoder.width, encoder.height = self._coded.width, self._coded.height
        encoder.pix_fmt = "yuv420p"
        encoder.thread_count = 1
        if self.live:
            encoder.framerate, encoder.time_base = form.frame_rate, 1 / form.frame_rate
        repeatable = self.options["x264-params"] + ":cpu-independent=1"
        encoder.options = {**self.options, "x264-params": repeatable, "forced-idr": "1"}
        self.parameter_sets = b""
        """The SPS and PPS, once the first frame is encoded."""

    def encode(self, frames: Iterable[Frame]) -> Iterator[list[bytes]]:
        """The slices of each frame, top row first, without start codes."""
        for number, frame in enumerate(frames):
            yield from map(self._slices, self._encoder.encode(self._picture(frame, number)))
        yield from map(self._slices, self._encoder.encode(None))

    def encode_now(self, frame: Frame, number: int, keyframe: bool) -> list[bytes]:
        picture = self._picture(frame, number)
        if keyframe:
            picture.pict_type = PictureType.I
        (packet,) = self._encoder.encode(picture)
        return self._slices(packet)

    def _picture(self, frame: Frame, number: int) -> av.VideoFrame:
        luma, *chroma = frame
        if chroma:
            _, *chroma = resample(frame, self._format, replace(self._format, chroma="420"))
        planes = [luma, *(chroma or [np.full((1, 1), 128, np.uint8)] * 2)]
        padded = [
            (plane if plane.shape == shape else pad(plane, *shape)).ravel()
            for plane, shape in zip(planes, self._coded.shapes, strict=True)
        ]
        samples = np.concatenate(padded).reshape(-1, self._coded.width)
        picture = av.VideoFrame.from_ndarray(samples, "yuv420p")
        picture.pts = number
        return picture

    def _slices(self, packet: "av.Packet[Any]") -> list[bytes]:
        units = split_units(bytes(packet))
        if not self.parameter_sets:
            self.parameter_sets = join_units(u for u in units if unit_type(u) in PARAMETER_SETS)
        slices = [unit for unit in units if unit_type(unit) in SLICES]
        if self._by_rows and len(slices) != self._coded.height // MACROBLOCK:
            raise RuntimeError(f"x264 made {len(slices)} slices, not one for each row.")
        return slices


def _coded_format(form: Format) -> Format:
    width, height = (-(-side // MACROBLOCK) * MACROBLOCK for side in (form.width, form.height))
    return Format(width, height, "420")
