"""The crop that a container asks for, on top of the codec's own. PyAV does not pass it on."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from testbed.media.stills.heif_boxes import Properties, boxes_in, walk_boxes
from testbed.media.video.matroska import video_settings

_TO_SAMPLE_ENTRIES = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
_ENTRIES_AT, _SIZE_AT, _BOXES_AT = 8, 24, 78
"""Byte offsets in `stsd` and a visual sample entry: ISO/IEC 14496-12, 8.5.2 and 12.1.3."""
_LONGEST_ENTRIES = 1 << 20
_PIXEL_SIZE = (b"\xb0", b"\xba")
_PIXEL_CROP = (b"\x54\xcc", b"\x54\xbb", b"\x54\xdd", b"\x54\xaa")
"""Matroska's IDs for the left, top, right and bottom crop."""

_Size = tuple[int, int]


class Crop(NamedTuple):
    """What is kept, in pixels of the picture before it is turned."""

    left: int
    top: int
    width: int
    height: int

    def cut(self, plane: np.ndarray, down: int = 0, across: int = 0) -> np.ndarray:
        """Crop a plane that is subsampled by 2 to the power `down` and `across`."""
        rest = plane[self.top >> down :, self.left >> across :]
        return rest[: -(-self.height >> down), : -(-self.width >> across)]


def container_crop(path: Path, number: int, size: _Size) -> Crop | None:
    """Return the container's crop of video stream `number`, whose frames decode to `size`."""
    with suppress(IndexError, ValueError, struct.error), path.open("rb") as file:  # damaged headers
        stated, crop = [*_matroska_crops(path), *_clean_apertures(file)][number]
        # With another size, the container only repeats the crop that the decoder has made.
        if stated == size != (crop.width, crop.height) and min(crop.width, crop.height) > 0:
            return crop
    return None


def _matroska_crops(path: Path) -> Iterator[tuple[_Size, Crop]]:
    for settings in video_settings(path):
        width, height, left, top, right, bottom = (
            int.from_bytes(settings.get(name, b"")) for name in _PIXEL_SIZE + _PIXEL_CROP
        )
        yield (width, height), Crop(left, top, width - left - right, height - top - bottom)


def _clean_apertures(file: BinaryIO) -> Iterator[tuple[_Size, Crop]]:
    for track in _descend(file, _TO_SAMPLE_ENTRIES[:2], 0, None):
        handlers = _descend(file, (b"mdia", b"hdlr"), *track)
        if not any(file.read(12)[8:] == b"vide" for _ in handlers):
            continue
        for start, end in _descend(file, _TO_SAMPLE_ENTRIES[2:], *track):
            _, entry = boxes_in(file.read(min(end - start, _LONGEST_ENTRIES))[_ENTRIES_AT:])[0]
            size = struct.unpack_from(">HH", entry, _SIZE_AT)
            clap = dict(boxes_in(entry[_BOXES_AT:])).get(b"clap")
            aperture = struct.unpack(">4IiIiI", clap) if clap else ()
            yield size, Crop(*Properties(aperture=aperture).window(*size))


def _descend(
    file: BinaryIO, kinds: tuple[bytes, ...], start: int, end: int | None
) -> Iterator[tuple[int, int]]:
    """Yield the span of each box at the path `kinds`, with the file positioned at its start."""
    for kind, size in walk_boxes(file, start, end):
        if kind == kinds[0]:
            span = file.tell(), file.tell() + size
            yield from _descend(file, kinds[1:], *span) if kinds[1:] else [span]
