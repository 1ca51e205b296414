"""Scoring at 9 to 16 bits. Colours are converted in 8-bit levels that keep their fractions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.core.arrays import Singles
from testbed.core.pictures.colour import changes_matrix, coding_of, rgb_planes
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.stages import Metric
from testbed.link.scores import Original, Scorer
from testbed.media.deep import deep_samples, level_steps

_NO_COLOUR = 128


class DeepScorer(Scorer):
    def __init__(self, media: Media, metrics: Sequence[Metric], depth: int) -> None:
        self._depth = depth
        super().__init__(media, metrics, keep=False)

    def _originals(self) -> Iterator[Original]:
        return (_DeepOriginal(frame, self._media.format, self._depth) for frame in self._media)


class _DeepOriginal(Original):
    def __init__(self, frame: Frame, form: Format, depth: int) -> None:
        super().__init__(frame, form)
        self._scales, self._peak = _scales(depth, form), (1 << depth) - 1
        self._levels, self._rgb = _levels(frame, form)

    def errors(self, frame: Frame, form: Format, clean: bool) -> tuple[dict[str, float], Any]:
        """Return MSEs scaled to a peak of 255, so that each PSNR is that of the true depth."""
        own, (levels, rgb) = self._format, _levels(frame, form)
        pairs = zip(self._levels, _converted(levels, form, own), self._scales, strict=False)
        planes = [[self._whole(plane, *scale) for plane in pair] for *pair, scale in pairs]
        errors = {name: self._error(*pair) for name, pair in zip("yuv", planes, strict=False)}
        if own.chroma != "mono":
            colours = self._rgb or _to_rgb(self._levels, own), rgb or _to_rgb(levels, form)
            whole = ([self._whole(plane, self._peak / 255) for plane in each] for each in colours)
            errors["rgb"] = sum(map(self._error, *whole)) / 3
        return errors, planes[0][1]

    def lumas(self, metric: Metric, luma: Any) -> tuple[Any, Any]:
        pair = self._whole(self._levels[0], *self._scales[0]), luma
        if metric.any_depth:
            ours, theirs = (plane * (255 / self._peak) for plane in pair)
        else:
            rounded = (np.minimum(plane / self._scales[0][0] + 0.5, 255) for plane in pair)
            ours, theirs = (plane.astype(np.uint8) for plane in rounded)
        return ours, theirs

    def _whole(self, levels: Singles, step: float, offset: float = 0) -> Singles:
        """Convert 8-bit levels to whole samples at this bit depth."""
        return np.asarray(np.rint(levels * step + offset).clip(0, self._peak))

    def _error(self, ours: Singles, theirs: Singles) -> float:
        differences = (ours - theirs).astype(np.int64).ravel()
        return int(differences @ differences) / ours.size * (255 / self._peak) ** 2


def _levels(frame: Frame, form: Format) -> tuple[list[Singles], list[Singles]]:
    """Return the Y, Cb and Cr levels, and also R, G and B if the file holds RGB."""
    shallow = list(rgb_planes(frame, form)) if form.from_rgb else frame
    planes, depth = deep_samples(frame) or (shallow, 8)
    scales = _scales(depth, form)
    levels: list[Any] = [
        (plane.astype(np.float32) - offset) / step
        for plane, (step, offset) in zip(
            planes, scales[:1] * 3 if form.from_rgb else scales, strict=False
        )
    ]
    if not form.from_rgb:
        return levels, []
    rgb = levels * (3 // len(levels))
    return _mixed(rgb, coding_of(form)), rgb


def _scales(depth: int, form: Format) -> list[tuple[float, float]]:
    """The gain and offset from 8-bit levels of Y, Cb and Cr to this depth: H.273, section 8.3."""
    step = level_steps(depth, form.full_range)[0]
    return [(step, 0), *[(step, (1 << depth - 1) - _NO_COLOUR * step)] * 2]


def _converted(levels: list[Singles], source: Format, target: Format) -> list[Singles]:
    """Convert levels to the target's colour matrix, range and chroma sampling."""
    if len(levels) == 1:
        levels = [*levels, *(np.full(shape, _NO_COLOUR, np.float32) for shape in target.shapes[1:])]
    if changes_matrix(source, target):
        affine = coding_of(target) @ np.linalg.inv(coding_of(source))
        levels = _mixed([_resized(plane, target.shapes[0]) for plane in levels], affine)
    elif source.full_range != target.full_range:
        lines = [(16, 0, 255 / 219), *[(_NO_COLOUR, _NO_COLOUR, 255 / 224)] * 2]
        levels = [
            (plane - limited) * gain + full
            if target.full_range
            else (plane - full) / gain + limited
            for plane, (limited, full, gain) in zip(levels, lines, strict=False)
        ]
    return list(map(_resized, levels, target.shapes))


def _to_rgb(levels: list[Singles], form: Format) -> list[Singles]:
    whole = _converted(levels, form, replace(form, chroma="444"))
    return _mixed(whole, np.linalg.inv(coding_of(form)))


def _mixed(planes: Sequence[Singles], affine: np.ndarray) -> list[Singles]:
    first, second, third = planes
    return [first * a + second * b + third * c + d for a, b, c, d in affine[:3].tolist()]


def _resized(plane: Singles, shape: tuple[int, int]) -> Singles:
    """Chroma is halved by averaging, and doubled linearly between centred samples, as at 8 bits."""
    for axis, size in enumerate(shape):
        at = np.arange(size)
        if size < plane.shape[axis]:
            plane = (plane.take(2 * at, axis) + plane.take(2 * at + 1, axis, mode="clip")) / 2
        elif size > plane.shape[axis]:
            far = plane.take(at // 2 + at % 2 * 2 - 1, axis, mode="clip")
            plane = (3 * plane.take(at // 2, axis) + far) / 4
    return plane
