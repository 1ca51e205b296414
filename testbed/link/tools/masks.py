"""Which pixels a user's mask marks as lost."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from testbed.core.arrays import Bytes, Plane
from testbed.core.errors import InputError
from testbed.core.pictures.colour import to_rgb
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.media.arrays import as_array, channels_last, is_array
from testbed.media.deep import deep_samples, nonzero_samples
from testbed.media.load import load
from testbed.media.notes import WHITE_IS_ZERO_NOTE

_VIDEO_BLACK, _OPAQUE = 16, 255
_PAINT_LEVELS = 32
"""An opaque area with more luma levels than this is taken as a picture, not as paint."""

_Marked: TypeAlias = Literal["transparent", "painted", "non-black painted"]


def as_mask(mask: Media | ArrayLike, frames: int) -> Media:
    """Return media that is non-black where pixels are lost, with notes on how it was read."""
    drawn = mask if isinstance(mask, Media) else _from_array(mask, frames)
    marks = _by_alpha(drawn) or _by_white(drawn) or replace(drawn, notes=(), alpha=None)
    if not 0.5 < (share := _share(marks)) < 1:
        return marks
    doubt = (
        f"The mask {drawn.name} marks {share:.0%} as lost. Is it inverted? Black marks a good "
        "pixel."
    )
    return replace(marks, notes=(*marks.notes, doubt))


def _share(mask: Media) -> float:
    return sum(map(np.count_nonzero, lost_pixels(mask))) / (mask.format.pixels * len(mask))


def _by_white(drawn: Media) -> Media | None:
    """Read a TIFF mask that stores white as zero, taking the smaller part as lost."""
    if WHITE_IS_ZERO_NOTE not in drawn.notes:
        return None
    form, read = drawn.format.of_map, partial(_non_white, drawn)
    stored = Media(drawn.name, form, len(drawn), read, paths=drawn.paths)
    fewer = _share(stored) <= _share(drawn)
    note = (
        f"The mask {drawn.name} stores white as zero, so it can be read either way. The smaller "
        f"part is taken as lost: {'its non-zero samples' if fewer else 'what is not shown black'}."
    )
    return replace(stored if fewer else drawn, notes=(note,), alpha=None)


def _non_white(mask: Media) -> Iterator[Frame]:
    for frame in mask:
        planes, depth = deep_samples(frame) or (frame, 8)
        yield ((planes[0] != (1 << depth) - 1).view(np.uint8),)


def _by_alpha(drawn: Media) -> Media | None:
    marked = _marked_by_alpha(drawn)
    if marked is None:
        return None
    note = f"The mask {drawn.name} has an alpha channel: its {marked} pixels are taken as lost."
    read = partial(_alpha_marks, drawn, marked)
    return Media(drawn.name, drawn.format.of_map, len(drawn), read, (note,), drawn.paths)


def lost_pixels(mask: Media) -> Iterator[Bytes]:
    """For each frame of a mask, 1 where it is not black."""
    form = mask.format
    for frame in mask:
        if (nonzero := nonzero_samples(frame)) is not None:
            lost = nonzero
        elif form.from_rgb:
            lost = np.asarray(to_rgb(frame, form).any(axis=2))
        else:
            # Black is 16 in a limited-range clip, unless it was written without heed to range.
            luma = frame[0]
            limited = not form.full_range and (luma == _VIDEO_BLACK).sum() > (luma == 0).sum()
            lost = luma > (_VIDEO_BLACK if limited else 0)
        yield np.ascontiguousarray(lost).view(np.uint8)


def _from_array(mask: ArrayLike, frames: int) -> Media:
    if isinstance(mask, Image.Image):
        return load(mask)
    if (
        isinstance(mask, str)
        or not is_array(mask)
        or (array := as_array(mask)).dtype.kind not in "buif"
    ):
        raise InputError("A mask is an array of numbers, or media from testbed.load.")
    one_for_each = array.ndim == 3 and len(array) == frames and array.shape[2] not in (1, 3, 4)
    clip, _ = channels_last(array, grey=one_for_each)
    if clip.shape[3] in (2, 4) and np.ptp(clip[..., -1].astype(float)):
        peak = float(clip.max())
        return load(np.ceil(clip.clip(0) / peak * _OPAQUE).astype(np.uint8))
    colours = clip[..., : 3 if clip.shape[3] > 2 else 1]
    return load((colours != 0).any(axis=3, keepdims=True).view(np.uint8))


def _marked_by_alpha(mask: Media) -> _Marked | None:
    """Tell whether alpha marks paint on a clear layer, an erased area, or nothing (None)."""
    if mask.alpha is None:
        return None
    opacities, lumas = np.zeros(_OPAQUE + 1, int), np.zeros(_OPAQUE + 1, int)
    coloured = hidden = 0
    for frame, lost, alpha in zip(mask, lost_pixels(mask), mask.alpha(), strict=False):
        opacities += np.bincount(alpha.ravel(), minlength=len(opacities))
        lumas += np.bincount(frame[0][alpha == _OPAQUE], minlength=len(lumas))
        coloured += int(np.count_nonzero(lost[alpha > 0]))
        hidden += int(np.count_nonzero(lost[alpha == 0]))
    total, visible = opacities.sum(), opacities[1:].sum()
    if np.count_nonzero(opacities) == 1:
        return None
    if 0 < 2 * coloured <= visible and 2 * visible > total:  # white on black, and a clear margin
        return "non-black painted"
    if np.count_nonzero(lumas) > _PAINT_LEVELS:
        return "transparent"
    if coloured == visible < total and not hidden:  # colour and alpha agree
        return "painted"
    return "painted" if 2 * visible <= total else "transparent"


def _alpha_marks(mask: Media, marked: _Marked) -> Iterator[Frame]:
    assert mask.alpha is not None
    for coloured, alpha in zip(lost_pixels(mask), mask.alpha(), strict=False):
        lost: Plane = (alpha < _OPAQUE if marked == "transparent" else alpha > 0).astype(np.uint8)
        yield (lost & coloured if marked == "non-black painted" else lost,)
