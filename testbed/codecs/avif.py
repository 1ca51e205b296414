"""AVIF's coded picture, without its container: libaom through Pillow, into dav1d through PyAV."""

import io
from collections.abc import Sequence
from math import floor

import numpy as np
from PIL import Image, features
from pydantic import Field

from testbed.codecs.baseline import damaged_header
from testbed.codecs.still_codec import (
    MID_GREY,
    StillCodec,
    falling,
    finished,
    missing_library,
    mix,
    to_samples,
)
from testbed.core.pictures.av_planes import samples_of
from testbed.core.pictures.colour import from_rgb, to_rgb
from testbed.core.pictures.display import BT601
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.picture import Picture

_MAX_QP, _QP_STEPS = 63, 8
_FULL_CONTRAST = 255
_TUNING = {"tune": "psnr", "enable-cdef": "1", "enable-restoration": "1"}
"""libavif's defaults for stills aim at visual quality, not PSNR, and leave the loop filters off."""
_SAMPLINGS = {"mono": "4:0:0", "420": "4:2:0", "422": "4:2:2", "444": "4:4:4"}
_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])
"""JFIF's matrix, which is libavif's default."""
_TEMPORAL_DELIMITER, _SEQUENCE_HEADER = b"\x12\x00", b"\x0a"
_ALIGNMENT = 128


class Avif(StillCodec):
    """AVIF (an AV1 intra frame) by libaom, tuned for PSNR; RGB is coded in 4:4:4."""

    name = "avif"

    qp: float = Field(
        32.0, ge=1, le=_MAX_QP, description="libaom's quantiser; fractions are allowed"
    )
    speed: int = Field(4, ge=0, le=9, description="libaom's speed: lower is slower and better")

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        return "qp", falling(_MAX_QP, 1, _QP_STEPS)

    def compress(self, frame: Frame, source: Format) -> tuple[bytes, bytes]:
        if "avif" not in features.get_supported_modules():
            raise missing_library(self.name, "Pillow", "libavif")
        # Lowering the contrast acts as a fractionally coarser step, which lets a budget be filled.
        contrast = round(_FULL_CONTRAST / _step_ratio(floor(self.qp)) ** (self.qp % 1))
        if source.display.known_matrix != BT601:
            contrast = min(contrast, _contrast_that_fits(frame, source))
        image = Image.fromarray(_pixels(frame, source, contrast / _FULL_CONTRAST))
        try:
            image.save(
                file := io.BytesIO(),
                "AVIF",
                codec="aom",
                quality=round(100 - floor(self.qp) * 100 / _MAX_QP),  # libavif maps it back
                speed=self.speed,
                subsampling=_SAMPLINGS[source.chroma],
                range="full",
                max_threads=1,
                autotiling=False,
                advanced=_TUNING,
            )
        except ValueError as error:
            raise missing_library(self.name, "Pillow", f"libaom's encoder ({error})") from None
        units = _media_data(file.getvalue()).removeprefix(_TEMPORAL_DELIMITER)
        end = 2 + units[1]  # the sequence header's type and size bytes, and then its body
        return bytes([contrast]) + units[:end], units[end:]

    def check_settings(self, settings: bytes) -> None:
        import av  # PyAV is slow to import

        if "libdav1d" not in av.codecs_available:
            raise missing_library(self.name, "PyAV", "dav1d")
        if settings[1:2] != _SEQUENCE_HEADER or not settings[0]:
            raise damaged_header("it has no AV1 sequence header")

    def decompress(self, settings: bytes, data: bytes, cut: bool, form: Format) -> Picture | None:
        import av

        from testbed.core.pictures.av_packets import padded_packet

        if cut:  # dav1d gives nothing of a frame that ends early
            return None
        decoder = av.CodecContext.create("libdav1d", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        decoder.options = {
            "max_pixels": str((form.width + _ALIGNMENT) * (form.height + _ALIGNMENT))
        }
        try:
            packet = padded_packet(_TEMPORAL_DELIMITER + settings[1:] + data)
            picture, *_ = decoder.decode(packet) or decoder.decode(None)
        except (av.FFmpegError, ValueError):
            return None
        planes = [samples_of(plane) for plane in picture.planes]
        if tuple(plane.shape for plane in planes) != form.shapes:
            return None
        centred = [(plane - float(MID_GREY)) * _FULL_CONTRAST / settings[0] for plane in planes]
        if _is_rgb(form):
            return finished(from_rgb(to_samples(np.dstack(mix(_TO_RGB, centred)))), form)
        return finished(tuple(map(to_samples, centred)), form)


def _step_ratio(qp: int) -> float:
    """How much coarser the next quantiser is. AV1's AC steps rise evenly, then geometrically."""
    return (4 * qp + 11) / (4 * qp + 7) if qp < 24 else 1.075


def _is_rgb(form: Format) -> bool:
    return form.from_rgb and form.chroma == "444"


def _contrast_that_fits(frame: Frame, source: Format) -> int:
    """Return the highest contrast at which another matrix's colours fit JFIF's RGB unclipped."""
    halved = _pixels(frame, source, 0.5).astype(int) - MID_GREY
    return _FULL_CONTRAST * (MID_GREY - 1) // max(2 * int(abs(halved).max()), MID_GREY - 1)


def _pixels(frame: Frame, source: Format, gain: float) -> np.ndarray:
    """Return the RGB that libavif converts to the wanted planes, since Pillow takes no planes."""
    if _is_rgb(source):
        rgb = to_rgb(frame, source).transpose(2, 0, 1) - float(MID_GREY)
        centred = mix(np.linalg.inv(_TO_RGB).round(6), list(rgb))
    else:
        centred = [plane.astype(float) - MID_GREY for plane in frame]
    luma, *chroma = (np.rint(plane * gain) for plane in centred)
    if not chroma:
        return to_samples(luma)
    down, across = (
        -(-full // part) for full, part in zip(luma.shape, chroma[0].shape, strict=True)
    )
    chroma = [
        plane.repeat(down, 0).repeat(across, 1)[: source.height, : source.width] for plane in chroma
    ]
    return to_samples(np.dstack(mix(_TO_RGB, [luma, *chroma])))


def _media_data(file: bytes) -> bytes:
    while file[4:8] != b"mdat":
        file = file[int.from_bytes(file[:4]) :]
    return file[8 : int.from_bytes(file[:4])]
