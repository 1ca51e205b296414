"""Media as a notebook shows them: a still, or a few frames of a clip side by side."""

import base64
import io
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from itertools import islice
from typing import Protocol

import numpy as np
from PIL import Image

from testbed.core.pictures.colour import to_range, to_rgb
from testbed.core.pictures.frames import Format, Frame
from testbed.core.text.notebook import fragment, notes_html

_STILL_SIDE, _FRAME_SIDE = 768, 352
_FRAMES = 3
_MOST_PIXELS, _MOST_FRAMES = 20_000_000, 100
"""Limits on how far into a clip a preview reads, since frames can only be read in order."""
_GAP = 4


class Clip(Protocol):
    """What a preview needs of `Media`, which imports this file."""

    @property
    def name(self) -> str: ...
    @property
    def format(self) -> Format: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Frame]: ...


def preview_png(media: Clip) -> bytes:
    numbers, size = _frame_numbers(media), _size(media)
    frames = enumerate(islice(media, numbers[-1] + 1))
    tiles = [_image(frame, media.format, size) for n, frame in frames if n in numbers]
    strip = Image.new(tiles[0].mode, (len(tiles) * (size[0] + _GAP) - _GAP, size[1]), "white")
    for place, tile in enumerate(tiles):
        strip.paste(tile, (place * (size[0] + _GAP), 0))
    strip.save(file := io.BytesIO(), "PNG", compress_level=3)
    return file.getvalue()


def preview_html(*shown: Clip) -> str:
    """Return HTML that shows the clips side by side, where there is room."""
    figures = "".join(map(_figure, shown))
    notes = dict.fromkeys(note for media in shown for note in media.notes)
    row = f'<div style="display: flex; flex-wrap: wrap; gap: 1em">{figures}</div>'
    return fragment(row) + notes_html(notes)


def _figure(media: Clip) -> str:
    form, (width, height) = media.format, _size(media)
    facts = [f"{form.width}×{form.height}", "grey" if form.chroma == "mono" else "colour"]
    if len(media) > 1:
        numbers = ", ".join(map(str, _frame_numbers(media)))
        facts.append(f"{len(media):,} frames, of which these are {numbers}")
    if (width, height) != (form.width, form.height):
        facts.append(f"reduced to {width}×{height}")
    caption = escape(f"{media.name}: {'; '.join(facts)}")
    data = base64.b64encode(preview_png(media)).decode()
    return (
        f'<div style="flex: 1 1 20em; max-width: fit-content">'
        f'<img src="data:image/png;base64,{data}" alt="{caption}" style="max-width: 100%">'
        f"<div><small>{caption}</small></div></div>"
    )


def _frame_numbers(media: Clip) -> list[int]:
    reach = min(len(media), _MOST_FRAMES, max(_MOST_PIXELS // media.format.pixels, 1))
    return sorted({round(place * (reach - 1) / (_FRAMES - 1)) for place in range(_FRAMES)})


def _size(media: Clip) -> tuple[int, int]:
    form, side = media.format, _STILL_SIDE if len(_frame_numbers(media)) == 1 else _FRAME_SIDE
    scale = min(side / max(form.width, form.height), 1)
    return max(round(form.width * scale), 1), max(round(form.height * scale), 1)


def _image(frame: Frame, form: Format, size: tuple[int, int]) -> Image.Image:
    if size != (form.width, form.height):
        # Reduced before its colours are converted, which is most of the work.
        planes = (Image.fromarray(plane).resize(size, Image.Resampling.BOX) for plane in frame)
        frame = tuple(map(np.array, planes))
        form = replace(form, width=size[0], height=size[1], chroma="444" if frame[1:] else "mono")
    if form.chroma == "mono":
        return Image.fromarray((frame if form.full_range else to_range(frame, full=True))[0])
    return Image.fromarray(to_rgb(frame, form))
