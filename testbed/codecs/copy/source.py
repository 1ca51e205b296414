"""The start of the stream's header, and turning what is decoded upright."""

from dataclasses import dataclass, replace
from struct import Struct
from typing import Literal, TypeAlias, get_args

import numpy as np

from testbed.codecs.baseline import damaged_header, describe_format, read_format, whole_picture
from testbed.core.arrays import Bytes
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.orientation import ORIENTATIONS, is_sideways, upright
from testbed.core.pictures.picture import BLOCK, Picture, pad

Kind: TypeAlias = Literal["h264", "jpeg", "stock jpeg", "hevc"]

_CROPPED, _CORNER = 128, Struct(">HH")


@dataclass(frozen=True)
class Source:
    kind: Kind
    format: Format
    """The format of the frames after they are turned upright."""
    orientation: int
    corner: tuple[int, int] | None = None
    """If the container crops the decode, the first row and column that it keeps."""

    def to_bytes(self) -> bytes:
        code = get_args(Kind).index(self.kind) * len(ORIENTATIONS) + self.orientation - 1
        corner = _CORNER.pack(*self.corner) if self.corner else b""
        return describe_format(self.format) + bytes([code + _CROPPED * bool(corner)]) + corner

    @property
    def stored(self) -> Format:
        """The format before it is turned."""
        form, sideways = self.format, is_sideways(self.orientation)
        return replace(form, width=form.height, height=form.width) if sideways else form

    def upright(self, samples: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(upright(samples, self.orientation))

    def shown(self, frame: Frame, decoded: Picture, top: int = 0, left: int = 0) -> Picture:
        """Wrap an upright `frame`, with the damage of `decoded` cropped at (top, left)."""
        picture = whole_picture(frame, self.format).picture
        picture.whole = frame

        def moved(flags: Bytes, plane: int) -> Bytes:
            """Each block takes the flags at its centre, in luma's pixels."""
            tall, wide = np.floor_divide(decoded.planes[0].shape, flags.shape)
            pixels = flags.repeat(tall, axis=0).repeat(wide, axis=1)[top:, left:]
            pixels = self.upright(pixels[: self.stored.height, : self.stored.width])
            tall, wide = (BLOCK << shift for shift in picture.shifts(plane))
            padded = pad(pixels, *picture.planes[0].shape)
            return padded[tall // 2 :: tall, wide // 2 :: wide].copy()

        if decoded.damaged:
            last = len(decoded.damage) - 1
            picture.damage = [moved(decoded.damage[min(n, last)], n) for n in range(len(frame))]
        if decoded.rebuilt is not None and decoded.rebuilt.any():
            picture.rebuilt = moved(decoded.rebuilt, 0)
        return picture


def read_source(header: bytes) -> tuple[Source, bytes]:
    """Return the source that a header describes, and the rest of the header."""
    form, rest = read_format(header)
    clips: tuple[Kind, ...] = "h264", "hevc"
    for clip in clips if len(rest) > _CORNER.size else ():
        turn = rest[0] - _CROPPED - get_args(Kind).index(clip) * len(ORIENTATIONS)
        if 0 <= turn < len(ORIENTATIONS):
            corner = _CORNER.unpack_from(rest, 1)
            return Source(clip, form, turn + 1, corner), rest[1 + _CORNER.size :]
    if not rest or rest[0] >= len(get_args(Kind)) * len(ORIENTATIONS):
        raise damaged_header("it names no known kind of stream")
    kind, turn = divmod(rest[0], len(ORIENTATIONS))
    return Source(get_args(Kind)[kind], form, turn + 1), rest[1:]


def remarks_on_scores(media: Media) -> list[str]:
    if media.coded and media.coded.reference:
        return []
    return [
        f"{media.name}: Scores are against its own clean decode, so they show the channel's "
        "damage alone. Give the original as the reference to count the coding loss too."
    ]
