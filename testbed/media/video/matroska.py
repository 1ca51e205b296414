"""The video settings of a Matroska or WebM file that PyAV neither gives nor takes."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from testbed.core.pictures.frames import Format

PLACEHOLDER = "room for the display size"
MUXER_OPTIONS = {"write_crc32": "0"}
"""Turns off checksums, which patching the file would make wrong."""

_SEGMENT, _TRACKS, _TRACK = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae"
_TITLE, _VIDEO, _VOID = b"\x53\x6e", b"\xe0", b"\xec"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_EBML = b"\x1a\x45\xdf\xa3"
_HEAD_BYTES, _MOST_HEAD_BYTES = 1 << 14, 1 << 20


def video_settings(path: Path) -> Iterator[dict[bytes, bytes]]:
    """For each video track, the body of each setting by its ID."""
    with path.open("rb") as file:
        head = file.read(_MOST_HEAD_BYTES)
    spans = [(0, len(head))] * head.startswith(_EBML)
    for wanted in (_SEGMENT, _TRACKS, _TRACK, _VIDEO):
        found = ((s, e) for span in spans for name, _, s, e in _walk(head, *span) if name == wanted)
        spans = list(islice(found, 1 if wanted in (_SEGMENT, _TRACKS) else None))
    for span in spans:
        yield {name: head[start:end] for name, _, start, end in _walk(head, *span)}


def write_display_size(path: Path, form: Format) -> None:
    """Write the display size into the room that the track's placeholder title reserved."""
    aspect = form.display.pixel_aspect
    wide, high = (aspect * form.width / form.height).as_integer_ratio()
    scale = -(-form.height // high)  # exact, and no smaller than the picture
    sizes = _element(_DISPLAY_WIDTH, (wide * scale).to_bytes(5), 1)
    sizes += _element(_DISPLAY_HEIGHT, (high * scale).to_bytes(5), 1)
    with path.open("r+b") as file:
        head = file.read(_HEAD_BYTES)
        start, end = 0, len(head)
        for wanted in (_SEGMENT, _TRACKS, _TRACK):
            start, end = next((s, e) for name, _, s, e in _walk(head, start, end) if name == wanted)
        track = b""
        for name, first, inside, last in _walk(head, start, end):
            if name == _VIDEO:
                parts = _walk(head, inside, last)
                old = (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT)
                kept = b"".join(head[a:b] for kind, a, _, b in parts if kind not in old)
                track += _element(_VIDEO, kept + sizes, 2)
            elif name != _TITLE:
                track += head[first:last]
        file.seek(start)
        file.write(track + _element(_VOID, bytes(end - start - len(track) - 2), 1))


def _element(name: bytes, body: bytes, size_bytes: int) -> bytes:
    return name + (1 << 7 * size_bytes | len(body)).to_bytes(size_bytes) + body


def _walk(data: bytes, at: int, end: int) -> Iterator[tuple[bytes, int, int, int]]:
    """Each EBML element's ID, and where it starts, where its body starts, and where it ends."""
    while at < end:
        size_at = at + 9 - data[at].bit_length()
        width = 9 - data[size_at].bit_length()
        body = size_at + width
        following = body + int.from_bytes(data[size_at:body]) % (1 << 7 * width)
        yield data[at:size_at], at, body, following
        at = following
