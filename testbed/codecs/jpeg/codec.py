"""The sender: libjpeg-turbo, with optimised tables and restart markers."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from PIL import Image, ImageFile
from pydantic import BeforeValidator, Field

from testbed.codecs.baseline import describe_format
from testbed.codecs.jpeg.decoder import JpegDecoder
from testbed.codecs.jpeg.header import END_OF_IMAGE, header_end
from testbed.core.bits.stream import Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import MACROBLOCK
from testbed.core.pictures.sampling import resample
from testbed.core.spool import Spool
from testbed.core.stages import Codec, Decoder, EncodeOptions, StreamDecoder

_LONGEST_SIDE = 65500
_SUBSAMPLING = {"mono": 0, "444": 0, "422": 1, "420": 2}
_BUFFER_LOCK = threading.Lock()


class Jpeg(Codec):
    """Baseline JPEG by libjpeg-turbo; the channel carries its scan data."""

    name = "jpeg"
    marks_damage = True
    own_concealment = "directional"

    quality: int = Field(75, ge=1, le=100, description="JPEG's quality scale")
    segment: int = Field(
        16,
        ge=0,
        le=65535,
        description="blocks (macroblocks for colour) between restart markers; 0 for no markers",
    )
    chroma: Annotated[Literal["420", "444"], BeforeValidator(str)] = Field(
        "420", description="chroma sampling of an RGB picture"
    )

    def remarks_on(self, media: Media) -> list[str]:
        form = media.format
        if "chroma" not in self.model_fields_set or form.from_rgb or self.chroma == form.chroma:
            return []
        return [f"chroma={self.chroma} has no effect: 'jpeg' resamples only RGB pictures."]

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        return "quality", range(1, 101)

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        form = media.format
        if max(form.width, form.height) > _LONGEST_SIDE:
            raise InputError(
                f"A side of a JPEG is at most {_LONGEST_SIDE} pixels, and {media.name} is "
                f"{form.width}×{form.height}."
            )
        coded = replace(form, chroma=self.chroma) if form.from_rgb else form
        headers = [describe_format(coded)]
        groups: Spool[Units] = Spool()
        for frame in media:
            file = self._compress(_image(frame, form), coded)
            scan_start = header_end(file)
            scan = np.frombuffer(file[scan_start : -len(END_OF_IMAGE)], np.uint8)
            headers.append(file[:scan_start])
            groups.append(Units(scan, np.array([[8 * scan.size]]), ("scan",)))
        return Stream(b"".join(headers), groups, "plain", form.pixels * len(media), len(media))

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        return JpegDecoder(header)

    def _compress(self, image: Image.Image, coded: Format) -> bytes:
        file = io.BytesIO()
        with _room_for(image):
            image.save(
                file,
                "JPEG",
                quality=self.quality,
                optimize=True,
                subsampling=_SUBSAMPLING[coded.chroma],
                restart_marker_blocks=self.segment,
            )
        return file.getvalue()


@contextmanager
def _room_for(image: Image.Image) -> Iterator[None]:
    """Enlarge Pillow's buffer, since with optimised tables the whole file must fit in it."""
    samples = (image.width + MACROBLOCK) * (image.height + MACROBLOCK) * len(image.getbands())
    with _BUFFER_LOCK:
        usual = ImageFile.MAXBLOCK
        ImageFile.MAXBLOCK = usual + 2 * samples
        try:
            yield
        finally:
            ImageFile.MAXBLOCK = usual


def _image(frame: Frame, form: Format) -> Image.Image:
    """Return a Pillow image, with chroma repeated so that libjpeg's averaging restores it."""
    if form.chroma == "mono":
        return Image.fromarray(frame[0])
    planes = resample(frame, form, replace(form, chroma="444"))
    return Image.merge("YCbCr", [Image.fromarray(plane) for plane in planes])
