"""Stills and clips. A still is a clip of one frame."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from testbed.core.arrays import Plane
from testbed.core.pictures.frames import Format, Frame


class CodedPicture(NamedTuple):
    parts: Sequence[bytes]
    """A whole JPEG file, the NAL units of a frame, or an MPEG-4 frame."""
    place: int = 0
    """The picture's index in display order, or -1 if it is decoded but not shown."""
    checksum: int = 0
    """For H.264, the CRC-32 of its luma, upright, as FFmpeg ordinarily decodes it."""


@dataclass(frozen=True, eq=False)
class CodedFile:
    """The bits that a JPEG, H.264, HEVC or MPEG-4 file holds."""

    kind: Literal["jpeg", "mpeg4", "h264", "hevc"]
    format: Format
    """The format of the decoded frames, after they are turned upright."""
    orientation: int
    """The EXIF orientation that turns the decoded frames upright."""
    read: Callable[[int], Iterable[CodedPicture]] = field(repr=False)
    """Given n, returns the coded pictures that the first n frames need, in decoding order."""
    reference: str = ""
    """The name of the original, if the media's frames come from it and not from these bits."""
    corner: tuple[int, int] | None = None
    """If the container crops the decode, the first row and column that it keeps."""

    def held(self, frames: int) -> "CodedFile":
        """Return a copy that holds its pictures in memory, for a process that lacks the file."""
        return replace(self, read=partial(_held, list(self.read(frames))))


def _held(pictures: list[CodedPicture], frames: int) -> list[CodedPicture]:
    return pictures


@dataclass(frozen=True, eq=False)
class Media:
    """A still or a clip, as `testbed.load` returns it. A still is a clip of one frame.

    Iterating gives each frame as a tuple of 8-bit planes: Y, or Y Cb Cr. The frames are read afresh
    each time, so a long clip is never in memory.

    Attributes:
        name: The name that results show for it.
        format: The frames' size, chroma sampling and frame rate.
        length: The number of frames, which `len` gives too.
        read: A function that returns the frames from the start.
        notes: A note on each conversion that was made in reading it.
        paths: The files that it comes from.
    """

    name: str
    format: Format
    length: int
    read: Callable[[], Iterable[Frame]] = field(repr=False)
    notes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = field(default=(), repr=False)
    is_raw: bool = False
    """Whether it comes from a headerless file, which a size and a pixel format describe."""
    coded_as: str = field(default="", repr=False)
    """The lossy format that the user's file holds, if any."""
    coded: CodedFile | None = field(default=None, repr=False)
    times: tuple[float, ...] = field(default=(), repr=False)
    """Each frame's timestamp in seconds, if the file has them."""
    concealed: tuple[int, ...] = field(default=(), repr=False)
    """The frames, from 0, in which the file's decoder met damage."""
    assumed: tuple[Literal["range", "rate"], ...] = field(default=(), repr=False)
    """What `format` gives although the source did not state it."""
    alpha: Callable[[], Iterable[Plane]] | None = field(default=None, repr=False)
    """Reads each frame's opacity, which is not sent. It can be a mask."""

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Frame]:
        return islice(self.read(), self.length)

    def _repr_html_(self) -> str:
        from testbed.core.pictures.preview import preview_html

        return preview_html(self)

    def _repr_png_(self) -> bytes:
        from testbed.core.pictures.preview import preview_png

        return preview_png(self)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the samples and their layout. It does not depend on the file format."""
        form = self.format
        layout = f"{form.width}x{form.height} {form.chroma} {form.from_rgb} {self.length}"
        digest = hashlib.sha256(layout.encode())
        for frame in self:
            for plane in frame:
                digest.update(plane.tobytes())
        return digest.hexdigest()

    @cached_property
    def coded_digest(self) -> str:
        """The SHA-256 of the file's own compressed bits, as far as its frames need them."""
        digest = hashlib.sha256()
        if self.coded:
            digest.update(f"{self.coded.format} {self.coded.orientation}".encode())
            digest.update(str(self.coded.corner or "").encode())
            for parts, place, _ in self.coded.read(self.length):
                digest.update(repr((place, *map(len, parts))).encode() + b"".join(parts))
        return digest.hexdigest()
