"""Media from arrays, tensors, Pillow's images, and lists of frames or of planes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from PIL import Image

from testbed.core.errors import InputError
from testbed.core.pictures.colour import RgbFrame, from_rgb, to_rgb
from testbed.core.pictures.frames import CHROMA_SHIFTS, Format
from testbed.core.pictures.media import Media
from testbed.media.deep import Samples, remembering
from testbed.media.levels import OVERSHOOT, Levels, clipping_notes, scale_note
from testbed.media.notes import ALPHA_NOTE, RGB_NOTE
from testbed.media.stills.images import format_of, still_of
from testbed.media.stills.pages import reading
from testbed.media.stills.pillow_files import page_of
from testbed.media.yuv.planar import Layout
from testbed.media.yuv.raw_formats import pixel_format_named

_CHANNELS = (1, 3, 4)
_GREY_OR_RGB = {"gray": True, "grey": True, "rgb": False, "rgba": False}
_WORD = 65535
_ALIKE = 0.5
"""The least correlation of two frames of one scene."""
_ALL_SPREAD, _PAIR_SPREAD = 0.1, 0.04
"""The most, in σ, by which three frames' histograms differ; or two, if the third is damaged."""


def is_array(source: object) -> bool:
    protocols = ("__array__", "__array_interface__")
    return isinstance(source, list | tuple) or any(hasattr(source, name) for name in protocols)


def read_array(source: Any, pixel_format: str | None = None) -> Media:
    """Read an array. `pixel_format` (`gray`, `rgb` or planar YUV) settles an ambiguous shape."""
    if isinstance(source, Image.Image):
        with reading("in memory"):
            return still_of(page_of(source), "array")
    grey = _GREY_OR_RGB.get(str(pixel_format).lower())
    if grey is None and (frames := _planar_frames(source, pixel_format is not None)):
        return _read_planes(frames, pixel_format)
    if pixel_format and grey is None:
        raise InputError(
            f"The pixel format {pixel_format!r:.40} does not describe this array. Give 'gray', "
            "'rgb', or one such as 'yuv444p' with the planes Y, Cb and Cr."
        )
    clip, notes = channels_last(as_array(source), grey)
    levels = _levels(clip)
    alpha = None
    if clip.shape[3] in (2, 4):
        alpha = partial(iter, [levels.narrow(frame[..., -1]).copy() for frame in clip])
        notes.append(ALPHA_NOTE)
    clip = clip[..., :3] if clip.shape[3] > 2 else clip[..., 0]
    form = format_of(clip[0])
    planes = [from_rgb(f) if form.from_rgb else (f.copy(),) for f in map(levels.narrow, clip)]
    if levels.white == _WORD:
        deep = (Samples(list(np.atleast_3d(f).transpose(2, 0, 1).copy()), 16) for f in clip)
        planes = list(map(remembering, planes, deep))
    notes += [*levels.notes, *[RGB_NOTE] * form.from_rgb]
    media = Media("array", form, len(planes), partial(iter, planes), tuple(notes))
    return replace(media, assumed=("rate",), alpha=alpha)


def as_array(source: Any) -> np.ndarray:
    if isinstance(source, list | tuple) and any(map(is_array, source[:1])):
        parts = [as_array(part) for part in source]
        if isinstance(source, tuple) and len(parts) == 1:  # a grey frame, as media give it
            return parts[0][..., None] if parts[0].ndim == 2 else parts[0]
        if len(shapes := {part.shape for part in parts}) > 1:
            listed = ", ".join(map(str, sorted(shapes)[:4]))
            raise InputError(f"The shapes {listed} are neither frames of one size nor Y, Cb, Cr.")
        return np.stack(parts)
    if isinstance(source, Image.Image):
        return page_of(source).samples
    for method in ("detach", "cpu"):  # a tensor may have a gradient, or lie on another device
        source = getattr(source, method)() if hasattr(source, method) else source
    try:
        return np.asarray(source)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"This {type(source).__name__} is no array: {error!s:.200}") from None


def channels_last(array: np.ndarray, grey: bool | None = None) -> tuple[np.ndarray, list[str]]:
    """A view of the shape (frames, rows, columns, channels), and a note if that was a choice.

    `grey` says whether a stack of planes is of frames, or of channels.
    """
    if array.dtype.kind not in "buif":
        raise InputError(f"An array of {array.dtype} is not a picture.")
    given = array.shape
    array = array[0] if array.ndim == 5 and len(array) == 1 else array
    shape = array.shape
    if array.size and (array.ndim == 2 or (array.ndim == 3 and grey)):
        return array.reshape(-1, *shape[-2:], 1), []
    if array.size and array.ndim in (3, 4):
        if shape[-1] in _CHANNELS or (shape[-1] == 2 and min(shape[-3:-1]) > max(_CHANNELS)):
            return array.reshape(-1, *shape[-3:]), []
        if array.ndim == 3:
            return _stack_of_planes(array, channels=grey is False)
        for axis, order in ((1, "frames, channels"), (0, "channels, frames")):
            if shape[axis] in _CHANNELS:
                note = f"The shape {given} is read as ({order}, rows, columns)."
                return np.moveaxis(array, axis, -1), [note]
    raise InputError(
        f"An array of shape {given} is not a picture. Give (rows, columns), (rows, columns, 3) "
        "or (3, rows, columns), with the frames first for a clip."
    )


def _stack_of_planes(planes: np.ndarray, channels: bool) -> tuple[np.ndarray, list[str]]:
    if len(planes) not in (3, 4):
        return planes[..., None], []
    picture = np.moveaxis(planes, 0, -1)[None]
    if channels:
        return picture, []
    read = f"The shape {planes.shape} is read as"
    if _is_opacity(planes) if len(planes) == 4 else not _look_like_frames(planes):
        return picture, [f"{read} a colour picture. For grey frames, give pixel_format='gray'."]
    return planes[..., None], [f"{read} grey frames. For colour, give pixel_format='rgb'."]


def _look_like_frames(planes: np.ndarray) -> bool:
    """Tell frames from R, G and B: frames share a histogram, and colour channels do not."""
    samples = np.nan_to_num(planes.reshape(len(planes), -1).astype(np.float32), posinf=0, neginf=0)
    if (samples == samples[0]).all():
        return False
    spreads = []
    for one, other in combinations(samples, 2):
        varied = one.std() > 0 and other.std() > 0
        alike = np.corrcoef(one, other)[0, 1] > _ALIKE if varied else (one == other).all()
        spreads.append(abs(np.sort(one) - np.sort(other)).mean() if alike else np.inf)
    spread = np.divide(spreads, samples.std())
    return bool(max(spread[0], spread[2]) < _ALL_SPREAD or spread.min() < _PAIR_SPREAD)


def _is_opacity(planes: np.ndarray) -> bool:
    """Whether the last plane is mostly opaque, and the one before it is not."""
    opaque = {"f": 1, "b": 1}.get(planes.dtype.kind, 65535 if planes.itemsize == 2 else 255)
    return bool((planes[3] == opaque).mean() > 0.5 > (planes[2] == opaque).mean())


def _levels(array: np.ndarray) -> Levels:
    if array.dtype == np.uint8:
        return Levels(0, 255)
    words = array.dtype.kind == "u" and array.itemsize == 2
    white = _WORD if words else 1 if array.dtype.kind in "bf" else 255
    least, most, margin = float(array.min()), float(array.max()), OVERSHOOT * (white == 1)
    if not -margin <= least <= most <= white + margin:
        raise InputError(
            f"A picture of {array.dtype} must lie within 0 to {white}, but this one spans "
            f"{least:g} to {most:g}. Convert it to uint8."
        )
    scaled = [scale_note(array.dtype, 0, white)] * (white != 255 and array.dtype != bool)
    return Levels(0, white, (*scaled, *clipping_notes(least, most, 0, white)))


def _planar_frames(source: Any, stated: bool) -> list[Sequence[Any]]:
    """Frames of Y, Cb and Cr: tuples as media give them, or planes whose sizes say so."""

    def is_frame(planes: Any) -> bool:
        listed = isinstance(planes, list | tuple) or (stated and np.ndim(planes) == 3)
        if not listed or len(planes) != 3 or not all(map(is_array, planes)):
            return False
        shapes = [getattr(plane, "shape", ()) for plane in planes]
        flat = all(len(shape) == 2 for shape in shapes)
        return flat and (stated or isinstance(planes, tuple) or shapes[0] != shapes[1])

    if is_frame(source):
        return [source]
    several = isinstance(source, list | tuple) or (stated and np.ndim(source) == 4)
    return list(source) if several and all(map(is_frame, source)) else []


def _read_planes(given: Sequence[Sequence[Any]], pixel_format: str | None) -> Media:
    frames = [[as_array(plane) for plane in planes] for planes in given]
    shapes = tuple(plane.shape for plane in frames[0])
    forms = (Format(shapes[0][1], shapes[0][0], chroma) for chroma in reversed(CHROMA_SHIFTS))
    form = next((form for form in forms if form.shapes == shapes), None)
    if form is None or any(tuple(plane.shape for plane in frame) != shapes for frame in frames):
        raise InputError(
            f"Planes of the shapes {shapes} are not Y, Cb and Cr in 4:2:0, 4:2:2 or 4:4:4, or the "
            "frames differ in size."
        )
    coloured = [planes for planes in given if isinstance(planes, RgbFrame)]
    if not pixel_format and len(coloured) == len(given):
        return read_array(np.stack([to_rgb(planes, form) for planes in coloured]))
    pixels = pixel_format_named(pixel_format or form.chroma)
    if pixels is None or replace(form, chroma=pixels.chroma).shapes != shapes:
        raise InputError(f"Planes of the shapes {shapes} are not {pixel_format!r:.40}.")
    for plane in (plane for frame in frames for plane in frame):
        if plane.dtype.kind not in "ui" or not 0 <= plane.min() <= plane.max() < 1 << pixels.depth:
            raise InputError(
                f"Planes of {pixels.name} hold whole numbers below {1 << pixels.depth}, but one "
                f"of {plane.dtype} spans {plane.min()} to {plane.max()}. Give their pixel_format."
            )
    layout = Layout(replace(form, full_range=pixels.full_range), pixels.depth)
    planes = [layout.narrow([plane.astype(layout.dtype) for plane in frame]) for frame in frames]
    levels = "full" if pixels.full_range else "limited"
    note = f"Its planes are read as Y, Cb and Cr ({pixels.name}), in {levels} range."
    media = Media("array", layout.format, len(planes), partial(iter, planes), (note, *layout.notes))
    return replace(media, assumed=("rate",) if pixels.full_range else ("rate", "range"))
