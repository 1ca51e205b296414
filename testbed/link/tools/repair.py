"""Concealing a user's own damage, given by a mask."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat, tee

import numpy as np
from numpy.typing import ArrayLike

from testbed.core.arrays import Bytes
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError
from testbed.core.pictures.colour import RgbFrame, from_rgb, to_rgb
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import BLOCK, LOST, MACROBLOCK, Picture, ReadyFrame, pad
from testbed.core.stages import Concealer
from testbed.core.stages.decoding_loop import finish_frames
from testbed.deblocking.none import NoDeblocking
from testbed.link.tools.masks import as_mask, lost_pixels


def conceal(media: Media, mask: Media | ArrayLike, method: Spec = "auto") -> Media:
    """Return `media` with its lost pixels filled in. Their old values have no effect.

    The work is done whenever the result is read.

    Args:
        media: The damaged still or clip, from `testbed.load`.
        mask: Media or an array that is non-zero where pixels are lost. An array has the shape
            (rows, columns) for all frames alike, or (frames, rows, columns). If the mask is drawn
            in an alpha channel, the result's notes say how it was read.
        method: The concealment, such as "directional". `testbed list conceal` shows them all.

    >>> import testbed as tb
    >>> photo, scratch = tb.load("camera"), np.zeros((512, 512), bool)
    >>> scratch[100:104] = True
    >>> len(tb.conceal(photo, scratch, "directional"))
    1
    """
    if not isinstance(media, Media):
        raise InputError(f"conceal takes media, not {type(media).__name__}: use testbed.load.")
    concealer, masks = build(Concealer, method), as_mask(mask, len(media))
    _check_fit(media, masks)
    form = media.format

    def read() -> Iterator[Frame]:
        lost = lost_pixels(masks)
        pairs = zip(media, repeat(next(lost)) if len(masks) == 1 else lost, strict=False)
        sources, originals = tee(pairs)
        frames = (ReadyFrame(_blank(frame, marked, form)) for frame, marked in sources)
        pictures = finish_frames(frames, concealer, NoDeblocking(), form)
        for picture, (original, marked) in zip(pictures, originals, strict=True):
            frame = picture.cropped(form)
            if isinstance(original, RgbFrame):
                # Good pixels are not put through Y Cb Cr and back, which would move some by one.
                mended, kept = to_rgb(frame, form), to_rgb(original, form)
                frame = from_rgb(np.where(marked[..., None], mended, kept))
            yield frame

    notes, paths = media.notes + masks.notes, media.paths + masks.paths
    mended = Media(f"{media.name} concealed", form, len(media), read, notes, paths, media.is_raw)
    return replace(mended, times=media.times, assumed=media.assumed)


def _check_fit(media: Media, mask: Media) -> None:
    form, given = media.format, mask.format
    if (given.width, given.height) != (form.width, form.height):
        raise InputError(
            f"The mask {mask.name} is {given.width}×{given.height}, but {media.name} is "
            f"{form.width}×{form.height}. They must be the same size."
        )
    if len(mask) not in (1, len(media)):
        raise InputError(
            f"The mask {mask.name} has {len(mask)} frames, but {media.name} has {len(media)}. "
            "Give one picture for all frames, or one for each."
        )


def _any_within(mask: Bytes, rows: int, columns: int) -> Bytes:
    """1 for each cell of this size that holds a lost pixel."""
    tall = mask.reshape(-1, rows, mask.shape[1]).max(axis=1)
    return np.asarray(tall.reshape(len(tall), -1, columns).max(axis=2))


def _blank(frame: Frame, lost: Bytes, form: Format) -> Picture:
    """Pad a frame to whole macroblocks, and set every sample of a lost pixel to mid-grey."""
    padded = pad(lost, *(size + -size % MACROBLOCK for size in lost.shape))
    down, across = CHROMA_SHIFTS[form.chroma]
    masks = [padded] + [_any_within(padded, 1 << down, 1 << across)] * (len(frame) - 1)
    planes = [pad(plane, *mask.shape) for plane, mask in zip(frame, masks, strict=True)]
    for plane, mask, (rows, columns) in zip(planes, masks, form.shapes, strict=True):
        # The padding repeats the plane's last samples, so it is lost wherever they are.
        mask[:] = pad(mask[:rows, :columns], *mask.shape)
        plane[mask != 0] = 128
    flags = [_any_within(mask, BLOCK, BLOCK) * np.uint8(LOST) for mask in masks]
    return Picture(planes, flags, masks)
