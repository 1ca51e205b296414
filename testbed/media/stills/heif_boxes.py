"""What a HEIC or AVIF file says of its primary picture (ISO/IEC 23008-12), which decoders hide."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from testbed.core.pictures.display import UNSTATED, Display, aspect_of

_LONGEST_META = 1 << 24
_FULL_BOX = 4
"""The bytes of version and flags."""
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20


@dataclass(frozen=True)
class Properties:
    bits: int = 8
    display: Display = field(default_factory=Display)
    """The colour tags and pixel aspect, before the picture is rotated."""
    sideways: bool = False
    aperture: tuple[int, ...] = ()
    """Numerator and denominator of the width, the height, and the centre's two offsets."""

    def window(self, width: int, height: int) -> tuple[int, int, int, int]:
        """Left, top, width and height of what is shown."""
        if not self.aperture or not all(self.aperture[1::2]):
            return 0, 0, width, height
        wide, high, right, down = map(Fraction, self.aperture[::2], self.aperture[1::2])
        left, top = int((width - wide) / 2 + right), int((height - high) / 2 + down)
        fits = 0 <= left < left + wide <= width and 0 <= top < top + high <= height
        return (left, top, int(wide), int(high)) if fits else (0, 0, width, height)


def top_level_boxes(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        return [kind for kind, _ in walk_boxes(file)]


def primary_properties(path: Path) -> Properties:
    with path.open("rb") as file:
        sizes = (size for kind, size in walk_boxes(file) if kind == b"meta")
        meta = dict(boxes_in(file.read(min(next(sizes, 0), _LONGEST_META))[_FULL_BOX:]))
    if not {b"pitm", b"iprp"} <= meta.keys():
        return Properties()
    parts = dict(boxes_in(meta[b"iprp"]))
    listed = boxes_in(parts[b"ipco"])
    places = _associations(parts[b"ipma"], int.from_bytes(meta[b"pitm"][_FULL_BOX:]))
    own = [listed[place - 1] for place in places if place]
    found = dict(own)
    # A grid has no codec's record of its own, but its tiles do.
    record = found.get(b"av1C") or next((body for kind, body in listed if kind == b"av1C"), None)
    flags = record[2] if record else 0
    colour = next((body for kind, body in own if kind + body[:4] == b"colrnclx"), None)
    primaries, transfer = (colour[5], colour[7]) if colour else (UNSTATED, UNSTATED)
    aspect = aspect_of(*struct.unpack(">II", found[b"pasp"])) if b"pasp" in found else Fraction(1)
    return Properties(
        8 + 2 * bool(flags & _HIGH_DEPTH) + 2 * bool(flags & _TWELVE_BITS),
        Display(UNSTATED, primaries, transfer, aspect),
        bool(found.get(b"irot", b"\0")[0] % 2),
        struct.unpack(">4IiIiI", found[b"clap"]) if b"clap" in found else (),
    )


def walk_boxes(file: BinaryIO, at: int = 0, end: int | None = None) -> Iterator[tuple[bytes, int]]:
    """The type and size of each box, with the file at the start of its contents."""
    end = file.seek(0, io.SEEK_END) if end is None else end
    while at + 8 <= end:
        file.seek(at)
        size, kind = struct.unpack(">I4s", file.read(8))
        size = int.from_bytes(file.read(8)) if size == 1 else size or end - at
        if at + size < file.tell():
            return
        yield kind, at + size - file.tell()
        at += size


def boxes_in(data: bytes) -> list[tuple[bytes, bytes]]:
    file = io.BytesIO(data)
    return [(kind, file.read(min(size, len(data)))) for kind, size in walk_boxes(file)]


def _associations(table: bytes, item: int) -> list[int]:
    """The places, from 1, of an item's properties."""
    id_bytes, place_bytes = 4 if table[0] else 2, 1 + table[3] % 2
    file = io.BytesIO(table[_FULL_BOX + 4 :])
    while number := file.read(id_bytes):
        places = [int.from_bytes(file.read(place_bytes)) for _ in range(ord(file.read(1)))]
        if int.from_bytes(number) == item:
            return [place % (1 << 8 * place_bytes - 1) for place in places]  # less `essential`
    return []
