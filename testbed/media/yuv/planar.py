"""Uncompressed frames, as Y4M and raw YUV files hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from testbed.core.arrays import Plane
from testbed.core.pictures.frames import Chroma, Format, Frame
from testbed.media.deep import Samples, level_steps, remembering
from testbed.media.notes import ALPHA_NOTE, depth_note

DEPTHS = (9, 10, 12, 14, 16)


class Packing(NamedTuple):
    order: tuple[str, ...] = ("Y", "U", "V")
    """For each plane in the file, the components that are interleaved in it."""
    high_bits: bool = False
    """Whether deep samples lie at the top of their words."""
    big_endian: bool = False


PLANAR = Packing()


@dataclass(frozen=True)
class Layout:
    """How a frame lies in a file, in bytes or in words."""

    format: Format
    depth: int = 8
    alpha: bool = False
    packing: Packing = PLANAR

    @property
    def frame_bytes(self) -> int:
        samples = sum(rows * turns * len(order) for order, rows, turns in self._file_planes)
        return (samples + self.alpha * self.format.pixels) * self.dtype.itemsize

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("u1" if self.depth == 8 else ">u2" if self.packing.big_endian else "<u2")

    @property
    def notes(self) -> tuple[str, ...]:
        return (*[depth_note(self.depth)] * (self.depth > 8), *[ALPHA_NOTE] * self.alpha)

    @property
    def _file_planes(self) -> list[tuple[str, int, int]]:
        """Each stored plane's order of components, its rows, and the order's repeats in a row."""
        shapes = self.format.shapes
        orders = self.packing.order[: len(shapes)]
        return [(order, *shapes[0 if order == "Y" else 1]) for order in orders]

    @property
    def _spare_bits(self) -> int:
        return (16 - self.depth) * self.packing.high_bits

    def read(self, file: BinaryIO) -> Frame | None:
        """The next frame, or None if the file ends first."""
        data = file.read(self.frame_bytes)
        if len(data) < self.frame_bytes:
            return None
        samples, planes = np.frombuffer(data, self.dtype), {}
        samples = samples >> self._spare_bits if self._spare_bits else samples
        for order, rows, turns in self._file_planes:
            block, samples = np.split(samples, [rows * turns * len(order)])
            for name in set(order):
                step = len(order) // order.count(name)
                planes[name] = block.reshape(rows, -1)[:, order.index(name) :: step]
        named = zip("YUV", self.format.shapes, strict=False)
        return self.narrow([planes[name][:, :columns] for name, (_, columns) in named])

    def read_alpha(self, file: BinaryIO) -> Plane | None:
        """The next frame's last plane."""
        samples = np.frombuffer(file.read(self.frame_bytes), self.dtype)[-self.format.pixels :]
        if samples.size < self.format.pixels:
            return None
        return np.asarray(samples >> self.depth - 8, np.uint8).reshape(self.format.shapes[0])

    def write(self, file: BinaryIO, frame: Frame) -> None:
        planes = dict(zip("YUV", self._widen(frame), strict=False))
        for order, rows, turns in self._file_planes:
            block = np.zeros((rows, turns * len(order)), self.dtype)
            for name in set(order):
                places = block[:, order.index(name) :: len(order) // order.count(name)]
                places[:, : planes[name].shape[1]] = planes[name]
            file.write(block.data)
        if self.alpha:
            file.write(np.full(self.format.pixels, (1 << self.depth) - 1, self.dtype).data)

    def narrow(self, planes: Sequence[np.ndarray]) -> Frame:
        """New 8-bit planes from planes of this depth."""
        if self.depth == 8:
            return tuple(plane.copy() for plane in planes)
        return remembering(tuple(map(_divide, planes, self._steps)), Samples(planes, self.depth))

    def _widen(self, frame: Frame) -> Sequence[np.ndarray]:
        if self.depth == 8:
            return frame
        pairs = zip(frame, self._steps, strict=False)
        return [
            np.rint(plane * float(step)).astype(np.uint16) << self._spare_bits
            for plane, step in pairs
        ]

    @property
    def _steps(self) -> tuple[float, float, float]:
        return level_steps(self.depth, self.format.full_range)


def _divide(plane: np.ndarray, step: float) -> Plane:
    levels = np.minimum(np.arange(1 << 16) / step + 0.5, 255).astype(np.uint8)
    return np.ascontiguousarray(levels[plane])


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
