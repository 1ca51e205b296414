"""Checking a container's size against its headers, since FFmpeg reads a cut file silently."""

from pathlib import Path
from typing import BinaryIO

from testbed.core.errors import InputError

_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_BOXES = (b"ftyp", b"meta", b"moov", b"mdat", b"moof", b"mfra", b"free", b"wide", b"sidx", b"uuid")


def refuse_truncated(path: Path) -> None:
    """Refuse a truncated MP4, QuickTime, Matroska, WebM or AVI file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        end = 0
        while end < size and (part := _part_size(file, end)):
            end += part
    if end > size:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and its header promises {end:,}."
        )


def _part_size(file: BinaryIO, start: int) -> int:
    """The bytes in the top-level part at `start`; 0 if it is of no known kind, or open-ended."""
    file.seek(start)
    head = file.read(16).ljust(16, b"\0")
    if head[4:8] in _BOXES:
        size = int.from_bytes(head[:4])
        return int.from_bytes(head[8:]) if size == 1 else size
    if head[:4] == b"RIFF" and head[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(head[4:8], "little")
    if head[:4] in (_MATROSKA, _SEGMENT) and head[4]:
        width = 9 - head[4].bit_length()
        unknown = (1 << 7 * width) - 1
        size = int.from_bytes(head[4 : 4 + width]) & unknown
        return 0 if size == unknown else 4 + width + size
    return 0
