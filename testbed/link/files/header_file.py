"""NAME.header. docs/file-format.md gives the layout, and every version stays readable."""

import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

from testbed.core.arrays import CERTAIN
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display, aspect_of
from testbed.core.pictures.frames import Format

MAGIC, VERSION = b"\x89TBH", 1
STAGES = ("codec", "protection", "decoder", "conceal", "deblock")

_FRONT = struct.Struct(">4sBIIIBBII")
_CHECK = struct.Struct(">I")
_UNCOUNTED_BYTES = 256
_DISPLAY = re.compile(r"(\d{1,3}) (\d{1,3}) (\d{1,3}) ([1-9]\d{0,4}):([1-9]\d{0,4})", re.ASCII)

_LONGEST_FILE = 1 << 27
_ANY_RATE_PIXELS = 1 << 24
_MOST_PIXELS_PER_BIT = 10_000


@dataclass(frozen=True)
class HeaderFile:
    width: int
    height: int
    frames: int
    reliability: int
    """The soft magnitude of a hard bit from the channel that the sender named."""
    stages: dict[str, str]
    """The spec of each of `STAGES`."""
    codec_header: bytes
    allocation: bytes
    display: Display

    def to_bytes(self) -> bytes:
        stages = "\n".join(self.stages[option] for option in STAGES) + _display_line(self.display)
        parts = stages.encode(), self.codec_header, self.allocation
        numbers = self.width, self.height, self.frames, self.reliability, *map(len, parts)
        body = _FRONT.pack(MAGIC, VERSION, *numbers) + b"".join(parts)
        return body + _CHECK.pack(zlib.crc32(body))

    def check_rate(self, bits: int) -> None:
        """Refuse too many pixels per bit, so that a tiny file cannot demand hours of work."""
        pixels = self.width * self.height * self.frames
        if pixels > max(_ANY_RATE_PIXELS, _MOST_PIXELS_PER_BIT * bits):
            raise InputError(
                f"{self.frames:,} × {self.width}×{self.height} pixels are too many for {bits:,} "
                f"bits. Files hold at most {_MOST_PIXELS_PER_BIT:,} pixels for each bit."
            )


def room_for_stages(display: Display) -> int:
    """Return the header bytes left for the stages' names, less one for padding NAME.bits."""
    return _UNCOUNTED_BYTES - _FRONT.size - _CHECK.size - 1 - len(_display_line(display))


def _display_line(display: Display) -> str:
    if display == Display():
        return ""
    return f"\n{display.primaries} {display.transfer} {display.matrix} {display.aspect_name}"


def _read_display(line: str) -> Display:
    found = _DISPLAY.fullmatch(line)
    if not found or max(map(int, found.groups()[:3])) > 255:
        raise InputError("It is damaged: its colour tags and pixel aspect cannot be read.")
    primaries, transfer, matrix, wide, high = map(int, found.groups())
    return Display(matrix, primaries, transfer, aspect_of(wide, high))


def read_header_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
            return start + file.read(_LONGEST_FILE) if start == MAGIC else start
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def parse_header_file(data: bytes) -> HeaderFile:
    if not data:
        raise InputError("It is empty.")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError("It is not a header that `testbed encode` wrote.")
    if len(data) > len(MAGIC) and (version := data[len(MAGIC)]) != VERSION:
        raise InputError(
            f"Its format is version {version}, and this release reads version {VERSION}. "
            + ("It needs a newer release." if version > VERSION else "It is damaged.")
        )
    if len(data) < (least := _FRONT.size + _CHECK.size):
        raise InputError(f"It is cut short: it has {len(data)} bytes, and any has over {least}.")
    _, _, width, height, frames, reliability, *lengths = _FRONT.unpack_from(data)
    if len(data) != (due := least + sum(lengths)):
        fault = "cut short" if len(data) < due else "too long"
        raise InputError(f"It is {fault} or damaged: it has {len(data):,} bytes, not {due:,}.")
    if _CHECK.pack(zlib.crc32(data[: -_CHECK.size])) != data[-_CHECK.size :]:
        raise InputError("It is damaged: its checksum is wrong. A header must arrive intact.")
    Format(width, height)
    header_at = _FRONT.size + lengths[0]
    allocation_at = header_at + lengths[1]
    specs = data[_FRONT.size : header_at].decode(errors="replace").split("\n")
    display = _read_display(specs.pop()) if len(specs) == len(STAGES) + 1 else Display()
    if len(specs) != len(STAGES) or not all(spec.isprintable() for spec in specs):
        raise InputError("It is damaged: its list of stages cannot be read.")
    if not frames or not 1 <= reliability <= CERTAIN:
        raise InputError(f"It is damaged: it gives {frames} frames, at reliability {reliability}.")
    stages = dict(zip(STAGES, specs, strict=True))
    parts = data[header_at:allocation_at], data[allocation_at : -_CHECK.size]
    return HeaderFile(width, height, frames, reliability, stages, *parts, display)
