"""Frames that remember their file's samples of 9 to 16 bits, for `compare` to score."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Plane
from testbed.core.pictures.colour import RgbFrame
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media


class Samples(NamedTuple):
    planes: Sequence[np.ndarray]
    """Y, or Y Cb Cr; but if the format is `from_rgb`, grey or R G B."""
    depth: int


class _Planes(tuple[Plane, ...]):
    """A frame that, unlike a plain tuple, can hold attributes."""


def remembering(
    frame: Frame, samples: Samples | None, nonzero: NDArray[np.bool_] | None = None
) -> Frame:
    """Attach a file's deep samples to a frame.

    `nonzero` marks the samples that are not zero, for use as a mask, since scaling can round a
    sample to zero.
    """
    deep = frame if isinstance(frame, RgbFrame) else _Planes(frame)
    vars(deep).update(samples=samples, nonzero=nonzero)
    return deep


def deep_samples(frame: Frame) -> Samples | None:
    return getattr(frame, "samples", None)


def nonzero_samples(frame: Frame) -> NDArray[np.bool_] | None:
    return getattr(frame, "nonzero", None)


def depth_of(media: Media) -> int:
    samples = deep_samples(next(iter(media), ()))
    return samples.depth if samples else 8


def level_steps(depth: int, full_range: bool) -> tuple[float, float, float]:
    """Return the size of one 8-bit level of Y, Cb and Cr at this bit depth."""
    # Video levels, and chroma's midpoint, scale by powers of two; full-range white is all ones.
    step = 1 << (depth - 8)
    return ((1 << depth) - 1) / 255 if full_range else step, step, step
