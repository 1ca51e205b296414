"""A JPEG file as RFC 2435 carries it: the tables once, and the scan in packets."""

import io
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from PIL import Image

from testbed.codecs.baseline import damaged_header, lost_picture
from testbed.codecs.copy.source import Source
from testbed.codecs.jpeg import header as jpeg
from testbed.codecs.jpeg.decoder import ScanReceiver, repair, scan_of
from testbed.core.arrays import ERASED, Bytes, Ints, Soft, certain, hard
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.components.registry import build
from testbed.core.errors import InputError
from testbed.core.pictures.colour import from_rgb, to_rgb
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import CodedFile, Media
from testbed.core.pictures.picture import BLOCK, LOST, Picture
from testbed.core.stages import Concealer, EncodeOptions
from testbed.core.stages.decoding_loop import LibraryFrame, concealed

_METADATA = {*range(0xE1, 0xEE), 0xEF, 0xFE}
"""Application segments and comments, but for JFIF's and Adobe's, which name the colour space."""
_MARKER = re.compile(rb"\xff+([^\0\xd0-\xd7\xff])")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_OWN_CONCEALMENT = "directional"


def copy_jpeg(media: Media, coded: CodedFile, payload: int, options: EncodeOptions) -> Stream:
    (picture,) = coded.read(1)
    (file,) = picture.parts
    header, scan = _split(file)
    remarks = []
    if spare := len(file) - len(header) - len(scan) - len(jpeg.END_OF_IMAGE):
        remarks.append(f"{media.name}: {spare:,} bytes of metadata are not sent, or counted.")
    obstacle = jpeg.obstacle(header) or _scan_obstacle(header, scan)
    if obstacle and options.concealer and not options.concealer.defers:
        raise InputError(
            f"conceal={options.concealer} cannot work on {media.name}: {obstacle}, so its lost "
            "blocks cannot be found. Use conceal=auto, or a baseline JPEG."
        )
    if obstacle:
        remarks.append(
            f"{media.name}: As {obstacle}, libjpeg decodes it as it arrives, up to the first "
            "lost byte, and nothing is repaired or concealed."
        )
    elif not _RESTART.search(scan):
        remarks.append(f"{media.name}: It has no restart markers, so damage may reach its end.")
    source = Source("stock jpeg" if obstacle else "jpeg", coded.format, coded.orientation)
    packed, lengths = np.frombuffer(scan, np.uint8), np.array([[8 * len(scan)]])
    units = Units(packed, lengths, ("scan",), cuts=8 * _packet_bounds(scan, payload))
    return Stream(
        source.to_bytes() + header, [units], "plain", coded.format.pixels, remarks=remarks
    )


def _split(file: bytes) -> tuple[bytes, bytes]:
    """The header without metadata; and the rest, up to the end of the first picture."""
    places = list(jpeg.segments(file))
    kept = (jpeg.segment(kind, file[place]) for kind, place in places if kind not in _METADATA)
    start = at = places[-1][1].stop
    while (found := _MARKER.search(file, at)) and found[1] != jpeg.END_OF_IMAGE[1:]:
        at = found.end() + int.from_bytes(file[found.end() : found.end() + 2])
    return jpeg.START_OF_IMAGE + b"".join(kept), file[start : found.start() if found else None]


def _scan_obstacle(header: bytes, scan: bytes) -> str | None:
    """Refuse a clean scan in which the repairing receiver would see damage."""
    soft = certain(np.unpackbits(np.frombuffer(scan, np.uint8)))
    return None if repair(header, soft) is None else "its scan breaks the format's rules"


def _packet_bounds(scan: bytes, payload: int) -> Ints:
    """Cut packets at restart markers, and split any interval that is too long for one."""
    ends = np.array([*(found.start() for found in _RESTART.finditer(scan)), len(scan)])
    bounds = [0]
    while bounds[-1] < len(scan):
        first, beyond = np.searchsorted(ends, [bounds[-1], bounds[-1] + payload], "right")
        whole = len(bounds) == 1 or (first and ends[first - 1] == bounds[-1])
        if beyond == first:
            bounds.append(bounds[-1] + payload)
        else:
            bounds.append(int(ends[beyond - 1 if whole else first]))
    return np.array(bounds, np.int64)


def _pixels(file: bytes, form: Format) -> Bytes:
    """Grey or RGB, just as the file is read as media."""
    with warnings.catch_warnings(action="ignore"):  # Pillow warns of large pictures
        image = Image.open(io.BytesIO(file), formats=["JPEG"])
        return np.asarray(image.convert("L" if form.chroma == "mono" else "RGB"))


def _frame(pixels: Bytes) -> Frame:
    return from_rgb(pixels) if pixels.ndim == 3 else (pixels.copy(),)


class _Receiver(ABC):
    def __init__(self, source: Source, header: bytes) -> None:
        self.format, self._source, self._header = source.format, source, header
        coloured = self.format.chroma == "444" and self.format.from_rgb
        if jpeg.header_end(header) < len(header) or not (coloured or self.format.chroma == "mono"):
            raise damaged_header("it is not that of one JPEG")
        if jpeg.size_of(header) != source.stored.shapes[0]:
            raise damaged_header("it gives two sizes")

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[LibraryFrame]:
        return (LibraryFrame(partial(self._finish, scan_of(units))) for units in groups)

    @abstractmethod
    def _finish(self, soft: Soft, concealer: Concealer | None) -> Picture: ...

    def _shown(self, pixels: Bytes, decoded: Picture) -> Picture:
        return self._source.shown(_frame(self._source.upright(pixels)), decoded)


class JpegReceiver(_Receiver):
    """The receiver of the codec `jpeg`. It conceals before the picture is turned."""

    def __init__(self, source: Source, header: bytes) -> None:
        super().__init__(source, header)
        if obstacle := jpeg.obstacle(header):
            raise damaged_header(obstacle)
        self._scans = ScanReceiver(source.stored, lambda file: _frame(_pixels(file, source.stored)))

    def _finish(self, soft: Soft, concealer: Concealer | None) -> Picture:
        stored, (frame, received) = self._source.stored, self._scans.receive(self._header, soft)
        received.picture.size = stored.shapes[0]
        picture = concealed(received, [], [], concealer or build(Concealer, _OWN_CONCEALMENT))
        if stored.chroma == "mono":
            return self._shown(picture.view(stored)[0], picture)
        pixels = to_rgb(frame, stored)
        if picture.damaged:
            # Good pixels are not put through Y Cb Cr and back, which would move some by one.
            lost = np.any(picture.damage, axis=0).repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)
            lost = lost[: stored.height, : stored.width, None]
            pixels = np.where(lost, to_rgb(picture.view(stored), stored), pixels)
        return self._shown(pixels, picture)


class StockJpegReceiver(_Receiver):
    """libjpeg alone, for progressive and other uncommon files."""

    def __init__(self, source: Source, header: bytes) -> None:
        super().__init__(source, header)
        try:
            _pixels(header + jpeg.END_OF_IMAGE, source.stored)
        except (OSError, SyntaxError, ValueError):
            raise damaged_header("libjpeg refuses it") from None

    def _finish(self, soft: Soft, concealer: Concealer | None) -> Picture:
        if concealer:
            raise InputError(f"conceal={concealer} cannot find the lost blocks of such a JPEG.")
        stored, whole = self._source.stored, bool(soft.all())
        usable = len(soft) if whole else int(np.argmax(soft == ERASED))
        data = np.packbits(hard(soft[: usable - usable % 8])).tobytes()
        marks = lost_picture(stored).picture
        # Where libjpeg refuses a scan, those before it still make a picture.
        scans = [found.start() for found in re.finditer(bytes([0xFF, jpeg.SCAN]), data)]
        for end in (len(data), *reversed(scans)):
            with suppress(OSError, SyntaxError, ValueError):
                pixels = _pixels(self._header + data[:end] + jpeg.END_OF_IMAGE, stored)
                for flags in marks.damage:
                    flags[:] = 0 if whole and end == len(data) else LOST
                return self._shown(pixels, marks)
        return self._source.shown(lost_picture(self.format).picture.view(self.format), marks)
