"""From a scan's reliabilities to a picture with its damage flagged. libjpeg makes the pixels."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from PIL import Image

from testbed.codecs.baseline import damaged_header, read_format, whole_picture
from testbed.codecs.jpeg.continuity import Blocks, check_blocks
from testbed.codecs.jpeg.header import END_OF_IMAGE, header_end, obstacle, read_layout, size_of
from testbed.codecs.jpeg.markers import MARKER_BYTES, find_markers
from testbed.codecs.jpeg.placement import place_mcus
from testbed.codecs.jpeg.received import tally
from testbed.codecs.jpeg.rewriting import rewrite
from testbed.core.arrays import Bytes, Ints, Soft, hard
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.picture import BLOCK, LOST, LOST_DC, Picture, ReadyFrame
from testbed.core.pictures.sampling import resample

_GREY = 128
_RESTARTS = np.arange(0xD0, 0xD8)


class JpegDecoder:
    def __init__(self, header: bytes) -> None:
        coded, rest = read_format(header)
        # libjpeg returns chroma at full size, which is how an RGB picture is shown.
        self.format = replace(coded, chroma="444") if coded.from_rgb else coded
        self._scans, self._headers = ScanReceiver(self.format, self._decompress), []
        start = 0
        while start < len(rest) or not start:
            start, first = header_end(rest, start), start
            self._headers.append(own := rest[first:start])
            if reason := obstacle(own) or "it gives two sizes" * (size_of(own) != coded.shapes[0]):
                raise damaged_header(reason)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[ReadyFrame]:
        for units, header in zip(groups, self._headers, strict=False):
            yield self._scans.receive(header, scan_of(units))[1]

    def _decompress(self, file: bytes) -> Frame:
        form = self.format
        mode = "L" if form.chroma == "mono" else "YCbCr"
        image = Image.frombytes(mode, (form.width, form.height), file, "jpeg", mode, "")
        if form.chroma == "mono":
            return (np.array(image),)
        planes = tuple(np.array(plane) for plane in image.split())
        return resample(planes, replace(form, chroma="444"), form)


def scan_of(units: ReceivedUnits) -> Soft:
    """Return the received scan's soft bits, cut to whole bytes."""
    first, length = units.starts[0, 0], max(units.lengths[0, 0], 0)
    return np.ascontiguousarray(units.soft[first : first + length - length % 8])


def repair(header: bytes, soft: Soft) -> Blocks | None:
    """Return a scan's repaired blocks, or None if no damage shows."""
    (layout, _), scan = read_layout(header), tally(soft)
    places, numbers = find_markers(scan, layout)
    mcus, errors, damaged = place_mcus(scan, places, numbers, layout)
    if not damaged and _markers_intact(scan.data, places, numbers):
        return None
    return check_blocks(mcus, errors, layout)


class ScanReceiver:
    """Repairs scans. `decompress` turns a legal file into a frame of the format `form`."""

    def __init__(self, form: Format, decompress: Callable[[bytes], Frame]) -> None:
        self._format, self._decompress = form, decompress
        self._faultless = b""
        """The last file in which no damage showed. It need not be checked again."""

    def receive(self, header: bytes, soft: Soft) -> tuple[Frame, ReadyFrame]:
        """The frame as libjpeg gave it, and with its damage flagged."""
        file = header + np.packbits(hard(soft)).tobytes() + END_OF_IMAGE
        blocks = None if file == self._faultless and soft.all() else repair(header, soft)
        if blocks:
            file = rewrite(header, blocks.levels, read_layout(header)[0])
        else:
            self._faultless = file
        try:
            frame = self._decompress(file)
        except (OSError, SyntaxError, ValueError):
            raise damaged_header("libjpeg refuses it") from None
        ready = whole_picture(frame, self._format)
        if blocks:
            _flag(ready.picture, blocks, read_layout(header)[1])
        return frame, ready


def _markers_intact(data: Bytes, places: Ints, numbers: Ints) -> bool:
    inner = places[1:-1]
    return len(inner) == numbers[-1] - 1 and bool(
        (data[inner] == 0xFF).all()
        and (data[inner + MARKER_BYTES - 1] == np.resize(_RESTARTS, len(inner))).all()
    )


def _flag(picture: Picture, blocks: Blocks, grids: tuple[Ints, ...]) -> None:
    """Mark the damage, and make lost blocks grey."""
    for index, (plane, flags) in enumerate(zip(picture.planes, picture.damage, strict=True)):
        numbers = _spread(grids[min(index, len(grids) - 1)], grids[0], picture, index)
        flags[:] = blocks.flags[numbers]
        plane.reshape(len(flags), BLOCK, -1, BLOCK).swapaxes(1, 2)[flags == LOST] = _GREY
        if not index:
            picture.rebuilt = (blocks.shifted[numbers] & (flags != LOST)) * np.uint8(LOST_DC)


def _spread(grid: Ints, luma: Ints, picture: Picture, plane: int) -> Ints:
    """The coded block under each block of a plane, which may be enlarged and padded."""
    axes = zip(
        picture.damage[plane].shape, picture.shifts(plane), grid.shape, luma.shape, strict=True
    )
    rows, columns = (
        np.minimum((np.arange(shown) << halved) * coded // full, coded - 1)
        for shown, halved, coded, full in axes
    )
    return np.asarray(grid[rows][:, columns])
