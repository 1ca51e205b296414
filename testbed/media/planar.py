"""Uncompressed planar frames, as Y4M and raw YUV files hold them."""

import re
from dataclasses import dataclass
from typing import BinaryIO, cast

import numpy as np

from testbed.core.arrays import Plane
from testbed.core.media import Chroma, Format, Frame
from testbed.media.notes import ALPHA_NOTE


@dataclass(frozen=True)
class Layout:
    """How a frame lies in a file: Y, then Cb and Cr, in bytes or little-endian words."""

    format: Format
    depth: int = 8
    alpha: bool = False

    @property
    def frame_bytes(self) -> int:
        samples = sum(rows * columns for rows, columns in self.format.shapes)
        return (samples + self.alpha * self.format.pixels) * (1 if self.depth == 8 else 2)

    @property
    def notes(self) -> tuple[str, ...]:
        deep = [f"{self.depth}-bit samples are scaled to 8 bits."] * (self.depth > 8)
        return (*deep, *[ALPHA_NOTE] * self.alpha)

    def read(self, file: BinaryIO) -> Frame | None:
        """The next frame, or None if the file ends first."""
        data = np.frombuffer(file.read(self.frame_bytes), np.uint8)
        if data.size < self.frame_bytes:
            return None
        samples = data if self.depth == 8 else data.view("<u2")
        planes = []
        for rows, columns in self.format.shapes:
            planes.append(samples[: rows * columns].reshape(rows, columns))
            samples = samples[rows * columns :]
        return self.narrow(planes)

    def narrow(self, planes: list[np.ndarray]) -> Frame:
        """New 8-bit planes from planes of this depth."""
        if self.depth == 8:
            return tuple(plane.copy() for plane in planes)
        # Video levels, and chroma's midpoint, scale by powers of two; full-range white is all ones.
        step = 1 << (self.depth - 8)
        luma_step = ((1 << self.depth) - 1) / 255 if self.format.full_range else step
        return (_divide(planes[0], luma_step), *(_divide(plane, step) for plane in planes[1:]))


def _divide(plane: np.ndarray, step: float) -> Plane:
    levels = np.minimum(np.arange(1 << 16) / step + 0.5, 255).astype(np.uint8)
    return np.asarray(levels[plane])


def parse_pixel_format(name: str) -> tuple[Chroma, int, bool, bool] | None:
    """(chroma, depth, full range, alpha) for one of FFmpeg's names of planar formats."""
    match = re.fullmatch(r"(?:gray|yuv([ja]?)(420|422|444)p)(?:(9|10|12|14|16)(?:le)?)?", name)
    if not match:
        return None
    variant, chroma, depth = match.groups()
    return (
        cast(Chroma, chroma or "mono"),
        int(depth or 8),
        variant == "j" or not chroma,
        variant == "a",
    )


def write_frame(file: BinaryIO, frame: Frame) -> None:
    for plane in frame:
        file.write(np.ascontiguousarray(plane).data)
