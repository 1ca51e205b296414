"""JPEG 2000's codestream, by OpenJPEG through Pillow."""

import io
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image, Jpeg2KImagePlugin, features
from pydantic import Field

from testbed.codecs.baseline import damaged_header
from testbed.codecs.still_codec import StillCodec, finished, missing_library
from testbed.core.pictures.colour import enlarge, from_rgb, to_rgb
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.picture import Picture

_LEAST_BPP, _MOST_BPP = 1e-3, 24.0
_STEPS_PER_OCTAVE, _OCTAVES = 256, 6
_RESOLUTIONS = 6
_START, _COMMENT, _TILE, _END = b"\xff\x4f", b"\xff\x64", b"\xff\x90", b"\xff\xd9"
_OPEN_TILE = _TILE + b"\0\x0a" + bytes(7) + b"\1" + b"\xff\x93"
"""The header of the one tile, with the length 0: its data run to the end."""
_LAYERS = struct.Struct(">BI")
"""The number of layers, and the last one's byte limit. Each limit is twice the one before."""


class Jpeg2000(StillCodec):
    """JPEG 2000 by OpenJPEG: the 9/7 wavelet, in layers. Only complete layers are decoded."""

    name = "jpeg2000"

    bpp: float = Field(1.0, ge=_LEAST_BPP, le=_MOST_BPP, description="the most bits for a pixel")
    layers: int = Field(
        6, ge=1, le=10, description="quality layers; each ends at twice the bytes of the one before"
    )

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        # From a little over the budget, since OpenJPEG counts bytes that are not sent.
        steps = np.arange(-_OCTAVES * _STEPS_PER_OCTAVE, _STEPS_PER_OCTAVE // 2)
        values = (bpp * 2 ** (steps / _STEPS_PER_OCTAVE)).clip(_LEAST_BPP, _MOST_BPP)
        return "bpp", sorted({float(f"{value:.4g}") for value in values})

    def coded_format(self, source: Format) -> Format:
        """Return the format in 4:4:4 or grey, since Pillow writes no subsampled components."""
        return source if source.chroma == "mono" else replace(source, chroma="444")

    def compress(self, frame: Frame, source: Format) -> tuple[bytes, bytes]:
        self._require_library()
        if rgb := source.from_rgb and len(frame) > 1:
            pixels = to_rgb(frame, source)
        else:
            pixels = np.dstack([enlarge(plane, frame[0].shape) for plane in frame])
        allowed = max(int(self.bpp * source.pixels / 8), 1)
        Image.fromarray(pixels if len(frame) > 1 else frame[0]).save(
            file := io.BytesIO(),
            "JPEG2000",
            no_jp2=True,
            irreversible=True,
            mct=int(rgb),
            num_resolutions=min(_RESOLUTIONS, min(frame[0].shape).bit_length()),
            progression="LRCP",
            quality_mode="rates",
            quality_layers=[pixels.size / allowed * 2**n for n in reversed(range(self.layers))],
            comment=b" ",
        )
        header, data = _split(file.getvalue())
        return _LAYERS.pack(self.layers, allowed) + header, data

    def check_settings(self, settings: bytes) -> None:
        self._require_library()
        if not settings[_LAYERS.size :].startswith(_START):
            raise damaged_header("it has no JPEG 2000 main header")

    def decompress(self, settings: bytes, data: bytes, cut: bool, form: Format) -> Picture | None:
        layers, allowed = _LAYERS.unpack_from(settings)
        if cut:
            layers = sum(allowed >> n <= len(data) for n in range(1, layers))
            data += bytes(min(allowed, 3 * form.pixels))  # so that the packet that was cut parses
        # A wrong bit in a packet's header spoils its own layer and those after it.
        for count in range(layers, 0, -1):
            pixels = _decode(settings[_LAYERS.size :] + _OPEN_TILE + data + _END, count, form)
            if pixels is not None:
                planes = tuple(np.atleast_3d(pixels).transpose(2, 0, 1).copy())
                return finished(from_rgb(pixels) if form.from_rgb and planes[1:] else planes, form)
        return None

    def _require_library(self) -> None:
        if not features.check_codec("jpg_2000"):
            raise missing_library(self.name, "Pillow", "OpenJPEG")


def _split(codestream: bytes) -> tuple[bytes, bytes]:
    """The main header without its comment, and the packets."""
    header, at = _START, len(_START)
    while (marker := codestream[at : at + 2]) != _TILE:
        end = at + 2 + int.from_bytes(codestream[at + 2 : at + 4])
        header, at = header + codestream[at:end] * (marker != _COMMENT), end
    return header, codestream[at + len(_OPEN_TILE) : -len(_END)]


def _decode(codestream: bytes, layers: int, form: Format) -> np.ndarray | None:
    try:
        image = Jpeg2KImagePlugin.Jpeg2KImageFile(io.BytesIO(codestream))
        mode = "L" if form.chroma == "mono" else "RGB"
        if (image.size, image.mode) != ((form.width, form.height), mode):
            return None
        image.layers = layers
        tile = image.tile[0]
        assert isinstance(tile.args, tuple)
        image.tile = [tile._replace(args=(*tile.args[:2], layers, *tile.args[3:]))]
        return np.asarray(image)
    except (OSError, SyntaxError, ValueError):
        return None
