"""Media from picture files: stills, animations, stacks of pages and numbered sequences."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from testbed.core.arrays import Bytes, Plane
from testbed.core.errors import InputError
from testbed.core.pictures.colour import from_rgb
from testbed.core.pictures.frames import Chroma, Format, Frame
from testbed.core.pictures.media import CodedFile, CodedPicture, Media
from testbed.core.text.files import read_bytes
from testbed.media.deep import Samples, remembering
from testbed.media.levels import Levels, survey, whole_levels
from testbed.media.notes import ALPHA_NOTE, RGB_NOTE
from testbed.media.stills.heif_boxes import top_level_boxes
from testbed.media.stills.pages import Page, PictureFile, reading
from testbed.media.stills.pillow_files import is_grey, open_with_pillow
from testbed.media.timing import timing_of_delays

_TIFF = re.compile(rb"II[*+]\0|MM\0[*+]")
_HEIF = re.compile(rb"(?s).{4}ftyp(hei[cxms]|hev[cxms]|mif[12]|msf1)")
_DARK_BITS = 12
"""16-bit samples that fit in this many bits come from such a camera, and look black."""

_Pages = Callable[[], Iterable[Page]]


def open_picture(path: Path) -> PictureFile | None:
    """Open a picture file, or return None if it is not one. Libraries are imported on demand."""
    with path.open("rb") as file:
        start = file.read(64)
    if _TIFF.match(start):
        from testbed.media.stills.tiff import open_tiff

        return open_tiff(path)
    if (brand := _HEIF.match(start)) and not re.search(b"avi[fs]", start):
        if brand[1].startswith((b"hev", b"msf")) and b"moov" in top_level_boxes(path):
            return None  # a sequence, which is a clip like any other
        from testbed.media.stills.heif import open_heic

        return open_heic(path)
    return open_with_pillow(path)


def read_image(path: Path, file: PictureFile, frames: int | None) -> Media:
    """A still, or a clip if the file is an animation or a stack of pages of one size."""
    if file.length == 1:
        return _still(path, file)
    media = _clip(path.name, (path,), file, [next(file.pages())])
    if not file.animated:
        return media
    timing = timing_of_delays([page.seconds or 0 for page in islice(file.pages(), frames)])
    return replace(
        media,
        format=replace(media.format, frame_rate=timing.rate),
        notes=(*media.notes, *timing.notes),
        times=timing.times,
        assumed=(),
    )


def read_sequence(name: str, paths: Sequence[Path], notes: Sequence[str]) -> Media:
    """A clip with one frame in each file. It is in colour if any of them is."""
    files = [_open_frame(path) for path in paths]
    first = files[0]
    for path, file in zip(paths, files, strict=True):
        if file.size != first.size:
            raise InputError(
                f"The frames of a clip need one size, but {paths[0]} is {first.size[0]}×"
                f"{first.size[1]} and {path} is {file.size[0]}×{file.size[1]}."
            )
    if any(file.length > 1 for file in files):
        notes = [*notes, "Of a file with several frames or pages, only the first is read."]
    single = (note for file in files if file.length == 1 for note in file.notes)
    whole = replace(
        first,
        colour=any(file.colour for file in files),
        pages=partial(_first_pages, [file.pages for file in files]),
        length=len(files),
        open_range=any(file.open_range for file in files),
        notes=(*notes, *single),
    )
    kinds = {file.kind: file for file in files}.values()
    return _clip(name, tuple(paths), whole, [next(file.pages()) for file in kinds])


def _open_frame(path: Path) -> PictureFile:
    if (file := open_picture(path)) is None:
        raise InputError(f"Cannot read {path}: it is not a picture in a known format.")
    return file


def _first_pages(files: Sequence[_Pages]) -> Iterator[Page]:
    return (next(iter(pages())) for pages in files)


def _still(path: Path, file: PictureFile) -> Media:
    page = next(file.pages())
    with reading(path):
        media = still_of(page, path.name)
    form = replace(media.format, display=file.display)
    notes = (*file.notes, *media.notes, *file.display.notes)
    alpha = media.alpha and partial(_alphas, file.pages)
    media = replace(
        media, format=form, notes=notes, paths=(path,), coded_as=file.coded_as, alpha=alpha
    )
    if not file.kind.startswith(("JPEG ", "MPO ")):
        return media
    coded = CodedFile("jpeg", form, file.orientation, partial(_whole_file, path.absolute()))
    return replace(media, coded=coded)


def still_of(page: Page, name: str) -> Media:
    levels = whole_levels(page.bits) if page.bits else survey([page.samples])
    notes = _notes_on(page, levels)
    samples = levels.narrow(page.samples)
    if samples.ndim == 3 and is_grey(samples):
        samples = samples[..., 0]
        notes.append("Every pixel is grey, so it is read as a grey picture.")
    colour = samples.ndim == 3
    read = partial(iter, [_frame(samples, colour, page)])
    alpha = None if page.alpha is None else partial(iter, [page.alpha])
    return Media(name, format_of(samples), 1, read, (*notes, *[RGB_NOTE] * colour), alpha=alpha)


def _whole_file(path: Path, frames: int) -> list[CodedPicture]:
    return [CodedPicture([read_bytes(path)])]


def _clip(name: str, paths: tuple[Path, ...], file: PictureFile, examples: list[Page]) -> Media:
    """Build a clip from a file's pages. `examples` has one page of each kind."""
    levels = None
    if file.open_range and any(page.bits is None for page in file.pages()):
        with reading(name):
            levels = survey(page.samples for page in file.pages() if page.bits is None)
    lines = (line for page in examples for line in _notes_on(page, _levels(page, levels)))
    notes = dict.fromkeys((*file.notes, *lines, *file.display.notes, *[RGB_NOTE] * file.colour))
    chroma: Chroma = "444" if file.colour else "mono"
    return Media(
        name,
        Format(*file.size, chroma, from_rgb=file.colour, display=file.display),
        file.length,
        partial(_frames, file.pages, file.colour, levels),
        tuple(notes),
        paths,
        coded_as="" if file.animated else file.coded_as,
        assumed=("rate",),
        alpha=partial(_alphas, file.pages) if ALPHA_NOTE in notes else None,
    )


def _levels(page: Page, surveyed: Levels | None) -> Levels:
    return surveyed if surveyed and page.bits is None else whole_levels(page.bits or 8)


def _notes_on(page: Page, levels: Levels) -> list[str]:
    notes = [*page.notes, *[ALPHA_NOTE] * (page.alpha is not None), *levels.notes]
    if page.bits == 16 and 0 < (most := int(page.samples.max())) < 1 << _DARK_BITS:
        notes.append(f"Its greatest sample is only {most}, so it is read as a dark picture.")
    return notes


def format_of(samples: np.ndarray) -> Format:
    """Return the format of a grey or RGB array."""
    colour = samples.ndim == 3
    return Format(samples.shape[1], samples.shape[0], "444" if colour else "mono", from_rgb=colour)


def _frames(pages: _Pages, colour: bool, surveyed: Levels | None) -> Iterator[Frame]:
    for page in pages():
        yield _frame(_levels(page, surveyed).narrow(page.samples), colour, page)


def _alphas(pages: _Pages) -> Iterator[Plane]:
    for page in pages():
        yield np.full(page.samples.shape[:2], 255, np.uint8) if page.alpha is None else page.alpha


def _frame(samples: Bytes, colour: bool, page: Page) -> Frame:
    if samples.ndim == 3:
        frame = from_rgb(samples) if colour else from_rgb(samples)[:1]
    else:
        frame = (
            samples.copy(),
            *(np.full(samples.shape, 128, np.uint8) for _ in range(2 * colour)),
        )
    stored, bits = page.deep or (page.samples, page.bits)
    if bits == 8:
        return frame
    planes = np.moveaxis(np.atleast_3d(stored), 2, 0)
    kept = (
        Samples(list(planes if colour else planes[:1]), bits) if bits and 8 < bits <= 16 else None
    )
    return remembering(frame, kept, (planes != 0).any(axis=0))
